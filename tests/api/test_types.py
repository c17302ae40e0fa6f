"""What a user's type checker sees."""

from pathlib import Path

from mypy import api

PROGRAM = """
import datetime
from typing import Any, assert_type
import fastbp

class Column:
    def __array__(self, dtype: Any = None) -> Any: ...

class Frame:
    columns: list[str]

class Fit:
    def summary(self) -> str: return ""

class Lazy:
    def map_partitions(self, function: Any, *arguments: Any, **options: Any) -> Any: ...

assert_type(fastbp.het_grouped([1.0], groups=[1]), fastbp.HetResults)
assert_type(fastbp.het_rolling("y", data={"y": [1.0]}, window=3), fastbp.HetResults)
fastbp.het_grouped("y", data=Lazy(), groups="g").compute()
fastbp.het_rolling("y", data=Lazy(), groups="g", window=3).compute()
fastbp.het_batch([[1.0], [2.0]], ("a", "b"), z=fastbp.Arch(2), weights=None, cluster=["g", "t"])
fastbp.het_rolling(Column(), None, window=datetime.timedelta(3), step="1M", time=range(9))
fastbp.het_test(Fit(), z="white")
fastbp.het_scan("y", data=Frame(), candidates={"g": Column()})
fastbp.het_path(Column(), betas=(0, 0.3))
fastbp.het_test(1.5)  # wrong
fastbp.het_test(Column(), Fit())  # wrong
fastbp.het_tset  # wrong
"""


def test_valid_calls_pass_and_wrong_ones_are_caught(tmp_path, monkeypatch):
    (tmp_path / "program.py").write_text(PROGRAM)
    monkeypatch.setenv("MYPYPATH", str(Path(__file__).parents[2]))
    monkeypatch.chdir(tmp_path)
    # Without the other libraries' types, this takes a second and not a minute.
    report = api.run(["--no-site-packages", "--follow-imports=silent", "program.py"])[0]
    refused = [int(line.split(":")[1]) for line in report.splitlines() if "error:" in line]
    lines = enumerate(PROGRAM.splitlines(), start=1)
    assert refused == [number for number, line in lines if line.endswith("# wrong")], report
