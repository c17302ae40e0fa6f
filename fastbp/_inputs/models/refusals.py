"""Why each kind of fit is refused, and what is valid for it."""

import re

_ADVICE = {
    "other": (
        "is not a fit that fastbp can read; pass the y and x of a linear model. You can test its "
        "residuals, as in het_test(resid, z=columns), only if it has few parameters, independent "
        "rows, no weights and no instruments"
    ),
    "unfitted": "has not been fitted; pass what its fit() returns",
    "several": "holds several fits; pass one of them, as fetch_model(0) returns it",
    "emptied": "does not hold its data; fit it again without lean=True or store_data=False",
    "instruments": (
        "has instruments. Its residuals can be tested against the exogenous variables, as in "
        "het_test(resid, z=instruments, beta=0), but that test is invalid if the first stage is "
        "heteroscedastic. If het_test(endogenous, instruments, beta=0) rejects, use the Pagan-Hall "
        "test instead, which fastbp does not have"
    ),
    "penalised": (
        "is a penalised or machine-learning model, and the bias in its residuals would look like "
        "heteroscedasticity; pass its y and regressors, as in het_test(y, x)"
    ),
    "robust": "is not an OLS or WLS fit; het_test(y, x) makes a robust fit of its own",
    "correlated": (
        "has correlated errors; pass its whitened residuals, as in "
        "het_test(fit.wresid, z=columns), with z on the same rows"
    ),
    "generalised": (
        "ties the variance to the mean, so no test of constant variance holds for its residuals; "
        "if the model is Gaussian and linear, fit it by OLS or WLS"
    ),
    "slopes": (
        "has effects for each group beyond an intercept, such as slopes, so its residuals differ "
        "in variance by design; if the groups are long, test each with "
        "het_grouped(y, x, groups=key)"
    ),
    "panel": (
        "is fitted to a transformed panel, such as its means or differences; test the original "
        "data with het_test(y, x, absorb=entity)"
    ),
    "effects": (
        "has two sets of effects that are too large for dummies, and its residuals differ in "
        "variance by design; test a part of the table, with one set as absorb= and the other in x"
    ),
    "frequencies": (
        "has frequency weights, whereas fastbp's weights are inverse variances; repeat each row as "
        "many times as its weight, and fit the model without weights"
    ),
    "transformed": (
        "has regressors that cannot be rebuilt from the rows that it kept; pass its formula and "
        "data=, with one effect as absorb= and any other in the formula as C(...)"
    ),
    "series": (
        "is a time-series fit that fastbp cannot read; pass the standardised one-step errors of "
        "one series after its burn-in, as in het_test(errors, z=Arch(lags))"
    ),
}
# Each kind, by a pattern in the full name of a model's class. The first to match decides.
_KINDS = {
    "instruments": r"\.iv\.model\.|\.gmm\.|Feiv",
    "several": "FixestMulti",
    "robust": r"\.robust\.|Quant[Rr]eg|Huber|Quantile|RANSAC|TheilSen",
    "generalised": r"\.(genmod|discrete|_glm)\.|Logistic|Fe(pois|logit|probit|gaussian)",
    "correlated": "GLS",
    "slopes": "MixedLM|AbsorbingLS",
    "panel": r"linearmodels\.panel\.",
    "series": r"\.tsa\.",
    "other": "LinearRegression",
    "penalised": r"sklearn\.",
}


def _kind(model: object) -> str:
    name = f"{type(model).__module__}.{type(model).__name__}"
    return next((kind for kind, pattern in _KINDS.items() if re.search(pattern, name)), "other")


def refusal(result: object, kind: str | None = None) -> TypeError:
    """Return the error that refuses a fit. Without a `kind`, the model's class decides it."""
    model = getattr(result, "model", result)
    name = type(result).__name__ + ("" if model is result else f" of {type(model).__name__}")
    return TypeError(f"y: {name} {_ADVICE[kind or _kind(model)]}")
