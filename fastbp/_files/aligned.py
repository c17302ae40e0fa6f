"""Text whose columns are lined up with spaces."""

import io
import itertools
import re
from typing import IO

SPACES = " "  # the separator that stands for any run of spaces
GAPS = "  "  # the separator that stands for a run of two or more, so that a cell may hold one
_CELLS = {
    SPACES: re.compile(r'"(?:[^"]|"")*"(?!\S)|[^ \t\r\n]+'),
    # A minus sign may take up half of a gap.
    GAPS: re.compile(r"[^ \t\r\n]+(?: (?!-\d)[^ \t\r\n]+)*"),
}


def _unquoted(cell: str) -> str:
    quoted = len(cell) > 1 and cell.startswith('"') and cell.endswith('"')
    return cell[1:-1].replace('""', '"') if quoted else cell


def split_aligned(line: str, separator: str) -> list[str]:
    cells = _CELLS[separator].findall(line)
    return list(map(_unquoted, cells)) if '"' in line else cells


def cell_spans(line: str, separator: str) -> list[range]:
    """Return the positions in the line that each of its cells covers."""
    return [range(*cell.span()) for cell in _CELLS[separator].finditer(line)]


def _above_columns(line: str, data: str) -> list[str]:
    """Return the names in `line` if each ends where a cell of `data` ends, or else no names."""
    ends = [cell.end() for cell in _CELLS[SPACES].finditer(data)]
    pieces = [line[start:end] for start, end in itertools.pairwise([0, *ends])]
    lined_up = all(piece.startswith(" ") and not piece.endswith(" ") for piece in pieces[1:])
    if lined_up and ends[-1] == len(line.rstrip()):
        return [piece.strip() for piece in pieces]
    return []


def _set_apart(line: str, data: str, width: int) -> list[str]:
    """Return the names in `line` if its spacing shows where each one ends, or else no names."""
    if '"' in line:
        return []
    gapped = re.split(r"\s{2,}|\t", line.strip()) if line.strip() else []
    if len(gapped) == width:
        return gapped
    no_first_name = len(gapped) == width - 1 and line.startswith(2 * GAPS)
    return _above_columns(line, data) or (gapped if no_first_name else [])


def split_above(lines: list[str], data: str, separator: str) -> list[list[str]]:
    """Split the lines above `data`. The header is among them, and its names may hold spaces."""
    width = len(split_aligned(data, separator))
    rows = []
    header_seen = False
    for line in reversed(lines):
        line = re.sub("^# ", GAPS, line)  # as NumPy writes a header
        first, *others = line.split() or [""]
        if first.endswith(":") and len(others) == width:  # a label, as in "Data: y x"
            line = line.replace(first, " " * len(first), 1)
        cells = _set_apart(line, data, width)
        if header_seen and not cells:
            rows.append([line.strip()])  # a title, even if it has a word for each column
            continue
        header_seen = header_seen or bool(cells)
        cells = cells or split_aligned(line, SPACES)
        # Too many words right above the data are names that cannot be told apart.
        header_seen = header_seen or (not rows and len(cells) > width)
        no_first_name = cells and len(cells) == width - 1
        rows.append(["", *cells] if no_first_name else cells)
    return rows[::-1]


def with_tabs(file: IO[bytes], separator: str) -> IO[bytes]:
    """Return the rest of the file, with tabs between its cells."""
    tabbed = io.BytesIO()
    for line in file:
        if separator == SPACES and b'"' not in line:
            cells = line.split()
        else:
            escaped = (cell.replace('"', '""') for cell in split_aligned(line.decode(), separator))
            cells = [f'"{cell}"'.encode() for cell in escaped]
        tabbed.write(b"\t".join(cells) + b"\n")
    tabbed.seek(0)
    return tabbed
