"""Groups and windows of a Dask DataFrame, as a lazy tidy table."""

import copy
import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from fastbp._inputs.formula import as_pandas, is_formula, parse
from fastbp._inputs.numbers import listed_names
from fastbp._inputs.row_dependence import doubtful_factors
from fastbp._inputs.tables import Table
from fastbp._options import Arch, Options
from fastbp._results.bulk import HetResults
from fastbp._run.resampling import draw_key

_POSITION = "__fastbp_position__"


def is_lazy(data: Any) -> bool:
    return type(data).__module__.startswith("dask") and hasattr(data, "map_partitions")


def _names(argument: str, value: Any) -> list[str]:
    names = [] if value is None else [value] if isinstance(value, str) else listed_names(value)
    if names is None:
        raise TypeError(f"with a Dask DataFrame, {argument} must name columns of it")
    return names


def _formula_columns(formula: str, table: Table) -> list[str]:
    """Refuses a formula whose meaning would depend on which rows share a partition."""
    from dask.dataframe.utils import has_known_categories, meta_nonempty

    parsed = parse(formula, table.names)
    if doubtful := doubtful_factors(parsed):
        raise ValueError(
            f"{doubtful[0]} in the formula would be computed for each partition alone; add it to "
            "the Dask DataFrame as a column"
        )
    for name in sorted(map(str, parsed.required_variables)):
        table.column("formula", name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sample = as_pandas(formula, Table(meta_nonempty(table.frame)))
        spec = parsed.rhs.get_model_matrix(sample, context={}).model_spec
    for factor, variables in spec.factor_variables.items():
        if (
            factor.expr in spec.encoder_state
            and spec.encoder_state[factor.expr][0].value == "categorical"
        ):
            for column in (
                table.frame[str(name)] for name in variables if str(name) in table.names
            ):
                if column.dtype != "category" or not has_known_categories(column):
                    raise ValueError(
                        f"{factor} needs the same categories in every partition; call "
                        f"data.categorize([{column.name!r}]) first"
                    )
    return [name for name in table.names if name in parsed.required_variables or name in formula]


def _number_rows(partition: Any, partition_info: Any = None) -> Any:
    number = partition_info["number"] if partition_info else 0
    return partition.assign(**{_POSITION: (max(number, 0) << 40) + np.arange(len(partition))})


@dataclasses.dataclass
class _PartitionTest:
    run: Callable[..., tuple[HetResults, int]]
    options: Options

    def __call__(self, partition: Any) -> Any:
        # The shuffle reorders rows, and sums, lags and windows depend on their order.
        ordered = partition.sort_values(_POSITION).drop(columns=_POSITION)
        options = dataclasses.replace(self.options, data=ordered)
        if options.method is not None:
            options.method = copy.deepcopy(options.method)
        return self.run(options=options)[0].to_pandas()


def run_lazily(
    run: Callable[..., tuple[HetResults, int]], options: Options, **arguments: Any
) -> Any:
    """Bring each group's rows into one partition, and apply `run` to the partitions.

    `arguments` are those of `run` that name columns.
    """
    frame = options.data
    table = Table(frame._meta)
    if arguments["groups"] is None:
        raise ValueError("a Dask DataFrame needs groups; for one series, call its compute() first")
    named = arguments | {"weights": options.weights}
    named["z"] = None if isinstance(options.z, str | Arch) else options.z
    used = _formula_columns(named.pop("y"), table) if is_formula(named["y"], table) else []
    for argument, value in named.items():
        for name in _names(argument, value):
            table.column(argument, name)
            used.append(name)
    keys = _names("groups", arguments["groups"])
    if not set(keys) <= set(table.names):
        frame = frame.reset_index()
    frame = frame[[name for name in frame.columns if name in used]]

    method = options.method
    if method is not None and (method.rng is None or not np.isscalar(method.rng)):
        # Every partition must draw the key that the same call on a table in memory would.
        source = np.random.default_rng() if method.rng is None else method.rng
        method = dataclasses.replace(method, rng=copy.deepcopy(source))
        draw_key(source)
    local = dataclasses.replace(
        options, data=None, method=method, workers=1, executor=None, progress=False
    )
    test = _PartitionTest(run, local)
    numbered = frame.map_partitions(_number_rows, meta=_number_rows(frame._meta))
    plain = _PartitionTest(run, dataclasses.replace(local, nan_policy="omit"))
    meta = plain(numbered._meta_nonempty).iloc[:0]
    return numbered.shuffle(on=keys).map_partitions(test, meta=meta, clear_divisions=True)
