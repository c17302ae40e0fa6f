"""What a check is given when a result's notes are first read, from the data that it has kept."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from fastbp._api.refit import Refit
from fastbp._problems.problem import Problem
from fastbp._results.notes import Review


@dataclass
class KeptData:
    review: Review  # the result
    refit_strongest: Callable[[], list[Refit]]
    refit_typical: Callable[[], list[Refit]]  # a few regressions, whether or not they reject
    problem: Problem | None = None  # the regression of `het_test`

    @cached_property
    def fits(self) -> list[Refit]:
        """Refit the regression of `het_test`, or a few of a screen's strongest regressions."""
        return [fit for fit in self.refit_strongest() if fit.ok]

    @property
    def x_names(self) -> tuple[str, ...]:
        assert self.problem is not None
        names = self.review.result.coef_names
        return names[1:] if self.problem.intercept else names
