"""The public functions, and each one's path from checked input to a result."""

from fastbp._api.functions import het_batch, het_grouped, het_path, het_rolling, het_scan, het_test

__all__ = ["het_batch", "het_grouped", "het_path", "het_rolling", "het_scan", "het_test"]
