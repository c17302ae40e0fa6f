"""The bootstrap of `cluster` and `absorb`, which flips signs, beside χ², on real panels.

With these options the saddlepoint leaves the χ² p-values as they are, so it has no column.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from fastbp import Bootstrap

import study
from returns import BURN_IN
from study import Array, Row

# The placebos come in batches, each on one draw of firms and dates.
BATCH = 20
STRICT = 0.001
# A true null stops early. At the 5% level, this decides exactly as a fixed 199 replicates would.
REPLICATES = {"n_resamples": 9999, "stop_after": 10}


class Panel(NamedTuple):
    """A balanced panel, with each date's rows together."""

    y: Array  # (dates, firms)
    x: Array  # (dates, firms)

    @property
    def keys(self) -> dict[str, Array]:
        date, firm = np.divmod(np.arange(self.y.size), self.y.shape[1])
        return {"date": date, "firm": firm}

    def residuals(self, within: bool) -> Array:
        """Of least squares, so that an effect can be planted in them alone."""
        axis = 0 if within else None
        y, x = (np.ravel(values - values.mean(axis=axis)) for values in self)
        return y - x * (x @ y) / (x @ x)


def market_models(returns: Array, rng: Generator, firms: int, dates: int) -> Panel:
    """Some of the stocks, over some consecutive days. The market is the mean of all the stocks."""
    start = rng.integers(len(returns) - dates)
    stretch = returns[start : start + dates]
    y = stretch[:, rng.choice(returns.shape[1], firms, replace=False)]
    return Panel(y, np.broadcast_to(stretch.mean(axis=1, keepdims=True), y.shape))


@functools.cache
def _michigan_firms() -> Panel:
    from linearmodels.datasets import jobtraining

    wide = jobtraining.load().pivot(index="fcode", columns="year", values=["lsales", "lemploy"])
    complete = wide.dropna()
    return Panel(complete["lsales"].to_numpy().T, complete["lemploy"].to_numpy().T)


@functools.cache
def _young_men() -> Panel:
    from linearmodels.datasets import wage_panel

    wide = wage_panel.load().pivot(index="year", columns="nr", values=["lwage", "exper"])
    return Panel(wide["lwage"].to_numpy(float), wide["exper"].to_numpy(float))


def some_units(load: Callable[[], Panel], rng: Generator, units: int, dates: int) -> Panel:
    whole = load()
    chosen = rng.choice(whole.y.shape[1], units, replace=False)
    return Panel(whole.y[:dates, chosen], whole.x[:dates, chosen])


# Each of these makes a placebo, in a shape that broadcasts to (BATCH, dates, firms).
def by_firm(rng: Generator, dates: int, firms: int) -> Array:
    return rng.normal(size=(BATCH, 1, firms))


def by_date(rng: Generator, dates: int, firms: int) -> Array:
    return rng.normal(size=(BATCH, dates, 1))


def by_row(rng: Generator, dates: int, firms: int) -> Array:
    return rng.normal(size=(BATCH, dates, firms))


def skewed_by_firm(rng: Generator, dates: int, firms: int) -> Array:
    return study.standardised(rng.lognormal(size=(BATCH, 1, firms)))


def slow_by_date(rng: Generator, dates: int, firms: int) -> Array:
    series = lfilter([1], [1, -0.98], rng.normal(size=(BATCH, BURN_IN + dates)))
    return study.standardised(series[:, BURN_IN:])[..., np.newaxis]


def marked_firms(count: int, rng: Generator, dates: int, firms: int) -> Array:
    marks = np.broadcast_to(np.arange(firms) < count, (BATCH, 1, firms))
    return 2.0 * rng.permuted(marks, axis=-1)


Z: dict[str, list[Callable[[Generator, int, int], Array]]] = {
    "by unit": [by_firm],
    "three columns by unit": [by_firm] * 3,
    "by date": [by_date],
    "by unit, date and row": [by_firm, by_date, by_row],
    "lognormal, by unit": [skewed_by_firm],
    "AR(0.98) by date": [slow_by_date],
    "a dummy on 3 units": [functools.partial(marked_firms, 3)],
    "a dummy on 20 units": [functools.partial(marked_firms, 20)],
}
# For each way to allow for dependence, its option and the keys that the option is given.
KEYS = {
    "`cluster` unit": ("cluster", ["firm"]),
    "`cluster` date": ("cluster", ["date"]),
    "`cluster` both": ("cluster", ["firm", "date"]),
    "`absorb` unit": ("absorb", ["firm"]),
}


class Case(NamedTuple):
    source: str
    firms: int
    dates: int
    z: str
    keys: str = "`cluster` unit"
    uneven: bool = False  # each firm keeps a random share of its rows, from a tenth to all
    controlled: bool = False  # Z also follows a control, which has a real effect

    @property
    def labels(self) -> Row:
        panel = f"{self.firms} {self.source} × {self.dates}" + ", uneven" * self.uneven
        return panel, self.z + ", with a control" * self.controlled, self.keys


LABELS = "units × dates", "Z", "keys"
TEN_STOCKS = Case("stocks", 10, 60, "by unit")
WIDE_Z = Case("stocks", 20, 60, "three columns by unit")
FIFTY_FIRMS = Case("manufacturers", 50, 3, "three columns by unit")
ABSORBED = Case("men", 30, 8, "by unit", "`absorb` unit")
CASES = [
    TEN_STOCKS,
    Case("stocks", 20, 60, "by unit"),
    WIDE_Z,
    Case("stocks", 50, 60, "by unit"),
    Case("stocks", 50, 60, "three columns by unit"),
    Case("manufacturers", 10, 3, "by unit"),
    FIFTY_FIRMS,
    Case("stocks", 20, 60, "lognormal, by unit"),
    Case("stocks", 20, 60, "by unit", uneven=True),
    ABSORBED,
    Case("stocks", 20, 9, "by date", "`cluster` both"),
    Case("stocks", 20, 60, "by unit, date and row", "`cluster` both"),
    Case("men", 200, 8, "a dummy on 20 units"),
    Case("stocks", 20, 60, "a dummy on 3 units"),
    Case("men", 200, 8, "a dummy on 3 units"),
    Case("stocks", 20, 60, "AR(0.98) by date", "`cluster` date"),
]
VARIANT_CASES = [
    TEN_STOCKS,
    WIDE_Z,
    FIFTY_FIRMS,
    ABSORBED,
    Case("stocks", 20, 60, "by unit", controlled=True),
    Case("manufacturers", 50, 3, "by unit", controlled=True),
]
Sources = dict[str, Callable[[Generator, int, int], Panel]]


def batch_of_tests(rng: Generator, panel: Panel, case: Case, slope: float) -> dict[str, Any]:
    """The arguments of one call. The log variance gains `slope` times Z's first column."""
    shape = BATCH, case.dates, case.firms

    def column(make: Callable[[Generator, int, int], Array]) -> Array:
        return np.broadcast_to(make(rng, case.dates, case.firms), shape).reshape(BATCH, -1)

    z = np.stack([column(make) for make in Z[case.z]], axis=-1)
    option, names = KEYS[case.keys]
    keys = [panel.keys[name] for name in names]
    arguments: dict[str, Any] = {option: keys if len(keys) > 1 else keys[0]}
    residuals = panel.residuals(within=option == "absorb")
    errors = study.scaled(residuals, z[..., 0], slope)
    if case.controlled:
        control = column(by_firm)
        errors = study.scaled(errors, control, 1)
        arguments["controls"] = control[..., np.newaxis]
        z = z + arguments["controls"]
    y = panel.y.ravel() - residuals + errors
    if case.uneven:
        kept = rng.random(panel.y.shape) < rng.uniform(0.1, 1, case.firms)
        y[:, ~kept.ravel()] = np.nan
    return {"y": y, "x": panel.x.reshape(-1, 1), "z": z, **arguments}


def both_pvalues(sources: Sources, case: Case, sets: int, slope: float = 0, **test: Any) -> Array:
    """The p-values by χ² and by signs, (2, data sets that have a result)."""
    rng = np.random.default_rng(case.firms)
    found = []
    for seed in range(max(sets // BATCH, 1)):
        panel = sources[case.source](rng, case.firms, case.dates)
        arguments = batch_of_tests(rng, panel, case, slope)
        method = Bootstrap(rng=seed, **REPLICATES)
        results = study.batch(**arguments, method=method, detail="brief", **test)
        found.append([results.chi2_pvalue[results.ok], results.pvalue[results.ok]])
    return np.concatenate(found, axis=1)


def case_row(sources: Sources, case: Case, sets: int) -> Row:
    null = both_pvalues(sources, case, sets, variant="monotone")
    real = both_pvalues(sources, case, sets // 10, slope=1, variant="monotone")
    multiples = study.cells((null <= STRICT).mean(axis=1) / STRICT, digits=1)
    sizes = study.size_cells(study.rejected(null))
    return *case.labels, *sizes, *study.cells(study.rejected(real)), *multiples


def variant_rows(sources: Sources, sets: int) -> Iterator[Row]:
    for case in VARIANT_CASES:
        found = (both_pvalues(sources, case, sets, **test)[1] for test in study.TESTS.values())
        yield *case.labels, *study.size_cells(map(study.rejected, found))


def main() -> None:
    parser = study.flags(__doc__, sets=10_000, quick=1)
    parser.add_argument("--prices", metavar="FILE", help="a CSV file with a column for each stock")
    arguments = parser.parse_args()
    study.silence()
    returns = study.stock_returns(arguments.prices)
    sources: Sources = {
        "stocks": functools.partial(market_models, returns),
        "manufacturers": functools.partial(some_units, _michigan_firms),
        "men": functools.partial(some_units, _young_men),
    }
    cases = [case for case in CASES if case.source != "stocks" or case.firms <= returns.shape[1]]
    figures = ["size", "power", f"multiple at {STRICT}"]
    study.print_table(
        [*LABELS, *(f"{figure}, {method}" for figure in figures for method in ("χ²", "signs"))],
        (case_row(sources, case, arguments.sets) for case in cases),
    )
    study.print_table([*LABELS, *study.TESTS], variant_rows(sources, arguments.sets // 2))


if __name__ == "__main__":
    main()
