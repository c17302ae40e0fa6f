"""Where each record of a delimited text lies, and how many fields it has.

polars does not count the fields of a record when it reads only some columns, nor tell its line.
"""

import csv
import io
import re
from collections.abc import Iterator
from typing import IO

import numpy as np

from fastbp._common import Array
from fastbp._files.forms import PADDING

_QUOTE, _FEED, _RETURN, _HASH = b'"\n\r#'
# A block of this size stays in the processor's cache.
_BLOCK = 2**19


class _IrregularQuotes(Exception):
    """Quotes that do not enclose a whole field, as in 5" disk."""


def _blocks(file: IO[bytes], separator: int) -> Iterator[tuple[Array, bool]]:
    """The bytes of whole records, and whether there are quotes among them."""
    start, size = file.tell(), _BLOCK
    while block := file.read(size):
        last = len(block) < size
        if last and not block.endswith(b"\n"):
            block += b"\n"
        codes = np.frombuffer(block, np.uint8, block.rfind(b"\n") + 1)
        quoted = b'"' in block
        if quoted and np.count_nonzero(codes == _QUOTE) % 2:  # it ends within a field
            if last:
                raise _IrregularQuotes
            ends = np.flatnonzero((codes == _FEED) & _outside_quotes(codes, separator))
            codes = codes[: ends[-1] + 1 if len(ends) else 0]
        if len(codes):
            yield codes, quoted
        else:
            size *= 2
        start = file.seek(start + len(codes))


def _count_before(marked: Array, positions: Array) -> Array:
    """How many bytes are marked before each position. They are counted 64 at a time."""
    bits = np.packbits(marked, bitorder="little")
    words = np.append(bits, np.zeros(8 - len(bits) % 8, np.uint8)).view("<u8")
    word, bit = positions >> 6, (positions & 63).astype(np.uint64)
    up_to_end_of_word = np.cumsum(np.bitwise_count(words), dtype=np.int64)
    return np.asarray(up_to_end_of_word[word] - np.bitwise_count(words[word] >> bit))


def _outside_quotes(codes: Array, separator: int) -> Array:
    quotes = np.flatnonzero(codes == _QUOTE)
    neighbours = np.concatenate([codes[quotes[::2] - 1], codes[quotes[1::2] + 1]])
    allowed = np.isin(np.arange(256), [separator, _QUOTE, _FEED, _RETURN])
    if not allowed[neighbours].all():
        raise _IrregularQuotes
    lengths = np.diff(quotes, prepend=0, append=len(codes))
    return np.repeat(np.arange(len(lengths)) % 2 == 0, lengths)


def _requoted(file: IO[bytes], separator: str, first_line: int) -> IO[bytes]:
    """The same fields on the same lines, quoted in the way that polars expects."""
    # Padding after a closing quote is harmless, but `csv` takes it for an error.
    padding = re.compile(f'" +(?={re.escape(separator)}|\r?$)')
    lines = (padding.sub('"', line.decode()) for line in file)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    text, done = io.TextIOWrapper(io.BytesIO(), "utf-8", newline=""), 0
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    try:
        for row in reader:
            writer.writerow(row)
            done = reader.line_num
    except csv.Error as error:
        raise ValueError(
            f"line {first_line + done} has a quote that is not closed ({error})"
        ) from None
    requoted = text.detach()
    requoted.seek(0)
    return requoted


class Records:
    """The records from a file's present position on. The separator is one byte."""

    starts: Array  # in bytes, with one more for the end
    widths: Array
    lines: Array
    blank: Array
    open_ended: Array  # its last field is empty
    hashed: Array  # it starts with #

    def __init__(self, file: IO[bytes], separator: str, first_line: int) -> None:
        self.file, self.separator, start = file, separator, file.tell()
        try:
            self._scan(first_line)
        except _IrregularQuotes:
            file.seek(start)
            self.file = _requoted(file, separator, first_line)
            self._scan(first_line)

    def _scan(self, line: int) -> None:
        separator, offset = ord(self.separator), self.file.tell()
        none = np.zeros(0, dtype=np.int32)
        parts: list[tuple[Array, ...]] = [(np.array([offset]), none, none, *[none > 0] * 3)]
        for codes, quoted in _blocks(self.file, separator):
            separators = codes == separator
            ends = feeds = np.flatnonzero(codes == _FEED)
            lines = np.arange(len(feeds), dtype=np.int32)
            if quoted:
                outside = _outside_quotes(codes, separator)
                separators &= outside
                ends = feeds[outside[feeds]]
                lines = np.append(0, lines[outside[feeds]][:-1] + 1).astype(np.int32)
            starts = np.append(0, ends[:-1] + 1)
            widths = 1 + np.diff(_count_before(separators, ends), prepend=0).astype(np.int32)
            stops = ends - (codes[ends - 1] == _RETURN)
            marks = stops - starts < widths, codes[stops - 1] == separator, codes[starts] == _HASH
            parts.append((offset + ends + 1, widths, line + lines, *marks))
            offset, line = offset + len(codes), line + len(feeds)
        joined = map(np.concatenate, zip(*parts, strict=True))
        self.starts, self.widths, self.lines, self.blank, self.open_ended, self.hashed = joined

    def text(self, first: int, stop: int) -> bytes:
        self.file.seek(self.starts[first])
        return self.file.read(self.starts[stop] - self.starts[first])

    def cells(self, i: int) -> list[str]:
        text = self.text(i, i + 1).decode().replace("\r", "")
        cells = next(csv.reader([text], delimiter=self.separator))
        return [cell.strip(PADDING) for cell in cells]
