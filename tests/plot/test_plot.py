"""The plots show the numbers of the results."""

import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.dates import date2num
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from fastbp import Bootstrap, het_batch, het_path, het_rolling, het_test, plot

from helpers import FACTORS, HOUSE, sample


@pytest.fixture(autouse=True)
def drawn(figures_closed):
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()


def test_path(houses):
    results, ax = het_path("price", HOUSE, data=houses), pyplot.subplots()[1]
    assert plot.path(results, ax) is ax
    assert_array_equal(ax.lines[1].get_xydata().T, [results.beta, results.statistic])
    assert ax.lines[4].get_ydata()[0] == pytest.approx(7.8147, abs=1e-4)


def test_residuals(houses):
    result = het_test("price", HOUSE, data=houses.rename(index={41: r"$\bad{$"}))
    ax = plot.residuals(result)
    assert_array_equal(np.sort(ax.collections[0].get_array()), np.sort(result.robust_weights))
    assert [text.get_text() for text in ax.texts] == [r"$\bad{$", "72", "75"]


@pytest.mark.parametrize("index", ["dates", "periods", "zoned", "text"])
def test_rolling_line(french, index):
    dates = french.index
    forms = {
        "periods": dates.to_period("M"),
        "zoned": dates.tz_localize("UTC"),
        "text": dates.astype(str),
    }
    results = het_rolling(
        "NoDur", FACTORS, data=french.set_axis(forms.get(index, dates)), window=60
    )
    assert_array_equal(plot.rolling(results).lines[0].get_ydata(), results.pvalue)


@pytest.mark.parametrize("timed", [True, False])
def test_the_heat_map_is_the_same_from_a_wide_or_a_long_table(timed):
    y, x = sample(k=1, m=3)
    wide = pd.DataFrame(y, columns=[r"$\bad{$", "a", "b"])
    results = het_rolling(wide, x, window=30)
    long = wide.assign(x=x, t=range(120)).melt(["x", "t"])
    grouped = het_rolling(
        "value", "x", data=long, groups="variable", time="t" if timed else None, window=30
    )
    for ax in (plot.rolling(results), plot.rolling(grouped)):
        assert_allclose(ax.collections[0].get_array().filled(np.nan), results.pvalue.T)
        assert [label.get_text() for label in ax.get_yticklabels()] == list(wide)


def planted(m):
    y, x = sample(n=900, k=1, m=m, law="normal")
    y[300:450, -1] += np.random.default_rng(1).normal(size=150) * np.exp(1.5 * x[300:450, 0])
    return het_rolling(y, x, window=100, time=pd.bdate_range("2001", periods=900))


def test_the_line_shades_episodes_and_draws_their_threshold():
    results = planted(1)
    ax, table = plot.rolling(results, level=0.01), results.episodes(0.01).to_pandas()
    passed = results.adjusted_pvalue("windows")[:, 0] <= 0.01
    assert_array_equal(results.pvalue[:, 0] <= ax.lines[2].get_ydata(), passed)
    spans = [(span.get_x(), span.get_x() + span.get_width()) for span in ax.patches]
    assert len(spans) == 1
    assert_allclose(spans, date2num(table[["start", "end"]].to_numpy()))


def test_the_heat_map_outlines_episodes():
    results = planted(3)
    table = results.episodes(0.01).to_pandas()
    (box,) = plot.rolling(results, level=0.01).collections[1].get_paths()
    corners = np.column_stack([date2num([table.start[0], table.end[0]]), [1.5, 2.5]])
    assert_allclose(box.get_extents().get_points(), corners)


def test_the_line_draws_the_threshold_of_a_horizon():
    results = planted(1)
    passed = results.adjusted_pvalue("windows", horizon=3)[:, 0] <= 0.05
    ax = plot.rolling(results, horizon=3)
    assert_array_equal(results.pvalue[:, 0] <= ax.lines[2].get_ydata(), passed)
    assert len(ax.patches) == len(results.episodes(horizon=3)) > len(results.episodes())


@pytest.fixture(scope="module")
def crowd():
    """200 series, of which every fourth has an episode, from faint to plain."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    y = rng.normal(size=(500, 200))
    y[200:350, ::4] *= np.exp(np.linspace(0.2, 0.8, 50) * x[200:350, None])
    return het_rolling(pd.DataFrame(y).add_prefix("s"), x, window=100, step=5)


def row_labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def outlined(ax):
    """The series, start and end of each box in a heat map."""
    extents = [box.get_extents() for boxes in ax.collections[1:] for box in boxes.get_paths()]
    labels = row_labels(ax)
    return sorted((labels[round(box.y0 + 0.5)], box.x0, box.x1) for box in extents)


@pytest.mark.parametrize(
    "options", [{}, {"across": "bh"}, {"across": "holm", "horizon": 10}, {"level": 1e-30}]
)
def test_the_heat_map_outlines_just_the_episodes_of_the_table(crowd, options):
    ax = plot.rolling(crowd, **options)
    pyplot.close(ax.figure)  # drawing so many labels is slow, and the next test does it
    options = dict(options)
    table = crowd.episodes(options.pop("level", 0.05), **options).to_polars()
    assert outlined(ax) == sorted(table.select("response", "start", "end").rows())


@pytest.mark.parametrize(("inches", "count"), [(None, 70), (3, 18)])
def test_a_crowded_heat_map_labels_each_of_the_strongest_series(crowd, inches, count):
    ax = plot.rolling(crowd, inches and pyplot.figure(figsize=(6, inches)).subplots())
    least = np.nanmin(crowd.adjusted_pvalue("windows"), axis=0)
    strongest = np.argsort(least)[:count]
    assert row_labels(ax) == list(crowd.responses[strongest])
    assert_allclose(ax.collections[0].get_array().filled(np.nan), crowd.pvalue.T[strongest])
    hidden = max(np.sum(least <= 0.05) - count, 0)
    assert f"{200 - count} left out ({hidden} with episodes)" in ax.get_title()
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert not any(upper.overlaps(lower) for upper, lower in itertools.pairwise(boxes))
    pyplot.close(ax.figure)


@pytest.mark.parametrize("m", [1, 2])
def test_an_episode_of_one_window_can_be_seen(m):
    y, x = sample(n=900, k=1, m=m, law="normal")
    y[301:401, 0] += np.random.default_rng(1).normal(size=100) * np.exp(1.5 * x[301:401, 0])
    results = het_rolling(y, x, window=100, step=100, variant="monotone")
    assert results.episodes(1e-3).to_polars().select("start", "end").rows() == [(400, 400)]
    ax = plot.rolling(results, level=1e-3)
    ax.figure.canvas.draw()
    left, _ = ax.transData.transform((400, 1))
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3].astype(int)
    height = round(ax.bbox.y0 + 0.7 * ax.bbox.height)
    on_it, beside_it = pixels[height, [round(left), round(left) + 6]]
    assert np.abs(on_it - beside_it).max() > 40


def test_a_new_figure_grows_to_label_every_series():
    ax = plot.rolling(het_rolling(*sample(k=1, m=64), window=100))
    assert row_labels(ax) == [str(j) for j in range(64)]
    assert "left out" not in ax.get_title()
    pyplot.close(ax.figure)


@pytest.mark.filterwarnings("ignore::fastbp.RegressionWarning")
def test_groups_whose_windows_end_on_different_days_have_unbroken_rows():
    y, x = sample(n=401, k=1)
    firm = ["a"] * 200 + ["b"] * 200 + [None]
    days = np.r_[0:200, 2:102, 302:402, 0]
    results = het_rolling(y, x, groups=firm, time=days, window=30, step=5)
    ax = plot.rolling(results)
    assert row_labels(ax) == ["a", "b"]
    blank = ax.collections[0].get_array().mask
    instants = np.unique(results.labels)
    assert not blank[0, (instants >= 30) & (instants <= 195)].any()
    assert not blank[1, (instants >= 32) & (instants <= 97)].any()
    assert blank[1, (instants > 97) & (instants < 302)].all()


def test_expanding_windows_have_no_threshold():
    results = het_rolling(*sample(), window="expanding")
    assert len(plot.rolling(results).lines) == 2
    for options in ({"across": "bh"}, {"horizon": 10}):
        with pytest.raises(ValueError, match="expanding windows"):
            plot.rolling(results, **options)


def test_qq_shows_the_quantiles():
    results = het_batch(*sample(m=50))
    expected, observed = plot.qq(results).lines[0].get_xydata().T
    assert_allclose(10**-expected, np.arange(1, 51) / 51)
    assert_allclose(10**-observed, np.sort(results.pvalue))


def test_qq_thins_a_million_points_and_keeps_the_strongest():
    values = np.random.default_rng(0).random(10**6)
    values[:2] = 0, np.nan
    results = dataclasses.replace(het_batch(*sample(m=2)), pvalue=values)
    observed = plot.qq(results).lines[0].get_ydata()
    assert len(observed) <= 2002
    assert observed[0] == 300
    assert_allclose(10 ** -observed[1:50], np.sort(values)[1:50])


def test_pvalues():
    results = het_batch(*sample(m=200))
    heights = [bar.get_height() for bar in plot.pvalues(results).patches]
    assert sum(heights) == 200
    assert heights[0] == np.sum(results.pvalue < 0.05)


def test_null_distribution():
    result = het_test(*sample(), method=Bootstrap(999, rng=0))
    ax = plot.null_distribution(result)
    assert sum(bar.get_height() * bar.get_width() for bar in ax.patches) == pytest.approx(
        1, abs=0.01
    )
    assert_allclose(ax.lines[0].get_ydata(), stats.chi2.pdf(ax.lines[0].get_xdata(), 3))


def test_the_wrong_kind_of_result():
    result = het_test(*sample())
    for draw in (plot.path, plot.rolling, plot.pvalues, plot.qq):
        with pytest.raises(TypeError, match="this plot needs"):
            draw(result)
    with pytest.raises(ValueError, match="no replicates"):
        plot.null_distribution(result)
