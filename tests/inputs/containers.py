"""One table, as each library and family of dtypes would hold it."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

AUTUMN = pd.date_range("2024-11-03 04:00", periods=4, freq="h", tz="UTC")
SIZES = ["small", "medium", "large", "huge"]
# Four labels of each type, in the order that results must have.
LABELS = {
    "text": pd.array(["A", "a", "b", "é"], dtype="string"),
    "integers": pd.array([-3, 2, 10, 11], dtype="Int64"),
    "large integers": pd.array(2**60 + np.arange(4), dtype="Int64"),
    "floats": pd.array([-0.5, 1.0, 2.5, 1e20], dtype="Float64"),
    "decimals": pd.array([Decimal(v) for v in ("0.10", "2.00", "9.50", "10.25")], dtype=object),
    "categories": pd.Categorical(SIZES, SIZES, ordered=True),
    "dates": pd.array([datetime.date(2020, 1, day) for day in (1, 2, 10, 20)], dtype=object),
    "times": pd.date_range("2020", periods=4, freq="7h", unit="us").array,
    "nanoseconds": pd.to_datetime(17 * 10**17 + np.arange(4)).array,
    "autumn": AUTUMN.tz_convert("America/New_York").as_unit("us").array,
    "zoned nanoseconds": pd.to_datetime(np.arange(4) + 10**18, utc=True).tz_convert("CET").array,
    "durations": pd.to_timedelta([1, 2, 10, 90], "h").as_unit("us").array,
    "short durations": pd.to_timedelta([1, 2, 10, 1500], "ns").array,
}


def as_arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()


def as_polars(frame):
    ordered = {
        name: pl.Enum(list(column.cat.categories))
        for name, column in frame.items()
        if column.dtype == "category"
    }
    return pl.from_arrow(as_arrow(frame)).cast(ordered)


def as_objects(frame):
    return frame.astype({name: object for name in frame if frame[name].dtype != "category"})


def in_chunks(frame):
    table = as_arrow(frame)
    return pa.concat_tables([table[:7], table[7:]])


CONTAINERS = {
    "pandas": lambda frame: frame,
    "pandas objects": as_objects,
    "pandas Arrow": lambda frame: as_arrow(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": as_polars,
    "Arrow": in_chunks,
}


def random_table(labels, seed, gaps=True, n=160):
    """The table, and the position in `labels` of each row's key, or -1."""
    rng = np.random.default_rng(seed)
    codes = rng.integers(-1 if gaps else 0, len(labels), n)
    tenths, count = rng.integers(10, 90, n), rng.integers(0, 100, n)
    columns = {
        "y": tenths / 10 + rng.normal(size=n) * (2 + codes),
        "price": [Decimal(int(value)) / Decimal("10.0") for value in tenths],
        "count": pd.Series(count, dtype="Int8").mask(gaps & (count > 95)),
        "flag": pd.Series(count % 2 == 0, dtype="boolean").mask(gaps & (count < 3)),
        "key": labels.take(codes, allow_fill=True),
    }
    return pd.DataFrame(columns), codes
