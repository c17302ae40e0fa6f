"""Keeps machine code on disk, in a file for each digest, behind a checksum."""

import contextlib
import functools
import hashlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from fastbp._kernels.machine.processor import numba_config

# Room for every kernel several times over, in about 10 MB.
MOST_FILES = 2000
_CHECKSUM_BYTES = 32


def _folders() -> Iterator[Path]:
    """Yield the places for the cache, in the order in which Numba would try them."""
    config = numba_config()
    if chosen := config.CACHE_DIR if config else os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "fastbp-kernels").absolute()
    if not getattr(sys, "frozen", False):  # such a program may be unpacked anew for each run
        yield Path(__file__).with_name("__pycache__") / "fastbp-kernels"
    usual = {"darwin": "~/Library/Caches", "win32": "~/AppData/Local"}.get(sys.platform, "~/.cache")
    personal = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(usual))
    if personal.is_absolute():  # a user may have no home
        yield personal / "fastbp-kernels"


def _draft(folder: Path) -> Path:
    """Return a new name for a file that is still being written."""
    return folder / f"{os.urandom(8).hex()}.draft"


@functools.cache
def writable_folder() -> Path | None:
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            # Not by `tempfile`, which on Windows answers a refusal with two billion more tries.
            probe = _draft(folder)
            probe.write_bytes(b"")
            probe.unlink()
            return folder
    return None


def seal(key: str, contents: bytes) -> bytes:
    """Put a checksum of the key and the contents before the contents."""
    return hashlib.sha256(key.encode() + contents).digest() + contents


def unseal(key: str, stored: bytes) -> bytes | None:
    """Return the contents, or None if they are damaged or were sealed under another key."""
    contents = stored[_CHECKSUM_BYTES:]
    return contents if stored == seal(key, contents) else None


def read(key: str) -> bytes | None:
    """Return the code, or None if it is absent or damaged. Read-only folders are searched too."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            if code := unseal(key, (folder / f"{key}.kernel").read_bytes()):
                return code
        if folder == writable_folder():
            break
    return None


def write(key: str, code: bytes) -> None:
    """Store the code atomically. If that fails, as on a full disk, it is compiled again later."""
    if folder := writable_folder():
        draft = _draft(folder)
        with contextlib.suppress(OSError):
            draft.write_bytes(seal(key, code))
            draft.replace(folder / f"{key}.kernel")


def prune() -> None:
    """Delete the files that have gone unread for longest, if there are too many."""
    if folder := writable_folder():
        with contextlib.suppress(OSError):  # another process may be doing the same
            files = [path for path in folder.iterdir() if path.suffix in (".kernel", ".draft")]
            files.sort(key=lambda path: path.stat().st_atime, reverse=True)
            for path in files[MOST_FILES:]:
                path.unlink()
