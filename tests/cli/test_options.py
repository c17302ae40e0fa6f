"""Each option of the library as a flag, and what a user is told on standard error."""

import io
import itertools
import re
import string
import typing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from fastbp import (
    Bootstrap,
    MonteCarlo,
    Saddlepoint,
    het_batch,
    het_grouped,
    het_rolling,
    het_scan,
    het_test,
)
from fastbp._notes import note
from fastbp._notes.catalogue import CATALOGUE
from fastbp._options.definitions import OPTIONS, Keywords, Options
from fastbp._options.reading import conflict
from fastbp._spelling import naming_flags, spelled, worded
from fastbp._status import CAUSES

from helpers import run_python
from released import record

pytestmark = pytest.mark.filterwarnings("always::fastbp.ValidityWarning")

ROOT = Path(__file__).parents[2]
MODEL = "market.csv --y a --x mkt"
WINDOWS = "rolling market.csv --y a b c --x mkt --time date --window 3M --step 1W --no-serial"


@pytest.fixture(autouse=True)
def market(cli):
    """The variance of `a` follows `mkt`, and that of `b` does for 100 days. `vix` persists."""
    rng, days = np.random.default_rng(0), np.arange(400)
    table = pd.DataFrame(rng.normal(size=(400, 4)), columns=["a", "b", "c", "mkt"])
    table["a"] *= np.exp(0.4 * table.mkt)
    table["b"] *= np.exp(0.8 * table.mkt * (abs(days - 200) < 50))
    table["vix"] = np.sin(days / 30)
    table["desk"] = rng.choice(["rates", "credit", "fx"], 400)
    table["unit"] = [f"u{day // 5}" for day in days]
    table["grade"] = rng.integers(1, 4, 400)
    table["date"] = pd.date_range("2020", periods=400)
    table.to_csv("market.csv", index=False)
    table[::-1].to_csv("newest.csv", index=False)
    table.sample(frac=1, random_state=0).to_csv("shuffled.csv", index=False)
    return table


def assert_prints(done, expected):
    found = pd.read_csv(io.StringIO(done.out))
    expected = pd.read_csv(io.StringIO(expected.to_csv(index=False)))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--variant monotone --detail full", {"variant": "monotone", "detail": "full"}),
        ("--detail brief", {"detail": "brief"}),
        ("--serial --z vix", {"serial": True, "z": ["vix"]}),
        ("--z desk b --detail full", {"z": ["desk", "b"], "detail": "full"}),
        ("--z '~ abs(b) + C(grade)'", {"z": "~ abs(b) + C(grade)"}),
        ("--controls desk vix", {"controls": ["desk", "vix"]}),
        ("--controls '~ C(grade) + desk:b'", {"controls": "~ C(grade) + desk:b"}),
        ("--absorb unit", {"absorb": "unit"}),
    ],
)
def test_one_regression_and_a_batch_take_each_option(cli, market, flags, options):
    expected = het_batch(["a"], "mkt", data=market, **options).to_pandas()
    for command in ("test", "batch"):
        assert_prints(cli(f"{command} {MODEL} {flags} --format csv"), expected)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--reweight --controls b", {"reweight": True, "controls": "b"}),
        ("--cluster unit --method saddlepoint", {"cluster": "unit", "method": Saddlepoint()}),
        ("--cluster unit date --reweight", {"cluster": ["unit", "date"], "reweight": True}),
        ("--method saddlepoint", {"method": Saddlepoint()}),
    ],
)
def test_every_command_takes_clusters_reweighting_and_saddlepoints(cli, market, flags, options):
    options = {"x": "mkt", "data": market} | options
    windows = {"window": 200, "step": 100, "time": "date"}
    for command, expected in {
        "test": het_batch(["a"], **options),
        "batch": het_batch(["a"], **options),
        "grouped --by desk": het_grouped("a", groups="desk", **options),
        "scan --candidates c grade": het_scan("a", candidates=["c", "grade"], **options),
        "rolling --window 200 --step 100 --time date": het_rolling("a", **windows, **options),
    }.items():
        name, _, own = command.partition(" ")
        assert_prints(cli(f"{name} {MODEL} {own} {flags} --format csv"), expected.to_pandas())


def test_a_batch_passes_over_the_columns_of_every_flag(cli):
    flags = "--x mkt --z '~ I(vix**2)' --controls c --absorb grade --format json"
    assert [row["response"] for row in cli(f"batch market.csv {flags}").records] == ["a", "b"]


@pytest.mark.parametrize("source", ["newest.csv", "shuffled.csv", "shuffled.csv --time date"])
def test_serial_puts_the_rows_in_date_order(cli, market, source):
    done = cli(f"test {source} --y a --x mkt --z vix --serial --format json")
    expected = het_test("a", "mkt", z=["vix"], data=market, serial=True)
    assert done.records[0]["statistic"] == pytest.approx(expected.statistic, rel=1e-8)
    assert "put in date order" in done.err
    assert "warning" not in done.err


@pytest.mark.parametrize(
    "command",
    [
        f"test {MODEL} --z vix",
        f"batch {MODEL} --z vix --out out.csv",
        f"grouped {MODEL} --z vix --by desk --format csv",
        f"scan {MODEL} --candidates vix --format json",
        f"rolling {MODEL} --z vix --window 100 --step 100",
        "test newest.csv --y a --x mkt --z vix",
    ],
)
def test_a_persistent_z_is_warned_of_once(cli, command):
    done = cli(command)
    assert "--serial allows for that, and --no-serial" in done.err
    assert (done.out + done.err).count("persistent") == 1
    assert "persistent" not in cli(f"{command} --no-serial").err


def test_no_warning_without_dates_or_persistence(cli, market):
    market.drop(columns="date").to_csv("undated.csv", index=False)
    assert not cli("test undated.csv --y a --x mkt --z vix").err + cli(f"test {MODEL}").err


@pytest.mark.parametrize("command", ["test", "batch", "batch --detail brief"])
@pytest.mark.parametrize("flags", ["", "--format csv", "--format json", "--out out.csv"])
def test_a_note_is_given_once(cli, command, flags):
    done = cli(f"{command} {MODEL} mkt {flags}")
    assert (done.out + done.err).count("dropped as constant") == 1
    assert ("dropped as constant" in done.err) == bool(flags)


@pytest.mark.parametrize(
    ("flags", "method"), [("", Bootstrap), ("--method montecarlo", MonteCarlo)]
)
def test_a_screen_shows_its_discoveries(cli, market, flags, method):
    command = f"batch market.csv --y a c --x mkt --fdr 0.1 --seed 1 {flags}"
    expected = het_batch(["a", "c"], "mkt", data=market, method=method(rng=1, fdr=0.1))
    table = pd.DataFrame(cli(f"{command} --format json").records)
    assert list(table.adjusted_pvalue) == pytest.approx(expected.adjusted_pvalue())
    assert list(table.discovery) == [True, False]
    assert list(table.columns[-2:]) == ["discovery", "chi2_pvalue"]
    assert re.search(r"\na +OK .* true\nc +OK .* false\n", cli(command).out)


def test_calendar_steps_and_episodes(cli, market):
    results = het_rolling(
        ["a", "b", "c"], "mkt", data=market, time="date", window="3M", step="1W", serial=False
    )
    records = cli(f"{WINDOWS} --adjust windows --format json").records
    adjusted = np.array([row["adjusted_pvalue"] for row in records], dtype=float)
    np.testing.assert_allclose(adjusted, results.adjusted_pvalue("windows").ravel(), rtol=1e-8)
    for flags, episodes in {
        "": results.episodes(),
        "--adjust windows": results.episodes(),
        "--alpha 0.01 --adjust bonferroni": results.episodes(0.01, across="bonferroni"),
        "--horizon 2": results.episodes(horizon=2),
    }.items():
        done = cli(f"{WINDOWS} --episodes {flags} --format csv --out out.parquet")
        assert_prints(done, episodes.to_pandas())
        assert len(pd.read_parquet("out.parquet")) == len(episodes) > 0
    assert len(cli(f"{WINDOWS} --episodes").out.splitlines()) == 1 + len(results.episodes())
    assert cli(f"{WINDOWS} --episodes --alpha 1e-30").out == "No episodes\n"


def test_a_horizon_reaches_the_adjusted_pvalues_and_the_summary(cli, market):
    results = het_rolling(
        ["a", "b", "c"], "mkt", data=market, time="date", window="3M", step="1W", serial=False
    )
    records = cli(f"{WINDOWS} --horizon 2 --adjust windows --format json").records
    adjusted = np.array([row["adjusted_pvalue"] for row in records], dtype=float)
    expected = results.adjusted_pvalue("windows", horizon=2)
    np.testing.assert_allclose(adjusted, expected.ravel(), rtol=1e-8)
    count = len(results.episodes(horizon=2))
    summary = cli(f"{WINDOWS} --horizon 2").out
    assert f"a horizon of 2 windows: {count}\n" in summary
    assert "across series" not in summary


def test_the_heat_map_labels_64_series_and_marks_the_episodes_of_the_table(cli, monkeypatch):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(400, 64))).add_prefix("s").assign(x=rng.normal(size=400))
    table["s0"] *= np.exp(table.x / 2)
    table.to_csv("wide.csv", index=False)
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    command = "rolling wide.csv --x x --window 100 --step 5 --no-serial --episodes --format json"
    counts = []
    for flags in ("--adjust bh", "", "--horizon 4"):
        counts.append(len(cli(f"{command} {flags} --plot p.png").records))
        ax, _ = figures.pop().axes
        _, outlines = ax.collections
        assert len(outlines.get_paths()) == counts[-1]
        assert [label.get_text() for label in ax.get_yticklabels()] == list(table.columns[:64])
    assert counts[0] < counts[1] < counts[2]


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--y a --x mkt", {"x": "mkt", "candidates": ["b", "c", "vix", "grade"]}),
        ("--formula 'a ~ mkt' --controls vix", {"x": "mkt", "controls": "vix"}),
        ("--y a --candidates b mkt --no-in-mean", {"candidates": ["b", "mkt"], "in_mean": False}),
    ],
)
def test_scan(cli, market, flags, options):
    market.loc[3, "b"] = np.nan
    market.to_csv("gap.csv", index=False)
    done = cli(f"scan gap.csv {flags} --format csv --plot qq.svg")
    options = {"candidates": ["b", "c", "grade"]} | options
    assert_prints(done, het_scan("a", data=market, **options).to_pandas())
    assert "line 5 out of their own regressions" in done.err
    assert "band for independent tests" in (cli.folder / "qq.svg").read_text("utf-8")


def test_a_code_for_gaps_in_the_candidates(cli, market):
    market.assign(grade=market.grade.mask(market.index < 9, -9)).to_csv("coded.csv", index=False)
    done = cli("scan coded.csv --y a --x mkt --candidates grade --missing -9 --format csv")
    gapped = market.assign(grade=market.grade.mask(market.index < 9))
    assert_prints(done, het_scan("a", "mkt", candidates=["grade"], data=gapped).to_pandas())
    assert "--na" not in done.err
    assert "pass --missing -9." in cli("scan coded.csv --y a --x mkt --candidates grade").err


def test_a_scan_of_several_responses_fills_gaps_with_the_mean(cli, market):
    grade = market.grade.mask(market.index < 9)
    market.assign(grade=grade.fillna(-9)).to_csv("coded.csv", index=False)
    flags = (
        "--candidates c grade --missing -9 --impute --format csv --out out.parquet --plot qq.png"
    )
    done = cli(f"scan coded.csv --y a b --x mkt {flags}")
    filled = market.assign(grade=grade.fillna(grade.mean()))
    expected = het_scan(["a", "b"], "mkt", candidates=["c", "grade"], data=filled).to_pandas()
    assert_prints(done, expected)
    assert_prints(done, pd.read_parquet("out.parquet"))
    assert (cli.folder / "qq.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"test {MODEL} --serial --arch 1", "volatility clustering, which is what --arch tests"),
        (f"test {MODEL} --serial --absorb unit", "use --by in place of --absorb"),
        (f"test {MODEL} --absorb unit desk", "--absorb takes one key"),
        (f"test {MODEL} --controls b --variant bp", "--variant bp needs"),
        (f"test {MODEL} --controls '~' b", "one formula in quotes"),
        (f"test {MODEL} --z '~ C(grad)'", "did you mean 'grade'?"),
        (f"test {MODEL} --fdr 0.1", "--fdr is for a screen of many"),
        (f"test {MODEL} --alpha 2", "--alpha must be"),
        (f"batch {MODEL} --fdr 0", "--fdr must be"),
        (f"batch {MODEL} --fdr 0.1 --method chi2", "need --method bootstrap"),
        (f"batch {MODEL} --fdr 0.1 --adjust holm", "too few for --adjust holm"),
        (f"batch {MODEL} --adjust windows", "invalid choice"),
        (f"scan {MODEL} --z b", "scan has no --z"),
        (f"scan {MODEL} --candidates desk", "not a number"),
        ("path market.csv --y a b", "takes one --y"),
        ("scan market.csv --formula 'a ~ . - date - unit'", "name some with --candidates"),
        (f"rolling {MODEL} --window 50 --step 1M", "--step 1M needs dates"),
        (f"rolling {MODEL} --window 50 --step 1M --time grade", "holds numbers"),
        (f"{WINDOWS} --episodes --fdr 0.1", "--episodes --adjust bh"),
        (f"{WINDOWS} --horizon 0", "--horizon must be at least 1"),
        (f"{WINDOWS} --horizon 1Y", "not a whole number"),
        (f"{WINDOWS} --horizon 52 --adjust bh", "with --adjust windows"),
        (f"{WINDOWS} --horizon 52 --format csv", "with --adjust windows"),
        (f"rolling {MODEL} --window expanding --horizon 52", "give --window a length"),
    ],
)
def test_a_mistake_is_one_line(cli, command, message):
    done = cli(command, fails=True)
    assert message in done.err.splitlines()[-1]
    assert done.err.count("error:") == 1
    assert not done.out


@pytest.mark.parametrize(
    ("option", "flags"),
    [
        ("beta=0.3", "--beta 0.3"),
        ("serial=False", "--no-serial"),
        ("variant='skew_robust'", "--variant skew_robust"),
        ("n_resamples", "--n-resamples"),
        ("absorb=", "--absorb"),
        ("z=['size', 'a=b c']", "--z-columns size 'a=b c'"),
        ("method=Bootstrap(fdr=0.05)", "--fdr 0.05"),
    ],
)
def test_an_option_is_a_flag_only_while_a_command_runs(option, flags):
    with naming_flags():
        assert spelled(option) == flags
    assert spelled(option) == option


def test_the_users_text_is_left_as_it_is(cli, market):
    market.assign(**{"{beta=0} absorb": 2 * market.mkt}).to_csv("odd.csv", index=False)
    assert "'{beta=0} absorb' was" in cli("test odd.csv --y a --x mkt '{beta=0} absorb'").out


@pytest.mark.parametrize("code", CATALOGUE)
def test_every_note_names_only_flags_that_exist(code):
    known = {flag for flags in record.flags().values() for flag in flags}
    options = {*OPTIONS, "n_resamples", "in_mean"}
    entry = CATALOGUE[code]
    for case, ending in entry.endings.items() or [(None, "")]:
        fields = (field for _, field, *_ in string.Formatter().parse(entry.wording + ending))
        facts = {field: 1 for field in fields if field and field.partition("=")[0] not in options}
        with naming_flags():
            text = note(code, case, **facts)
        assert set(re.findall(r"--[\w-]+", text)) <= known
        assert not re.search(r"\w=", text)


def test_no_refusal_is_left_in_python():
    settings = {
        "serial": True,
        "method": Bootstrap(),
        "controls": "b",
        "absorb": "unit",
        "z": "fitted",
        "variant": "bp",
    }
    pairs = itertools.combinations(settings.items(), 2)
    with naming_flags():
        refusals = [conflict(Options(**dict(pair))) for pair in pairs]
        for message in [*map(worded, CAUSES.values()), *filter(None, refusals)]:
            assert not re.search(r"\w=|max_iter|(?<!-)\b(absorb|serial|controls)\b", message)


def test_every_option_is_a_flag_and_help_needs_no_numpy():
    flags = record.flags()["batch"]
    for option in set(OPTIONS) - {"data", "executor", "intercept"}:
        assert f"--{option.replace('_', '-')}" in flags
    for option in ("variant", "start", "nan_policy", "detail"):
        choices = typing.get_args(Keywords.__annotations__[option])
        assert flags[f"--{option.replace('_', '-')}"] == set(choices)
    run_python("import sys, fastbp._cli.main; assert 'numpy' not in sys.modules", cwd=ROOT)


def test_factors_follow_the_older_columns_in_every_output(cli, market):
    expected = het_batch(["a", "c"], "mkt", data=market, detail="full").factor[:, 0]
    command = "batch market.csv --y a c --x mkt"
    table = pd.DataFrame(cli(f"{command} --fdr 0.1 --detail full --format json").records)
    assert list(table.columns[-3:]) == ["discovery", "factor_mkt", "chi2_pvalue"]
    assert list(table.factor_mkt) == pytest.approx(expected)
    assert f"{expected[0]:.3g}       true" in cli(f"{command} --fdr 0.1 --detail full").out
    assert re.search(f"mkt +{expected[0]:.3g}\n(?s:.*)--detail\\s+full", cli(command).out)
    assert cli(f"{WINDOWS} --episodes --detail full").out.split("\n")[0].endswith("factor_mkt")


def test_a_panels_advice_works_as_flags(cli):
    rng, (firm, year) = np.random.default_rng(0), np.divmod(np.arange(2700), 9)
    table = pd.DataFrame({"the firm": firm, "year": year, "x": rng.normal(size=2700)})
    table["size"] = rng.normal(size=300)[firm]
    table.assign(y=np.exp(table["size"] / 2) * rng.normal(size=2700)).to_csv("p.csv", index=False)
    both, model = "--cluster 'the firm' year", "test p.csv --y y --x x --z size --format json"
    (advice,) = re.findall("use (--cluster .*) alone", cli(f"{model} {both}").err)
    assert cli(f"{model} {advice}").records[0]["pvalue"] < 1e-10
    model = f"test p.csv --formula 'y ~ x + C(year)' {both} --format json"
    (advice,) = re.findall(r"such as (--z\S* \w+)", cli(model, fails=True).err)
    assert cli(f"{model} {advice}").records[0]["df"] == 1
    assert "as --absorb," in cli("test p.csv --formula 'y ~ x | year'", fails=True).err


@pytest.mark.parametrize("command", ["batch", "rolling --window 100 --step 10"])
def test_a_summary_names_a_leading_row_by_its_date_or_else_by_its_line(cli, market, command):
    market.loc[250, ["mkt", "c"]] = 30, 300
    market.iloc[::-1].to_csv("newest_first.csv", index=False)
    market.drop(columns="date").to_csv("undated.csv", index=False)
    flags = "--y c --x a --z-columns mkt --beta 0 --out out.csv"
    dated = cli(f"{command} newest_first.csv {flags} --no-serial --time date")
    assert re.search(rf"{market.date[250]:%F} +[\d.]+%", dated.out)
    undated = cli(f"{command} undated.csv {flags} --no-serial")
    assert re.search(r"line 252 +[\d.]+%", undated.out)
