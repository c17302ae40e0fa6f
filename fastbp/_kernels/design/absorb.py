"""Takes the means of units out of y and X."""

import math

from fastbp._kernels.algebra.basis import RANK_TOLERANCE, ROUNDING
from fastbp._kernels.algebra.columns import dot, fill
from fastbp._kernels.algebra.gram import WHOLE_COLUMN, cross_products, quadratic_form
from fastbp._kernels.algebra.state import System
from fastbp._kernels.design.rows import gather
from fastbp._kernels.design.state import FIRST_X, Data, Design, Model, Response, Rows, Units
from fastbp._kernels.machine.compiler import kernel
from fastbp._kernels.machine.elementary import larger, sqrt, where
from fastbp._kernels.machine.memory import as_doubles, load_wide, store
from fastbp._kernels.machine.shuffles import before
from fastbp._kernels.machine.structs import PAD, Doubles, Out

# A row with all but this share of its unit's weight has no residual to speak of.
LEAST_FREEDOM = 1e-12


@kernel
def mark_singletons(
    model: Model, data: Data, rows: Rows, units: Out[Units], y: Out[Doubles]
) -> int:
    """Make y NaN in each row that is the only complete one of its unit. Returns how many."""
    keys, counts, n = units.keys, units.by_code, rows.n
    units.n_alone = 0
    if math.isnan(gather(rows, data.columns[model.key_column], 0, 0, n, keys)):
        return 0
    for i in range(n):
        counts[int(keys[i])] = 0
    for i in range(n):
        counts[int(keys[i])] += y[i] == y[i]
    for i in range(n):
        if counts[int(keys[i])] == 1 and y[i] == y[i]:
            y[i] = math.nan
            units.n_alone += 1
    return units.n_alone


@kernel
def number_units(units: Out[Units], n: int) -> None:
    keys, numbers, count = units.keys, units.by_code, 0
    for i in range(n):
        numbers[int(keys[i])] = -1
    for i in range(n):
        code = int(keys[i])
        if numbers[code] < 0:
            numbers[code] = count
            count += 1
        units.of_row[i] = numbers[code]
    units.count = count


@kernel
def demean(design: Out[Design], column: Out[Doubles], least: float) -> float:
    """Subtract the units' weighted means from a column, and apply the rows' scales.

    Returns the sum of squares. A column with no more left than the length `least` becomes 0.
    """
    units, n, scales = design.units, design.x.n, design.row_scales
    means, of_row, shares = units.sums, units.of_row, units.shares
    fill(means, 0, units.count, 0.0)
    for i in range(n):
        means[of_row[i]] += shares[i] * column[i]
    squares = 0.0
    for i in range(n):
        column[i] = value = (column[i] - means[of_row[i]]) * scales[i]
        squares += value * value
    if squares > least * least:
        return squares
    fill(column, 0, n, 0.0)
    return 0.0


@kernel
def absorb_design(model: Model, design: Out[Design]) -> None:
    """Also scales each row so that all have the variance of the errors."""
    x, units, scales = design.x, design.units, design.row_scales
    number_units(units, x.n)
    if not model.weight_column:
        fill(scales, 0, x.n, 1.0)
    totals, of_row, shares = units.sums, units.of_row, units.shares
    fill(totals, 0, units.count, 0.0)
    for i in range(x.n):
        totals[of_row[i]] += scales[i] * scales[i]
    for i in range(x.n):
        shares[i] = totals[of_row[i]]
    for i in range(0, x.padded, PAD):
        root = load_wide(scales, i)
        inside = before(root, x.n - i)
        share = where(inside, root * root / load_wide(shares, i), 0.0)
        store(shares, i, share)
        store(scales, i, where(inside, root / sqrt(larger(1.0 - share, LEAST_FREEDOM)), 0.0))
    units.typical_scale = typical_scale = math.sqrt(
        dot(scales, scales, x.padded) / larger(x.n, 1.0)
    )
    for j in range(FIRST_X, model.first_z):
        column = as_doubles(design.addresses[j])
        length = typical_scale * math.sqrt(design.squares[j])
        mean = typical_scale * dot(column, x.constant, x.padded)
        centred = math.sqrt(larger(length * length - mean * mean, 0.0))
        design.squares[j] = demean(design, column, RANK_TOLERANCE * centred + ROUNDING * length)
        if design.squares[j] > 0.0:
            design.precisions[j] *= length / math.sqrt(design.squares[j])


@kernel
def absorb_response(model: Model, design: Out[Design], response: Out[Response]) -> None:
    length = design.units.typical_scale * math.sqrt(response.squares)
    response.squares = demean(design, response.y, ROUNDING * length)


@kernel
def absorb_spreads(model: Model, design: Out[Design], system: Out[System]) -> None:
    """Correct the standard errors: a unit of T rows holds the information of T - 1."""
    x, inflation, pitch = design.x, design.units.keys, model.x_pitch
    for i in range(0, x.padded, PAD):
        store(inflation, i, 1.0 / larger(1.0 - load_wide(design.units.shares, i), LEAST_FREEDOM))
    cross_products(x, system.matrix, system.pitch, inflation, WHOLE_COLUMN)
    for j in range(FIRST_X, model.first_z):
        for k in range(x.rank):
            system.step[k] = design.transform[k * pitch + j]
        variance = quadratic_form(system.matrix, system.pitch, x.rank, system.step)
        design.to_coef[j] = math.sqrt(variance) * design.scales[j]
