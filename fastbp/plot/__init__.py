"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the axes."""

from fastbp.plot._rolling import rolling
from fastbp.plot._screens import pvalues, qq
from fastbp.plot._single import null_distribution, path, residuals

__all__ = ["null_distribution", "path", "pvalues", "qq", "residuals", "rolling"]
