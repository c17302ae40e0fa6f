"""The estimates of a regression that has just been tested."""

from fastbp._kernels.design.state import Data, DesignSteps, Model
from fastbp._kernels.jobs.state import Work
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.pointers import address
from fastbp._kernels.machine.structs import Doubles, Out
from fastbp._kernels.statistics.effects import map_fitted_z, map_given_z
from fastbp._kernels.statistics.estimates import (
    find_effects,
    measure_inflation,
    robust_stderrs,
    weigh_rows,
)
from fastbp._kernels.statistics.state import FittedColumn


@kernel
def write_estimates(
    model: Model,
    steps: DesignSteps,
    fitted_column: FittedColumn,
    data: Data,
    number: int,
    work: Out[Work],
    out: Out[Doubles],
) -> None:
    design, fit, scores, estimates = work.design, work.fit, work.scores, work.estimates
    if estimates.version != design.version:
        estimates.version = design.version
        measure_inflation(model, design, estimates)
        if address(fitted_column):
            map_fitted_z(model, fitted_column, design, work.response, fit, scores, estimates)
        else:
            map_given_z(model, steps.z_column, data, work.rows, number, design, estimates)
    slope, sigma = (
        weigh_rows(design.x, work.tuning, fit, scores, estimates),
        fit.sigma / work.response.unit,
    )
    robust_stderrs(model, design, sigma, estimates, work.clusters, work.system, out)
    effects = out + (model.n_x + model.intercept)
    find_effects(model, design, scores, slope, work.system.pitch, estimates, work.clusters, effects)
