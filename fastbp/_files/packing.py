"""Takes a table out of gzip, bzip2, xz or zip."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import IO

from fastbp._common import shortlist
from fastbp._files.damage import reading
from fastbp._files.limits import check_memory, check_unpacked

ZIP = b"PK\x03\x04"
# The first bytes of each format, and the function that opens it.
_STREAMS: dict[str, tuple[bytes, Callable[..., io.BufferedIOBase]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d(1AY|\x17rE)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
_NO_TABLE = re.compile(r"(?i)^(\.|read_?me|licen[cs]e|metadata_)|\.(pdf|docx?|md)$")
_MOST_LAYERS = 3
_BLOCK = 2**24


def peek(file: IO[bytes], size: int = 1024) -> bytes:
    file.seek(0)
    head = file.read(size)
    file.seek(0)
    return head


def size_of(file: IO[bytes]) -> int:
    return file.seek(0, io.SEEK_END)


def _read_within_limits(
    file_format: str, stream: IO[bytes] | io.BufferedIOBase, packed: int
) -> IO[bytes]:
    """Unpack a stream, counting its bytes, since the size that a file declares may be false."""
    unpacked = io.BytesIO()
    while True:
        with reading(file_format):
            block = stream.read(_BLOCK)
        if not block:
            return unpacked
        check_unpacked(unpacked.tell() + len(block), packed)
        check_memory("unpacking more of the file", unpacked.tell() // 4)
        unpacked.write(block)


def _is_table(member: zipfile.ZipInfo) -> bool:
    return not member.is_dir() and not _NO_TABLE.search(PurePosixPath(member.filename).name)


def _unzip(file: IO[bytes], packed: int) -> IO[bytes] | None:
    """Unpack the archive's one table. Return None for a workbook, which is a zip archive too."""
    with reading("an Excel workbook or a zip archive"):
        archive = zipfile.ZipFile(file)
        tables = list(filter(_is_table, archive.infolist()))
    declared = sum(member.file_size for member in tables)
    check_unpacked(declared, packed)
    if _WORKBOOK_PARTS & set(archive.namelist()):
        return None
    if len(tables) != 1:
        found = shortlist(member.filename for member in tables) or "no table"
        raise ValueError(f"the zip archive holds {found}; unzip it, and name one table")
    check_memory("the unpacked file", declared)
    with reading("zip"):
        stream = archive.open(tables[0].filename)
    return _read_within_limits("zip", stream, packed)


def _unwrap(file: IO[bytes], packed: int) -> IO[bytes] | None:
    head = peek(file)
    for file_format, (mark, opener) in _STREAMS.items():
        if re.match(mark, head):
            return _read_within_limits(file_format, opener(file), packed)
    return _unzip(file, packed) if head.startswith(ZIP) else None


def unpack(file: IO[bytes]) -> IO[bytes]:
    """Return the file's content, which is `file` itself if it is not compressed."""
    packed = size_of(file)
    for _ in range(_MOST_LAYERS + 1):
        if (inner := _unwrap(file, packed)) is None:
            return file
        file = inner
    raise ValueError(f"the file is compressed more than {_MOST_LAYERS} times; unpack it first")
