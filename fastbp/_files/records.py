"""Where each record of a delimited text lies, and how many fields it has.

A record is a row of the table. It is one line, unless a field in quotes holds a line break.
polars neither counts a record's fields when it reads only some columns, nor tells its line, so
the text is scanned here as an array of bytes.
"""

import csv
import io
import re
from collections.abc import Iterator
from typing import IO

import numpy as np

from fastbp._common import Array
from fastbp._files.cell_forms import PADDING

_QUOTE = ord('"')
_LINE_FEED = ord("\n")
_CARRIAGE_RETURN = ord("\r")
_HASH = ord("#")
# A block of this size stays in the processor's cache.
_BLOCK = 2**19


class _IrregularQuotes(Exception):
    """Quotes that do not enclose a whole field, as in 5" disk."""


def _outside_quotes(text: Array, separator: int) -> Array:
    """Mark the bytes that have an even number of quotes before them."""
    quotes = np.flatnonzero(text == _QUOTE)
    opening = quotes[::2]
    closing = quotes[1::2]
    neighbours = np.concatenate([text[opening - 1], text[closing + 1]])
    if not np.isin(neighbours, [separator, _QUOTE, _LINE_FEED, _CARRIAGE_RETURN]).all():
        raise _IrregularQuotes
    stretches = np.diff(quotes, prepend=0, append=len(text))
    return np.repeat(np.arange(len(stretches)) % 2 == 0, stretches)


def _blocks(file: IO[bytes], separator: int) -> Iterator[tuple[Array, Array | None]]:
    """Yield blocks of whole records, each with a mask of its unquoted bytes if it has quotes."""
    while block := file.read(_BLOCK) + file.readline():
        lines = [block]
        quotes = block.count(b'"') if b'"' in block else 0
        while quotes % 2 and (line := file.readline()):  # the block ends within a field
            lines.append(line)
            quotes += line.count(b'"')
        if quotes % 2:
            raise _IrregularQuotes
        if not lines[-1].endswith(b"\n"):
            lines.append(b"\n")
        text = np.frombuffer(b"".join(lines), np.uint8)
        yield text, _outside_quotes(text, separator) if quotes else None


def _requoted(file: IO[bytes], separator: str, first_line: int) -> IO[bytes]:
    """Rewrite the file with the quoting that polars expects, keeping each field on its line."""
    # Padding after a closing quote is harmless, but `csv` takes it for an error.
    padding = re.compile(f'" +(?={re.escape(separator)}|\r?$)')
    lines = (padding.sub('"', line.decode()) for line in file)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    text = io.StringIO()
    line = first_line
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    try:
        for row in reader:
            writer.writerow(row)
            line = first_line + reader.line_num
    except csv.Error as error:
        raise ValueError(f"line {line} has a quote that is not closed ({error})") from None
    return io.BytesIO(text.getvalue().encode())


class Records:
    """The records from a file's present position on. The separator is one byte."""

    def __init__(self, file: IO[bytes], separator: str, first_line: int) -> None:
        self.file = file
        self.separator = separator
        start = file.tell()
        try:
            blocks = list(self._scan(first_line))
        except _IrregularQuotes:
            file.seek(start)
            self.file = _requoted(file, separator, first_line)
            blocks = list(self._scan(first_line))
        if not blocks:
            raise ValueError("the file has a header but no rows")
        found = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
        self.starts = np.append(found["start"], self.file.tell())  # in bytes, and then the end
        self.lines = found["line"]
        self.widths = found["width"]
        self.blank = found["blank"]
        self.ends_empty = found["ends_empty"]
        self.starts_with_hash = found["starts_with_hash"]

    def _scan(self, line: int) -> Iterator[dict[str, Array]]:
        """For each block, yield arrays that have an entry for each of its records."""
        separator = ord(self.separator)
        offset = self.file.tell()
        for text, outside in _blocks(self.file, separator):
            is_separator = text == separator
            line_feeds = np.flatnonzero(text == _LINE_FEED)
            ends = line_feeds
            lines_before: Array = np.arange(len(ends), dtype=np.int32)
            if outside is not None:
                is_separator &= outside
                ends = line_feeds[outside[line_feeds]]
            starts = np.append(0, ends[:-1] + 1)
            if len(ends) < len(line_feeds):
                lines_before = line_feeds.searchsorted(starts)
            stops = np.where(text[ends - 1] == _CARRIAGE_RETURN, ends - 1, ends)
            separators = np.add.reduceat(is_separator, starts, dtype=np.int32)
            yield {
                "start": offset + starts,
                "line": line + lines_before,
                "width": separators + 1,
                "blank": stops - starts <= separators,
                "ends_empty": text[stops - 1] == separator,
                "starts_with_hash": text[starts] == _HASH,
            }
            offset = offset + len(text)
            line = line + len(line_feeds)

    def text(self, first: int, stop: int) -> bytes:
        self.file.seek(self.starts[first])
        return self.file.read(self.starts[stop] - self.starts[first])

    def cells(self, i: int) -> list[str]:
        text = self.text(i, i + 1).decode().replace("\r", "")
        cells = next(csv.reader([text], delimiter=self.separator))
        return [cell.strip(PADDING) for cell in cells]
