"""Each study in tools/ runs, and prints at least the tables that the evidence shows."""

import functools
import re
import runpy
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
EVIDENCE = (ROOT / "docs/evidence.md").read_text("utf-8")
# How many cells at the start of a row name its case, in each table that a study prints.
STUDIES = {
    "choice": [2, 2, 2],
    "size_and_power": [4, 4],
    "tail": [3, 3, 3],
    "permutations": [3],
    "screens": [4, 4],
    "placebo": [4, 3, 2, 2, 2, 3],
    "pooled": [1, 2],
    "blocks": [3, 2, 3, 2, 2],
    "signs": [3, 3],
    "controls": [4, 4, 4, 2],
    "groups": [3],
    "effects": [4, 4, 2, 3],
    "textbook": [1],
    "series_notes": [2, 2],
    "replicates": [1],
    "false_episodes": [1, 3],
}


def tables(text):
    """Each as its header and then its rows, in cells."""
    found = re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE)
    return [
        [line[2:-2].split(" | ") for line in table.splitlines() if not line.startswith("|--")]
        for table in found
    ]


@pytest.fixture
def run(monkeypatch, capsys):
    def run_tool(name, *arguments):
        monkeypatch.syspath_prepend(ROOT / "tools")
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        with warnings.catch_warnings():
            runpy.run_path(str(ROOT / "tools" / f"{name}.py"), run_name="__main__")
        return tables(capsys.readouterr().out)

    return run_tool


def shown_tables(name):
    """Those that follow the study's command, up to the next command."""
    parts = EVIDENCE.split("`python tools/")
    return [table for part in parts if part.startswith(f"{name}.py") for table in tables(part)]


def cut(table, headings):
    """The rows of a table, with only these columns."""
    header, *rows = table
    return [[row[header.index(heading)] for heading in headings] for row in rows]


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_has_the_columns_and_cases_that_the_evidence_shows(run, name, tmp_path):
    figure = tmp_path / "study.png"
    drawing = ["--figure", figure] if name == "size_and_power" else []
    printed = list(zip(run(name, "--quick", *drawing), STUDIES[name], strict=True))
    for shown in shown_tables(name):
        table, width = next(each for each in printed if set(shown[0]) <= set(each[0][0]))
        labels = [heading for heading in table[0][:width] if heading in shown[0]]
        assert [case for case in cut(shown, labels) if case not in cut(table, labels)] == []
    cells = [cell for table, _ in printed for row in table[1:] for cell in row]
    assert [cell for cell in cells if "nan" in cell or " / " in cell] == []
    assert figure.exists() == bool(drawing)


def test_each_table_of_the_evidence_is_a_studys():
    assert sum(len(shown_tables(name)) for name in STUDIES) == len(tables(EVIDENCE))


@pytest.fixture
def tool(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tools")
    return lambda name: SimpleNamespace(**runpy.run_path(str(ROOT / "tools" / f"{name}.py")))


def assert_shown(row):
    """Some row of the evidence starts with these cells."""
    assert "\n| " + " | ".join(map(str, row)) + " |" in EVIDENCE


def test_a_shown_size_is_todays(tool):
    choice = tool("choice")
    case = next(choice.nulls(np.random.default_rng(0), 20_000))
    name, _, *sizes = next(choice.case_rows(case, null=True))
    assert_shown([name, *sizes])


def test_a_shown_tail_is_todays(tool):
    assert_shown(tool("tail").case_row("normal, n = 30", "exponential", "`monotone`", 300_000))


def test_a_shown_size_with_controls_is_todays(tool):
    case, n, _, _, *sizes = next(
        tool("controls").control_rows("two groups, 1 and 3", 200, "normal", 5000)
    )
    assert_shown([case, n, *sizes])


def test_blocks_hold_the_level_on_garch_where_the_saddlepoint_does_not(tool):
    blocks = tool("blocks")
    sample, z = blocks.GARCH.draw(2000)
    _, saddlepoint, bootstrap = blocks.by_each_method(sample.y, sample.market, z)
    assert np.mean(saddlepoint <= 0.05) > 0.09
    assert 0.04 <= np.mean(bootstrap <= 0.05) <= 0.07


def test_signs_hold_the_level_on_ten_stocks_where_chi2_rejects_too_seldom(tool):
    signs = tool("signs")
    returns = signs.study.daily_returns()[0].to_numpy()
    sources = {"stocks": functools.partial(signs.market_models, returns)}
    with warnings.catch_warnings():
        signs.study.silence()
        chi2, bootstrap = signs.both_pvalues(sources, signs.TEN_STOCKS, 2000, variant="monotone")
    assert np.mean(chi2 <= 0.05) < 0.03
    assert 0.035 <= np.mean(bootstrap <= 0.05) <= 0.065


def test_the_shown_count_of_notes_is_todays(run):
    (table,) = run("textbook")
    quiet = next(at_default for remark, at_default, _ in table if remark == "nothing")
    assert f"{quiet} of them get none" in EVIDENCE


def test_the_paper_is_reproduced_at_beta_0(run, tmp_path):
    rows = [row for table in run("reproduce_paper", "--out", tmp_path) for row in table]
    classical = [(printed, ours) for _, beta, _, printed, ours, _ in rows if beta == "0"]
    assert len(classical) == 8
    assert len(list(tmp_path.glob("*.png"))) == 5
    for printed, ours in classical:
        assert float(ours) == pytest.approx(float(printed), rel=2e-3)
