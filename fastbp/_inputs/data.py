"""Puts y, x, z and the weights in one shape, and checks that they belong together."""

import functools
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import NoneType
from typing import Any, cast

import numpy as np

from fastbp._common import plain_label
from fastbp._inputs.formula import is_formula, read_formula, read_regressors
from fastbp._inputs.keys import contains, read_clusters, read_units
from fastbp._inputs.limits import MAX_COLUMNS, check_width
from fastbp._inputs.models import FittedModel, check_pairing, is_fitted_model, read_model, sample_in
from fastbp._inputs.numbers import Numbers, read_numbers
from fastbp._inputs.row_pairing import Rows
from fastbp._inputs.tables import Table, coordinates, is_table
from fastbp._inputs.variables import read_variables
from fastbp._inputs.white import distinct_products
from fastbp._options import Z_NUMBERS, Arch, OneSided, Options, Settings, check_together, conflict
from fastbp._problems.groups import Key
from fastbp._problems.problem import Blocks, Problem, expanded_width
from fastbp._spelling import spelled
from fastbp._types import ColumnsLike, ResponseLike


@dataclass
class Data:
    """A call's checked input: the `problem` for the kernels, and the names for its results."""

    problem: Problem
    rows: Rows
    table: Table | None
    many: bool  # y came as a matrix
    y_names: list[Any] | None
    x_names: list[str] = field(default_factory=list)
    z_names: list[str] = field(default_factory=list)
    formulas: tuple[tuple[str, Table], ...] = ()  # each with the table that it was evaluated on
    control_names: Sequence[str] = ()
    written_out: bool = False  # a kind of Z was expanded here, and is in `problem.z` as columns
    fit: FittedModel | None = None  # if y was a fitted model
    why_no_clusters: str | None = None  # if the fit's own clusters could not be used
    cluster_names: Sequence[str | None] = ()  # None for a key that is no column of the table
    x: ColumnsLike | None = None  # as it was given; without a table, names are looked up in it

    def table_of_names(self) -> Table | None:
        """Return the table in which names in z and the controls are found: `data=`, or else x."""
        return Table(self.x) if self.table is None and is_table(self.x) else self.table

    @property
    def given_z_names(self) -> list[str]:
        """The names of the columns that Z is built from."""
        return self.z_names if self.problem.z else self.x_names

    def z_without(self, names: list[str]) -> str:
        """End a message with an example of a z without these columns, if the rest can be named."""
        others = [name for name in self.given_z_names if name not in names]
        table = self.table_of_names()
        if table is None or not 0 < len(others) <= 6 or not all(name in table for name in others):
            return ""
        return f", such as {spelled(f'z={others!r}')}"

    def settings(self, options: Options, min_nobs: int = 0) -> Settings:
        settings = options.settings(min_nobs)
        if settings.saddlepoint and self.problem.keys:
            # Sums over clusters have no heavy tail for the saddlepoint to correct.
            settings = settings._replace(saddlepoint=False)
        return settings._replace(z_kind=Z_NUMBERS["x"]) if self.written_out else settings


def _blocks(argument: str, numbers: Numbers, data: Data, axis: int) -> Blocks:
    """View each part of an argument as (rows, 1 or responses, columns), and check its rows."""
    rows = data.rows
    m = data.problem.y.shape[1]
    blocks = []
    for part in numbers.parts:
        if part.ndim == 2:
            block = part[:, None, :]
        elif part.ndim == 1:
            block = part[:, None, None]
        elif part.ndim == 3:
            block = part.swapaxes(0, 1) if axis else part
            if block.shape[:2] != (rows.n, m):
                wanted = f"{m}, {rows.n}" if axis else f"{rows.n}, {m}"
                raise ValueError(
                    f"{argument} has shape {part.shape}; a design for each response must have "
                    f"shape ({wanted}, k)"
                )
        else:
            raise ValueError(f"{argument} must have 1 to 3 dimensions, not shape {part.shape}")
        hint = "; observations run down axis 0" if part.shape[1:2] == (rows.n,) else ""
        rows.check(argument, len(block), numbers.index, hint)
        blocks.append(block)
    return tuple(blocks)


@functools.lru_cache(maxsize=64)
def _numbered(prefix: str, count: int) -> tuple[str, ...]:
    return tuple(f"{prefix}{j}" for j in range(1, count + 1))


def _names(prefix: str, numbers: Numbers, blocks: Blocks) -> list[str]:
    if numbers.names is not None:
        return [str(plain_label(name)) for name in numbers.names]
    return list(_numbered(prefix, blocks[0].shape[2]))


def _weights(numbers: Numbers, y: Numbers, data: Data, axis: int) -> Blocks:
    """Check the weights, and view them as (rows, 1 or responses, 1)."""
    rows = data.rows
    m = data.problem.y.shape[1]
    values = numbers.joined()
    index = numbers.index
    if values.shape == (rows.n, 1) or values.ndim == 1:
        values = values.reshape(-1, 1)
    elif values.shape == ((m, rows.n) if axis else (rows.n, m)):
        if axis:
            values = values.T
            index = numbers.columns
        their_labels = numbers.index if axis else numbers.columns
        y_labels = y.index if axis else y.columns
        if their_labels is not None and y_labels is not None and not y_labels.equals(their_labels):
            raise ValueError("weights and y label their responses differently; align them")
    else:
        raise ValueError(
            f"weights must have one value per row or the shape of y, not shape {values.shape}"
        )
    rows.check("weights", len(values), index)
    if values.size and np.fmin.reduce(values, axis=None) < 0:
        raise ValueError(f"weights must not be negative, but one is {np.nanmin(values)}")
    return (values[:, :, None],)


def _refuse_nan(problem: Problem) -> None:
    arguments = {"y": (problem.y,), "x": problem.x, "z": problem.z, "weights": problem.weights}
    arguments.update(controls=problem.controls, absorb=problem.units, cluster=problem.clusters)
    for argument, blocks in arguments.items():
        for block in blocks:
            if block.size and np.isnan(block.min()):
                row, *_ = np.argwhere(np.isnan(block))[0]
                raise ValueError(
                    f"{spelled(argument)} has a missing value (NaN) in row {row}, counting from 0, "
                    f"and {spelled('nan_policy')} is 'raise'; use 'omit' to leave such rows out"
                )


def _refuse_z_from_no_x(z: object) -> None:
    if isinstance(z, str):
        raise ValueError(
            f"{spelled(f'z={z!r}')} is built from x, and there is no x; pass x, columns as z, or "
            f"{spelled('z=Arch(lags)')}"
        )


def _check_widths(data: Data, options: Options) -> None:
    """Refuse too many columns. White's Z is first tried without its redundant products."""
    z = options.z
    n_x = len(data.x_names)
    check_width("x", n_x)
    if not n_x:
        _refuse_z_from_no_x(z)
    if data.written_out or options.z_is("x"):
        return
    width = expanded_width(options.settings(), len(data.z_names) or n_x)
    problem = data.problem
    if width > MAX_COLUMNS and options.z_is("white") and not problem.own_design:
        problem.z, data.z_names = distinct_products(problem.x, data.x_names)
        data.written_out = True
    else:
        named = f"z={z!r}" if isinstance(z, str) else "z"
        check_width(spelled("Arch" if isinstance(z, Arch) else named), width)


def _read_like_z(
    argument: str, value: ColumnsLike | OneSided, data: Data, axis: int
) -> tuple[Blocks, list[str]]:
    """Read an array, a table, names or a one-sided formula, and name the columns that it gives."""
    value = value.formula if isinstance(value, OneSided) else value
    table = data.table_of_names()
    numbers = read_variables(argument, value, table, data.rows)
    if table is not None and is_formula(value, table):
        data.formulas += ((value, table),)
    blocks = _blocks(argument, numbers, data, axis)
    names = _names(argument, numbers, blocks)
    if not names:
        raise ValueError(f"{argument} has no columns; give it at least one")
    return blocks, names


def _new_data(y: Numbers, table: Table | None, intercept: bool, axis: int) -> Data:
    """Start a call's data from its responses, viewed as (rows, responses)."""
    values = y.joined()
    names = y.names
    index = y.index
    many = values.ndim == 2
    if values.ndim == 1:
        values = values[:, None]
    elif not many:
        raise ValueError(f"y must have 1 or 2 dimensions, not shape {values.shape}")
    elif axis:
        values = values.T
        index = y.columns
        names = None if y.index is None else list(y.index)
    return Data(Problem(values, intercept), Rows(len(values), index), table, many, y_names=names)


def _add_x(data: Data, x: Numbers, axis: int) -> None:
    blocks = _blocks("x", x, data, axis)
    data.problem.x += blocks
    data.x_names += _names("x", x, blocks)


def _read_x(data: Data, x: ColumnsLike | None, axis: int) -> None:
    table = data.table
    problem = data.problem
    data.x = x
    if is_formula(x, table):
        regressors, problem.intercept = read_regressors(x, table, problem.intercept)
        assert table is not None
        data.formulas += ((x, table),)
        _add_x(data, regressors, axis)
    elif x is not None and not (isinstance(x, (list, tuple)) and not x):
        _add_x(data, read_variables("x", x, table, data.rows, problem.intercept), axis)


def _check_options(fit: FittedModel, options: Options) -> None:
    """Refuse options that contradict what a fitted model brings with it."""
    if fit.absorb is not None:
        if options.absorb is not None:
            raise ValueError("the fitted model already absorbs an effect; leave absorb out")
        check_together(replace(options, absorb=fit.absorb))
    if fit.x is None and not isinstance(options.z, Arch):
        raise TypeError(
            "y: a time-series fit is tested with z=Arch(lags); for another z, pass its residuals "
            "after the burn-in, as in het_test(resid, z=columns)"
        )
    if options.weights is not None or (fit.x is not None and not options.intercept):
        raise ValueError("a fitted model brings its own weights and intercept; leave them out")


def _read_fit(fit: FittedModel, table: Table | None, options: Options) -> Data:
    _check_options(fit, options)
    data = _new_data(fit.y, table, fit.intercept, axis=0)
    z = options.z
    data.fit = fit
    data.rows.sample = fit.sample
    if table is not None:
        data.rows.sample = sample_in(fit, table)
        check_pairing(fit, table, data.rows)
    elif isinstance(fit.table, Mapping) or is_table(fit.table):
        data.table = Table(fit.table)
    if fit.x is not None:
        _add_x(data, fit.x, axis=0)
    if fit.dummies and isinstance(z, str):
        # Z is built from the regressors alone: the fit did not ask about its effects.
        blocks = data.problem.x
        names = list(data.x_names)
        if not names:
            _refuse_z_from_no_x(z)
        if z != "x":
            blocks, names = distinct_products(blocks, names, squares_only=z == "squares")
        data.problem.z = blocks
        data.z_names = names
        data.written_out = True
    for columns in fit.dummies:
        _add_x(data, columns, axis=0)
    return data


def _check_coordinates(
    rows: Rows, y: ResponseLike, x: ColumnsLike | None, options: Options, axis: int
) -> None:
    """Check that every xarray argument labels its rows in the same way."""
    rows.check_labels("y", coordinates(y, axis))
    for argument in ("x", "z", "weights", "controls", "absorb", "cluster"):
        value = x if argument == "x" else getattr(options, argument)
        # `axis` applies only to an array that has an axis for the responses, as y has.
        by_response = getattr(value, "ndim", 0) == (2 if argument == "weights" else 3)
        rows.check_labels(argument, coordinates(value, axis if by_response else 0))


def _as_blocks(keys: list[Key]) -> tuple[Blocks, int]:
    """Return the keys' codes, with NaN for a missing key, and the most levels that any has."""
    with_nan = (key._replace(codes=np.where(key.codes < 0, np.nan, key.codes)) for key in keys)
    blocks = tuple(key.row_codes()[:, None, None] for key in with_nan)
    return blocks, max(1, *(len(key.levels) for key in keys))


def _why_no_clusters(keys: list[Key], units: Key | None, options: Options) -> str | None:
    """Return the reason why these keys cannot be used as clusters, or None if they can."""
    within = (units is None or contains(key.row_codes(), units.row_codes()) for key in keys)
    if len(keys) == 2 and not any(within):
        return (
            "the absorbed units count as a key of clusters, and three keys are too many; cluster "
            "by one key, or by two keys of which one contains the units"
        )
    return conflict(replace(options, cluster=keys, absorb=units))


def _add_clusters(data: Data, options: Options, units: Key | None) -> None:
    """Add the caller's clusters, or else those of a fitted model if they can be used."""
    if options.cluster is not None:
        keys = read_clusters(options.cluster, data.table, data.rows)
        if reason := _why_no_clusters(keys, units, options):
            raise ValueError(reason)
    elif data.fit is not None and data.fit.cluster is not None:
        keys = read_clusters(data.fit.cluster, data.table, Rows(data.rows.n, None))
        if reason := _why_no_clusters(keys, units, options):
            data.why_no_clusters = reason
            return
    else:
        return
    data.problem.clusters, data.problem.n_clusters = _as_blocks(keys)
    table = data.table
    known = [] if table is None else [*table.names, *table.levels, *table.key_names]
    data.cluster_names = [key.name if key.name in known else None for key in keys]


def read_data(y: ResponseLike, x: ColumnsLike | None, options: Options, axis: int = 0) -> Data:
    """Check a call's arguments against each other. Arrays of floats are viewed, and not copied.

    `y` is data, a formula or a fitted model. `axis` is the one along which its rows run.
    """
    table = options.data if isinstance(options.data, (Table, NoneType)) else Table(options.data)
    intercept = bool(options.intercept)
    z = options.z
    weights = options.weights
    controls = options.controls
    absorb = options.absorb
    if type(y) is np.ndarray or not (is_formula(y, table) or is_fitted_model(y)):
        responses = read_numbers("y", cast(ColumnsLike, y), table)
        data = _new_data(responses, table, intercept, axis)
        _read_x(data, x, axis)
    elif x is not None:
        raise ValueError("x must be left out when y is a formula or a fitted model")
    elif isinstance(y, str):
        responses, regressors, intercept = read_formula(y, table, intercept)
        data = _new_data(responses, table, intercept, axis)
        assert table is not None
        data.formulas = ((y, table),)
        _add_x(data, regressors, axis)
    else:
        fit = read_model(y)
        data = _read_fit(fit, table, options)
        responses = fit.y
        weights = fit.weights
        absorb = absorb if fit.absorb is None else fit.absorb

    problem = data.problem
    table = data.table
    rows = data.rows
    if "xarray" in sys.modules and data.fit is None:
        _check_coordinates(rows, y, x, options, axis)
    if not isinstance(z, (str, Arch, NoneType)):  # a scan's z is None at this point
        problem.z, data.z_names = _read_like_z("z", z, data, axis)
    if weights is not None:
        problem.weights = _weights(read_numbers("weights", weights, table), responses, data, axis)
    if controls is not None:
        problem.controls, data.control_names = _read_like_z("controls", controls, data, axis)
        check_width(spelled("controls"), len(data.control_names))
    units = None if absorb is None else read_units(absorb, table, rows)
    if units is not None:
        problem.units, problem.n_units = _as_blocks([units])
        problem.intercept = False
    if options.cluster is not None or data.fit is not None:
        _add_clusters(data, options, units)
    _check_widths(data, options)
    if options.nan_policy == "raise":
        _refuse_nan(problem)
    return data
