"""Each study in tools/ runs, and prints the tables that its page shows."""

import re
import runpy
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).parent.parent
# The page of each study, and how many cells at the start of a row name its case, table by table.
STUDIES = {
    "size_and_power": ("evidence.md", [2, 3, 3]),
    "tail": ("evidence.md", [5]),
    "placebo": ("evidence.md", [3, 2, 1, 2]),
    "controls": ("evidence.md", [2, 3, 1]),
    "groups": ("evidence.md", [2]),
    "effects": ("evidence.md", [3]),
    "screens": ("evidence.md", [4, 1]),
    "textbook": ("evidence.md", [1]),
    "false_episodes": ("panels.md", [1]),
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


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_has_the_cases_of_its_page(run, name, tmp_path):
    page, widths = STUDIES[name]
    text, figure = (ROOT / "docs" / page).read_text("utf-8"), tmp_path / "study.png"
    drawing = ["--figure", figure] if name == "size_and_power" else []
    shown = {tuple(header): rows for header, *rows in tables(text)}
    for (header, *rows), width in zip(run(name, "--quick", *drawing), widths, strict=True):
        assert [row[:width] for row in rows] == [row[:width] for row in shown[tuple(header)]]
        assert not any("nan" in cell for row in rows for cell in row)
    assert f"python tools/{name}.py" in text and figure.exists() == bool(drawing)


@pytest.fixture
def tool(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tools")
    return lambda name: SimpleNamespace(**runpy.run_path(str(ROOT / "tools" / f"{name}.py")))


def assert_shown(row):
    """Some row of the evidence starts with these cells."""
    assert "\n| " + " | ".join(map(str, row)) + " |" in (ROOT / "docs/evidence.md").read_text(
        "utf-8"
    )


def test_the_shown_sizes_and_powers_are_todays(tool):
    study = tool("size_and_power")
    grid = dict(study.simulate(30, "exponential", 10_000))
    for row in (*study.grid_rows(grid), next(study.contrast_rows(10_000))):
        assert_shown(row)


def test_a_shown_tail_is_todays(tool):
    tail, case = tool("tail"), ("normal", 30, "exponential")
    found = [tail.study.batch(y, x, beta=0).pvalue for y, x in tail.batches(*case, 500_000)]
    assert_shown([*case, 0, "`koenker`", tail.excess(found)])


def test_the_shown_counts_of_notes_are_todays(run):
    (table,) = run("textbook")
    for row in table:
        assert_shown(row)


def test_the_paper_is_reproduced_at_beta_0(run, tmp_path):
    rows = [row for table in run("reproduce_paper", "--out", tmp_path) for row in table]
    classical = [(printed, ours) for _, beta, _, printed, ours, _ in rows if beta == "0"]
    assert len(classical) == 8 and len(list(tmp_path.glob("*.png"))) == 5
    for printed, ours in classical:
        assert float(ours) == pytest.approx(float(printed), rel=2e-3)
