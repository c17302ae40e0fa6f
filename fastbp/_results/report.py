"""Lines and tables, laid out as plain text and as HTML."""

import html
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_WIDEST_CELL = 40


def _in_largest_unit(duration: np.timedelta64) -> np.timedelta64:
    """Convert a duration to the largest unit that holds it, so that a day prints as a day.

    Months and years have no fixed length, and are left alone.
    """
    if np.datetime_data(duration.dtype)[0] not in ("Y", "M"):
        for unit in ("D", "h", "m", "s", "ms", "us"):
            if (coarser := duration.astype(f"m8[{unit}]")) == duration:
                return coarser
    return duration


def printable(value: object) -> str:
    """Return a label as one line of text, with no control characters to move the cursor."""
    if isinstance(value, tuple):
        return f"({', '.join(map(printable, value))})"
    if hasattr(value, "to_datetime64") and getattr(value, "tzinfo", None) is None:
        value = value.to_datetime64()
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="auto"))
    text = str(_in_largest_unit(value) if isinstance(value, np.timedelta64) else value)
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


class Grid(NamedTuple):
    """A table whose first `labels` columns are text and whose others are numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    labels: int = 1

    def _cells(self) -> list[list[str]]:
        return [[printable(cell) for cell in row] for row in (self.header, *self.rows)]

    def text(self) -> str:
        cells = self._cells()
        widths = [min(max(map(len, column)), _WIDEST_CELL) for column in zip(*cells, strict=True)]
        lines = []
        for row in cells:
            padded = (
                cell.ljust(widths[j]) if j < self.labels else cell.rjust(widths[j])
                for j, cell in enumerate(row)
            )
            lines.append("  ".join(padded).rstrip())
        return "\n".join(lines)

    def html(self) -> str:
        rows = []
        for i, row in enumerate(self._cells()):
            tag = "td" if i else "th"
            cells = (
                f'<{tag} style="text-align:{"left" if j < self.labels else "right"}">'
                f"{html.escape(cell)}</{tag}>"
                for j, cell in enumerate(row)
            )
            rows.append(f"<tr>{''.join(cells)}</tr>")
        return f"<table>{''.join(rows)}</table>"


class Summary(str):
    """Text that a notebook shows as HTML."""

    _html: str

    @classmethod
    def of(cls, *sections: Sequence[str] | Grid) -> "Summary":
        """Join sections, each of which is a table or some lines."""
        texts = []
        pieces = []
        for section in filter(None, sections):
            if isinstance(section, Grid):
                texts.append(section.text())
                pieces.append(section.html())
            else:
                lines = [printable(line) for line in section]
                wrapped = (textwrap.fill(line, 96, subsequent_indent="  ") for line in lines)
                texts.append("\n".join(wrapped))
                pieces.append(f"<p>{'<br>'.join(map(html.escape, lines))}</p>")
        summary = cls("\n\n".join(texts))
        # The classes keep a notebook from reading dollar signs in a label as mathematics.
        summary._html = f'<div class="tex2jax_ignore mathjax_ignore">{"".join(pieces)}</div>'
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html
