"""Checks that the names of a header belong to the columns that they were given to.

Names are given to columns by counting them. The count can be right by accident: a name with a
space in it counts twice, a comment mark counts once, and any column may be the one without a name.
"""

import itertools
import re
from typing import NamedTuple

from fastbp._files.aligned import GAPS, SPACES, cell_spans
from fastbp._files.cell_forms import JUDGED_COLUMNS

_COMMENT_MARK = re.compile(r"[#%;!*/]+")
# What can push the names of a header to the right: a comment mark, or a label such as "Data:".
_PREFIX = re.compile(r"(?P<mark>\s*[#%;!*/]+ ?)?(?P<label>\s*\S+:\s)?")
_FRACTION = re.compile(r"[-+]?\d*[.,]\d+([eE][-+]?\d+)?")


class TextLine(NamedTuple):
    """A line of the file, and the cells that it was split into."""

    text: str
    cells: list[str]


def _name_spans(header: TextLine) -> dict[int, range]:
    """Return the positions that each name covers on a screen, by the column it was given to."""
    text = header.text.expandtabs()
    spans = {}
    position = 0
    for column, name in enumerate(header.cells[:JUDGED_COLUMNS]):
        if name and (start := text.find(name, position)) >= 0:
            position = start + len(name)
            spans[column] = range(start, position)
    return spans


def _overlap(first: range, second: range) -> int:
    """Count the positions that two spans share. If they lie apart, return minus the distance."""
    return min(first.stop, second.stop) - max(first.start, second.start)


def _stand_above(names: dict[int, range], cells: list[range], shift: int) -> bool:
    """Whether each name, moved left by `shift`, is above its own cell or nearest to that cell."""
    for column, span in names.items():
        moved = range(span.start - shift, span.stop - shift)
        overlaps = [_overlap(moved, cell) for cell in cells[: JUDGED_COLUMNS + 1]]
        if overlaps[column] <= 0 and overlaps[column] < max(overlaps):
            return False
    return True


def _could_be_row_names(rows: list[TextLine]) -> bool:
    """Whether the first column could hold row names, above which R and pandas write no name."""
    cells = [row.cells[0] for row in rows]
    return len(set(cells)) == len(cells) and not any(map(_FRACTION.fullmatch, cells))


def _spacing_verdict(header: TextLine, rows: list[TextLine], separator: str) -> bool | None:
    """Whether the spacing of aligned text shows the names to be right. None if it cannot tell."""
    text = header.text.expandtabs().rstrip()
    prefix = _PREFIX.match(text)
    assert prefix is not None
    is_padded = GAPS in header.text.rstrip().removeprefix(prefix["mark"] or "")
    names = _name_spans(header)
    if not is_padded or not names:
        return None
    cells_by_row = [cell_spans(row.text.expandtabs(), separator) for row in rows]
    cells_by_row = [cells for cells in cells_by_row if len(cells) > max(names)]
    shifts = {0, len(prefix["mark"] or ""), prefix.end()}
    agreeing = sum(
        any(_stand_above(names, cells, shift) for shift in shifts) for cells in cells_by_row
    )
    if 2 * agreeing >= len(cells_by_row):
        return True

    # Names that are merely set apart, and were never meant to line up, prove nothing.
    spans = list(names.values())
    spaces = [right.start - left.stop for left, right in itertools.pairwise(spans)]
    may_have_split_a_name = 1 in spaces and max(spaces) > 1
    reaches_last_column = _overlap(spans[-1], cells_by_row[0][max(names)]) > 0
    is_laid_out = reaches_last_column and not prefix["label"]
    lacks_a_name = not header.cells[0]
    return False if may_have_split_a_name or is_laid_out or lacks_a_name else None


def why_names_are_doubtful(header: TextLine, rows: list[TextLine], separator: str) -> str | None:
    """Return the reason to doubt the header's names, if any. `rows` are the first rows of data."""
    if not rows or not header.cells:
        return None
    is_aligned = separator in (SPACES, GAPS)
    if is_aligned:
        verdict = _spacing_verdict(header, rows, separator)
        if verdict is not None:
            return None if verdict else "the names do not line up with the columns below them"
        first_name = header.cells[0]
        lacks_a_name = not first_name or _COMMENT_MARK.fullmatch(first_name) is not None
        lacks_a_name = lacks_a_name and not header.text.startswith('""')
    else:
        lacks_a_name = len(rows[0].cells) == len(header.cells) + 1
        lacks_a_name = lacks_a_name and any(row.cells[-1] for row in rows)
    is_comment = _COMMENT_MARK.match(header.text.lstrip()) is not None
    if lacks_a_name and (is_comment or not _could_be_row_names(rows)):
        return "there is one name fewer than there are columns"
    return None
