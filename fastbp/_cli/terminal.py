"""Writes to the terminal, which must never get a file's control characters."""

import errno
import os
import re
import stat
import sys

from fastbp._files.messages import Messages

# All but tabs and line feeds, with the marks that turn the direction of text.
_CONTROLS = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_PRINTABLE_ASCII = bytes(range(32, 127)) + b"\t\n"
_WINDOWS = sys.platform == "win32"


def _escaped(text: str) -> str:
    """Escape control characters as JSON does, so that JSON output keeps its meaning."""
    return _CONTROLS.sub(lambda control: f"\\u{ord(control[0]):04x}", text)


def print_utf8(text: str) -> None:
    data = text.encode()
    if data.translate(None, delete=_PRINTABLE_ASCII):  # far quicker than the search
        data = _escaped(text).encode()
    sys.stdout.flush()
    sys.stdout.buffer.write(data)


def is_closed_pipe(error: BaseException) -> bool:
    """Whether the reader of standard output has gone. Windows calls that an invalid argument."""
    if _WINDOWS and isinstance(error, OSError) and error.errno == errno.EINVAL:
        return error.filename is None and stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)
    return isinstance(error, BrokenPipeError)


def say(message: str, bold: bool = False) -> None:
    line = "fastbp: " + _escaped(" ".join(message.splitlines()))
    if bold and sys.stderr.isatty() and os.name == "posix" and not os.environ.get("NO_COLOR"):
        line = f"\x1b[1m{line}\x1b[0m"
    print(line, file=sys.stderr)


def say_routine(messages: Messages) -> None:
    if messages.routine:
        say(" | ".join(dict.fromkeys(messages.routine)))
        messages.routine.clear()


def say_warnings(messages: Messages) -> None:
    for message in dict.fromkeys(messages.warnings):
        say(f"warning: {message}", bold=True)
