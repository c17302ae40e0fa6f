"""Names that may be on the wrong columns are warned of, and ordinary headers are not."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.stats.diagnostic import het_breuschpagan

RNG = np.random.default_rng(7)
TABLE = pd.DataFrame(
    {
        "year": 1990 + np.arange(40) // 4,
        "site": RNG.integers(1, 9, 40),
        "x": RNG.uniform(10, 90, 40).round(3),
        "y": RNG.uniform(10, 90, 40).round(3),
        "count": RNG.integers(10, 99, 40),
    }
)
FIT = sm.OLS(TABLE.y, sm.add_constant(TABLE.x)).fit()
KOENKER = pytest.approx(het_breuschpagan(FIT.resid, FIT.model.exog)[0])
FORMATS = {"year": "6d", "site": "6d", "x": "10.3f", "y": "10.3f", "count": "10d"}
FIVE = list(TABLE)
FOUR = ["site", "x", "y", "count"]
THREE = ["x", "y", "count"]


def save(cli, header, names, separator=None):
    """Without a separator, the columns have the widths of FORMATS."""
    formats = FORMATS if separator is None else dict.fromkeys(FORMATS, "")
    rows = [
        (separator or "").join(format(row[name], formats[name]) for name in names)
        for row in TABLE.to_dict("records")
    ]
    (cli.folder / "data").write_text("\n".join([header, *rows]))


@pytest.mark.parametrize(
    ("header", "names", "separator"),
    [
        ("#                    x         y  no. days", FIVE, None),
        ("                     x         y  no. days", FIVE, None),
        ("# A title\n#\n#                    x         y  no. days", FIVE, None),
        ("#              x         y  no.  days", FOUR, None),
        ("%              x         y  no. days", ["year", *FOUR], None),
        ("#        x         y", THREE, None),
        ("         x         y", THREE, None),
        ("##       x         y", THREE, None),
        ("#\tx\t   y", THREE, None),
        ("# x y", THREE, None),
        ("% x y", THREE, " "),
        ("x y", THREE, " "),
        ("# x,y", THREE, ","),
        ("x,y", THREE, ","),
    ],
)
def test_misplaced_names_are_warned_of_and_the_advice_works(cli, header, names, separator):
    save(cli, header, names, separator)
    warned = cli("test data --y y --x x --beta 0 --format json")
    assert warned.records[0]["statistic"] != KOENKER
    (advice,) = re.findall(r"warning: the header .* add (--skip \d+ --no-header)", warned.err)
    model = f"--y column{names.index('y') + 1} --x column{names.index('x') + 1}"
    done = cli(f"test data {model} {advice} --beta 0 --format json")
    assert done.records[0]["statistic"] == KOENKER
    assert "warning" not in done.err


@pytest.mark.parametrize(
    ("header", "names", "separator"),
    [
        ("# year  site         x         y  no. days", FIVE, None),
        ("#       site         x         y     count", FIVE, None),
        ("#   year  site         x         y     count", FIVE, None),
        ("#              x         y  no. days", FOUR, None),
        ("# year site x y count", FIVE, None),
        ("# year  site  x  y  count", FIVE, None),
        ("year  site  x         y         count", FIVE, None),
        ("# columns: x y count", THREE, None),
        ("# x y count", THREE, " "),
        ("x  y  count", THREE, " "),
        ("# x,y,count", THREE, ","),
        ("#,x,y", ["site", "x", "y"], ","),
    ],
)
def test_names_on_the_right_columns_are_not_warned_of(cli, header, names, separator):
    save(cli, header, names, separator)
    done = cli("test data --y y --x x --beta 0 --format json")
    assert done.records[0]["statistic"] == KOENKER
    assert "warning" not in done.err


@pytest.mark.parametrize(
    "content",
    [
        TABLE.to_string(),
        TABLE.to_string(index=False, justify="left"),
        TABLE.set_index("year").rename_axis(None).to_string(),
        TABLE.to_csv(sep=" ", index_label=False),
        TABLE.to_csv(sep=" ", index_label=False, quoting=2),
        TABLE.to_csv(sep=" "),
        TABLE.to_csv(sep="\t", index_label=False),
        TABLE.to_csv(index_label=False),
    ],
    ids=range(8),
)
def test_the_tables_of_pandas_and_r_are_not_warned_of(cli, content):
    (cli.folder / "data").write_text(content)
    done = cli("test data --y y --x x --beta 0 --format json")
    assert done.records[0]["statistic"] == KOENKER
    assert not done.err
