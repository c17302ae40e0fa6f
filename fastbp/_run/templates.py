"""The part of a job that follows from its shape and options, with just the kernels that it needs.

Templates are cached, since one takes longer to make than a small regression takes to test.
"""

import ctypes
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

from fastbp._kernels import table
from fastbp._kernels.design.state import FIRST_X, Model
from fastbp._kernels.fitting.state import LEAST_BETA
from fastbp._kernels.jobs import state as jobs
from fastbp._kernels.jobs.row import RowLayout, RowShape, lay_out_row
from fastbp._kernels.lanes.state import tile_count
from fastbp._kernels.linking.linker import entry, link
from fastbp._kernels.machine.structs import PAD
from fastbp._kernels.machine.workspace import Workspace, plan_workspace
from fastbp._kernels.sizes import Sizes, column_room
from fastbp._kernels.statistics.banks import banks_for
from fastbp._kernels.statistics.catalogue import (
    MONOTONE_VARIANT,
    VARIANTS,
    Z_KINDS,
    Score,
    depends_on_basis,
)
from fastbp._kernels.statistics.state import Bank, Tests
from fastbp._options import Settings
from fastbp._problems.problem import ModelShape
from fastbp._run import routes

# In a small sample a statistic can be off by a hundred times the fit's error. So under a loose
# tolerance the solver aims lower, which seldom takes another step.
_LOOSE_TOL = 1e-9
_LOOSE_SHARE = 0.01
# Up to each power of two, lengths are rounded to one of this many.
_LENGTHS_PER_POWER = 64


class Template(NamedTuple):
    """A `Job` without its data, as bytes, and what is needed to run it."""

    job: bytes
    workspace: Workspace
    run: Callable[..., int]  # the entry point
    z_from_x: bool  # x is gathered a second time, as Z's given columns
    modelled: bool  # it fits the variance, and so has two workspaces and always has weights
    banks: ctypes.Array[Bank] | None  # of the serial test; kept alive, since the job points to them


def _variants(settings: Settings) -> list[tuple[Score, int]]:
    """Return the score and the variance of each variant that the job computes."""
    chosen = [VARIANTS[settings.variant]] if settings.detail == "brief" else VARIANTS
    if settings.beta < LEAST_BETA:
        return [(each.score.classical or each.score, each.variance) for each in chosen]
    return [(each.score, each.variance) for each in chosen]


def _scores(settings: Settings) -> tuple[Score, ...]:
    return table.scores_computed(score for score, _ in _variants(settings))


def _fill_tests(tests: Tests, shape: ModelShape, settings: Settings) -> None:
    variants = _variants(settings)
    scores = _scores(settings)
    tests.count = len(variants)
    tests.n_scores = len(scores)
    for k, (score, variance) in enumerate(variants):
        tests.score_numbers[k] = scores.index(score)
        tests.variances[k] = variance
    for k, score in enumerate(scores):
        tests.has_slope[k] = score.slope is not None
    tests.serial = settings.serial
    tests.independent = not (
        shape.n_controls or shape.n_units or shape.n_clusters or settings.serial
    )


def _is_modelled(shape: ModelShape, settings: Settings, route: str) -> bool:
    return route == routes.REWEIGHTED or routes.fits_controls(shape, settings)


def _sizes(shape: ModelShape, settings: Settings, route: str, rows: int) -> Sizes:
    kind = Z_KINDS[settings.z_kind]
    nested = routes.is_nested(shape, settings)
    bordered = route == routes.SCAN_IN_LANES
    lane_rows = 0
    if route in routes.IN_LANES:
        lane_rows = rows if bordered else min(rows, routes.longest_in_lanes(shape, settings))
    estimates = route == routes.REWEIGHTED if settings.reweight else settings.detail == "full"
    monotone = settings.variant == MONOTONE_VARIANT
    shares_design = route in (routes.SHARED_LANES, routes.WINDOW_LANES)
    return Sizes(
        rows=column_room(rows),
        n_x=shape.n_x,
        n_z=0 if nested or kind.from_fit else shape.n_z or shape.n_x,
        n_controls=shape.n_controls,
        z_width=shape.z_width(settings),
        absorbed=bool(shape.n_units),
        n_cluster_keys=shape.n_cluster_keys,
        n_codes=max(shape.n_units, shape.n_clusters),
        n_scores=len(_scores(settings)),
        n_values=row_layout(shape, settings).n_values,
        nested=nested,
        expanded=depends_on_basis(kind),
        partialled=bool(settings.lags or shape.n_controls or shape.n_units),
        weighted=shape.weighted,
        robust=settings.beta >= LEAST_BETA,
        search=settings.search,
        serial=settings.serial,
        estimates=estimates,
        held_fit=estimates and monotone and not settings.reweight,
        lane_estimates=estimates and shares_design and routes.lanes_can_test(shape, settings),
        modelled=_is_modelled(shape, settings, route),
        fits_controls=routes.fits_controls(shape, settings),
        resampled=route in (routes.RESAMPLE, routes.RESAMPLE_IN_LANES),
        flips_signs=route == routes.RESAMPLE_SIGNS,
        saddlepoint=settings.saddlepoint and route != routes.REWEIGHTED,
        scan=settings.scanned if route in routes.SCANS else 0,
        # Room for a batch of random draws, and an odd number of cache lines.
        lane_rows=math.ceil(lane_rows / (2 * PAD)) * 2 * PAD + 8 if lane_rows else 0,
        own_lanes=route == routes.OWN_LANES,
        bordered=bordered,
    )


def _fill_model(model: Model, shape: ModelShape, settings: Settings, sizes: Sizes) -> None:
    model.n_x = sizes.n_x
    model.n_z = sizes.n_z
    model.n_controls = sizes.n_controls
    model.first_z = FIRST_X + sizes.n_x
    model.first_control = model.first_z + sizes.n_z
    count = model.first_control + sizes.n_controls
    if shape.weighted:
        model.weight_column = count
        count = count + 1
    if shape.n_units:
        model.key_column = count
        count = count + 1
    model.first_cluster = count
    model.n_columns = count + sizes.n_cluster_keys
    model.intercept = shape.intercept
    model.n_codes = sizes.n_codes
    model.nested = sizes.nested
    model.partialled = sizes.partialled
    model.lags = settings.lags
    model.any_basis = Z_KINDS[settings.z_kind].any_basis
    model.z_width = sizes.z_width
    model.x_pitch = sizes.x_pitch


def _optional_kernels(shape: ModelShape, settings: Settings, sizes: Sizes) -> dict[str, table.Name]:
    """Return the kernel for each field of the job that needs one."""
    beta = None if shape.several_betas else settings.beta
    kernels = (
        table.score_steps(_scores(settings), beta)
        | table.z_steps(Z_KINDS[settings.z_kind], sizes.nested)
        | {step.field: step.kernel for step in table.STEPS if step.needed(sizes)}
    )
    if sizes.rough and routes.counts_roughly(shape, settings):
        kernels |= table.rough_score_steps(_scores(settings), settings.beta)
    return kernels


@functools.lru_cache(maxsize=256)
def row_layout(shape: ModelShape, settings: Settings) -> RowLayout:
    """Return the layout of each regression's row of output."""
    brief = settings.detail == "brief"
    row = RowShape(
        n_variants=1 if brief else len(VARIANTS),
        n_coef=shape.n_x + shape.intercept,
        z_width=shape.z_width(settings),
        has_fit=not brief,
        has_estimates=settings.detail == "full",
        reweighted=settings.reweight,
        absorbed=bool(shape.n_units),
    )
    return lay_out_row(row)


@functools.lru_cache(maxsize=256)
def _template(shape: ModelShape, settings: Settings, route: str, rows: int) -> Template:
    if _is_modelled(shape, settings, route):
        shape = shape._replace(weighted=True)
    sizes = _sizes(shape, settings, route, rows)
    job = jobs.Job()
    _fill_model(job.model, shape, settings, sizes)
    _fill_tests(job.tests, shape, settings)
    job.data.omit = settings.omit
    job.data.min_nobs = settings.min_nobs
    job.beta = settings.beta
    job.max_iter = settings.max_iter
    job.reweighted = route == routes.REWEIGHTED
    job.tol = min(settings.tol, max(_LOOSE_SHARE * settings.tol, _LOOSE_TOL))

    output = job.output
    lanes = job.lanes
    layout = row_layout(shape, settings)
    output.offsets = layout.offsets()
    output.n_values = layout.n_values
    output.n_counts = layout.n_counts
    output.brief = settings.detail == "brief"
    output.variant = settings.variant
    lanes.longest = routes.longest_in_lanes(shape, settings)
    lanes.room = sizes.lane_rows
    lanes.n_tiles = tile_count(sizes)
    lanes.tested = routes.lanes_can_test(shape, settings)
    lanes.serial = settings.serial
    lanes.own_designs = sizes.own_lanes
    lanes.bordered = sizes.bordered
    lanes.takes_gaps = routes.lanes_take_gaps(shape, settings)
    lanes.windows = route == routes.WINDOW_LANES
    lanes.nested = sizes.nested or sizes.bordered
    lanes.keeps_scores = sizes.keeps_scores

    workspace = plan_workspace(jobs.Work, sizes)
    job.memory.pointers = workspace.pointers.ctypes.data
    job.memory.n_pointers = len(workspace.places)
    job.memory.system_pitch = sizes.order
    banks = banks_for(rows) if settings.serial else None
    job.memory.banks = 0 if banks is None else ctypes.addressof(banks)
    kernels = _optional_kernels(shape, settings, sizes)
    found = link(*kernels.values(), route, *routes.COMPANIONS.get(route, ()))
    for field, address in zip(kernels, found, strict=False):
        part, _, name = field.partition(".")
        setattr(getattr(job, part), name, address)
    z_from_x = bool(sizes.n_z and not shape.n_z)
    return Template(bytes(job), workspace, entry(route), z_from_x, sizes.modelled, banks)


def template(shape: ModelShape, settings: Settings, route: str, longest: int) -> Template:
    """Return the template for regressions of up to `longest` rows, compiling kernels if need be.

    Lengths are rounded up, so that chunks share a template.
    """
    next_power_of_two = 2 ** longest.bit_length()
    grain = max(next_power_of_two // _LENGTHS_PER_POWER, PAD)
    return _template(shape, settings, route, grain * max(math.ceil(longest / grain), 1))
