"""Groups and windows of a Dask DataFrame, as a lazy tidy table."""

import copy
import dataclasses
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from fastbp._inputs import partitions
from fastbp._inputs.column_kinds import Kind
from fastbp._inputs.formula import is_formula
from fastbp._inputs.formula.partitioned import capture, refuse_unknown_levels
from fastbp._inputs.library_columns import read_column
from fastbp._inputs.numbers import column_names
from fastbp._inputs.tables import Table
from fastbp._options import Arch, OneSided, Options
from fastbp._results.bulk import HetResults
from fastbp._run.resampling import draw_key

if TYPE_CHECKING:
    import dask.dataframe as dd
    import pandas as pd

_POSITION = "__fastbp_position__"
_DESTINATION = "__fastbp_destination__"
_MOST_PARTITION_ROWS = 2**40
# The options that name keys, and those that name numbers or categories.
_KEY_OPTIONS = ("absorb", "cluster")
_COLUMN_OPTIONS = ("weights", "controls")
_Run = Callable[..., tuple[HetResults, int]]


class LazyFrame(Protocol):
    """A Dask DataFrame, as a type checker can know it without Dask."""

    def map_partitions(self, *arguments: Any, **options: Any) -> Any: ...


def is_lazy(data: object) -> bool:
    return type(data).__module__.startswith("dask") and hasattr(data, "map_partitions")


def _names(argument: str, value: object) -> list[str]:
    names = [] if value is None else column_names(value)
    if names is None:
        raise TypeError(f"with a Dask DataFrame, {argument} must name columns of it")
    return names


def _needs(named: dict[str, object], table: Table) -> tuple[list[Any], dict[str, Any]]:
    """Return the columns that the arguments use, and the caller's variables in their formulas."""
    used: list[Any] = []
    scope: dict[str, Any] = {}
    for argument, value in named.items():
        if is_formula(value, table):
            columns, variables = capture(value, table)
            used += columns
            scope |= variables
        else:
            for name in _names(argument, value):
                table.column(argument, name)
                used.append(name)
    return used, scope


def _refuse_unknown_categories(argument: str, value: object, empty: Table) -> None:
    """Each dummy has a column in the tidy table, so all partitions need the same ones."""
    if is_formula(value, empty):
        refuse_unknown_levels(value, empty)
        return
    estimate = "x has a coefficient" if argument == "x" else "detail='full' has an effect"
    for name in _names(argument, value):
        if read_column(empty.column(argument, name)).kind is Kind.TEXT:
            raise ValueError(
                f"{estimate} for each category of {name!r}, so every partition needs the same "
                f"ones; call data.categorize([{name!r}]) first"
            )


def _column(frame: "dd.DataFrame", name: str) -> "dd.Series":
    return frame[name] if name in frame.columns else frame.index.to_series()


def _local(options: Options) -> Options:
    """Return the options for testing one partition, on one thread."""
    method = options.method
    if method is not None and (method.rng is None or not np.isscalar(method.rng)):
        # Every partition must draw the key that the same call on a table in memory would.
        source = np.random.default_rng() if method.rng is None else method.rng
        method = dataclasses.replace(method, rng=copy.deepcopy(source))
        draw_key(source)
    return dataclasses.replace(
        options, data=None, method=method, workers=1, executor=None, progress=False
    )


def _prepare(
    partition: "pd.DataFrame",
    dtypes: dict[str, Any],
    groups: list[str],
    partition_info: dict[str, int] | None = None,
) -> "pd.DataFrame":
    """Give the keys their one dtype, and number the rows, since a shuffle loses their order."""
    number = max(partition_info["number"], 0) if partition_info else 0
    table = Table(partition)
    columns = {name: partitions.conform(table.column("key", name), dtypes[name]) for name in dtypes}
    columns[_DESTINATION] = partitions.destinations([columns[name] for name in groups])
    columns[_POSITION] = number * _MOST_PARTITION_ROWS + np.arange(len(partition))
    return partition.assign(**columns)


@dataclasses.dataclass
class _PartitionTest:
    run: _Run
    options: Options
    scope: dict[str, Any]

    def table(self, partition: "pd.DataFrame") -> "pd.DataFrame":
        ordered = partition.sort_values(_POSITION).drop(columns=[_POSITION, _DESTINATION])
        options = dataclasses.replace(self.options, data=Table(ordered, self.scope))
        if options.method is not None:
            options.method = copy.deepcopy(options.method)
        results, _ = self.run(options=options)
        return results.to_pandas()

    def __call__(self, partition: "pd.DataFrame", declared: "pd.DataFrame") -> "pd.DataFrame":
        if not len(partition):
            return declared
        table = self.table(partition)
        if list(table.columns) != list(declared.columns):
            odd = table.columns.symmetric_difference(declared.columns)[0]
            raise ValueError(
                f"only some partitions have the column {odd!r}; call data.categorize() on the "
                "columns of text first"
            )
        # A key declared to have no gaps may have some all the same. Such a row has no result.
        dtypes = declared.dtypes.to_dict()
        gapless = [name for name in dtypes if partitions.holds_no_gaps(dtypes[name])]
        return table.dropna(subset=gapless).astype(dtypes)


def _declared(empty: "pd.DataFrame", samples: "list[pd.Series]", windows: bool) -> "pd.DataFrame":
    """Give an empty table of results the dtypes that its labels will have once it has rows."""
    labels = list(empty.columns[: empty.columns.get_loc("status")])
    # A window's row stays in the table even if its key is missing.
    dtypes = {
        name: partitions.label_dtype(sample, keeps_gaps=windows)
        for name, sample in zip(labels, samples, strict=False)
    }
    text = empty["status"].dtype
    return empty.astype(dict.fromkeys(labels[len(samples) :], text) | dtypes)


def run_lazily(run: _Run, options: Options, **arguments: object) -> "dd.DataFrame":
    """Bring each group's rows into one partition, and apply `run` to the partitions.

    `arguments` are those of `run` that name columns.
    """
    frame = options.data
    z = options.z
    table = Table(frame._meta)
    if arguments["groups"] is None:
        raise ValueError("a Dask DataFrame needs groups; for one series, call its compute() first")
    if options.method is not None and options.method.fdr is not None:
        raise ValueError(
            "fdr weighs each regression against all the others, and a lazy table tests each "
            "partition alone; call compute() first and pass executor=, or use stop_after"
        )
    if isinstance(z, OneSided):
        z = z.formula
    elif isinstance(z, str | Arch):
        z = None
    named = {name: getattr(options, name) for name in _KEY_OPTIONS + _COLUMN_OPTIONS}
    used, scope = _needs(arguments | named | {"z": z}, table)
    groups = _names("groups", arguments["groups"])
    labelled = groups + _names("time", arguments.get("time"))
    keys = labelled + [name for option in _KEY_OPTIONS for name in _names(option, named[option])]
    if not set(labelled) <= set(table.names):
        frame = frame.reset_index()
    frame = frame[[name for name in frame.columns if name in used]]
    no_rows = Table(partitions.without_rows(frame), scope)
    if is_formula(arguments["y"], table):
        refuse_unknown_levels(arguments["y"], no_rows)
    _refuse_unknown_categories("x", arguments["x"], no_rows)
    if options.detail == "full":
        _refuse_unknown_categories("z", z, no_rows)

    samples = {name: partitions.key_sample(_column(frame, name)) for name in keys}
    dtypes = {name: partitions.key_dtype(sample) for name, sample in samples.items()}
    prepare = partial(_prepare, dtypes=dtypes, groups=groups)
    empty = prepare(partitions.without_rows(frame))
    prepared = frame.map_partitions(prepare, meta=prepare(frame._meta))
    test = _PartitionTest(run, _local(options), scope)
    labels = [samples[name] for name in labelled]
    windows = "time" in arguments
    if windows and arguments["time"] is None:
        labels.append(partitions.key_sample(frame.index.to_series()))
    declared = _declared(test.table(empty), labels, windows)
    shuffled = prepared.shuffle(on=_DESTINATION)
    return shuffled.map_partitions(
        partial(test, declared=declared), meta=declared, clear_divisions=True
    )
