"""Adds the contributor's guide's own lines to the catalogue, and compares every route with NumPy.

A script, since the catalogue must be complete before the rest of fastbp is imported.
"""

import importlib.util
import re
import sys
import warnings
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

import reference

GUIDE = Path(__file__).parents[2] / "docs" / "contributing.md"


def with_the_guides_lines(source):
    """Each goes at the end of the list that the guide's comment names."""
    added = re.findall(r"(?m)^    # in (VARIANTS|Z_KINDS)\n(    .*\n)", GUIDE.read_text("utf-8"))
    assert [name for name, _ in added] == ["VARIANTS", "Z_KINDS"]
    for name, line in added:
        end = source.index("\n]\n", source.index(f"\n{name}")) + 1
        source = source[:end] + line + source[end:]
    return source


def load_catalogue():
    name = "fastbp._kernels.statistics.catalogue"
    path = (
        Path(importlib.util.find_spec("fastbp").origin).parent / "_kernels/statistics/catalogue.py"
    )
    spec = importlib.util.spec_from_file_location(name, path)
    sys.modules[name] = catalogue = importlib.util.module_from_spec(spec)
    exec(compile(with_the_guides_lines(path.read_text("utf-8")), path, "exec"), vars(catalogue))


def expected(y, x, z="x", **options):
    if isinstance(z, str) and z == "sizes":
        z = np.column_stack([x, np.abs(x - x.mean(axis=0))])
    return reference.het(y, x, z=z, score=np.abs, **options)


def check(result, at, y, x, **options):
    kept = ~np.isnan(y)
    options = {name: each[kept] if np.ndim(each) else each for name, each in options.items()}
    wanted = expected(y[kept], x[kept], **options)
    assert_allclose(np.asarray(result.statistic)[at], wanted.statistics[-1], rtol=1e-8)
    assert_allclose(np.asarray(result.pvalue)[at], wanted.pvalues[-1], rtol=1e-7)


def compare_routes():
    from fastbp import Arch, Bootstrap, het_batch, het_grouped, het_rolling, het_scan, het_test
    from fastbp._run.resampling import draw_key

    from helpers import outside_words

    rng, new = np.random.default_rng(0), {"variant": "glejser"}
    x = rng.normal(size=(120, 2)) * [30, 0.5] + 7
    y = x[:, 1:] + rng.standard_t(5, (120, 20))
    y[[3, 50], 19] = np.nan
    cases = [{}, {"beta": 0}, {"serial": True}, {"controls": rng.normal(size=120)}]
    for z in ("x", "sizes"):
        for options in [*cases, {"absorb": np.arange(120) // 3}]:
            options = options | {"z": z}
            check(het_test(y[:, 0], x, **new, **options), (), y[:, 0], x, **options)
            for detail in ("brief", "standard"):
                batch = het_batch(y, x, detail=detail, **new, **options)
                for j in (0, 19):
                    check(batch, j, y[:, j], x, **options)
        groups = het_grouped(y[:, 0], x, groups=np.arange(120) // 40, z=z, **new)
        check(groups, 2, y[80:, 0], x[80:], z=z)
        check(het_rolling(y, x, window=60, z=z, **new), (119, 1), y[60:, 1], x[60:], z=z)

        pool = expected(y[:, 0], x).resid
        draws = [outside_words(draw_key(7), 0, number, 128)[:120] for number in range(19)]
        null = [expected(pool[((words + 0.5) / 2**32 * 120).astype(int)], x, z) for words in draws]
        found = het_test(y[:, 0], x, z=z, method=Bootstrap(19, 7), **new).null_distribution
        assert_allclose(found, [each.statistics[-1] for each in null], rtol=1e-7)

    check(het_batch(y, x, z=Arch(2), **new), 1, y[:, 1], x, lags=2)
    candidates = rng.binomial(2, 0.4, (120, 20))
    last = candidates[:, -1]
    for options in cases:
        scan = het_scan(y[:, 0], x, candidates=candidates, in_mean=False, **new, **options)
        check(scan, -1, y[:, 0], x, z=last, **options)
    scan = het_scan(y[:, 0], x, candidates=candidates, **new)
    check(scan, -1, y[:, 0], np.column_stack([x, last]), z=last)

    # With more rows, the lanes take the candidates.
    long_x, many = rng.normal(size=(600, 2)), rng.binomial(2, 0.4, (600, 20))
    long_y = rng.standard_t(5, 600)
    scan = het_scan(long_y, long_x, candidates=many, **new)
    check(scan, -1, long_y, np.column_stack([long_x, many[:, -1]]), z=many[:, -1])

    one = het_test(y[:, 0], x, z="sizes", **new)
    assert_allclose(one.effect, expected(y[:, 0], x, "sizes").effect, rtol=1e-8)
    assert one.z_names == ("x1", "x2", "|x1|", "|x2|")
    assert "Glejser test" in one.summary()
    assert "|x2|" in one.summary()
    assert "glejser_pvalue" in het_batch(y, x).to_polars().columns


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    load_catalogue()
    compare_routes()
