"""What the two result classes have in common."""

import itertools
from functools import cached_property
from typing import Any, NamedTuple

from fastbp._common import Array
from fastbp._options import VARIANTS
from fastbp._results.description import Description, VariantResult


class Estimates(NamedTuple):
    robust_stderr: Array
    effect: Array
    effect_stderr: Array
    z_spreads: Array  # the standard deviation of each column of Z

    @classmethod
    def from_row(cls, values: Array, n_coef: int) -> "Estimates":
        """From the end of a row, or rows, of the kernels' values."""
        width = (values.shape[-1] - n_coef) // 3
        edges = [0, n_coef, n_coef + width, n_coef + 2 * width, None]
        return cls(*(values[..., start:stop] for start, stop in itertools.pairwise(edges)))


class SharedFields:
    _description: Description
    coef_names: tuple[str, ...]

    def _kept_estimates(self, name: str) -> Estimates:
        raise NotImplementedError

    def _variants(self) -> dict[str, VariantResult[Any]]:
        """Those that this result has. One stored in format version 1 has no `monotone`."""
        found = {name: getattr(self, name, None) for name in VARIANTS}
        return {name: variant for name, variant in found.items() if variant is not None}

    @property
    def effect(self) -> Array:
        """The slopes of log variance on the columns `z_names`; NaN for one that was dropped."""
        return self._kept_estimates("effect").effect

    @property
    def effect_stderr(self) -> Array:
        return self._kept_estimates("effect_stderr").effect_stderr

    @property
    def robust_stderr(self) -> Array:
        """Standard errors of `coef` that do not assume constant variance: HC3 at beta = 0."""
        return self._kept_estimates("robust_stderr").robust_stderr

    @cached_property
    def z_names(self) -> tuple[str, ...]:
        """The columns of Z, as `effect` has them."""
        names = list(self.coef_names)
        intercept = self._description.intercept
        if intercept is None:
            intercept = names[:1] == ["intercept"]
        return self._description.z_names(names[intercept:])
