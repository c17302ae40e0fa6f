"""Other libraries' fits are read faithfully, or refused with a way forward."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from arch import arch_model
from linearmodels import IV2SLS, AbsorbingLS, BetweenOLS, PanelOLS, PooledOLS, RandomEffects
from linearmodels.iv.model import COVARIANCE_ESTIMATORS
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from sklearn.linear_model import Lasso, LinearRegression
from statsmodels.stats import diagnostic

from fastbp import Arch, MonteCarlo, het_batch, het_grouped, het_scan, het_test
from fastbp._inputs.models import read_model

import reference
from helpers import assert_identical, assert_matches_reference, codes, note, sample, warned

pytestmark = pytest.mark.filterwarnings(
    "ignore:(?s).*(missing values|singleton|is spread over only)"
)


def feols(*arguments, **options):
    """pyfixest is not installed on a Python that it has no wheel for."""
    return pytest.importorskip("pyfixest").feols(*arguments, **options)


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
    "GLS": lambda: sm.GLS(KEPT.y, KEPT[REGRESSORS], sigma=1 / KEPT.w.to_numpy()).fit(),
    "GLS, diagonal": lambda: sm.GLS(KEPT.y, KEPT[REGRESSORS], sigma=np.diag(1 / KEPT.w)).fit(),
    "IV2SLS": lambda: IV2SLS(DATA.y, DATA[REGRESSORS], None, None, weights=DATA.w).fit(),
    "PooledOLS": lambda: PooledOLS(PANEL.y, PANEL[REGRESSORS], weights=PANEL.w).fit(),
    "PanelOLS": lambda: PanelOLS.from_formula("y ~ 1 + a + b", PANEL, weights=PANEL.w).fit(),
    "pyfixest": lambda: feols("y ~ a + b", DATA, weights="w"),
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
    for z in (data.s, data[["s"]], (KEPT if "GLS" in library else data).s.to_numpy()):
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
    "pyfixest": lambda: feols("y ~ a + i(zone) + log(w) | unit", DATA, weights="w"),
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
    assert fit.sample.used.tolist() == DATA.a.notna().tolist()
    assert not fit.intercept
    expected = reference.het(y, x, weights=fit.weights, absorb=fit.absorb)
    assert_matches_reference(het_test(theirs), expected)
    with pytest.raises(ValueError, match="does not go with absorb"):
        het_test(theirs, method=MonteCarlo())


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


def test_an_arch_fit_leaves_out_the_rows_that_it_held_out():
    fit = arch_model(pd.Series(Y)).fit(disp="off", first_obs=10, last_obs=100)
    theirs = diagnostic.het_arch(fit.std_resid[10:100], nlags=2, result_object=False)
    ours = het_test(fit, z=Arch(2), beta=0, nan_policy="raise")
    assert_allclose([ours.statistic, ours.pvalue], theirs[:2], rtol=1e-9)


@pytest.mark.parametrize("exact", [False, True])
def test_gaps_around_a_series_change_nothing(exact):
    price = 100 + Y.cumsum()
    theirs = diagnostic.het_arch(np.diff(price), nlags=2, result_object=False)
    for series in (price, np.r_[np.nan, np.nan, price, np.nan]):
        fit = sm.tsa.SARIMAX(series, order=(0, 1, 0), use_exact_diffuse=exact).filter([1.0])
        ours = het_test(fit, z=Arch(2), beta=0, nan_policy="raise")
        assert_allclose([ours.statistic, ours.pvalue], theirs[:2], rtol=1e-9)


def test_a_forecast_across_a_gap_is_rescaled_and_one_without_a_past_is_left_out():
    series = pd.Series(1000 + Y.reshape(30, 4).cumsum(axis=0).ravel())
    series[[1, 60]] = np.nan
    fit = sm.tsa.SARIMAX(series, order=(0, 0, 0), seasonal_order=(0, 1, 0, 4)).filter([1.0])
    steps = series.diff(4)
    steps[64] = (series[64] - series[56]) / np.sqrt(2)
    for result in (fit, fit.model.filter([1.0], low_memory=True, cov_type="none")):
        assert_allclose(read_model(result).y.joined(), steps[4:], atol=1e-6)


def test_a_first_season_of_poor_forecasts_is_not_taken_for_arch():
    fit = sm.tsa.SARIMAX(Y, order=(0, 0, 0), seasonal_order=(1, 0, 0, 12)).filter([0.95, 1.0])
    assert_allclose(read_model(fit).y.joined(), fit.standardized_forecasts_error[0], rtol=1e-9)


@pytest.mark.filterwarnings("ignore:(?s).*(absorbed|multicollinearity)")
def test_a_column_that_the_fit_dropped_is_not_tested():
    data = KEPT.assign(fixed=KEPT.unit**2.0, twice=2 * KEPT.a)
    panel, x = data.set_index(["unit", "t"]), ["fixed", "a"]
    units = data[["unit"]].astype("category")
    for fit in (
        AbsorbingLS(data.y, data[x], absorb=units, drop_absorbed=True).fit(),
        PanelOLS(panel.y, panel[x], entity_effects=True, drop_absorbed=True).fit(),
        feols("y ~ fixed + a | unit", data),
    ):
        assert_matches_reference(het_test(fit), reference.het(data.y, data.a, absorb=data.unit))
    result = het_test(feols("y ~ a + twice + b", data))
    assert result.coef_names == ("intercept", "a", "b")
    assert_matches_reference(result, reference.het(data.y, data[["a", "b"]]))


@pytest.mark.parametrize("how", ["split", "fsplit"])
def test_a_split_sample_finds_its_rows_in_the_whole_table(how):
    fits = feols("y ~ a", DATA, **{how: "zone"}).to_list()
    parts = [KEPT] * (how == "fsplit") + [part for _, part in KEPT.groupby("zone")]
    for part in parts:
        fit = next(fit for fit in fits if np.array_equal(fit._data.y, part.y))
        for data in (None, DATA, pl.from_pandas(DATA)):
            found = het_test(fit, z=["s"], data=data)
            assert_matches_reference(found, reference.het(part.y, part.a, z=part.s))


PAIRED = {
    "pyfixest": lambda data: feols("y ~ a | unit", data),
    "pyfixest, transformed": lambda data: feols("I(2 * y) ~ log(w)", data),
    "formula": lambda data: smf.ols("I(2 * y) ~ np.log(w)", data).fit(),
    "frames": lambda data: sm.OLS(data.y, data[REGRESSORS]).fit(),
    "arrays": lambda data: sm.OLS(data.b.to_numpy(), data[["one", "a"]].to_numpy()).fit(),
    "IV2SLS": lambda data: IV2SLS(data.y, data[REGRESSORS], None, None).fit(),
}


@pytest.mark.parametrize("case", PAIRED)
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
def test_a_table_in_another_order_is_refused(case, convert):
    data = KEPT.reset_index(drop=True)
    fit = PAIRED[case](data)
    assert_identical(het_test(fit, z=["s"], data=convert(data)), het_test(fit, z=data.s))
    other = data.sort_values("unit", ignore_index=True)
    with pytest.raises(ValueError, match=r"data: column .* differs from the fit's"):
        het_test(fit, z=["s"], data=convert(other))
    if "pyfixest" in case:
        calls = {"z": het_test, "groups": het_grouped, "candidates": het_scan}
        for argument, function in calls.items():
            with pytest.raises(ValueError, match=f"{argument}: column 't' is in another order"):
                function(fit, **{argument: other.t})


def test_a_column_that_was_transformed_under_its_own_name_is_no_other_order():
    data = KEPT.reset_index(drop=True)
    fit = sm.OLS(np.exp(data.y), data[REGRESSORS].assign(a=data.a.shift()), missing="drop").fit()
    assert_identical(het_test(fit, z=["s"], data=data), het_test(fit, z=data.s))


BOTH = KEPT[["unit", "zone"]].astype("category")
TWO_WAY = {
    "PanelOLS": lambda: PanelOLS(
        PANEL.y, PANEL[["a", "b"]], entity_effects=True, other_effects=PANEL.zone
    ).fit(),
    "AbsorbingLS": lambda: AbsorbingLS(KEPT.y, KEPT[["a", "b"]], absorb=BOTH).fit(),
    "pyfixest": lambda: feols("y ~ a + b | zone + unit", DATA),
}


@pytest.mark.parametrize("case", TWO_WAY)
def test_a_second_set_of_effects_is_in_the_mean_and_not_in_z(case):
    fit, (a, b) = TWO_WAY[case](), KEPT[["a", "b"]].T.to_numpy()
    x = np.column_stack([a, b, KEPT.zone == "q", KEPT.zone == "r"])
    kinds = {"x": [a, b], "squares": [a, b, a * a, b * b], "white": [a, b, a * a, a * b, b * b]}
    for kind, z in kinds.items():
        result = het_test(fit, z=kind)
        theirs = reference.het(KEPT.y, x, z=np.column_stack(z), absorb=KEPT.unit)
        assert_matches_reference(result, theirs)
        assert result.z_names[:2] == ("a", "b")
        assert len(result.effect) == len(z)
    assert "effects_as_dummies" in codes(result)
    assert het_test(fit, z="squares").z_names == ("a", "b", "a^2", "b^2")
    assert het_test(fit, z="white").z_names == ("a", "b", "a^2", "a * b", "b^2")


def test_a_second_set_of_short_levels_warns_and_one_of_too_many_is_refused():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(9000, 2)), columns=["y", "a"])
    data = data.assign(worker=np.arange(9000) // 3, firm=rng.permutation(9000) // 4)
    with pytest.raises(TypeError, match="too large for dummies"):
        het_test(feols("y ~ a | worker + firm", data))
    data = data[:300].assign(firm=rng.permutation(300) // 4, trade=data.worker // 2)
    result = warned("short_levels", het_test, feols("y ~ a | worker + firm", data))
    assert "'firm'" in note(result, "short_levels")
    nested = het_test(feols("y ~ a | worker + trade", data))
    assert_identical(nested, het_test("y", "a", data=data, absorb="worker"))


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_random_intercepts_are_absorbed():
    for fit in (
        RandomEffects(PANEL.y, PANEL[REGRESSORS]).fit(),
        smf.mixedlm("y ~ a + b", DATA, groups="unit", missing="drop").fit(),
    ):
        result = het_test(fit)
        assert_matches_reference(result, reference.het(KEPT.y, KEPT[["a", "b"]], absorb=KEPT.unit))
        assert "random_intercepts" in codes(result)


def by_statsmodels(groups):
    return smf.ols("y ~ a", DATA).fit(cov_type="cluster", cov_kwds={"groups": groups})


def by_panel(model, **clusters):
    return model(PANEL.y, PANEL[REGRESSORS]).fit(cov_type="clustered", **clusters)


def by_hac(kind, table=KEPT, **keys):
    return smf.ols("y ~ a + b", table).fit(cov_type=kind, cov_kwds={"maxlags": 2, **keys})


def by_pyfixest(kind, table=DATA, time_id="t", **keys):
    options = {"time_id": time_id, "lag": 2, **keys}
    return feols("y ~ a", table, kind, vcov_kwargs=options)


CLUSTERED = {
    "statsmodels": (["t"], lambda: by_statsmodels(KEPT.t)),
    "statsmodels, two": (["unit", "t"], lambda: by_statsmodels(KEPT[["unit", "t"]])),
    "PooledOLS": (
        ["unit", "t"],
        lambda: by_panel(PooledOLS, cluster_entity=True, cluster_time=True),
    ),
    "RandomEffects": (
        ["zone"],
        lambda: by_panel(RandomEffects, clusters=PANEL.zone),
    ),
    "IV2SLS": (
        ["t"],
        lambda: IV2SLS(DATA.y, DATA.a, None, None).fit(cov_type="clustered", clusters=KEPT.t),
    ),
    "AbsorbingLS": (
        ["t"],
        lambda: AbsorbingLS(DATA.y, DATA.a, absorb=UNITS).fit(
            cov_type="clustered", clusters=KEPT.t
        ),
    ),
    "pyfixest": (["zone", "t"], lambda: feols("y ~ a | unit", DATA, {"CRV1": "zone + t"})),
    "Driscoll-Kraay": (
        ["unit", "t"],
        lambda: PooledOLS(PANEL.y, PANEL[REGRESSORS]).fit(cov_type="kernel"),
    ),
    "autocorrelated": (
        ["unit"],
        lambda: PooledOLS(PANEL.y, PANEL[REGRESSORS]).fit(cov_type="autocorrelated"),
    ),
    "pyfixest, Newey-West": (["unit"], lambda: by_pyfixest("NW", panel_id="unit")),
    "pyfixest, Driscoll-Kraay": (["unit", "t"], lambda: by_pyfixest("DK", panel_id="unit")),
}


@pytest.mark.parametrize("case", CLUSTERED)
def test_declared_clusters_are_read_on_the_rows_used(case):
    names, fit = CLUSTERED[case]
    for key, name in zip(read_model(fit()).cluster, names, strict=True):
        assert_array_equal(pd.factorize(key)[0], pd.factorize(KEPT[name])[0])


def cross_sections():
    return IV2SLS(KEPT.y, KEPT.a, None, None), AbsorbingLS(DATA.y, DATA.a, absorb=UNITS)


@pytest.mark.parametrize("name", COVARIANCE_ESTIMATORS)
def test_every_name_of_a_linearmodels_covariance_is_understood(name):
    clustered = name in ("clustered", "one-way", "OneWayClusteredCovariance")
    kernel = name in ("kernel", "KernelCovariance")
    for model in cross_sections():
        fit = read_model(model.fit(cov_type=name, **({"clusters": KEPT.t} if clustered else {})))
        assert ("dependent_series" in codes(fit)) == kernel
        assert_array_equal(fit.cluster, [KEPT.t] if clustered else None)


@pytest.mark.parametrize(("name", "n_keys"), [("dk", 2), ("driscoll-kraay", 2), ("ac", 1)])
def test_other_names_of_a_panel_covariance_are_understood(name, n_keys):
    fit = PooledOLS(PANEL.y, PANEL[REGRESSORS]).fit(cov_type=name)
    assert len(read_model(fit).cluster) == n_keys


def test_clusters_that_cannot_be_read_give_a_warning():
    assert all(read_model(fit()).cluster is None for fit in LINEAR.values())
    fit = by_statsmodels(KEPT.t)
    del fit.cov_kwds["groups"]
    warned("lost_clusters", het_test, fit)


@pytest.mark.parametrize(("argument", "column"), [("groups", "unit"), ("time", "t")])
@pytest.mark.parametrize("name", ["hac-panel", "nw-panel"])
def test_panel_newey_west_errors_bring_their_units(name, argument, column):
    table = KEPT.sort_values(["unit", "t"])
    (units,) = read_model(by_hac(name, table, **{argument: table[column].to_numpy()})).cluster
    assert_array_equal(pd.factorize(units)[0], pd.factorize(table.unit)[0])


@pytest.mark.parametrize("name", ["hac-groupsum", "nw-groupsum"])
def test_driscoll_kraay_errors_without_units_give_a_warning(name):
    fit = by_hac(name, time=pd.factorize(KEPT.t)[0])
    warned("dependent_panel", het_test, fit)
    assert "dependent_panel" not in codes(het_test(fit, cluster=KEPT.unit))


NEWEY_WEST = {
    "statsmodels": lambda: by_hac("HAC"),
    "linearmodels": lambda: IV2SLS(DATA.y, DATA.a, None, None).fit(cov_type="kernel"),
    "pyfixest": lambda: by_pyfixest("NW", KEPT.assign(row=np.arange(len(KEPT))), time_id="row"),
}


@pytest.mark.parametrize("fit", NEWEY_WEST.values(), ids=NEWEY_WEST)
def test_newey_west_errors_of_a_series_ask_for_serial(fit):
    warned("dependent_series", het_test, fit())
    for answer in ({"serial": True}, {"serial": False}, {"z": Arch(1)}):
        assert "dependent_series" not in codes(het_test(fit(), **answer))


def test_serial_holds_the_level_under_autocorrelated_errors():
    noise = np.random.default_rng(0).normal(size=(2, 500, 400))
    y, x = signal.lfilter([1], [1, -0.8], noise, axis=1)
    assert np.mean(het_batch(y, x[..., None], beta=0).pvalue <= 0.05) > 0.1
    assert np.mean(het_batch(y, x[..., None], beta=0, serial=True).pvalue <= 0.05) < 0.1


REFUSED = {
    "penalised": lambda: smf.ols("y ~ a + b", DATA).fit_regularized(alpha=0.5),
    "is a penalised": lambda: smf.ols("y ~ a + b", DATA).fit_regularized(alpha=0.5, refit=True),
    "machine-learning": lambda: Lasso().fit(X, Y),
    "robust fit of its own": lambda: smf.rlm("y ~ a", DATA).fit(),
    "not an OLS or WLS fit": lambda: smf.quantreg("y ~ a", DATA).fit(),
    "not been fitted": lambda: smf.ols("y ~ a", DATA),
    "few parameters": lambda: LinearRegression().fit(X, Y),
    "whitened": lambda: sm.GLS(Y, X, sigma=np.eye(120) + 0.1).fit(),
    "wresid": lambda: sm.GLSAR(Y, X, rho=0.5).fit(),
    "beyond an intercept": lambda: smf.mixedlm("y ~ b", DATA, re_formula="0 + b", groups="t").fit(),
    "absorb=entity": lambda: BetweenOLS(PANEL.y, PANEL[REGRESSORS]).fit(),
    "first stage": lambda: IV2SLS(DATA.y, DATA.one, DATA.a, DATA.s).fit(),
    "Pagan-Hall": lambda: feols("y ~ 1 | a ~ s", DATA),
    "ties the variance": lambda: pytest.importorskip("pyfixest").fepois("t ~ a", DATA),
    "to the mean": lambda: smf.poisson("t ~ a", DATA).fit(disp=False),
    "lean=True": lambda: feols("y ~ a", DATA, lean=True),
    "several fits": lambda: feols("y + s ~ a", DATA),
    "repeat each row": lambda: feols("y ~ a", DATA, weights="one", weights_type="fweights"),
    "cannot be rebuilt": lambda: feols("y ~ a + scale(b) | unit", DATA),
    "one-step errors": lambda: sm.tsa.VAR(X).fit(1),
}


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("advice", REFUSED)
def test_the_rest_are_refused_in_one_line_that_says_what_is_valid(advice):
    with pytest.raises(TypeError, match=rf"\Ay: .*{advice}.*\Z"):
        het_test(REFUSED[advice]())


@pytest.mark.parametrize("slope", [0, 0.6])
def test_residuals_after_instruments_hold_the_level_unless_the_first_stage_rejects(slope):
    instrument, u, v = np.random.default_rng(0).normal(size=(3, 1000, 500))
    x = 0.5 * instrument + np.exp(slope * instrument) * (0.8 * u + 0.6 * v)
    centred = instrument - instrument.mean(axis=1, keepdims=True)
    resid = u - x * ((centred * u).sum(axis=1) / (centred * x).sum(axis=1))[:, None]
    level = np.mean(het_batch(resid, z=instrument[..., None], beta=0, axis=1).pvalue < 0.05)
    first_stage = np.mean(het_batch(x, instrument[..., None], beta=0, axis=1).pvalue < 0.05)
    assert (level > 0.15 and first_stage > 0.99) if slope else (0.03 < level < 0.07)


def test_whitened_residuals_hold_the_level():
    rng = np.random.default_rng(0)
    x, sigma = np.linspace(0, 1, 200), 0.9 ** np.abs(np.subtract.outer(range(200), range(200)))
    y = np.linalg.cholesky(sigma) @ rng.normal(size=(200, 1000))
    model = sm.GLS(y[:, 0], sm.add_constant(x), sigma=sigma)
    whitened = model.whiten(y)
    resid = whitened - model.wexog @ np.linalg.lstsq(model.wexog, whitened)[0]
    assert_allclose(resid[:, 0], model.fit().wresid)
    assert 0.03 < np.mean(het_batch(resid, z=x).pvalue < 0.05) < 0.07
