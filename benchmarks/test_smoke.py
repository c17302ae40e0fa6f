"""Every other benchmark runs once, at a small size."""

import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from benchmarks.report.__main__ import PAGE, TABLES, with_table
from benchmarks.suite.calls import CALLS, Calls
from benchmarks.suite.startup import Startup

from helpers import run_python

# Mean solver steps at the small size, which differ by up to 0.05 between processors.
# Lower these when the solver improves; never raise them.
MOST_STEPS = dict.fromkeys(["batch", "row-major", "gaps", "search", "monte carlo"], 4.18)
MOST_STEPS |= dict.fromkeys(["bootstrap", "single", "tall"], 4)
MOST_STEPS |= {"classical": 0, "short": 4.55, "wide": 4.85, "white": 4.4, "grouped": 4.23}
MOST_STEPS |= {"rolling": 3.77, "rolling, serial": 2.58, "five years": 4.1, "arch": 4.45}
MOST_STEPS |= dict.fromkeys(["serial", "serial, own z"], 4.27) | {"tall, serial": 4}
MOST_STEPS |= dict.fromkeys(["long table", "long table, serial"], 3.4)
MOST_STEPS |= dict.fromkeys(["bootstrap, batch", "blocks", "signs"], 4.18)
MOST_STEPS |= {"bootstrap, rolling": 2.26}


@pytest.mark.parametrize("name", CALLS)
def test_asv_calls_and_their_steps(name, monkeypatch):
    monkeypatch.setenv("FASTBP_SMOKE", "1")
    calls = Calls()
    calls.setup(name)
    calls.time_call(name)
    calls.peakmem_call(name)
    assert calls.track_steps(name) <= MOST_STEPS[name]


def test_asv_startup():
    startup = Startup()
    startup.setup()
    assert run_python(startup.timeraw_import()).stderr == ""
    assert run_python(startup.timeraw_cached()).stderr == ""
    code, setup = startup.timeraw_compiling()
    assert "compiling" in run_python(textwrap.dedent(setup) + code).stderr


@pytest.mark.skipif(sys.platform == "win32", reason="the report sends SIGINT and uses `resource`")
def test_the_report_runs_and_its_peers_agree():
    command = [sys.executable, "-m", "benchmarks.report", "all", "--smoke"]
    done = subprocess.run(command, cwd=Path(__file__).parent.parent, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert all(f"## {name}\n\n| " in done.stdout for name in TABLES)
    assert "the results differ" not in done.stdout


def test_a_table_replaces_its_own_place_on_the_page():
    page = PAGE.read_text("utf-8")
    for name in TABLES:
        page = with_table(page, name, f"| new {name} |\n")
    tables = [line for line in page.splitlines() if line.startswith("|")]
    assert tables == [f"| new {name} |" for name in TABLES]
    assert re.findall("^#.*", page, re.M) == re.findall("^#.*", PAGE.read_text("utf-8"), re.M)
