"""Checks whether returns and factors are percentages or fractions, and reports any mismatch."""

from typing import NamedTuple

import numpy as np

from fastbp._common import Array
from fastbp._files.messages import Messages

# The typical size of a return, scaled to a year, is 0.03 to 1 as a fraction, or 3 to 100 percent.
_LARGEST_FRACTION = 1.5
_HIGHEST_YEARLY_RATE = 0.3
_JUDGED_COLUMNS = 50


class InPercent(NamedTuple):
    """Whether each side is in percent, or None where that cannot be told."""

    responses: bool | None
    factors: bool | None


def stated_by(percent: str | None) -> InPercent:
    return InPercent(percent in ("responses", "both"), percent in ("factors", "both"))


def _units(in_percent: bool | None) -> str:
    return "percent" if in_percent else "fractions"


def typical_size(values: Array) -> float:
    sizes = np.abs(values[np.abs(values) > 0])
    return float(np.median(sizes)) if len(sizes) else 0.0


def look_like_percent(columns: list[Array], per_year: int) -> bool | None:
    """Whether the columns are in percent, judged by those with losses, which could be returns."""
    sizes = [typical_size(values) for values in columns[:_JUDGED_COLUMNS] if (values < 0).any()]
    return bool(np.median(sizes) * np.sqrt(per_year) > _LARGEST_FRACTION) if sizes else None


def _check_unstated(looks: InPercent, subtracts: bool, messages: Messages) -> None:
    if None in looks:
        if subtracts:
            assumed = "--rf is taken to be in the units of the responses"
            messages.warn(f"{assumed}; if it is not, say which is in percent with --percent")
    elif looks.responses != looks.factors:
        found = (
            f"the factors look like {_units(looks.factors)} and the responses like "
            f"{_units(looks.responses)}"
        )
        side = "factors" if looks.factors else "responses"
        advice = f"add --percent {side}, or --percent neither if that is not so"
        if subtracts:
            raise ValueError(f"{found}, so --rf cannot be subtracted; {advice}")
        messages.add(f"{found}, which changes the coefficients but not the test; {advice}")


def check_units(
    looks: InPercent, stated: str | None, yearly_rate: float | None, messages: Messages
) -> None:
    """Compare --percent with what the numbers look like. `yearly_rate` is --rf over a year."""
    rate = yearly_rate or 0.0
    if rate > _HIGHEST_YEARLY_RATE:
        looks = looks._replace(factors=True)
    if stated is None:
        _check_unstated(looks, yearly_rate is not None, messages)
    taken = looks if stated is None else stated_by(stated)
    for side, seen, said in zip(looks._fields, looks, taken, strict=True):
        if seen not in (None, said):
            messages.warn(f"the {side} look like {_units(seen)}, despite --percent {stated}")
    if (fraction := rate / 100 if taken.factors else rate) > _HIGHEST_YEARLY_RATE:
        messages.warn(
            f"--rf comes to {fraction:.0%} a year; it must be the rate for one row's "
            "period, not a yearly yield"
        )
