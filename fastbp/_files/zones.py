"""From times with offsets, such as 09:30-05:00, to times in a zone that has those offsets."""

import zoneinfo

import polars as pl

from fastbp._files.messages import Messages

# Many zones share their offsets. Those of the large exchanges are the likeliest.
_LIKELY = (
    "UTC America/New_York America/Chicago Europe/London Europe/Berlin Asia/Tokyo Asia/Hong_Kong "
    "Asia/Kolkata Australia/Sydney"
)
_FIRST_CHECKED = 20


def _minutes(offsets: pl.Series) -> pl.Series:
    digits = offsets.str.replace("Z|UTC", "+00").str.replace(":", "").str.pad_end(5, "0")
    hours = digits.str.slice(1, 2).cast(pl.Int64)
    minutes = digits.str.slice(3).cast(pl.Int64)
    size = 60 * hours + minutes
    return (-size).zip_with(digits.str.starts_with("-"), size)


def _shows(instants: pl.Series, zone: str, clocks: pl.Series) -> bool:
    try:
        return (instants.dt.convert_time_zone(zone).dt.replace_time_zone(None) == clocks).all()
    except pl.exceptions.PolarsError:  # the system has a zone that polars lacks
        return False


def in_fitting_zone(clocks: pl.Series, offsets: pl.Series, messages: Messages) -> pl.Series:
    """Put local times in a zone that has their offsets, since polars cannot keep bare offsets."""
    shifts = (_minutes(offsets) * 60 * 10**6).cast(pl.Duration("us"))
    instants = (clocks - shifts).dt.replace_time_zone("UTC")
    step = max(1, len(clocks) // _FIRST_CHECKED)
    few_instants = instants.gather_every(step)
    few_clocks = clocks.gather_every(step)
    for zone in _LIKELY.split() + sorted(zoneinfo.available_timezones()):
        if _shows(few_instants, zone, few_clocks) and _shows(instants, zone, clocks):
            return instants.dt.convert_time_zone(zone)
    messages.warn("no single time zone has the file's offsets, so the times are shown in UTC")
    return instants
