"""The fields of the two result classes, which is all that tables, notes and summaries read."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from fastbp._common import Array, is_instance
from fastbp._kernels.jobs.row import RowLayout
from fastbp._notes import Note
from fastbp._options import VARIANT_NAMES
from fastbp._options.docstrings import Glossary
from fastbp._results.axes import Axes
from fastbp._results.chi2 import chi2_pvalues
from fastbp._results.description import Description, VariantResult
from fastbp._results.leading_rows import LeadingRows
from fastbp._results.tidy import Labels
from fastbp._status import Status

# Numbers in the result of one regression, and arrays in that of many.
_Real = TypeVar("_Real")
_Count = TypeVar("_Count")

ARGUMENTS = Glossary("""
    alpha : the significance level. After resampling with `fdr`, a screen's summary and adjusted
        p-values take that rate as their default.
    method : the adjustment for many tests: "bh", "by", "holm", "bonferroni" or "windows".
    across : the adjustment for the number of series, if any: "bh", "by", "holm" or "bonferroni".
    horizon : the number of consecutive windows over which the level holds, such as 252 for a year
        of daily windows. By default it is the number that each series has.
""")


class Estimates(NamedTuple):
    """Fields of the kernels' row, under the names that `jobs/row.py` gives them."""

    robust_stderr: Array
    effect: Array
    effect_stderr: Array
    z_spreads: Array  # the standard deviation of each column of Z
    variance_ratio: Array | None = None  # with `reweight`, the highest fitted over the lowest

    @classmethod
    def from_row(cls, layout: RowLayout, values: Array) -> "Estimates":
        """Read the estimates from a row, or rows, of `values`. Those that it lacks are None."""
        present = [name for name in cls._fields if name in layout.places]
        return cls(**{name: layout.read(values, name) for name in present})

    def of(self, index: tuple[Array | np.intp, ...]) -> "Estimates":
        """Return the estimates of some of the regressions."""
        return Estimates._make(None if field is None else field[index] for field in self)

    def factor(self) -> Array:
        """Return the multiple of the variance for one standard deviation of each column of Z."""
        with np.errstate(all="ignore"):
            return np.asarray(np.exp(self.effect * self.z_spreads))

    def strength(self) -> Array:
        """Return the size of each effect in standard errors, which ranks the columns of Z."""
        with np.errstate(all="ignore"):
            return np.asarray(np.abs(self.effect / self.effect_stderr))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SharedFields(Generic[_Real, _Count]):
    statistic: _Real
    pvalue: _Real
    df: _Count
    nobs: _Count
    beta: _Real
    variant: str
    sigma2: _Real
    coef: Array
    stderr: Array
    coef_names: tuple[str, ...]
    n_iter: _Count
    bp: VariantResult[_Real]
    koenker: VariantResult[_Real]
    skew_robust: VariantResult[_Real]
    _description: Description
    n_valid: _Count | None = None
    n_failed: _Count | None = None
    pvalue_se: _Real | None = None
    # Only a result stored in format version 1 has None for these.
    monotone: VariantResult[_Real] = None  # type: ignore[assignment]
    n_outliers: _Count = None  # type: ignore[assignment]
    _doubts: _Count | None = None  # the flags, under the name that stored results have

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "notes" in state:  # which earlier releases stored as plain text
            notes = (each if isinstance(each, Note) else Note(each) for each in state["notes"])
            self.__dict__["notes"] = tuple(notes)

    def _kept_estimates(self, name: str) -> Estimates:
        estimates = self._estimates  # type: ignore[attr-defined]
        if estimates is None:
            raise AttributeError(f"{name} was not kept; pass detail='full' to have it")
        return estimates

    def _variants(self) -> dict[str, VariantResult[Any]]:
        """Return the variants that this result has. Format version 1 had no `monotone`."""
        found = {name: getattr(self, name, None) for name in VARIANT_NAMES}
        return {name: variant for name, variant in found.items() if variant is not None}

    @cached_property
    def chi2_pvalue(self) -> _Real:
        """The chi-squared p-value of `statistic`, which is what `pvalue` is without a `method`."""
        if self._description.on_chi2:
            return self.pvalue
        statistic: Any = self.statistic
        tails: Any = chi2_pvalues(statistic, np.asarray(self.df))
        if is_instance(statistic, "pandas", "Series"):
            return type(statistic)(tails, statistic.index)
        return tails if tails.ndim else tails.item()

    @property
    def effect(self) -> Array:
        """The slopes of the log variance on the columns of Z, in the order of `z_names`."""
        return self._kept_estimates("effect").effect

    @property
    def factor(self) -> Array:
        """The multiple of the variance when each column of Z rises by one standard deviation."""
        return self._kept_estimates("factor").factor()

    @property
    def effect_stderr(self) -> Array:
        """The standard errors of `effect`."""
        return self._kept_estimates("effect_stderr").effect_stderr

    @property
    def robust_stderr(self) -> Array:
        """Standard errors of `coef` that allow for heteroscedasticity. At beta=0 they are HC3."""
        return self._kept_estimates("robust_stderr").robust_stderr

    @cached_property
    def z_names(self) -> tuple[str, ...]:
        """The names of the columns of Z."""
        names = list(self.coef_names)
        intercept = self._description.intercept
        if intercept is None:
            intercept = names[:1] == ["intercept"]
        return self._description.z_names(names[1:] if intercept else names)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SingleFields(SharedFields[float, int]):
    resid: Array
    robust_weights: Array
    # A `Source` from `_api/diagnosis.py`, which this layer cannot import. It holds a copy of the
    # data, and computes the estimates and the summary's diagnosis when they are first needed.
    _source: Any
    null_distribution: Array | None = None

    @cached_property
    def _estimates(self) -> Estimates:
        return self._source.estimates()

    @cached_property
    def variance(self) -> Array:
        """Each input row's fitted variance. You can pass its inverse as `weights`."""
        return self._source.variance()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BulkFields(SharedFields[Array, Array]):
    status: Array
    _axes: Axes
    _estimates: Estimates | None = None
    # A `Strongest` from `_api/strongest.py`, which this layer cannot import. It holds the data of a
    # few regressions, for the notes and the summary. A result that has been pickled has none.
    _strongest: Any = None

    @cached_property
    def _refitted(self) -> dict[int, Estimates | None]:
        """The estimates of the regressions that a summary has shown, by their positions."""
        return {}

    def _estimates_of(self, positions: Array) -> list[Estimates | None]:
        """Return some regressions' estimates, with None for any whose data was not kept."""
        if self._estimates is not None:
            indices = zip(*np.unravel_index(positions, self.status.shape), strict=True)
            return [self._estimates.of(index) for index in indices]
        new = [position for position in positions.tolist() if position not in self._refitted]
        if new and self._strongest is not None:
            self._refitted.update(zip(new, self._strongest.estimates(np.array(new)), strict=True))
        return [self._refitted.get(position) for position in positions.tolist()]

    @cached_property
    def _found_leading_rows(self) -> dict[tuple[int, ...], LeadingRows | None]:
        """The leading rows that a summary has shown, by the flat positions of their regressions."""
        return {}

    def _leading_rows_of(self, positions: Array) -> LeadingRows | None:
        """Return the rows with the largest mean shares in some regressions, if they were kept."""
        key = tuple(positions.tolist())
        if key not in self._found_leading_rows and self._strongest is not None:
            self._found_leading_rows[key] = self._strongest.leading_rows(positions)
        return self._found_leading_rows.get(key)

    @property
    def ok(self) -> Array:
        """A mask that is True for the regressions that have a result."""
        return np.asarray(self.status == Status.OK)

    def _keys(self, positions: Array) -> list[Labels]:
        """Return the labels of the regressions at these positions."""
        axes = self._axes
        if axes.responses is None:
            return [key.take(positions) for key in axes.rows]
        rows, columns = np.divmod(positions, max(self.status.shape[1], 1))
        return [*(key.take(rows) for key in axes.rows), axes.responses._replace(codes=columns)]
