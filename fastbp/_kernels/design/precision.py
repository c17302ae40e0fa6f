"""Tells from its values whether a column was once rounded to single precision.

Its dtype does not say: Stata's files and many CSV exports hold singles, and arrive as doubles.
"""

import math

from fastbp._kernels.algebra.basis import ROUNDING
from fastbp._kernels.machine.language import *

# A unit in the last place of a single. That allows for a few operations in that precision.
SINGLE_ROUNDING = 2.0**-23
# A single is printed with up to nine digits. A number with under seven was not cut short.
MOST_DIGITS = 9
FULL_DIGITS = 7
# Whole numbers up to this are exact in single precision.
LARGEST_EXACT = 2.0**24
# Printing moves a number by at most half a unit of its last digit, which is this share of ten
# units, with a little slack.
PRINTING_ERROR = 0.0501
# A quotient this near to a whole number is one.
WHOLE_TOLERANCE = 1e-6


@formula
def needs_last_bits(value: Number) -> Number:
    """Return whether a value changes when it is rounded to 20 bits, by Veltkamp's splitting.

    If it does not, it is a round number that single precision held exactly.
    """
    # A double has 53 bits, and this factor splits off the last 33.
    scaled = abs(value * (2.0**33 + 1.0))
    return ~(scaled - (scaled - value) == value)


@kernel
def measure_precision(column: Doubles, n: int) -> float:
    """Return the relative rounding error that the `n` values of a column may carry.

    That is SINGLE_ROUNDING if every value is a single-precision number, or such a number printed in
    decimals, and at least one of them uses all of that precision. Otherwise the column holds
    doubles or exact round numbers, and the result is ROUNDING. See "Rank" in docs/method.md.
    """
    cut_short = False  # whether some value shows that it was rounded
    for i in range(n):
        value = abs(column[i])
        error = abs(as_double(as_single(value)) - value)  # from the nearest single
        uses_all_digits = needs_last_bits(value)
        if error != 0.0:
            # It may still be a single as printed. Count its significant digits, by dropping zeros
            # from its end. `ten_units` is ten times the unit of the last digit that is left.
            ten_units = math.pow(10.0, math.floor(math.log10(value)) + 1.0 - MOST_DIGITS)
            digits = MOST_DIGITS + 1
            while digits > 1 and abs(remainder(value / ten_units, 1.0)) < WHOLE_TOLERANCE:
                ten_units = 10.0 * ten_units
                digits = digits - 1
            if digits > MOST_DIGITS or not error <= PRINTING_ERROR * ten_units:
                return ROUNDING
            uses_all_digits = digits >= FULL_DIGITS
        # A whole number that a single holds exactly is no sign of rounding.
        if uses_all_digits and (value > LARGEST_EXACT or remainder(value, 1.0) != 0.0):
            cut_short = True
    return SINGLE_ROUNDING if cut_short else ROUNDING
