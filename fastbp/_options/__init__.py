"""The options of the test functions: one definition and one check of each.

Results pickled in format version 1 look for their classes under this package's own name.
"""

from fastbp._options.definitions import (
    VARIANTS,
    Z_KINDS,
    Keywords,
    KeywordsWithBeta,
    Options,
    Settings,
)
from fastbp._options.kinds import (
    MOST_RESAMPLES,
    Arch,
    Bootstrap,
    MonteCarlo,
    OneSided,
    Resampling,
    Saddlepoint,
)
from fastbp._options.reading import check_together, conflict, read_options
from fastbp._options.signatures import takes_options
from fastbp._options.values import flag, number_between, one_of, whole_number

__all__ = [
    "MOST_RESAMPLES",
    "VARIANTS",
    "Z_KINDS",
    "Arch",
    "Bootstrap",
    "Keywords",
    "KeywordsWithBeta",
    "MonteCarlo",
    "OneSided",
    "Options",
    "Resampling",
    "Saddlepoint",
    "Settings",
    "check_together",
    "conflict",
    "flag",
    "number_between",
    "one_of",
    "read_options",
    "takes_options",
    "whole_number",
]
