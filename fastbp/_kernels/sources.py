"""A fingerprint of the files that the kernels are made from."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import cast

# Within the package. The kernels import nothing else of fastbp's that could change their code.
SOURCES = "_kernels", "_status"


def package_folder() -> Path:
    """Return the package's folder, which is not a `Path` if the package lies in a zip file."""
    folder = Path(__file__).parents[1]
    if folder.is_dir():
        return folder
    from importlib import resources

    return cast(Path, resources.files("fastbp"))


def _modules(entries: list[Path]) -> Iterator[Path]:
    for entry in sorted(entries, key=lambda entry: entry.name):
        if entry.name.startswith((".", "__pycache__")):  # editors keep their locks in dotted files
            continue
        if entry.name.endswith((".py", ".pyc")):
            yield entry
        elif entry.is_dir():
            yield from _modules(list(entry.iterdir()))


def fingerprint() -> str | None:
    """Return a hash of the kernels' files, or None if there are none, as in a frozen program."""
    try:
        entries = package_folder().iterdir()
        modules = list(_modules([each for each in entries if each.name.split(".")[0] in SOURCES]))
        found = hashlib.sha256()
        for module in modules:
            text = module.read_bytes()
            found.update(f"{module.name} {len(text)}\n".encode() + text)
    except OSError:
        return None
    return found.hexdigest() if modules else None


# Taken before any structure is declared, so that a later edit cannot pair it with other code.
AT_IMPORT = fingerprint()
