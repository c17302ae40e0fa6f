"""The examples in the README, the docs and the docstrings."""

import contextlib
import doctest
import inspect
import itertools
import re
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats import diagnostic

import fastbp
from fastbp._options import read_options
from fastbp._results.episodes import Episodes

from helpers import HOUSE

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=[page.name for page in pages])


@pytest.fixture
def files(cli, houses, french, wages):
    houses.to_csv("houses.csv", index=False)
    french.to_csv("returns.csv")
    wages.to_parquet("wages.parquet")
    prices = (1 + french[["NoDur", "Enrgy", "Utils"]]).cumprod()
    prices.to_csv("prices.csv")
    factors = 100 * french[["MktRF", "SMB", "HML", "RF"]].rename(columns={"MktRF": "Mkt-RF"})
    factors.to_csv("factors.csv", index_label="", date_format="%Y%m", float_format="%8.2f")


def run_examples(text, name, scope):
    examples = doctest.DocTestParser().get_doctest(text, scope, name, None, 0)
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    failed, attempted = runner.run(examples, out=report.append)
    assert attempted, f"{name} has no example"
    assert not failed, "".join(report)


@pages_with("pycon")
@pytest.mark.filterwarnings("error::fastbp.ValidityWarning")
def test_python_examples(page, files):
    # In a page, a blank line inside the output need not be spelt out.
    text = "".join(blocks(page, "pycon")).replace("\n\n", "\n<BLANKLINE>\n")
    run_examples(text, page.name, {})


def public_callables():
    """Found by looking, so that a new function cannot go without an example."""
    found = [fastbp.Arch, fastbp.Bootstrap, fastbp.MonteCarlo, fastbp.Saddlepoint]
    for module in (fastbp, fastbp.compat, fastbp.plot, fastbp.theory):
        found += filter(inspect.isfunction, (getattr(module, name) for name in module.__all__))
    for result in (fastbp.HetResult, fastbp.HetResults, Episodes):
        methods = inspect.getmembers(result, inspect.isfunction)
        found += [method for name, method in methods if not name.startswith("_")]
    return found


@pytest.mark.parametrize("public", public_callables(), ids=lambda public: public.__qualname__)
def test_each_public_docstring_has_an_example_that_runs(public):
    run_examples(public.__doc__ or "", public.__qualname__, {"fastbp": fastbp, "np": np})


@pytest.mark.parametrize("public", public_callables(), ids=lambda public: public.__qualname__)
def test_each_public_docstring_describes_its_arguments_in_numpys_form(public):
    _, *parts = re.split(r"\n\n(.+)\n-{3,}\n", public.__doc__)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    described = re.findall(r"^(\w+).*\n    \S", sections.get("Parameters", ""), re.MULTILINE)
    assert described == [name for name in inspect.signature(public).parameters if name != "self"]
    assert ("Returns" in sections) != inspect.isclass(public)
    owners = fastbp, inspect.getmodule(public), fastbp.plot, fastbp.HetResults
    for name in sections["See Also"].split(", "):
        *module, name = name.removeprefix("fastbp.").split(".")
        assert any(hasattr(owner, name) for owner in [getattr(fastbp, m) for m in module] or owners)


def test_the_api_reference_has_every_public_name():
    text = (ROOT / "docs/api.rst").read_text("utf-8")
    listed = re.findall(r"^\.\. auto\w+:: (?:fastbp\.)?([\w.]+)", text, re.MULTILINE)
    assert set(fastbp.__all__) <= set(listed)


@pages_with("console")
def test_command_line_examples(page, files, cli):
    for example in "".join(blocks(page, "console")).split("$ fastbp ")[1:]:
        command, shown = example.split("\n", 1)
        assert doctest.OutputChecker().check_output(shown, cli(command).out, doctest.ELLIPSIS)


def anchor_of(heading):
    """As a git host makes it."""
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            path = page.parent / (target or page.name)
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
                assert anchor in map(anchor_of, headings), (page.name, target, anchor)


def test_the_reference_lists_every_option():
    text = (ROOT / "docs/reference.md").read_text("utf-8")
    table = text.split("| option | default |")[1].split("\n\n")[0]
    listed = re.findall(r"^\| `(\w+)` \|", table, re.MULTILINE)
    assert sorted(listed) == sorted(list(inspect.signature(fastbp.het_test).parameters)[2:])


def test_the_reference_lists_just_the_pairs_of_options_that_are_refused():
    options = {
        "serial=True": {"serial": True},
        "reweight=True": {"reweight": True},
        "Arch": {"z": fastbp.Arch(1)},
        'z="fitted"': {"z": "fitted"},
        'variant="bp"': {"variant": "bp"},
        'detail="brief"': {"detail": "brief"},
        **{name: {name: "a"} for name in ("absorb", "cluster", "controls", "weights")},
        **{m: {"method": getattr(fastbp, m)()} for m in ("Saddlepoint", "Bootstrap", "MonteCarlo")},
    }
    text = (ROOT / "docs/reference.md").read_text("utf-8").split("| does not go with |")[1]
    listed = set()
    for row in text.split("\n\n")[0].splitlines()[2:]:
        sides = [re.findall("`(.*?)`", cell) for cell in row.split(" | ")[:2]]
        listed |= set(map(frozenset, itertools.product(*sides)))
    for one, other in itertools.combinations(options, 2):
        if options[one].keys() == options[other].keys():
            continue
        refused = frozenset([one, other]) in listed
        with pytest.raises(ValueError) if refused else contextlib.nullcontext():
            read_options("het_batch", options[one] | options[other])


def test_absorb_takes_two_keys_of_clusters_only_if_one_contains_its_units(wages):
    def within(*keys):
        return fastbp.het_test("lwage ~ union", data=wages, absorb="nr", cluster=list(keys))

    with pytest.raises(ValueError, match="three keys are too many"):
        within("year", "hours")
    assert within("nr", "hours").df == 1


def test_the_call_for_mtest_tests_each_regressor_alone(houses):
    x = houses[HOUSE]
    resid = sm.OLS(houses.price, sm.add_constant(x)).fit().resid
    each = [diagnostic.het_breuschpagan(resid, sm.add_constant(x[name]), False)[0] for name in x]
    scan = fastbp.het_scan(houses.price, x, candidates=x, in_mean=False, beta=0, variant="bp")
    assert scan.statistic == pytest.approx(each)


@pytest.mark.parametrize("order", HOUSE)
def test_the_call_nearest_to_goldfeld_quandt_follows_from_its_ratio(houses, order):
    houses, n = houses.sort_values(order), len(houses)
    exog = sm.add_constant(houses[["lotsize", "sqrft"]])
    ratio, *_ = diagnostic.het_goldfeldquandt(houses.price, exog, result_object=True)
    houses["upper"] = np.arange(n) >= n / 2
    model = "price ~ upper * (lotsize + sqrft)"
    result = fastbp.het_test(model, data=houses, z=["upper"], beta=0, variant="bp")
    assert result.statistic == pytest.approx(n / 2 * ((ratio - 1) / (ratio + 1)) ** 2)


def test_the_call_nearest_to_xttest3_is_the_score_test_of_the_within_residuals():
    firms = sm.datasets.grunfeld.load_pandas().data
    model = "invest ~ value + capital + C(firm)"
    fit = sm.OLS.from_formula(model, firms).fit()
    dummies = sm.OLS.from_formula("invest ~ C(firm)", firms).exog
    result = fastbp.het_test(model, data=firms, z="~ C(firm)", beta=0)
    assert result.statistic == pytest.approx(diagnostic.het_breuschpagan(fit.resid, dummies)[0])
    assert result.df == firms.firm.nunique() - 1


def xttest3(y):
    """Baum's modified Wald test of panels in the shape (firms, years, panels), with no slopes."""
    firms, years, _ = y.shape
    squares = (y - y.mean(axis=1, keepdims=True)) ** 2
    variances, their_variances = squares.mean(axis=1), squares.var(axis=1, ddof=1) / years
    wald = ((variances - variances.mean(axis=0)) ** 2 / their_variances).sum(axis=0)
    return stats.chi2.sf(wald, firms)


@pytest.mark.parametrize(
    ("years", "method"), [(30, None), (5, fastbp.Bootstrap(99, rng=0, stop_after=5))]
)
def test_the_call_nearest_to_xttest3_holds_the_level_that_xttest3_loses(years, method):
    firms, panels = 20, 400
    y = np.random.default_rng(0).normal(size=(firms, years, panels))
    firm = np.repeat(np.arange(firms), years).astype(str)
    results = fastbp.het_batch(y.reshape(-1, panels), firm, beta=0, method=method)
    assert 0.02 < np.mean(results.pvalue <= 0.05) < 0.09
    assert np.mean(xttest3(y) <= 0.05) > 0.3
