"""The entry point: turns every mistake of the user's into one line and an exit code."""

import argparse
import io
import os
import sys
import warnings

from fastbp._cli import memory
from fastbp._cli.guard import can_guard, run_guarded
from fastbp._cli.parser import parse_arguments
from fastbp._cli.wording import in_flags


def note(message: object) -> None:
    print("fastbp:", " ".join(str(message).splitlines()), file=sys.stderr)


def _explain(error: BaseException) -> str | None:
    """None for a fault of fastbp's own, which deserves its traceback."""
    if memory.is_shortage(error):
        cause = str(error).strip().partition("\n")[0][:120]
        return f"out of memory{': ' * bool(cause)}{cause}; {memory.ADVICE}"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, ValueError | TypeError):
        return in_flags(error)
    return str(error) if isinstance(error, OSError | ImportError) else None


def _run(arguments: argparse.Namespace) -> int:
    warned: list[str] = []

    def show_warning(message: object, *_: object, **__: object) -> None:
        if str(message) not in warned:
            warned.append(str(message))
            note(f"warning: {in_flags(message)}")

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        memory.check_limit()
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            if arguments.command == "demo":
                from fastbp._cli.demo import run_demo

                run_demo(arguments.assets, arguments.seed)
            else:
                from fastbp._cli.commands import run_command

                run_command(arguments, note, warned)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        note("interrupted")
        return 130
    except BaseException as error:
        if (message := _explain(error)) is None:
            raise
        note(f"error: {message}")
        return 1
    return 0


def main(argv: list[str] | None = None) -> int:
    arguments = parse_arguments(argv)
    if argv is None and can_guard():
        return run_guarded(lambda: _run(arguments), note)
    return _run(arguments)
