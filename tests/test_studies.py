"""Each study in tools/ runs, and prints at least the tables that its page shows."""

import re
import runpy
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
# The page of each study, and how many cells at the start of a row name its case, table by table.
STUDIES = {
    "choice": ("evidence.md", [1, 1, 1]),
    "size_and_power": ("evidence.md", [3, 3]),
    "tail": ("evidence.md", [2, 2]),
    "permutations": ("evidence.md", [2]),
    "screens": ("evidence.md", [3, 3]),
    "placebo": ("evidence.md", [3, 2, 2, 1, 2]),
    "pooled": ("evidence.md", [1, 2]),
    "controls": ("evidence.md", [3, 3, 3, 1]),
    "groups": ("evidence.md", [2]),
    "effects": ("evidence.md", [3, 3, 3, 3]),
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
    section = next(part for part in text.split("\n## ") if f"python tools/{name}.py" in part)
    shown = {tuple(header): rows for header, *rows in tables(section)}
    for (header, *rows), width in zip(run(name, "--quick", *drawing), widths, strict=True):
        cases = [row[:width] for row in rows]
        assert all(row[:width] in cases for row in shown.pop(tuple(header), []))
        assert not any("nan" in cell for row in rows for cell in row)
    # These two share their section with other tables.
    assert not shown or name in ("permutations", "false_episodes")
    assert figure.exists() == bool(drawing)


@pytest.fixture
def tool(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tools")
    return lambda name: SimpleNamespace(**runpy.run_path(str(ROOT / "tools" / f"{name}.py")))


def assert_shown(row):
    """Some row of the evidence starts with these cells."""
    assert "\n| " + " | ".join(map(str, row)) + " |" in (ROOT / "docs/evidence.md").read_text(
        "utf-8"
    )


def test_a_shown_size_is_todays(tool):
    choice = tool("choice")
    case = next(choice.nulls(np.random.default_rng(0), 20_000))
    assert_shown(choice.case_row(case, null=True))


def test_a_shown_tail_is_todays(tool):
    assert_shown(tool("tail").case_row("normal, n = 30", "exponential", 300_000))


def test_a_shown_size_with_controls_is_todays(tool):
    assert_shown(tool("controls").control_row("two groups, 1 and 3", 200, "normal", 5000))


def test_the_shown_count_of_notes_is_todays(run):
    (table,) = run("textbook")
    quiet = next(at_default for remark, at_default, _ in table if remark == "nothing")
    assert f"{quiet} of them get none" in (ROOT / "docs/evidence.md").read_text("utf-8")


def test_the_paper_is_reproduced_at_beta_0(run, tmp_path):
    rows = [row for table in run("reproduce_paper", "--out", tmp_path) for row in table]
    classical = [(printed, ours) for _, beta, _, printed, ours, _ in rows if beta == "0"]
    assert len(classical) == 8 and len(list(tmp_path.glob("*.png"))) == 5
    for printed, ours in classical:
        assert float(ours) == pytest.approx(float(printed), rel=2e-3)
