"""Absorbs fixed effects, by subtracting the means of units from y and X.

A *unit* is a level of the key whose effects are absorbed. A *shared pass* is a kernel that
`by_team` can hand to several threads, each of which runs it again on a part of the range.

See "Clusters and absorbed effects" in docs/method.md.
"""

import math

from fastbp._kernels.algebra.basis import RANK_TOLERANCE, ROUNDING
from fastbp._kernels.algebra.columns import dot, fill
from fastbp._kernels.algebra.gram import WHOLE_COLUMN, cross_products, quadratic_form
from fastbp._kernels.algebra.state import Basis, System
from fastbp._kernels.design.clusters import number_key
from fastbp._kernels.design.rows import gather
from fastbp._kernels.design.state import FIRST_X, Design, Model, Response, RowsInUse, UserData
from fastbp._kernels.machine.language import *
from fastbp._kernels.shared_passes import DEMEAN, NO_SUMS, SCALE_ROWS

# A row with all but this share of its unit's weight has no residual to speak of.
LEAST_FREEDOM = 1e-12


@kernel
def mark_singletons(
    model: Model, data: UserData, rows: RowsInUse, design: Out[Design], y: Out[Doubles]
) -> int:
    """Set y to NaN in each row that is the only complete row of its unit, and return their number.

    Such a row has no residual once its unit's mean is removed. `y` is the gathered response on the
    rows in use. Nothing is marked if some row's unit is missing.
    See "Clusters and absorbed effects" in docs/method.md.
    """
    units = design.units
    keys = design.units.key.codes
    counts = design.by_code
    n = rows.n
    units.n_alone = 0
    source = data.columns[model.key_column]
    # This copies each row's code to `keys`. Their sum of squares is NaN if one is missing.
    squares = gather(rows, source, response=0, first=0, last=n, target=keys)
    if math.isnan(squares):
        return 0
    for i in range(n):
        counts[int(keys[i])] = 0
    for i in range(n):
        counts[int(keys[i])] += y[i] == y[i]  # 1 unless y is NaN
    for i in range(n):
        if counts[int(keys[i])] == 1 and y[i] == y[i]:
            y[i] = math.nan
            units.n_alone += 1
    return units.n_alone


@kernel
def demean(design: Design, column: Out[Doubles], least: float, means: Out[Doubles]) -> float:
    """Subtract each unit's weighted mean from a column, and multiply each row by its scale.

    Return the sum of squares of the result. If the result's length is at most `least`, the column
    is constant within units, so it is set to 0. `means` receives the mean of each unit.
    See "Clusters and absorbed effects" in docs/method.md.
    """
    units = design.units
    n = design.x.n
    scales = design.row_scales
    of_row = units.key.of_row
    shares = units.shares
    fill(means, 0, units.key.count, 0.0)
    for i in range(n):
        means[of_row[i]] += shares[i] * column[i]
    for i in range(n):
        column[i] = (column[i] - means[of_row[i]]) * scales[i]
    squares = dot(column, column, design.x.padded)
    if squares > least * least:
        return squares
    fill(column, 0, n, 0.0)
    return 0.0


@kernel
def demean_regressors(columns: Basis, unused: Doubles, design: Out[Design]) -> float:
    """Subtract the units' means from the gathered regressors, and update their sums of squares.

    A regressor that loses most of its length keeps its rounding error, so its entry in
    `design.precisions` grows.

    A team of threads shares this work by regressors and not by rows. So `columns` is not a real
    basis: its range from `first` to `padded` numbers the regressors to do. `unused` and the return
    value of 0 are there only because every shared pass has them.
    """
    if columns.team:
        return by_team(columns.team, DEMEAN, columns, unused, NO_SUMS, design)
    x = design.x
    units = design.units
    for j in range(FIRST_X + columns.first, FIRST_X + columns.padded):
        column = as_doubles(design.addresses[j])
        # The column's length and its part along the constant, as they would be with scaled rows.
        length = units.typical_scale * math.sqrt(design.squares[j])
        along_constant = units.typical_scale * dot(column, x.constant, x.padded)
        centred = math.sqrt(larger(length * length - along_constant * along_constant, 0.0))
        # The same test of rank as in `extend`. `demean` sets a column that is left shorter to 0.
        least = RANK_TOLERANCE * centred + ROUNDING * length
        design.squares[j] = demean(design, column, least, units.means + j * units.key.count)
        if design.squares[j] > 0.0:
            design.precisions[j] *= length / math.sqrt(design.squares[j])
    return 0.0


@kernel
def scale_rows(x: Basis, unused: Doubles, weighted: int, design: Out[Design]) -> float:
    """Write each row's share of its unit's weight, and the scale that the row is multiplied by.

    For a unit of T rows without prior weights, the share is 1 / T and the scale is √(T / (T - 1)).
    If `weighted` is true, `design.row_scales` holds the roots of the prior weights on entry. Return
    the sum of the squared scales.

    `x` gives the range of rows. `unused` is there only because every shared pass has a second
    argument. See "Clusters and absorbed effects" in docs/method.md.
    """
    if x.team:
        return by_team(x.team, SCALE_ROWS, x, unused, NO_SUMS, weighted, design)
    scales = design.row_scales
    shares = design.units.shares
    totals = design.units.weights
    of_row = design.units.key.of_row
    squares = like(load_wide(shares, 0), 0.0)
    for first in range(x.first, x.padded, BLOCK):
        last = min(first + BLOCK, x.padded)
        # `shares` first holds the total weight of each row's unit, so that vectors can load it.
        for i in range(first, min(last, x.n)):
            shares[i] = totals[of_row[i]]
        for i in range(first, last, PAD):
            root = load_wide(scales, i) if weighted else like(squares, 1.0)
            inside = before(root, x.n - i)  # true in the lanes that are rows, and not padding
            row_share = where(inside, root * root / load_wide(shares, i), 0.0)
            scale = where(inside, root / sqrt(larger(1.0 - row_share, LEAST_FREEDOM)), 0.0)
            store(shares, i, row_share)
            store(scales, i, scale)
            squares = fma(scale, scale, squares)
    return total(squares)


@kernel
def absorb_design(model: Model, design: Out[Design]) -> None:
    """Subtract the units' means from X, and scale each row so that it has the errors' variance.

    This first numbers the units and adds up the weight of each.
    See "Clusters and absorbed effects" in docs/method.md.
    """
    x = design.x
    units = design.units
    scales = design.row_scales  # so far, the roots of any prior weights
    # This sets the key's `of_row` and `count`, with `by_code` as scratch.
    number_key(units.key, x.n, model.n_codes, design.by_code)
    totals = units.weights
    of_row = units.key.of_row
    fill(totals, 0, units.key.count, 0.0)
    for i in range(x.n):
        totals[of_row[i]] += scales[i] * scales[i] if model.weight_column else 1.0
    units.balanced = not model.weight_column
    for unit in range(units.key.count):
        units.balanced &= totals[unit] == totals[0]
    # This writes `units.shares` and the final `design.row_scales`.
    squares = scale_rows(x, unused=totals, weighted=model.weight_column, design=design)
    units.typical_scale = math.sqrt(squares / max(x.n, 1))
    # Threads share the next pass by regressors, one at a time, so its "rows" number those.
    units.columns.team = x.team
    units.columns.stripe = 1
    units.columns.padded = model.n_x
    demean_regressors(units.columns, unused=totals, design=design)


@kernel
def absorb_response(design: Out[Design], response: Out[Response]) -> None:
    """Subtract the units' means from y, and scale its rows as `absorb_design` scaled those of X."""
    length = design.units.typical_scale * math.sqrt(response.squares)
    # If no more than rounding error is left, y becomes 0. Its means go first in `units.means`.
    response.squares = demean(design, response.y, ROUNDING * length, design.units.means)


@kernel
def absorb_spreads(model: Model, design: Out[Design], system: Out[System]) -> None:
    """Correct the coefficients' standard errors for the degrees of freedom that the units absorb.

    A unit of T rows holds the information of only T - 1. So each row counts 1 / (1 - share) times
    in the variance, where its share is 1 / T without prior weights. The results replace the first
    row of `design.to_coef`, which holds the standard errors for σ = 1. `system` is scratch.
    """
    x = design.x
    inflation = design.units.inflation
    pitch = model.x_pitch
    for i in range(0, x.padded, PAD):
        store(inflation, i, 1.0 / larger(1.0 - load_wide(design.units.shares, i), LEAST_FREEDOM))
    cross_products(x, system.matrix, system.pitch, inflation, WHOLE_COLUMN)
    for j in range(FIRST_X, model.first_z):
        # Coefficient j is this combination of the coefficients on Q.
        for k in range(x.rank):
            system.step[k] = design.transform[k * pitch + j]
        variance = quadratic_form(system.matrix, system.pitch, x.rank, system.step)
        design.to_coef[j] = math.sqrt(variance) * design.scales[j]
