"""Keys of every type give the same groups, labels and random streams from every library."""

import datetime
import hashlib

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal

from fastbp import Bootstrap, het_grouped, het_rolling
from fastbp._inputs.levels import encode
from fastbp._inputs.library_columns import read_column
from fastbp._problems.groups import group_streams

from helpers import assert_identical, run_python, sample
from inputs.containers import CONTAINERS, LABELS, SIZES, random_table

pytestmark = pytest.mark.filterwarnings("ignore::fastbp.RegressionWarning")
Y, X = sample()


def plain_zone(table):
    """pandas 2 has two classes for one zone, and takes zoned times to be in nanoseconds."""
    if pd.__version__.startswith("2.") and isinstance(table.key.dtype, pd.DatetimeTZDtype):
        zone = str(table.key.dt.tz)
        return table.assign(key=table.key.dt.tz_convert("UTC").dt.tz_convert(zone).dt.as_unit("ns"))
    return table


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("kind", LABELS)
def test_groups_labels_and_streams_agree(kind, gaps):
    frame, codes = random_table(LABELS[kind], seed=len(kind), gaps=gaps)
    options = {"y": "y", "x": ["price"], "groups": "key", "method": Bootstrap(19, rng=0)}
    first = het_grouped(data=frame, **options)
    assert first.nobs.tolist() == np.bincount(codes[codes >= 0]).tolist()
    expected = pd.to_datetime(LABELS[kind]) if kind == "dates" else LABELS[kind]
    assert list(first.to_pandas().key) == list(expected)
    for convert in CONTAINERS.values():
        results = het_grouped(data=convert(frame), **options)
        assert_identical(results, first)
        assert results.labels.dtype == first.labels.dtype
        assert list(map(str, results.labels)) == list(map(str, first.labels))
        pd.testing.assert_frame_equal(
            plain_zone(results.to_pandas()), plain_zone(first.to_pandas())
        )
        assert_frame_equal(results.to_polars(), first.to_polars())
    assert first.to_polars()["key"].n_unique() == 4


@pytest.mark.parametrize(
    "kind", ["large integers", "nanoseconds", "autumn", "zoned nanoseconds", "short durations"]
)
def test_times_keep_their_order_and_their_type(kind):
    frame, codes = random_table(LABELS[kind], seed=0)
    options = {"y": "y", "x": ["price"], "window": 30}
    expected = het_rolling(data=frame, time=np.where(codes < 0, np.nan, codes), **options)
    for convert in CONTAINERS.values():
        results = het_rolling(data=convert(frame), time="key", **options)
        assert_identical(results, expected)
        pd.testing.assert_series_equal(plain_zone(results.to_pandas()).key, plain_zone(frame).key)
        assert results.to_polars()["key"].equals(pl.from_pandas(frame.key), check_dtypes=True)


@pytest.mark.parametrize(
    ("label", "spelling"),
    [
        (3.0, "3"),
        (True, "True"),
        (datetime.date(2020, 1, 2), "2020-01-02"),
        (pd.Timestamp("2020-01-02 03:00"), "2020-01-02T03:00"),
        (LABELS["autumn"][2], "2024-11-03 01:00:00-05:00"),
        (np.timedelta64(90, "s"), "0:01:30"),
        (pd.Period("2020-01"), "2020-01"),
    ],
)
def test_a_stream_follows_from_the_released_spelling_of_its_label(label, spelling):
    digest = hashlib.blake2b(ascii((spelling,)).encode(), digest_size=8).digest()
    key = encode(read_column(pd.Series([label]), exact=True))
    assert group_streams([key]).tolist() == [int.from_bytes(digest, "little", signed=True)]


def test_an_arrow_dictionary_keeps_its_type_and_any_order_that_was_declared():
    numbers = pa.array([10, 9, None] * 40).dictionary_encode()
    assert het_grouped(Y, X, groups=numbers).labels.tolist() == [9, 10]
    frame = pd.DataFrame({"size": pd.Categorical(SIZES[::-1] * 30, [*SIZES, "unused"])})
    for table in (frame, pa.Table.from_pandas(frame)):
        assert het_grouped(Y, X, data=table, groups="size").labels.tolist() == SIZES


@pytest.mark.parametrize("dtype", [pa.float64(), pa.string_view()])
def test_nan_and_null_keys_are_left_out(dtype):
    keys = pa.array([np.nan, None, 1.0] * 40 if dtype == pa.float64() else [None, None, "a"] * 40)
    keys = keys.cast(dtype)
    for groups in (keys, pl.Series(keys), pd.Series(keys, dtype=pd.ArrowDtype(dtype))):
        assert het_grouped(Y, X, groups=groups).nobs.tolist() == [40]


def test_python_times_in_the_repeated_hour_stay_apart():
    times = [time.to_pydatetime() for time in LABELS["autumn"]] * 30
    assert het_grouped(Y, X, groups=times).nobs.tolist() == [30] * 4


def test_zoned_times_need_no_pandas():
    run_python(
        "import sys; sys.modules['pandas'] = None\n"
        "import fastbp, numpy as np, polars as pl\n"
        "start = np.datetime64('2024-11-03T05', 'us')\n"
        "hours = pl.Series(start + np.arange(60) % 2 * 36 * 10**8)\n"
        "hours = hours.dt.replace_time_zone('UTC').dt.convert_time_zone('America/New_York')\n"
        "y, x = np.random.default_rng(0).normal(size=(2, 60))\n"
        "assert fastbp.het_grouped(y, x, groups=hours).to_polars()['group'].equals(hours[:2])"
    )
