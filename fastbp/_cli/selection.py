"""Gives each column that the flags name its meaning, and says which others are left out."""

import re
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from fastbp._cli.factors import Factors
from fastbp._cli.prefixes import FACTORS, FIRST, how_to_choose
from fastbp._cli.request import Request, formula_names
from fastbp._cli.used_columns import Columns, Origin
from fastbp._common import Array, suggest
from fastbp._files.cell_forms import TIME_NAMES
from fastbp._files.dates import holds_compact_dates
from fastbp._files.decoding import check_guess
from fastbp._files.labels import read_labels
from fastbp._files.numerals import NotNumeric, NumberReader
from fastbp._files.sheet import Sheet, Wanted, list_columns
from fastbp._inputs.formula.syntax import parse, parse_terms

if TYPE_CHECKING:
    from formulaic import Formula

_FEW_LEVELS = 12
_LIKE_A_CODE = r"^0\d|\d ?[A-Za-z]+$"  # such as 007 or 3M, which would also pass for numbers


def _share_matching(labels: pl.Series, pattern: str) -> float:
    return int(labels.cast(pl.String).str.contains(pattern).sum()) / len(labels)


def _is_declared(name: str, formula: str) -> bool:
    return bool(re.search(rf"\bC\(\s*`?{re.escape(name)}`?\s*[,)]", formula))


class Selection:
    """Reads what is asked for from the sheet or from the factors."""

    def __init__(
        self,
        sheet: Sheet,
        wanted: Wanted,
        request: Request,
        columns: Columns,
        factors: Factors | None,
    ) -> None:
        """Prepare to read `wanted`, which is the part of the request that the sheet may hold."""
        self._sheet = sheet
        self._header = sheet.header
        self._request = request
        self._columns = columns
        self._factors = factors
        self._named = sheet.header.all_matches(wanted.names)
        self._reader = NumberReader(sheet, wanted.columns(sheet.header))

    def read(self) -> None:
        request = self._request
        columns = self._columns
        columns.responses = list(request.responses)
        for name in request.variables + request.numbers:
            self._locate(name)
        for name in request.responses:
            self._locate(name, is_response=True)
        for name in request.responses + request.numbers:
            columns.data[name] = self._numbers(name)
        if request.formula:
            self._read_formula(request.formula)
        elif not request.responses:
            columns.responses = self._read_other_numbers("--y")
        for name in request.variables:
            if name not in columns.data:
                columns.data[name] = self._variable(name, is_response=False, declared=False)
        for flag, formula in request.one_sided.items():
            self._read_terms(flag, formula)
        columns.candidates = request.candidates
        if request.finds_candidates:
            columns.candidates = self._read_other_numbers("--candidates")
        for flag, names in request.keys.items():
            columns.keys[flag] = [self._key(flag, name) for name in names]

    def _is_in_both(self, name: str) -> bool:
        """Whether both files have this column, apart from the dates that match their rows."""
        factors = self._factors
        if factors is None or not self._header.matches(name):
            return False
        return factors.has(name) and not factors.is_matched_by(name)

    def _is_column(self, name: str) -> bool:
        if self._factors and (name.startswith((FIRST, FACTORS)) or self._factors.has(name)):
            return True
        return bool(self._header.matches(name))

    def _origin(self, name: str) -> Origin:
        """Find a column. A name without a prefix is looked for in the first file first."""
        header = self._header
        factors = self._factors
        if factors is None:
            return Origin(in_factors=False, position=header.find(name))
        if name.startswith(FIRST) or header.matches(name):
            return Origin(in_factors=False, position=header.find(name.removeprefix(FIRST)))
        if name.startswith(FACTORS) or factors.has(name):
            return Origin(in_factors=True, position=factors.find(name))
        known = header.titles + factors.header.titles
        raise ValueError(f"there is no column {name!r} in either file; {suggest(name, known)}")

    def _locate(self, name: str, is_response: bool = False, in_formula: bool = False) -> None:
        """Record where a column is. If both files have it, only a response may lack a prefix."""
        if self._is_in_both(name):
            found = f"both files have {name!r}"
            advice = how_to_choose(name, in_formula)
            if not is_response:
                raise ValueError(f"{found}; {advice}")
            self._columns.messages.warn(
                f"{found}, and the response was taken from the first; {advice}"
            )
        self._columns.origins[name] = self._origin(name)

    def _key(self, flag: str, name: str) -> pl.Series:
        origin = self._origin(name)
        if origin.in_factors:
            raise ValueError(f"--{flag} takes columns of the first file, and {name!r} is not one")
        if self._is_in_both(name):
            self._columns.messages.warn(
                f"both files have {name!r}, and --{flag} uses the first file's column; write "
                f"{FIRST + name!r} in its place"
            )
        return read_labels(self._sheet, origin.position).alias(name)

    def check_codes(self, codes: list[str]) -> None:
        """Refuse --na NAME=CODE if both files have NAME, and no other flag has settled which."""
        for code in codes:
            name, _, _ = code.rpartition("=")
            if name and self._is_in_both(name) and name not in self._columns.data:
                raise ValueError(
                    f"both files have {name!r}; for --na {code}, {how_to_choose(code)}"
                )

    def _numbers(self, name: str) -> Array:
        in_factors, j = self._columns.origins[name]
        return self._factors.column(j) if self._factors and in_factors else self._reader.read(j)

    def _variable(self, name: str, is_response: bool, declared: bool) -> Array | pl.Series:
        """Read a column as numbers or categories. `declared` is whether it stands in a C()."""
        sheet = self._sheet
        in_factors, j = self._columns.origins[name]
        if in_factors:
            return self._numbers(name)
        if declared:
            labels = read_labels(sheet, j, sheet.options.na)
            whole = labels.dtype.is_integer() and not labels.null_count()
            if whole or labels.dtype == pl.Enum or _share_matching(labels, _LIKE_A_CODE):
                return labels
        try:
            return self._reader.read(j)
        except ValueError as error:
            if is_response or not (declared or isinstance(error, NotNumeric)):
                raise
            labels = read_labels(sheet, j, sheet.options.na)
            # Dates, or amounts with a unit, would give a dummy for nearly every row.
            varied = 4 * labels.n_unique() > len(labels) and labels.n_unique() > _FEW_LEVELS
            like_amounts = varied and _share_matching(labels, r"^\W*\d") > 0.5
            if name in self._request.regressors and like_amounts:
                raise ValueError(
                    f"{error}; to use it as a category, write C({name}) in a formula"
                ) from None
        for mark in ("NA", "N/A", "NaN", "nan", "NULL", ".", "?"):
            if (labels.cast(pl.String) == mark).any():
                advice = f"if it means missing, add --na {mark!r}"
                sheet.options.messages.warn(f"{mark} in {name!r} was read as a category; {advice}")
        return labels

    def _locate_terms(self, text: str, parsed: "Formula", are_responses: bool = False) -> list[str]:
        """Locate the columns that one side of a formula names, and refuse any that is missing."""
        needed = {str(variable) for variable in parsed.required_variables}
        names = []
        for name in formula_names(text):
            if self._is_column(name) or (name in needed and not name.startswith("np.")):
                self._locate(name, are_responses, in_formula=True)
                names.append(name)
        return names

    def _read_formula(self, formula: str) -> None:
        columns = self._columns
        others = []  # the first file's columns that a dot stands for
        if self._request.takes_all_others:
            names = enumerate(self._header.names)
            others = [name for j, name in names if name and j not in self._named]
        columns.origins |= {name: self._origin(name) for name in others}
        parsed = parse(formula, formula_names(formula) + others)
        left, _, right = formula.partition("~")
        regressors = self._locate_terms(right, parsed)
        columns.responses = self._locate_terms(left, parsed, are_responses=True)
        for name in dict.fromkeys(columns.responses + regressors + others):
            is_response = name in columns.responses
            columns.data[name] = self._variable(name, is_response, _is_declared(name, formula))

    def _read_terms(self, flag: str, formula: str) -> None:
        """Read the columns of a one-sided formula, apart from those that have been read already."""
        data = self._columns.data
        for name in self._locate_terms(formula, parse_terms(flag, formula)):
            if name not in data:
                declared = _is_declared(name, formula)
                data[name] = self._variable(name, is_response=False, declared=declared)

    def _unnamed(self, j: int, flag: str) -> Array | str:
        """Return the numbers of a column that no flag names, or the reason to leave it out."""
        header = self._header
        if j == self._sheet.dates or header.names[j].casefold() in TIME_NAMES:
            return "dates"
        if not header.names[j] and any(header.names):
            return "unnamed"
        time = self._columns.time
        is_time = time is not None and time.name == header.titles[j]
        if is_time and self._request.order_matters and flag == "--y":
            return "dates"
        if j in header.passed_over:
            return header.passed_over[j]
        try:
            values = self._reader.read(j)
        except NotNumeric:
            return "not numeric"
        except ValueError as error:
            raise ValueError(f"{error}; to leave it out, name the others with {flag}") from None
        if holds_compact_dates(values):
            return "dates"
        # The first value settles nearly every column, without a pass over the rest.
        return "empty" if np.isnan(values[0]) and np.isnan(values).all() else values

    def _read_other_numbers(self, flag: str) -> list[str]:
        """Read the numeric columns that no flag names, which are the default of `flag`."""
        columns = self._columns
        used = self._named | self._header.all_matches(list(columns.data))  # a formula's dot too
        taken: list[str] = []
        left_out: dict[str, list[str]] = {}
        for j, title in enumerate(self._header.titles):
            if j in used:
                continue
            if isinstance(found := self._unnamed(j, flag), str):
                left_out.setdefault(found, []).append(title)
            else:
                if self._header.matches(title) != [j]:  # several columns have this name
                    title = f"{title} (column{j + 1})"
                columns.data[title] = found
                taken.append(title)
        for reason, names in left_out.items():
            columns.messages.add(f"left out {list_columns(names)}: {reason}")
        check_guess(pl.Series(taken, dtype=pl.String), lambda _: "header", self._sheet.options)
        if not taken:
            raise ValueError(f"no numeric column is left to test; name some with {flag}")
        return taken
