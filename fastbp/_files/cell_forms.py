"""Recognises dates, numbers and gaps in cells of text.

The form of a cell is "day", "month", "quarter" or "number". The rows of a table's data have the
same form in one column, and that tells them from titles and footers.
"""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from fastbp._files.sheet import fold

_MISSING_WORDS = "na", "n/a", "#n/a", "#na", "nan", "null", "none", "<na>", "nat", "#nv"
MISSING = ["", ".", "..", "...", ":", *_MISSING_WORDS]
UNCOMPUTED = "formula ="  # opens the text of a workbook's formula that has no value
PADDING = " \t\r\n\u00a0\u202f\u2009\u3000\u200b\ufeff"
# This many of a row's cells are enough to tell its form.
JUDGED_COLUMNS = 40

# These patterns are for both `re` and polars.
YEAR = r"(?:1[6-9]|2[0-2])\d\d"
YEARS = (1600, 2299)
MONTH = "(?:0[1-9]|1[0-2])"
_NAME = r"(?i:jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[A-Za-z]*\.?"
_ANY_NAME = r"[^\W\d_]{3,10}\.?"  # of a month, in any language
_ZONE = r"(?: ?[-+]\d\d(?::?\d\d)?| ?(?:[AaPp]\.?[Mm]\.?|Z)| [A-Z][A-Za-z/_]+)"  # or AM and PM
_CLOCK = rf"(?:[ T_,]+(?:\d\d?:\d\d(?::\d\d(?:[.,:]\d+)?)?|\d{{4}}|\d{{6}}){_ZONE}{{0,2}})?"
_SPELT_DAY = (
    rf"\d{{1,4}}[-/.] ?\d\d?[-/.] ?\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?\d{{4}}"
    rf"|\d\d?{_NAME}\d{{2,4}}|\d{{1,4}}[-/. ]+{_ANY_NAME}[-/., ]+\d{{2,4}}"
    rf"|{_ANY_NAME}[-/. ]+\d\d?[-/., ]+\d{{2,4}}"
)
_SPELT_MONTH = (
    rf"{YEAR}[-/mM:]\d\d?|\d\d?[-/]{YEAR}|{YEAR}[- ]{_NAME}"
    rf"|(?:{_NAME}[-/ ]?|[a-zéû]{{3,5}}\.?[-/ ])(?:\d\d|{YEAR})"
)
_QUARTER = rf"{YEAR}[- :]?[qQ][1-4]|[qQ][1-4][- /]?{YEAR}"
_SIGNS = r'[-+(\u2212\u2013$€£¥=" ]*'
_GROUPS = r"\d{1,3}(?:[.,' \u00a0\u202f\u2009\u2019]\d{2,3})*[.,' \u00a0\u202f\u2009\u2019]\d{3}"
_DIGITS = rf"(?:(?:\d+|{_GROUPS})(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
# The letters with which statistical offices mark a value as provisional, estimated and so on.
FLAG = r"(?: [bcdefinprsuz]{1,3}| ?(?:\*+|†|[(\[][A-Za-z]{1,2}[)\]]))"
MULTIPLES = {"k": 1e3, "K": 1e3, "M": 1e6, "mn": 1e6, "B": 1e9, "bn": 1e9, "T": 1e12}
MULTIPLE = "(?: ?(?:[kKM]|[mb]n)|[BT])"
# Without a fraction, 3M may as well be the name of a column.
_MEASURE = rf"{_SIGNS}(?:{_DIGITS}|[\d,]*[.,]\d+{MULTIPLE})"
# The pattern that a cell of each form matches.
FORMS = {
    "day": rf"(?:{_SPELT_DAY}|{YEAR}{MONTH}[0-3]\d(?:\.0)?){_CLOCK}",
    "month": rf"{_SPELT_MONTH}|{YEAR}{MONTH}(?:\.0)?",
    "quarter": _QUARTER,
    "number": rf'{_MEASURE}[-)%€£" ]*{FLAG}?|[-+]?(?i:inf|infinity)',
}
_COMPILED = {name: re.compile(pattern) for name, pattern in FORMS.items()}
_ANY_FORM = re.compile("|".join(f"(?P<{name}>{pattern})" for name, pattern in FORMS.items()))
TIME_NAMES = "date", "dates", "time", "timestamp", "datetime", "year", "month", "day", "period"
_DATE_NAME = re.compile(
    r"(^|[^a-z])(dates?|datum|time|timestamp|datetime|period|day|month|quarter|yyyymm(dd)?)($|[^a-z])"
    r"|(date|caldt)$"
)
_SUMMARY = re.compile(
    r"(grand |sub-?)?(totals?|sum|summe|gesamt|average|avg\.?|mean|median|min(imum)?|max(imum)?"
    r"|copyright|source|count|variance|skew(ness)?|kurt(osis)?|"
    r"s\.?d\.?|st(an)?d?(ard)?[. ]*(dev(iation)?)?\.?)\s*:?",
    re.IGNORECASE,
)
# The share of a column's cells that must have one form.
_LEAST_SHARE = 0.6


def form_of(cell: str) -> str | None:
    found = _ANY_FORM.fullmatch(cell)
    return found.lastgroup if found else None


def is_gap(cell: str) -> bool:
    """Whether a cell is missing. A colon may be followed by a letter that gives the reason."""
    return cell.lower() in MISSING or cell.startswith(": ")


def is_word(cell: str) -> bool:
    return not is_gap(cell) and form_of(cell) is None


def count_values(cells: list[str]) -> int:
    """Count the cells that are dates or numbers."""
    return sum(form_of(cell) is not None for cell in cells[:JUDGED_COLUMNS])


def is_date_name(name: str) -> bool:
    return _DATE_NAME.search(fold(name)) is not None


def is_date(cell: str, name: str) -> bool:
    """Whether a cell is a date. Digits such as 200101 count only if the column's name allows."""
    if form_of(cell) in (None, "number"):
        return False
    return not cell.isdecimal() or not name or is_date_name(name)


def is_summary(cells: list[str]) -> bool:
    """Whether a row is labelled as a total, an average, a credit or the like."""
    return _SUMMARY.fullmatch(next(filter(None, cells), "")) is not None


@dataclass
class RowForm:
    """The column in which all rows of data look alike. It is None if there is no such column."""

    column: int | None = None
    name: str = "number"
    is_index: bool = False  # it holds whole numbers, and leads the row

    @property
    def dated(self) -> bool:
        return self.name != "number"

    @property
    def dates(self) -> int | None:
        return self.column if self.dated else None

    def cell(self, cells: list[str]) -> str:
        return cells[self.column] if self.column is not None and self.column < len(cells) else ""

    def fits(self, cells: list[str]) -> bool:
        return _COMPILED[self.name].fullmatch(self.cell(cells)) is not None


def _shared_form(cells: list[str], name: str) -> str | None:
    """Return the form that most cells of the column called `name` have, if there is one."""
    present = [cell for cell in cells if not is_gap(cell)]
    forms = Counter(map(form_of, present))
    form = max(forms, key=forms.__getitem__, default=None)
    count = forms[form]
    if form in (None, "number"):
        return form if count > _LEAST_SHARE * len(present) else None
    # Some numbers of six digits pass for months, as 210301 does and 210331 does not.
    if forms["number"] > count / 10 and len({len(cell) for cell in present}) == 1:
        return "number"
    # One number over and over, such as 200101, is more likely a firm than a month.
    if len(set(present)) == 1 and not is_date(present[0], name):
        return "number"
    return form if 2 * count >= len(cells) else None


def find_form(rows: list[list[str]], names: list[str], labels: Collection[int] = ()) -> RowForm:
    """Find the dates in rows of one width, or else their first numbers that are not `labels`."""
    columns = list(zip(*(row[:JUDGED_COLUMNS] for row in rows), strict=False))
    names = names + [""] * len(columns)  # there may be too few
    forms = [_shared_form(list(cells), name) for cells, name in zip(columns, names, strict=False)]
    dated = [j for j, form in enumerate(forms) if form not in (None, "number")]
    if dated:
        j = max(dated, key=lambda j: is_date_name(names[j]))
        return RowForm(j, str(forms[j]))
    for j, form in enumerate(forms):
        if form and j not in labels:
            leads = not any(cell for cells in columns[:j] for cell in cells)
            whole = all(cell.isdecimal() for cell in columns[j] if form_of(cell))
            return RowForm(j, form, leads and whole)
    return RowForm()
