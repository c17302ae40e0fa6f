"""Other libraries' fits are read faithfully, or refused with a way forward."""

import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from arch import arch_model
from linearmodels import IV2SLS, AbsorbingLS, PanelOLS, PooledOLS, RandomEffects
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from statsmodels.stats import diagnostic

from fastbp import Arch, Bootstrap, het_grouped, het_test
from fastbp._inputs.models import read_model

import reference
from helpers import assert_identical, assert_matches_reference, sample

pytestmark = pytest.mark.filterwarnings("ignore:(?s).*(missing values|singleton)")

Y, X = sample()
DATA = pd.DataFrame({"y": Y, "a": X[:, 0], "b": X[:, 1], "s": X[:, 2], "w": np.linspace(1, 3, 120)})
DATA = DATA.assign(unit=np.arange(120) // 10, t=np.arange(120) % 10, zone=list("pqr") * 40, one=1.0)
DATA.loc[[4, 50], "a"] = np.nan
DATA = DATA.sample(frac=1, random_state=0)
PANEL, KEPT = DATA.set_index(["unit", "t"]), DATA.dropna()
REGRESSORS = ["one", "a", "b"]
LINEAR = {
    "statsmodels": lambda: smf.wls("y ~ a + b", DATA, weights=DATA.w).fit(),
    "statsmodels frames": lambda: sm.WLS(DATA.y, DATA[REGRESSORS], DATA.w, missing="drop").fit(),
    "IV2SLS": lambda: IV2SLS(DATA.y, DATA[REGRESSORS], None, None, weights=DATA.w).fit(),
    "PooledOLS": lambda: PooledOLS(PANEL.y, PANEL[REGRESSORS], weights=PANEL.w).fit(),
    "PanelOLS": lambda: PanelOLS.from_formula("y ~ 1 + a + b", PANEL, weights=PANEL.w).fit(),
    "pyfixest": lambda: pyfixest.feols("y ~ a + b", DATA, weights="w"),
}


def expected(z):
    return reference.het(KEPT.y, KEPT[["a", "b"]], z=z, weights=KEPT.w.to_numpy())


def coefficients(fit):
    return np.asarray(fit.coef() if hasattr(fit, "coef") else fit.params)


@pytest.mark.parametrize("library", LINEAR)
def test_a_linear_fit_that_dropped_rows(library):
    fit, data = LINEAR[library](), PANEL if library[0] == "P" else DATA
    assert_allclose(het_test(fit, beta=0).coef, coefficients(fit), rtol=1e-9)
    assert_allclose(het_test(fit).statistic, expected("x").statistics[1], rtol=1e-8)
    on_s = het_test(fit, z=KEPT.s.to_numpy())
    assert on_s.statistic == pytest.approx(expected(KEPT.s).statistics[1], rel=1e-8)
    for z in (data.s, data[["s"]], data.s.to_numpy()):
        assert_identical(het_test(fit, z=z), on_s)
    for z in (["s"], "~ s"):
        assert_identical(het_test(fit, z=z, data=data), on_s)
    assert_identical(het_test(fit, z=["b"]), het_test(fit, z=data.b))
    if library != "pyfixest":
        assert_identical(het_test(fit, z=data.s.sort_values()), on_s)
    with pytest.raises(ValueError, match="z has 100 rows"):
        het_test(fit, z=data.s[:100])


@pytest.mark.parametrize("library", ["statsmodels", "pyfixest"])
def test_names_are_looked_up_in_the_models_own_table(library):
    fit = LINEAR[library]()
    z = np.column_stack([KEPT.s, KEPT.zone == "q", KEPT.zone == "r"])
    for given in (["s", "zone"], "~ s + C(zone)"):
        assert_matches_reference(het_test(fit, z=given), expected(z))
    by_zone = het_grouped("y", ["a", "b"], data=KEPT, weights="w", groups="zone")
    assert_identical(het_grouped(fit, groups="zone"), by_zone)


def test_repeated_labels_are_paired_by_position():
    data = DATA.set_index("unit")
    fit = sm.WLS(data.y, data[REGRESSORS], data.w, missing="drop").fit()
    assert_matches_reference(het_test(fit, z=data.s), expected(KEPT.s))
    with pytest.raises(ValueError, match="z has 120 rows"):
        het_test(fit, z=data.s.sort_index())


UNITS = DATA[["unit"]].astype("category")
ABSORBING = {
    "entity": lambda: PanelOLS(PANEL.y, PANEL[["a", "b"]], entity_effects=True).fit(),
    "time": lambda: PanelOLS(PANEL.y, PANEL[["a"]], time_effects=True, weights=PANEL.w).fit(),
    "other": lambda: PanelOLS(PANEL.y, PANEL[["a"]], other_effects=PANEL.zone).fit(),
    "AbsorbingLS": lambda: AbsorbingLS(DATA.y, DATA[["a"]], absorb=UNITS, weights=DATA.w).fit(),
    "pyfixest": lambda: pyfixest.feols("y ~ a + i(zone) + log(w) | unit", DATA, weights="w"),
}


@pytest.mark.parametrize("case", ABSORBING)
def test_one_absorbed_effect_is_read_untransformed(case):
    theirs = ABSORBING[case]()
    fit = read_model(theirs)
    y, x = fit.y.joined(), fit.x.joined()
    assert_allclose(np.column_stack([y, x[:, 0]]), KEPT[["y", "a"]])
    design = np.column_stack([x, pd.get_dummies(fit.absorb)])
    with_dummies = sm.WLS(y, design, 1.0 if fit.weights is None else fit.weights).fit()
    assert_allclose(with_dummies.params[: x.shape[1]], coefficients(theirs), rtol=1e-6)
    assert fit.sample.used.tolist() == DATA.a.notna().tolist() and not fit.intercept
    expected = reference.het(y, x, weights=fit.weights, absorb=fit.absorb)
    assert_matches_reference(het_test(theirs), expected)
    with pytest.raises(ValueError, match="does not go with absorb"):
        het_test(theirs, method=Bootstrap())


@pytest.mark.parametrize(("order", "skipped"), [((1, 0, 0), 0), ((1, 1, 0), 1)])
def test_arima_residuals(order, skipped):
    fit = sm.tsa.ARIMA(100 + Y.cumsum() if skipped else Y, order=order).fit()
    theirs = diagnostic.het_arch(fit.resid[skipped:], nlags=3, result_object=False)
    ours = het_test(fit, z=Arch(3), beta=0)
    assert_allclose([ours.statistic, ours.pvalue], theirs[:2], rtol=1e-9)
    with pytest.raises(TypeError, match=r"z=Arch\(lags\).*residuals"):
        het_test(fit)


def test_an_arch_fit_is_judged_by_its_standardised_residuals():
    fit = arch_model(pd.Series(Y), mean="AR", lags=2).fit(disp="off")
    theirs = diagnostic.het_arch(fit.std_resid.dropna(), nlags=3, result_object=False)
    ours = het_test(fit, z=Arch(3), beta=0, nan_policy="raise")
    assert_allclose([ours.statistic, ours.pvalue], theirs[:2], rtol=1e-9)


REFUSED = {
    "lasso": lambda: smf.ols("y ~ a + b", DATA).fit_regularized(alpha=0.5),
    "refitted lasso": lambda: smf.ols("y ~ a + b", DATA).fit_regularized(alpha=0.5, refit=True),
    "robust": lambda: smf.rlm("y ~ a", DATA).fit(),
    "not fitted": lambda: smf.ols("y ~ a", DATA),
    "scikit-learn": lambda: LinearRegression().fit(X, Y),
    "random effects": lambda: RandomEffects(PANEL.y, PANEL[REGRESSORS]).fit(),
    "two effects": lambda: PanelOLS(PANEL.y, PANEL.a, entity_effects=True, time_effects=True).fit(),
    "instruments": lambda: IV2SLS(DATA.y, DATA.one, DATA.a, DATA.s).fit(),
    "pyfixest, two effects": lambda: pyfixest.feols("y ~ a | unit + t", DATA),
    "pyfixest, instruments": lambda: pyfixest.feols("y ~ 1 | a ~ s", DATA),
    "pyfixest, Poisson": lambda: pyfixest.fepois("t ~ a", DATA),
    "pyfixest, lean": lambda: pyfixest.feols("y ~ a", DATA, lean=True),
    "pyfixest, several": lambda: pyfixest.feols("y + s ~ a", DATA),
    "frequencies": lambda: pyfixest.feols("y ~ a", DATA, weights="one", weights_type="fweights"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_the_rest_are_refused_in_one_line(case):
    fit = REFUSED[case]()
    with pytest.raises(TypeError, match=r"\Ay: .*pass its residuals instead.*\Z"):
        read_model(fit)
    with pytest.raises(TypeError, match="pass its residuals"):
        het_test(fit, z=Arch(1))
