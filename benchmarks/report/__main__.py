import argparse
import importlib
import os
import platform
import warnings
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

from llvmlite.binding import get_host_cpu_features, get_host_cpu_name

import fastbp

PAGE = Path(__file__).parents[2] / "docs" / "performance.md"
# Each table: the module that has a function of its name, and the other packages that it times.
TABLES = {
    "headline": ("headline", "statsmodels", "scipy"),
    "bootstraps": ("bootstraps", "statsmodels", "arch"),
    "ratios": ("ratios", "statsmodels", "scipy", "polars-ols"),
    "options": ("options",),
    "reweighting": ("reweighting", "statsmodels"),
    "saddlepoint": ("tails",),
    "screens": ("tails",),
    "episodes": ("episodes",),
    "waits": ("waits", "statsmodels", "pandas", "polars"),
    "memory": ("memory",),
    "scans": ("scans",),
    "files": ("files", "polars"),
    "cluster": ("cluster", "dask"),
    "parquet": ("cluster", "dask"),
}


def _processor() -> str:
    name, details = get_host_cpu_name(), Path("/proc/cpuinfo")
    if details.exists():
        lines = details.read_text().splitlines()
        if model := next((line for line in lines if line.startswith("model name")), None):
            name = f"{model.partition(':')[2].strip()}, {name}"
    return name + ", AVX-512" * get_host_cpu_features().get("avx512f", False)


def _markdown(name: str, against: str | None) -> Iterator[str]:
    """A line at a time, since each may take a while."""
    module, *packages = TABLES[name]
    measure = getattr(importlib.import_module(f"benchmarks.report.{module}"), name)
    for number, row in enumerate(measure(against) if name == "headline" else measure()):
        yield "| " + " | ".join(row) + " |"
        if number == 0:
            yield "|---" * len(row) + "|"
    versions = ", ".join(f"{each} {version(each)}" for each in ("numba", "numpy", *packages))
    yield (
        f"\n<sub>`tools/speed {name}`: fastbp {fastbp.__version__} on {os.cpu_count()} cores "
        f"({_processor()}); Python {platform.python_version()}, {versions}.</sub>"
    )


def with_table(page: str, name: str, table: str) -> str:
    """The page, with `table` in place of what stood between the markers of that name."""
    start, end = f"<!-- {name} -->\n", "<!-- end -->"
    before, rest = page.split(start)
    return f"{before}{start}{table}{rest[rest.index(end) :]}"


def main() -> None:
    parser = argparse.ArgumentParser("tools/speed", description="Measure fastbp's speed.")
    parser.add_argument("tables", nargs="*", help=f"all, or any of: {', '.join(TABLES)}")
    parser.add_argument("--against", metavar="COMMIT", help="what the headline is compared with")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--write", action="store_true", help="put the tables in docs/performance.md")
    mode.add_argument("--smoke", action="store_true", help="run once, at a small size")
    arguments = parser.parse_args()
    names = list(TABLES) if "all" in arguments.tables else arguments.tables or ["headline"]
    if unknown := set(names) - set(TABLES):
        parser.error(f"no table {unknown.pop()!r}; choose from all, {', '.join(TABLES)}")
    if arguments.against and arguments.write:
        parser.error("the page shows this commit alone, so --write does not go with --against")
    if arguments.smoke:
        os.environ["FASTBP_SMOKE"] = "1"
    # fastbp warns of the classical test on returns, which the peers are checked against.
    warnings.simplefilter("ignore", fastbp.ValidityWarning)
    for name in names:
        print(f"\n## {name}\n", flush=True)
        table = ""
        for line in _markdown(name, arguments.against):
            print(line, flush=True)
            table += line + "\n"
        if arguments.write:
            PAGE.write_text(with_table(PAGE.read_text("utf-8"), name, table), "utf-8")


if __name__ == "__main__":
    main()
