"""The search of `start="search"`, which looks for the root with the lowest divergence H.

It starts from least squares on small subsets of the rows. See "The fit" in docs/method.md.

`x` is the orthonormal basis Q of X, coefficients are those of Q, and `y` is the padded response. A
row's robust weight is w = exp(-β u² / 2), where u is its residual over σ.
"""

import math

from fastbp._kernels.algebra.basis import place
from fastbp._kernels.algebra.cholesky import factorise, solve
from fastbp._kernels.algebra.columns import copy, fill
from fastbp._kernels.algebra.state import Basis, System
from fastbp._kernels.codes import OK
from fastbp._kernels.fitting.formulas import LEAST_PIVOT
from fastbp._kernels.fitting.scale import collapse_scale
from fastbp._kernels.fitting.solver import descend
from fastbp._kernels.fitting.state import (
    SEARCH_ROWS,
    SEARCH_STARTS,
    STARTS_PER_COLUMN,
    Fit,
    Search,
    Tuning,
)
from fastbp._kernels.fitting.steps import anchor
from fastbp._kernels.machine.language import *
from fastbp._kernels.machine.philox import uniforms

# Philox keys. They are fixed, so the search is reproducible.
SUBSET_KEY = 1
SAMPLE_KEY = 2
NORMAL_QUARTILE = 0.6745
# A root that leaves over half of the rows beyond this many sigmas fits a chance alignment.
CHANCE_LIMIT = 2.5
# `scale_by_median` comes down quickly, and goes back up in steps that set its accuracy.
SHRINKING = 0.25
GROWING = 1.25
LARGEST_SIGMA = 1e300


@formula
def count_if_within(count: Number, residual: Number, limit: Number) -> Number:
    """Return `count`, plus 1 if the residual's size is at most `limit`."""
    return where(abs(residual) <= limit, count + 1.0, count)


@kernel
def half_within(x: Basis, fit: Fit, sigmas: float) -> int:
    """Return whether at least half of the fit's residuals lie within `sigmas` times σ of 0."""
    count = like(load_wide(fit.residuals, 0), 0.0)
    for i in range(0, x.padded, PAD):
        count = count_if_within(count, load_wide(fit.residuals, i), sigmas * fit.sigma)
    # The rows of padding have residuals of 0, and were counted too.
    return 2.0 * (total(count) - (x.padded - x.n)) >= x.n


@kernel
def root_merit(x: Basis, y: Doubles, tuning: Tuning, fit: Out[Fit]) -> float:
    """Return a measure of the current root that is higher when its divergence H is lower.

    The measure is log(-H) up to a constant, computed so that it stays exact at a tiny β. It is
    minus infinity for a root that fits only a chance alignment of under half of the rows. This also
    brings the residuals up to date. See "The fit" in docs/method.md.
    """
    anchor(x, y, fit)  # applies any pending steps, and recomputes the residuals
    if not half_within(x, fit, CHANCE_LIMIT):
        return -math.inf
    # -H is proportional to (mean(w) - c) / σ**β.
    deficit = 0.0  # Σ(w - 1)
    for i in range(x.n):
        u = fit.residuals[i] / fit.sigma
        deficit += math.expm1(-0.5 * tuning.beta * u * u)
    return math.log1p(deficit / x.n - tuning.centre) - tuning.beta * math.log(fit.sigma)


@kernel
def move_to(x: Basis, y: Doubles, coef: Doubles, factor: float, fit: Out[Fit]) -> None:
    """Set the fit's coefficients to `factor` times `coef`, and recompute its residuals from `y`."""
    for j in range(x.rank):
        fit.coef[j] = coef[j] * factor
        fit.shift[j] = 0.0
    anchor(x, y, fit)  # recomputes the residuals


@kernel
def fit_subset(
    x: Basis, y: Doubles, picks: Doubles, origin: Doubles, factor: float, system: Out[System]
) -> None:
    """Fit least squares to rank + 1 random rows, and put the coefficients in `system.step`.

    `picks` holds a uniform number from 0 to 1 for each row to be chosen. In any direction that
    those rows do not determine, the coefficients stay at `factor` times `origin`.
    """
    rank = x.rank
    pitch = x.pitch
    # Sum the normal equations of the chosen rows, for their residuals from `factor * origin`.
    fill(system.matrix, 0, rank * system.pitch, 0.0)
    fill(system.gradient, 0, rank, 0.0)
    for pick in range(rank + 1):
        i = int(picks[pick] * x.n)
        row = x.columns + i  # its entries are `pitch` apart
        residual = y[i]
        for j in range(rank):
            residual -= row[j * pitch] * origin[j] * factor
        for j in range(rank):
            system.gradient[j] += row[j * pitch] * residual
            for k in range(j + 1):
                system.matrix[j * system.pitch + k] += row[j * pitch] * row[k * pitch]
    # A pivot that fails leaves its unknown at 0, so failure needs no check.
    factorise(system, rank, LEAST_PIVOT)
    solve(system, rank, system.gradient, system.step)
    for j in range(rank):
        system.step[j] += origin[j] * factor


@kernel
def scale_by_median(x: Basis, amplification: Doubles, y: Doubles, fit: Out[Fit]) -> int:
    """Set `fit.sigma` to a rough estimate from the median size of the residuals.

    σ is shrunk and then grown until half of the residuals lie within the normal quartile. Return 0
    if σ is then no more than `collapse_scale`, so that this start is useless, and else 1.
    """
    floor = collapse_scale(x, amplification, y, fit)
    while half_within(x, fit, NORMAL_QUARTILE) and fit.sigma > floor:
        fit.sigma *= SHRINKING
    while not half_within(x, fit, NORMAL_QUARTILE) and fit.sigma < LARGEST_SIGMA:
        fit.sigma *= GROWING
    return fit.sigma > floor


@kernel
def sample_rows(x: Basis, y: Doubles, search: Out[Search]) -> None:
    """Copy a stratified sample of SEARCH_ROWS rows of Q and y to `search.x` and `search.y`.

    The rows are cut into that many equal runs, and one is drawn from each with a fixed seed. The
    sample of Q is scaled up so that its columns stay nearly orthonormal.
    """
    sample = search.x
    pitch = SEARCH_ROWS + PAD  # columns a power of two apart would collide in the cache
    stratum = x.n / SEARCH_ROWS
    place(sample, search.x_room, x.rank, SEARCH_ROWS, pitch)
    sample.singles = search.singles_room
    sample.cancel = x.cancel
    # Where each row lies in its run, from 0 to 1.
    uniforms(SAMPLE_KEY, stream=0, replicate=0, out=search.places, count=SEARCH_ROWS)
    for i in range(SEARCH_ROWS):
        row = int((i + search.places[i]) * stratum)
        search.y[i] = y[row]
        for j in range(x.rank):
            value = x.columns[j * x.pitch + row] * math.sqrt(stratum)
            sample.columns[j * pitch + i] = value
            sample.singles[j * pitch + i] = value


@kernel
def search_roots(
    x: Basis,
    amplification: Doubles,
    y: Doubles,
    tuning: Tuning,
    fit: Out[Fit],
    system: Out[System],
    search: Out[Search],
) -> None:
    """Replace the root in `fit` by the root of lowest divergence that many further starts reach.

    Each start is least squares on a few rows, followed by the usual descent. With many rows, the
    descent runs on a sample, and only a root whose σ is new is finished on all the rows. The number
    of the best start is kept in `search.winner`. If `search.only_winner` is set, only that start is
    tried. `amplification` is as for `rounding_scale`. See "The fit" in docs/method.md.
    """
    best_merit = root_merit(x, y, tuning, fit)
    seen = search.seen
    origin_sigma = fit.sigma
    best_sigma = fit.sigma
    seen[0] = fit.sigma
    n_seen = 1
    n_iter = fit.n_iter
    copy(fit.coef, search.origin, x.rank)
    copy(fit.coef, search.best, x.rank)
    sampled = x.n > SEARCH_ROWS
    trial_x = x
    trial_y = y
    if sampled:
        # Called only to set `fit.least_y` from all the rows, before the sample could set it.
        collapse_scale(x, amplification, y, fit)
        sample_rows(x, y, search)
        trial_x = search.x
        trial_y = search.y
    # Coefficients on Q, times this, are those on the sample's basis. Without a sample it is 1.
    factor = math.sqrt(trial_x.n / x.n)

    first, last = 0, SEARCH_STARTS + STARTS_PER_COLUMN * x.rank
    if search.only_winner:
        # The range is empty if the winner is -1, which stands for the root already in `fit`.
        first, last = max(search.winner, 0), search.winner + 1
    else:
        search.winner = -1
    for number in range(first, last):
        if cancelled(x.cancel):
            break
        uniforms(SUBSET_KEY, stream=0, replicate=number, out=search.picks, count=x.rank + 1)
        # This leaves the subset's coefficients in `system.step`.
        fit_subset(trial_x, trial_y, search.picks, search.origin, factor, system)
        move_to(trial_x, trial_y, system.step, factor=1.0, fit=fit)
        fit.sigma = origin_sigma
        if not scale_by_median(trial_x, amplification, trial_y, fit):
            continue
        if descend(trial_x, amplification, trial_y, tuning, fit, system) != OK:
            continue
        known = False
        for k in range(n_seen):
            # Two roots count as one if their σ agree to within the solver's error.
            known = known or abs(fit.sigma - seen[k]) < (1e-8 + 10.0 * tuning.tol) * seen[k]
        if known:
            continue
        seen[n_seen] = fit.sigma
        n_seen += 1
        if sampled:
            anchor(trial_x, trial_y, fit)  # adds the pending steps to `fit.coef`
            move_to(x, y, fit.coef, 1.0 / factor, fit)
            if descend(x, amplification, y, tuning, fit, system) != OK:
                continue
        candidate = root_merit(x, y, tuning, fit)
        if candidate > best_merit:
            best_merit = candidate
            best_sigma = fit.sigma
            search.winner = number
            copy(fit.coef, search.best, x.rank)

    fit.sigma = best_sigma
    fit.n_iter = n_iter  # the search's own iterations are not reported
    move_to(x, y, search.best, factor=1.0, fit=fit)
