"""The banks of moving averages that give the serial test its weights. Needs no Numba.

At frequency j of n, let λ = 4 sin²(πj / 2n). A moving average of rate p weights products by
λ / (λ + p), and the test needs 1 / g = 1 / (1 + a / √λ) for each share a of 1/f noise. A bank is a
set of rates, and for each share the mixture of their weights that is nearest to 1 / g.

See "Volatility clustering" in docs/method.md.
"""

import ctypes
import functools

import numpy as np
from numpy.typing import NDArray

from fastbp._kernels.machine.structs import CELL
from fastbp._kernels.statistics.state import BANK_SIZES, LEAST_POWER, MOST_POWER, Bank, bank_count

Array = NDArray[np.float64]

# A cell has a number for each share. The places that are left over repeat the share 0.
SHARES = np.zeros(CELL)
SHARES[: 1 + MOST_POWER - LEAST_POWER] = 2.0 ** np.arange(LEAST_POWER, MOST_POWER + 1)

# Each bank has the rate 0, whose weights are all 1, and those with these logarithms, which
# `tools/bank_rates.py` fitted. Evenly spread ones, or fewer decimals, are ten times less accurate.
_LOG_RATES = (
    (
        -11.7159, -9.8102, -8.5461, -7.5052, -6.5510, -5.6328, -4.7313, -3.8388, -2.9508,
        -2.0634, -1.1701, -0.2552, 0.7182, 1.8481, 3.4618,
    ),
    (
        -18.2669, -16.6019, -15.3167, -14.2456, -13.2684, -12.3313, -11.4121, -10.5026, -9.5992,
        -8.7005, -7.8061, -6.9158, -6.0294, -5.1468, -4.2679, -3.3919, -2.5174, -1.6409,
        -0.7543, 0.1616, 1.1525, 2.3297, 4.0247,
    ),
    (
        -27.9285, -26.6519, -25.1284, -23.9324, -22.8366, -21.7723, -20.7186, -19.6697, -18.6245,
        -17.5840, -16.5503, -15.5266, -14.5162, -13.5196, -12.5337, -11.5554, -10.5833, -9.6166,
        -8.6549, -7.6985, -6.7477, -5.8024, -4.8629, -3.9294, -3.0014, -2.0774, -1.1530,
        -0.2156, 0.7688, 1.8952, 3.4968,
    ),
    (
        -47.3424, -46.1337, -44.4004, -43.1231, -41.9421, -40.7806, -39.6209, -38.4616, -37.3041,
        -36.1500, -35.0003, -33.8557, -32.7470, -32.4683, -31.5356, -30.3871, -29.2352, -28.0881,
        -26.9495, -25.8194, -24.6950, -23.5732, -22.4522, -21.3319, -20.2131, -19.0969, -17.9850,
        -16.8796, -15.7844, -14.7037, -13.6388, -12.5860, -11.5417, -10.5044, -9.4733, -8.4474,
        -7.4269, -6.4126, -5.4046, -4.4024, -3.4063, -2.4160, -1.4280, -0.4302, 0.6095,
        1.7846, 3.4233,
    ),
)  # fmt: skip
_FITTED_FREQUENCIES = 200


def fit_mixtures(longest: int, rates: Array) -> tuple[Array, Array]:
    """Fit the mixture of the rates' weights that is nearest to 1 / g, for each share.

    The fit is by least squares in relative error, over the frequencies of a series of `longest`
    rows. Return the mixtures, shaped (rates, shares), and their errors, shaped (frequencies,
    shares).
    """
    eigenvalues = 4 * np.sin(np.pi / 2 * np.geomspace(1 / longest, 1, _FITTED_FREQUENCIES)) ** 2
    weights = eigenvalues[:, np.newaxis] / np.add.outer(eigenvalues, rates)
    emphasis = eigenvalues**0.125  # most frequencies of a series are high ones
    mixtures = np.zeros((len(rates), CELL))
    errors = np.zeros((len(eigenvalues), CELL))
    for place, share in enumerate(SHARES):
        if share == 0:
            mixtures[0, place] = 1
        else:
            relative = weights * (emphasis * (1 + share / np.sqrt(eigenvalues)))[:, np.newaxis]
            mixtures[:, place] = np.linalg.lstsq(relative, emphasis, rcond=0)[0]
            errors[:, place] = relative @ mixtures[:, place] - emphasis
    return mixtures, errors


def _write(values: Array, field: ctypes.Array[ctypes.c_int64]) -> None:
    ctypes.memmove(field, values.tobytes(), values.nbytes)


@functools.cache
def _first_banks(count: int) -> ctypes.Array[Bank]:
    banks = (Bank * count)()
    for bank, (longest, size), log_rates in zip(banks, BANK_SIZES, _LOG_RATES, strict=False):
        bank.longest = longest
        bank.size = size
        rates = np.append(0, np.exp(log_rates))
        mixtures, _ = fit_mixtures(longest, rates)
        _write(SHARES, bank.shares)
        _write(rates, bank.rates)
        _write(mixtures, bank.mixtures)
    return banks


def banks_for(rows: int) -> ctypes.Array[Bank]:
    """Return the banks that series of up to `rows` rows need. The caller must keep them alive."""
    return _first_banks(bank_count(rows))
