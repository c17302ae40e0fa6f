"""The status of a regression, and the errors and warnings that fastbp gives."""

from enum import IntEnum

from fastbp._spelling import worded


class Status(IntEnum):
    """Whether a regression has a result, and if not, why.

    Attributes
    ----------
    OK
        The regression has a result.
    TOO_FEW_OBS
        There are too few usable rows, or too few clusters or absorbed units.
    NONFINITE
        The data hold an infinite value, or a NaN that is not omitted.
    PERFECT_FIT
        The residuals are all zero, or all of one size.
    COLLAPSED
        So many rows fit exactly that the robust estimate of sigma fell to 0.
    CONSTANT_Z
        No column of `z` varies, beyond what any controls explain.
    NOT_CONVERGED
        The solver reached `max_iter`, or the variance model of the controls has no solution.
    """

    OK = 0
    TOO_FEW_OBS = 1
    NONFINITE = 2
    PERFECT_FIT = 3
    COLLAPSED = 4
    CONSTANT_Z = 5
    NOT_CONVERGED = 6


CAUSES = {
    Status.TOO_FEW_OBS: (
        "there are too few usable rows. A test needs more rows than rank(X) + df + 1, and more "
        "clusters or absorbed units than df + 1. To compare a few long units, put dummies for them "
        "in x in place of {absorb} or {cluster}, and keep the same z"
    ),
    Status.NONFINITE: (
        "the data hold an infinite value, or a NaN that is not omitted; drop or correct those rows"
    ),
    Status.PERFECT_FIT: (
        "the residuals are all zero, or all of one size, so they say nothing about the variance; "
        "check that y is not constant, and that x does not contain it"
    ),
    Status.COLLAPSED: (
        "so many rows fit exactly that the robust estimate of sigma fell to 0. This happens with a "
        "binary, count or censored response, and with stale prices; use a lower beta, such as 0.1 "
        "or 0"
    ),
    Status.CONSTANT_Z: (
        "no column of z varies over the rows used, beyond what any {controls} explain; choose a z "
        "that does"
    ),
    Status.NOT_CONVERGED: (
        "the fit did not converge; use a lower beta, or a higher {max_iter}. If you gave "
        "{controls}, their variance model may have no solution. In that case, use fewer of them, "
        "or merge their smallest groups"
    ),
}


class RegressionError(ValueError):
    """A single regression cannot be tested. The attribute `status` is a `Status` that says why."""

    def __init__(self, status: Status, nobs: int, cause: str | None = None) -> None:
        super().__init__(status, nobs)
        self.status = status
        self.nobs = nobs
        self._cause = cause.rstrip(".") if cause else worded(CAUSES[status])

    def __str__(self) -> str:
        return f"{self.status.name}: {self._cause} ({self.nobs} rows used)"


class RegressionWarning(UserWarning):
    """Some regressions have no result, or some rows were left out because they have no key."""


class ResamplingWarning(UserWarning):
    """Too few replicates were drawn for the question asked, or many of them failed."""


class ValidityWarning(UserWarning):
    """The results are likely to be far off. The message gives the cause and the remedy."""
