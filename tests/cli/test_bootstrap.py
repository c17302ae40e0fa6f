"""The bootstraps for time series and panels as flags, and the place of `chi2_pvalue` in tables."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fastbp import Bootstrap, het_batch, het_grouped, het_path, het_rolling, het_scan, het_test

MODEL = "data.csv --y a --x mkt"
DRAWS = "--method bootstrap --n-resamples 199 --seed 3"


@pytest.fixture(autouse=True)
def data(cli):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(240, 4)).round(5), columns=["a", "b", "c", "mkt"])
    table["a"] = (table.a * np.exp(0.1 * table.mkt)).round(5)
    table["firm"] = np.arange(240) // 4
    table["half"] = np.arange(240) // 120
    table.to_csv("data.csv", index=False)
    return table


def pvalues(done):
    return np.array([record["pvalue"] for record in done.records], dtype=float)


@pytest.mark.parametrize(
    ("flags", "options", "block_size"),
    [
        ("--serial", {"serial": True}, None),
        ("--serial --block-size 7", {"serial": True}, 7),
        ("--cluster firm", {"cluster": "firm"}, None),
        ("--absorb firm", {"absorb": "firm"}, None),
    ],
)
def test_every_command_gives_the_librarys_pvalues(cli, data, flags, options, block_size):
    method = Bootstrap(199, rng=3, block_size=block_size)
    options = {"x": "mkt", "data": data, "method": method} | options
    for command, expected in {
        "test": het_test("a", **options),
        "path --betas 0 0.3": het_path("a", betas=[0, 0.3], **options),
        "batch --y b": het_batch(["b", "a"], **options),
        "grouped --by half": het_grouped("a", groups="half", **options),
        "scan --candidates b c": het_scan("a", candidates=["b", "c"], **options),
        "rolling --window 120 --step 50": het_rolling("a", window=120, step=50, **options),
    }.items():
        found = pvalues(cli(f"{command} {flags} {DRAWS} --format json {MODEL}"))
        assert np.isfinite(found[-1])
        np.testing.assert_array_equal(found, np.ravel(expected.pvalue), err_msg=command)


def test_fdr_alone_takes_a_block_size(cli, data):
    method = Bootstrap(rng=3, fdr=0.1, block_size=7)
    expected = het_batch(["a", "b"], "mkt", data=data, serial=True, method=method)
    command = "batch data.csv --y a b --x mkt --serial --fdr 0.1 --seed 3 --block-size 7"
    assert list(pvalues(cli(f"{command} --format json"))) == list(expected.pvalue)
    assert re.search(r"blocks\s+of\s+7\s+rows", cli(command).out)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--method bootstrap --block-size 7", "needs --serial"),
        ("--method bootstrap --no-serial --block-size 7", "needs --serial"),
        ("--method bootstrap --cluster firm --block-size 7", "needs --serial"),
        ("--serial --block-size 7", "needs --method bootstrap"),
        ("--serial --block-size 7 --method chi2", "needs --method bootstrap"),
        ("--serial --block-size 7 --method saddlepoint", "needs --method bootstrap"),
        ("--serial --block-size 7 --method montecarlo", "needs --method bootstrap"),
        ("--serial --method bootstrap --block-size 0", "--block-size must be at least 1"),
        ("--serial --method bootstrap --block-size -2", "--block-size must be at least 1"),
        ("--serial --method bootstrap --block-size 2.5", "--block-size: '2.5' is not a whole"),
        ("--serial --method bootstrap --block-size 241", "has only 240 rows"),
        ("--serial --method montecarlo", "use --method bootstrap"),
        ("--absorb firm --method montecarlo", "use --method bootstrap"),
    ],
)
def test_a_mistake_names_its_cause(cli, flags, message):
    done = cli(f"test {MODEL} {flags}", fails=True)
    assert message in done.err
    assert len(done.err.splitlines()) == 1


# The columns of 0.4.0, for `a` on `mkt`, from the first that depends on the flags.
STANDARD = ["monotone", "monotone_pvalue", "n_outliers"]
FULL = [
    *STANDARD,
    "effect_mkt",
    "effect_stderr_mkt",
    "robust_stderr_intercept",
    "robust_stderr_mkt",
]


@pytest.mark.parametrize(
    ("command", "released"),
    [
        (f"test {DRAWS}", STANDARD),
        ("test --method saddlepoint --detail full", [*FULL, "factor_mkt"]),
        (f"batch {DRAWS} --adjust holm", STANDARD),
        ("batch --fdr 0.1 --seed 3", [*STANDARD, "discovery"]),
        ("grouped --by half --fdr 0.1 --seed 3 --detail full", [*FULL, "discovery", "factor_mkt"]),
    ],
)
def test_chi2_pvalue_follows_every_released_column(cli, command, released):
    as_json = cli(f"{command} {MODEL} --format json --out out.parquet").records
    as_csv = cli(f"{command} {MODEL} --format csv").out
    tables = pd.DataFrame(as_json), pd.read_csv(io.StringIO(as_csv)), pd.read_parquet("out.parquet")
    for table in tables:
        assert list(table.loc[:, "monotone":]) == [*released, "chi2_pvalue"]
        assert list(table.chi2_pvalue) == pytest.approx(stats.chi2.sf(table.statistic, table.df))


def test_a_brief_table_has_no_chi2_pvalue(cli):
    brief = f"{MODEL} {DRAWS} --detail brief --format json"
    assert list(cli(f"test {brief}").records[0])[-1] == "nobs"
    assert list(cli(f"batch {brief} --fdr 0.1").records[0])[-2:] == ["nobs", "discovery"]
