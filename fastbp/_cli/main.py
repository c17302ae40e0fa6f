"""The entry point: turns every mistake of the user's into one line and an exit code."""

import io
import os
import sys
import warnings

from fastbp._cli.parser import parse_arguments


def note(message: object) -> None:
    print("fastbp:", " ".join(str(message).splitlines()), file=sys.stderr)


def main(argv: list[str] | None = None) -> int:
    arguments = parse_arguments(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
            if arguments.command == "demo":
                from fastbp._cli.demo import run_demo

                run_demo(arguments.assets, arguments.seed)
            else:
                from fastbp._cli.commands import run_command

                run_command(arguments, note)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        note("interrupted")
        return 130
    except OSError as error:
        note(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return 1
    except (ValueError, TypeError, ImportError, MemoryError) as error:
        note(f"error: {str(error) or 'out of memory'}")
        return 1
    return 0
