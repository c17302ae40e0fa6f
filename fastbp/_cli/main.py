"""The entry point: turns every mistake of the user's into one line and an exit code."""

import argparse
import io
import os
import sys
import warnings

from fastbp._cli import memory
from fastbp._cli.guard import can_guard, run_guarded
from fastbp._cli.parser import parse_arguments
from fastbp._cli.terminal import is_closed_pipe, say, say_routine, say_warnings
from fastbp._files.messages import Messages, first_line


def _explain(error: BaseException) -> str | None:
    """Word an error in one line. Return None for a bug in fastbp, which needs its traceback."""
    if memory.is_shortage(error):
        return f"out of memory: {first_line(error)}; {memory.ADVICE}"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    is_the_users = isinstance(error, ValueError | TypeError | OSError | ImportError)
    return str(error) if is_the_users else None


def _run(arguments: argparse.Namespace) -> int:
    messages = Messages()
    failure = None
    code = 0
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        memory.check_limit()
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: messages.warn(str(message))
            if arguments.command == "demo":
                from fastbp._cli.demo import run_demo

                run_demo(arguments.assets, arguments.seed)
            else:
                from fastbp._cli.commands import run_command

                run_command(arguments, messages)
        sys.stdout.flush()
    except KeyboardInterrupt:
        failure = "interrupted"
        code = 130
    except BaseException as error:
        if is_closed_pipe(error):
            # The reader, such as `head`, has had enough. Python would complain when it flushes.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            code = 141
        elif (message := _explain(error)) is not None:
            failure = f"error: {message}"
            code = 1
        else:
            raise
    say_routine(messages)
    say_warnings(messages)
    if failure:
        say(failure, bold=True)
    return code


def main(argv: list[str] | None = None) -> int:
    arguments = parse_arguments(argv)
    if argv is None and can_guard():
        return run_guarded(lambda: _run(arguments))
    return _run(arguments)
