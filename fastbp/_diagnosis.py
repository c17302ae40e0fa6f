"""Results pickled in format version 1 look for `Source` under this module's name."""

from fastbp._api.diagnosis import Source

__all__ = ["Source"]
