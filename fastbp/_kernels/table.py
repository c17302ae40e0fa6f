"""Every kernel that Python asks for. A wheel holds these and all that they call. Needs no Numba.

A kernel is named by its place under `_kernels/`, since importing it would import Numba.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from fastbp._kernels.fitting.state import LEAST_BETA
from fastbp._kernels.shared_passes import PASSES
from fastbp._kernels.sizes import Sizes
from fastbp._kernels.statistics.catalogue import (
    LEAST_QUICK_BETA,
    VARIANCE_SCORE,
    VARIANTS,
    Z_KINDS,
    FittedZKind,
    Score,
    ZKind,
)


class Made(NamedTuple):
    """The kernel that a function makes from entries of the catalogue."""

    function: str
    arguments: tuple[object, ...]


class Step(NamedTuple):
    """A kernel that only some jobs need, and the field of `Job` that holds its address."""

    field: str
    kernel: str
    needed: Callable[[Sizes], object]


Name = str | Made
_ENTRIES: list[str] = []


def _entry(kernel: str) -> str:
    _ENTRIES.append(kernel)
    return kernel


GENERAL = _entry("jobs.regressions.run_job")
SHARED_LANES = _entry("jobs.shared_lanes.run_shared_lanes")
WINDOW_LANES = _entry("jobs.window_lanes.run_window_lanes")
OWN_LANES = _entry("jobs.own_lanes.run_own_lanes")
RESAMPLE = _entry("jobs.resample.resample_job")
RESAMPLE_IN_LANES = _entry("jobs.resample_lanes.resample_in_lanes")
RESAMPLE_SIGNS = _entry("jobs.resample_signs.resample_signs")
REWEIGHTED = _entry("jobs.variance.run_reweighted")
SCAN = _entry("jobs.scan.run_scan")
SCAN_IN_LANES = _entry("jobs.scan_lanes.run_scan_lanes")
PRODUCTS = _entry("jobs.products.run_products")
OPEN_SCAN = _entry("jobs.scan.open_scan")
RECORD_MANY = _entry("jobs.tally.record_many")
CHI2_TAILS = _entry("statistics.chi2.write_chi2_tails")
# For each type of a scan's candidates that is read as it is.
COPIES = {
    "float64": _entry("algebra.rectangles.copy_float64"),
    "float32": _entry("algebra.rectangles.copy_float32"),
    "int8": _entry("algebra.rectangles.copy_int8"),
    "uint8": _entry("algebra.rectangles.copy_uint8"),
    "int16": _entry("algebra.rectangles.copy_int16"),
}


def _shared(sizes: Sizes) -> bool:
    """Whether the job has lanes that share the whole of their design."""
    return bool(sizes.lane_rows) and not (sizes.own_lanes or sizes.bordered)


def _own(sizes: Sizes) -> bool:
    return bool(sizes.lane_rows) and sizes.own_lanes


def _bordered(sizes: Sizes) -> bool:
    return bool(sizes.lane_rows) and sizes.bordered


def _rough_serial(sizes: Sizes) -> bool:
    return sizes.rough and sizes.serial


STEPS = [
    Step("design_steps.build_nuisance", "design.z_basis.build_nuisance", lambda s: s.partialled),
    Step("design_steps.mark_singletons", "design.absorb.mark_singletons", lambda s: s.absorbed),
    Step("design_steps.absorb_design", "design.absorb.absorb_design", lambda s: s.absorbed),
    Step("design_steps.absorb_response", "design.absorb.absorb_response", lambda s: s.absorbed),
    Step("design_steps.absorb_spreads", "design.absorb.absorb_spreads", lambda s: s.absorbed),
    Step("design_steps.find_clusters", "design.clusters.find_clusters", lambda s: s.n_codes),
    Step("steps.search", "fitting.search.search_roots", lambda s: s.search),
    Step("steps.skew_form", "statistics.independent.skew_form", lambda s: not s.nested),
    Step(
        "steps.partial_out", "statistics.controls.partial_out", lambda s: s.partialled or s.n_codes
    ),
    Step("steps.clustered_forms", "statistics.clustered.clustered_forms", lambda s: s.n_codes),
    Step("steps.serial_forms", "statistics.serial.serial_forms", lambda s: s.serial),
    Step("steps.serial_lanes", "lanes.serial.serial_lanes", lambda s: s.serial and s.lane_rows),
    Step("rough_serial.prepare", "lanes.rough_serial.prepare_rough_serial", _rough_serial),
    Step("rough_serial.find_forms", "lanes.rough_serial.rough_serial_forms", _rough_serial),
    Step("steps.fit_under_controls", "jobs.variance.fit_under_controls", lambda s: s.fits_controls),
    Step(
        "steps.write_saddlepoints", "jobs.saddlepoints.write_saddlepoints", lambda s: s.saddlepoint
    ),
    Step(
        "steps.lane_saddlepoints",
        "lanes.saddlepoints.lane_saddlepoints",
        lambda s: s.lane_saddlepoints,
    ),
    Step("steps.write_estimates", "jobs.estimates.write_estimates", lambda s: s.estimates),
    Step("steps.take_held_effects", "statistics.held_fit.take_held_effects", lambda s: s.held_fit),
    Step(
        "steps.add_tile_estimates",
        "jobs.tile_estimates.add_tile_estimates",
        lambda s: s.lane_estimates,
    ),
    Step("lanes.least_squares", "lanes.layouts.shared_least_squares", _shared),
    Step(
        "lanes.single_step", "lanes.layouts.shared_single_step", lambda s: _shared(s) and s.robust
    ),
    Step("lanes.exact_step", "lanes.layouts.shared_exact_step", lambda s: _shared(s) and s.robust),
    Step("lanes.score_tile", "lanes.layouts.shared_score_tile", _shared),
    Step("lanes.least_squares", "lanes.layouts.own_least_squares", _own),
    Step("lanes.single_step", "lanes.layouts.own_single_step", lambda s: _own(s) and s.robust),
    Step("lanes.exact_step", "lanes.layouts.own_exact_step", lambda s: _own(s) and s.robust),
    Step("lanes.score_tile", "lanes.layouts.own_score_tile", _own),
    # These start from the fit without the candidate, which is always robust.
    Step("lanes.single_step", "lanes.layouts.bordered_single_step", _bordered),
    Step("lanes.exact_step", "lanes.layouts.bordered_exact_step", _bordered),
    Step("lanes.score_tile", "lanes.layouts.bordered_score_tile", _bordered),
]


def scores_computed(wanted: Iterable[Score]) -> tuple[Score, ...]:
    """Return the scores that a job computes: the variance score, and then each wanted one once."""
    return tuple(dict.fromkeys([VARIANCE_SCORE, *wanted]))


def _quick(scores: tuple[Score, ...]) -> tuple[Score, ...]:
    return tuple(score._replace(value=score.quick or score.value) for score in scores)


def rough_score_steps(scores: tuple[Score, ...], beta: float) -> dict[str, Name]:
    """Return the kernel for some scores in single precision, unless β is too small for that."""
    robust = beta >= LEAST_BETA
    if robust and beta < LEAST_QUICK_BETA:
        return {}
    rough = True
    arguments = _quick(scores), robust, rough
    return {"lanes.rough_scores": Made("statistics.scores.score_kernel", arguments)}


def score_steps(scores: tuple[Score, ...], beta: float | None) -> dict[str, Name]:
    """Return the kernels that compute some scores at this β, or at every β if it is None.

    Each is keyed by the field of `Job` that holds its address.
    """

    def made(scores: tuple[Score, ...], robust: bool) -> Made:
        return Made("statistics.scores.score_kernel", (scores, robust))

    steps: dict[str, Name] = {}
    if beta is None or beta >= LEAST_QUICK_BETA:
        steps["tests.quick_block"] = made(_quick(scores), robust=True)
    if beta is None or LEAST_BETA <= beta < LEAST_QUICK_BETA:
        steps["tests.score_block"] = made(scores, robust=True)
    if beta is None or beta < LEAST_BETA:
        steps["tests.classical_block"] = made(scores, robust=False)
    return steps


def z_steps(kind: ZKind | FittedZKind, nested: bool) -> dict[str, Name]:
    """Return the kernels that build a kind of Z, each keyed by its field of `Job`."""
    steps: dict[str, Name] = {}
    if isinstance(kind, FittedZKind):
        steps["steps.fitted_column"] = f"statistics.z_columns.{kind.kernel}"
        steps["design_steps.build_z"] = "design.z_basis.await_fitted_z"
        steps["steps.build_fitted_z"] = "statistics.controls.build_fitted_z"
    elif kind.formula or not nested:
        steps["design_steps.build_z"] = "design.z_basis.build_given_z"
    if kind.formula:
        steps["design_steps.z_column"] = Made("statistics.z_columns.column_kernel", (kind,))
    return steps


def every_kernel() -> list[Name]:
    """Return every kernel that any call can ask for, which is what a wheel must hold."""
    names: list[Name] = [*_ENTRIES, *PASSES, *(step.kernel for step in STEPS)]
    for kind in Z_KINDS:
        names += z_steps(kind, nested=False).values()
    # A job computes every variant or just one, and at beta = 0 takes their classical scores.
    for chosen in (VARIANTS, *([variant] for variant in VARIANTS)):
        robust = [variant.score for variant in chosen]
        for scores in (robust, [score.classical or score for score in robust]):
            names += score_steps(scores_computed(scores), beta=None).values()
    # Replicates always have every variant.
    robust = [variant.score for variant in VARIANTS]
    classical = [score.classical or score for score in robust]
    names += rough_score_steps(scores_computed(robust), beta=LEAST_QUICK_BETA).values()
    names += rough_score_steps(scores_computed(classical), beta=0).values()
    return list(dict.fromkeys(names))
