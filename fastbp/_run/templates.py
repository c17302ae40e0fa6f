"""The part of a job that follows from its shape and options, with just the kernels that it needs.

Templates are cached, since one takes longer to make than a small regression takes to test.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from fastbp._kernels.design.state import FIRST_X, Model
from fastbp._kernels.jobs import state as jobs
from fastbp._kernels.lanes.state import tile_count
from fastbp._kernels.machine.structs import PAD
from fastbp._kernels.machine.workspace import Workspace, plan_workspace
from fastbp._kernels.sizes import Sizes, column_room
from fastbp._kernels.statistics.catalogue import VARIANTS, Z_KINDS
from fastbp._options import Settings
from fastbp._problems.problem import Shape
from fastbp._run import routes

# In a small sample a statistic can be off by a hundred times the fit's error. So under a loose
# tolerance the solver aims lower, which seldom takes another step. So does single precision, which
# takes only the fits that are well conditioned.
_LOOSE_TOL, _LOOSE_SHARE, _SINGLE_SHARE = 1e-9, 0.01, 0.3


class Template(NamedTuple):
    job: bytes
    workspace: Workspace
    run: Callable[..., Any]
    z_from_x: bool  # x is gathered a second time, as Z's given columns


@functools.cache
def entry(name: str) -> Callable[..., Any]:
    """A kernel, by a name such as "statistics.chi2.chi2_tail", as a Python function."""
    # Imported on first use: Numba takes longer to import than all the rest.
    from fastbp._kernels.machine.linker import as_python

    return as_python(name)


def addresses(*names: str) -> list[int]:
    from fastbp._kernels.machine.linker import link

    return link(*names)


def _sizes(shape: Shape, settings: Settings, route: str, rows: int) -> Sizes:
    kind, nested = Z_KINDS[settings.z_kind], routes.is_nested(shape, settings)
    lane_rows = min(rows, routes.longest_in_lanes(shape, settings)) * (route in routes.IN_LANES)
    return Sizes(
        rows=column_room(rows),
        n_x=shape.n_x,
        n_z=0 if nested or kind.from_fit else shape.n_z or shape.n_x,
        n_controls=shape.n_controls,
        z_width=shape.z_width(settings),
        n_units=shape.n_units,
        nested=nested,
        expanded=kind.kernel is not None and not kind.any_basis,
        partialled=bool(settings.lags or shape.n_controls or shape.n_units),
        weighted=shape.weighted,
        robust=settings.beta > 0,
        search=settings.search,
        serial=settings.serial,
        estimates=settings.detail == "full",
        resampled=route in (routes.RESAMPLE, routes.RESAMPLE_IN_LANES),
        staged=route in (routes.SCAN, routes.PROBES),
        # Room for a batch of random draws, and an odd number of cache lines.
        lane_rows=((lane_rows + 2 * PAD - 1) & -(2 * PAD)) + 8 if lane_rows else 0,
        own_lanes=route == routes.OWN_LANES,
    )


def _fill_model(model: Model, shape: Shape, settings: Settings, sizes: Sizes) -> None:
    model.n_x, model.n_z, model.n_controls = sizes.n_x, sizes.n_z, sizes.n_controls
    model.first_z = FIRST_X + sizes.n_x
    model.first_control = model.first_z + sizes.n_z
    count = model.first_control + sizes.n_controls
    if shape.weighted:
        model.weight_column, count = count, count + 1
    if shape.n_units:
        model.key_column, count = count, count + 1
    model.n_columns, model.intercept = count, shape.intercept
    model.nested, model.partialled, model.lags = sizes.nested, sizes.partialled, settings.lags
    model.any_basis = Z_KINDS[settings.z_kind].any_basis
    model.z_width, model.x_pitch = sizes.z_width, sizes.x_pitch


def _optional_kernels(settings: Settings, sizes: Sizes, single: bool) -> dict[str, str]:
    """The kernel for each field of the job that needs one."""
    kind, kernels = Z_KINDS[settings.z_kind], {}
    if kind.from_fit:
        kernels["design_steps.build_z"] = "design.z_basis.await_fitted_z"
        kernels["steps.build_fitted_z"] = "statistics.controls.build_fitted_z"
    elif kind.kernel or not sizes.nested:
        kernels["design_steps.build_z"] = "design.z_basis.build_given_z"
    if kind.kernel:
        field = "steps.fitted_column" if kind.from_fit else "design_steps.z_column"
        kernels[field] = f"statistics.z_columns.{kind.kernel}"
    if not sizes.nested:
        kernels["steps.skew_form"] = "statistics.plain.skew_form"
    if sizes.partialled:
        kernels["design_steps.build_nuisance"] = "design.z_basis.build_nuisance"
        kernels["steps.partial_out"] = "statistics.controls.partial_out"
    if sizes.n_units:
        for name in ("mark_singletons", "absorb_design", "absorb_response", "absorb_spreads"):
            kernels[f"design_steps.{name}"] = f"design.absorb.{name}"
        kernels["steps.clustered_test"] = "statistics.clustered.clustered_test"
    if sizes.search:
        kernels["steps.search"] = "fitting.search.search_roots"
    if sizes.serial:
        kernels["steps.serial_test"] = "statistics.serial.serial_test"
    if sizes.estimates:
        kernels["steps.write_estimates"] = "jobs.estimates.write_estimates"
    if sizes.lane_rows:
        layout = "lanes.layouts." + ("own" if sizes.own_lanes else "shared")
        kernels["lanes.least_squares"] = f"{layout}_least_squares"
        if settings.beta == 0:
            kernels["lanes.scores"] = f"{layout}_classical_scores"
            return kernels
        kernels["lanes.single_step"] = f"{layout}_single_step"
        kernels["lanes.scores"] = f"{layout}_single_scores" if single else f"{layout}_scores"
        if not single:
            kernels["lanes.exact_step"] = f"{layout}_exact_step"
    return kernels


def row_lengths(shape: Shape, settings: Settings) -> tuple[int, int]:
    """Of a regression's `values` and of its `counts`."""
    if settings.detail == "brief":
        return jobs.N_BRIEF_VALUES, jobs.N_BRIEF_COUNTS
    n_coef = shape.n_x + shape.intercept
    estimates = n_coef + 3 * shape.z_width(settings) if settings.detail == "full" else 0
    return jobs.COEF + 2 * n_coef + estimates, jobs.N_ALONE + bool(shape.n_units)


@functools.lru_cache(maxsize=256)
def _template(shape: Shape, settings: Settings, route: str, rows: int) -> Template:
    sizes, job = _sizes(shape, settings, route, rows), jobs.Job()
    _fill_model(job.model, shape, settings, sizes)
    job.data.omit, job.data.min_nobs = settings.omit, settings.min_nobs
    job.beta, job.max_iter = settings.beta, settings.max_iter
    job.tol = min(settings.tol, max(_LOOSE_SHARE * settings.tol, _LOOSE_TOL))

    output, lanes = job.output, job.lanes
    output.n_values, output.n_counts = row_lengths(shape, settings)
    output.brief, output.variant = settings.detail == "brief", settings.variant
    output.monotone = not output.brief or VARIANTS[settings.variant].reads_monotone
    lanes.longest = routes.longest_in_lanes(shape, settings)
    lanes.longest_with_gaps = routes.longest_in_lanes(shape, settings._replace(sharing=routes.NONE))
    lanes.room, lanes.n_tiles, lanes.own = sizes.lane_rows, tile_count(sizes), sizes.own_lanes
    lanes.tested = routes.lanes_can_test(shape, settings)
    lanes.single = single = routes.ends_in_single_precision(shape, settings)

    lanes.single_tol = _SINGLE_SHARE * settings.tol

    workspace = plan_workspace(jobs.Work, sizes)
    job.memory.pointers, job.memory.n_pointers = (
        workspace.pointers.ctypes.data,
        len(workspace.places),
    )
    job.memory.system_pitch = sizes.order
    kernels = _optional_kernels(settings, sizes, single)
    found = addresses(*kernels.values(), route, *routes.COMPANIONS.get(route, ()))
    for field, address in zip(kernels, found, strict=False):
        part, _, name = field.partition(".")
        setattr(getattr(job, part), name, address)
    return Template(bytes(job), workspace, entry(route), bool(sizes.n_z and not shape.n_z))


def template(shape: Shape, settings: Settings, route: str, longest: int) -> Template:
    """Compiles what it must. Lengths are rounded up, so that chunks share a template."""
    grain = max(1 << longest.bit_length() >> 6, PAD)
    return _template(shape, settings, route, (longest + grain - 1) & -grain or grain)
