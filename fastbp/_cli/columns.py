"""Gives each column that the flags name its meaning, and says what is left out."""

import argparse
import difflib
import re
from typing import Any

import numpy as np
import polars as pl

from fastbp._common import shortlist
from fastbp._files.dates import holds_compact_dates, read_times
from fastbp._files.decoding import check_guess
from fastbp._files.formats import read_sheet
from fastbp._files.numerals import NotNumeric, read_labels, read_numbers
from fastbp._files.sheet import ReadOptions, Sheet, fold, list_places
from fastbp._inputs.formula import parse

_TIME_NAMES = {"date", "dates", "time", "timestamp", "datetime", "year", "month", "day", "period"}
# A quoted name, or a bare one that is neither called nor an attribute.
_VARIABLE = re.compile(r"""`([^`]+)`|Q\(['"](.+?)['"]\)|(?<![\w.])([^\W\d][\w.]*)(?![\w.]|\s*\()""")


def _formula_names(formula: str) -> list[str]:
    return list(dict.fromkeys("".join(groups) for groups in _VARIABLE.findall(formula)))


class Columns:
    """`data` has the columns under the names that the user typed."""

    def __init__(self, arguments: argparse.Namespace, z: list[str], options: ReadOptions) -> None:
        self.options, formula = options, arguments.formula or ""
        self.design = [*(arguments.x or []), *z, *filter(None, [arguments.weights])]
        self.responses: list[str] = arguments.y or []
        keys, time = arguments.by or [], [arguments.time] if arguments.time else []
        wanted = self.responses + self.design + keys + time + _formula_names(formula)
        dot = "." in re.split(r"[\s+~-]+", formula)
        everything = dot or not (self.responses or formula)
        self.sheet: Sheet = read_sheet(arguments.file, wanted, everything, options)
        self.data: dict[str, Any] = {}
        self._used: set[int] = set()

        for name in self.responses + self.design:
            self.data[name] = read_numbers(self.sheet, self._find(name), options)
        if formula:
            self._read_formula(formula, dot, keys + time)
        elif not self.responses:
            self._read_other_numbers()
        # Apart from the data, since a column can be both a regressor and a key.
        self.keys = [
            read_labels(self.sheet, self._find(name), options).alias(name) for name in keys
        ]
        self.time = self._read_time(time[0]) if time else None

    def _find(self, name: str) -> int:
        j = self.sheet.find(name)
        self._used.add(j)
        return j

    def _read_time(self, name: str) -> pl.Series:
        sheet = self.sheet
        mistyped = difflib.get_close_matches(fold(name), map(fold, sheet.titles), cutoff=0.75)
        if not sheet.has(name) and not sheet.names[0] and not mistyped:
            times = read_times(sheet, 0, self.options)
            if times.dtype.is_temporal():
                self.options.note(f"took the unnamed first column as {name!r}")
                return times.alias(name)
        return read_times(sheet, self._find(name), self.options).alias(name)

    def _read_formula(self, formula: str, dot: bool, reserved: list[str]) -> None:
        sheet, names = self.sheet, _formula_names(formula)
        if dot:
            taken = {fold(name) for name in names + reserved + self.design}
            names += [name for name in sheet.names if name and fold(name) not in taken]
        for variable in parse(formula, names).required_variables:
            if variable in names and not variable.startswith("np."):
                sheet.find(str(variable))
        left = _formula_names(formula.partition("~")[0])
        for name in filter(sheet.has, names):
            j = self._find(name)
            declared = re.search(rf"\bC\(\s*`?{re.escape(name)}`?\s*[,)]", formula)
            labels = read_labels(sheet, j, self.options) if declared else None
            try:
                padded = labels is not None and labels.cast(pl.String).str.contains(r"^0\d").any()
                column = labels if padded else read_numbers(sheet, j, self.options)
            except ValueError as error:
                if name in left or not (declared or isinstance(error, NotNumeric)):
                    raise
                column = labels = read_labels(sheet, j, self.options)
                if (labels.cast(pl.String) == "NA").any():
                    self.options.note(
                        f"NA in {name!r} is a category; if it means missing, add --na NA"
                    )
            if labels is not None and labels.dtype.is_integer() and not labels.null_count():
                column = labels
            self.data[name] = column
            (self.responses if name in left else self.design).append(name)

    def _read_other_numbers(self) -> None:
        sheet, left_out = self.sheet, {}
        for j, title in enumerate(sheet.titles):
            if j in self._used:
                continue
            if not sheet.names[j]:
                left_out[title] = "unnamed"
            elif fold(title) in _TIME_NAMES or holds_compact_dates(sheet, j):
                left_out[title] = "dates"
            else:
                try:
                    values = read_numbers(sheet, sheet.find(title), self.options)
                except NotNumeric:
                    left_out[title] = "not numeric"
                    continue
                except ValueError as error:
                    raise ValueError(
                        f"{error}; to leave it out, name the others with --y"
                    ) from None
                if np.isnan(values).all():
                    left_out[title] = "empty"
                else:
                    self.data[title] = values
                    self.responses.append(title)
        for reason in dict.fromkeys(left_out.values()):
            names = [name for name, why in left_out.items() if why == reason]
            self.options.note(
                f"left out column{'s' * (len(names) > 1)} {shortlist(names)}: {reason}"
            )
        check_guess(pl.Series(self.responses, dtype=pl.String), lambda _: "header", self.options)
        if not self.responses:
            raise ValueError("no numeric column is left to test; name the responses with --y")

    def report_gaps(self, nan_policy: str | None) -> None:
        def gaps(column: Any) -> Any:
            return (
                column.is_null().to_numpy() if isinstance(column, pl.Series) else np.isnan(column)
            )

        sheet, several = self.sheet, len(self.responses) > 1
        shared = {name: self.data[name] for name in self.design + self.responses * (not several)}
        shared |= {key.name: key for key in [*self.keys, self.time] if key is not None}
        own = {name: self.data[name] for name in self.responses * several}
        for columns, scope in ((shared, ""), (own, " of their own regressions")):
            missing = {
                name: mask for name, column in columns.items() if (mask := gaps(column)).any()
            }
            if not missing:
                continue
            places = list_places(
                sheet.unit, sheet.places[np.logical_or.reduce(list(missing.values()))]
            )
            cause = f"missing values in {shortlist(missing)}"
            if nan_policy == "raise":
                raise ValueError(f"{cause} on {places}, and --nan-policy is raise")
            if nan_policy == "propagate":
                self.options.note(f"{cause} on {places}")
            else:
                self.options.note(
                    f"left {places} out{scope}: {cause}" if scope else f"left out {places}: {cause}"
                )
