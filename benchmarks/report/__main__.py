import argparse
import importlib
import os
import platform
from importlib.metadata import version

from llvmlite.binding import get_host_cpu_name

# Each section, and the module that has a function of its name.
SECTIONS = {
    "ratios": "ratios",
    "release": "release",
    "panels": "jobs",
    "options": "options",
    "scans": "scans",
    "screens": "screens",
    "episodes": "episodes",
    "resampling": "jobs",
    "scaling": "jobs",
    "cliffs": "cliffs",
    "cycles": "cliffs",
    "waits": "waits",
    "files": "files",
    "cluster": "cluster",
}


def main() -> None:
    parser = argparse.ArgumentParser("tools/speed", description="Measure fastbp's speed.")
    parser.add_argument("sections", nargs="*", help=f"all, or any of: {', '.join(SECTIONS)}")
    parser.add_argument("--smoke", action="store_true", help="run once, at a small size")
    arguments = parser.parse_args()
    sections = list(SECTIONS) if "all" in arguments.sections else arguments.sections or ["ratios"]
    if unknown := set(sections) - set(SECTIONS):
        parser.error(f"no section {unknown.pop()!r}; choose from all, {', '.join(SECTIONS)}")
    if arguments.smoke:
        os.environ["FASTBP_SMOKE"] = "1"
    packages = ("numba", "numpy", "statsmodels", "polars", "polars-ols", "dask")
    print(f"{get_host_cpu_name()}, {os.cpu_count()} cores, Python {platform.python_version()},")
    print(", ".join(f"{name} {version(name)}" for name in packages))
    for section in sections:
        print(f"\n## {section}\n", flush=True)
        getattr(importlib.import_module(f"benchmarks.report.{SECTIONS[section]}"), section)()


if __name__ == "__main__":
    main()
