"""Text in a wide table costs little work, which is counted in calls and in passes over the file."""

import cProfile
import pstats
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from fastbp._cli.parser import parse_arguments
from fastbp._cli.prepare import prepare
from fastbp._files import numerals
from fastbp._files.messages import Messages

RNG = np.random.default_rng(5)
NAMES = [f"p{j}" for j in range(400)]
NUMBERS = pd.DataFrame(RNG.lognormal(3, 1, (12, len(NAMES))).round(2), columns=NAMES)
NUMBERS = NUMBERS.rename("S{}".format).rename_axis("sample")
WITH_GAPS = NUMBERS.copy()
WITH_GAPS.iloc[4, 1:] = np.nan
STYLES = {"commas": (",", "."), "tabs": ("\t", "."), "decimal commas": (";", ",")}


def with_text_rows(frame, *positions):
    rows = frame.T
    for i, position in enumerate(positions):
        rows.insert(position, f"about{i}", [f"GENE{j}A" for j in range(len(NAMES))])
    return rows.T


def with_text_columns(frame):
    words = pd.DataFrame("some words", frame.index, [f"t{j}" for j in range(0, len(NAMES), 4)])
    return frame.join(words)


# Each is a table of numbers, and the same with text. Transposing swaps rows and columns.
TABLES = {
    "a row of text": (NUMBERS, with_text_rows(NUMBERS, 0)),
    "rows of text at both ends": (NUMBERS, with_text_rows(NUMBERS, 12, 0, 0)),
    "a row of text and gaps": (WITH_GAPS, with_text_rows(WITH_GAPS, 0)),
    "a row of text and counts": (
        NUMBERS.round().astype(int),
        with_text_rows(NUMBERS.round().astype(int), 0),
    ),
    "columns of text": (NUMBERS, with_text_columns(NUMBERS)),
    "flags": (NUMBERS, NUMBERS.map("{}*".format)),
}


def counting_work(*words):
    """The columns of a command, the calls made to read them, and the passes over the file."""
    with cProfile.Profile() as profile:
        columns = prepare(parse_arguments(list(words)), Messages())
    calls = Counter()
    for (*_, name), (count, *_) in pstats.Stats(profile).stats.items():
        calls[name] += count
    # Parquet is read within `reading`, a generator that is entered twice each time.
    return pd.DataFrame(columns.data), calls.total(), calls["read_csv"] + calls["reading"] // 2


def read(path, frame, style="tabs", transpose=False):
    separator, point = STYLES[style]
    text = (frame.T if transpose else frame).to_csv(sep=separator, na_rep="NA")
    path.write_bytes(text.replace(".", point).encode())
    flags = ["--transpose"] if transpose else []
    return counting_work("batch", str(path), "--x", "p0", *flags)


@pytest.mark.parametrize(
    ("style", "transpose"), [("tabs", True), ("commas", False), ("decimal commas", False)]
)
@pytest.mark.parametrize("table", TABLES)
def test_text_adds_little_work(tmp_path, table, style, transpose):
    numbers, with_text = TABLES[table]
    _, plain_calls, _ = read(tmp_path / "data", numbers, style, transpose)
    found, calls, passes = read(tmp_path / "data", with_text, style, transpose)
    np.testing.assert_array_equal(found[NAMES], numbers)
    assert calls < 1.5 * plain_calls
    assert 1 <= passes <= 7


def test_a_column_of_text_among_the_samples_is_left_out(tmp_path):
    found, *_ = read(tmp_path / "data", with_text_rows(NUMBERS, 6), transpose=True)
    np.testing.assert_array_equal(found[NAMES], NUMBERS)


@pytest.mark.parametrize("odd", ["SEPT11", "Sep-02", "43891"])
@pytest.mark.parametrize("place", [0, 2])
def test_a_symbol_that_looks_like_a_value_does_not_make_a_sample(cli, odd, place):
    genes = NUMBERS.T.copy()
    genes.insert(place, "Symbol", ["TP53", odd, *["RFC2"] * (len(genes) - 2)])
    genes.to_csv("data", sep="\t")
    NUMBERS.T.to_csv("plain", sep="\t")
    found, plain = (
        cli(f"batch {name} --transpose --x p0 --format csv") for name in ("data", "plain")
    )
    assert found.out == plain.out
    assert "'Symbol': annotations, not samples" in found.err
    assert "blank" not in found.err


@pytest.mark.parametrize("cells_at_once", [1, 8, 1000])
def test_columns_that_are_read_together_keep_their_own_meanings(
    tmp_path, monkeypatch, cells_at_once
):
    monkeypatch.setattr(numerals, "_CELLS_AT_ONCE", cells_at_once)
    columns = {
        "p0": (["1", "0", "2", "3"], [1, 0, 2, 3]),
        "truth": (["true", "False", "", "TRUE"], [1, 0, np.nan, 1]),
        "amounts": (["1k", "2m", "3", "1bn"], [1e3, 2e6, 3, 1e9]),
        "metres": (["1m", "2m", "3m", "4m"], None),
        "terms": (["1Y", "3M", "6M", "2Y"], None),
        "millions": (["3M", "6M", "1K", "2"], [3e6, 6e6, 1e3, 2]),
        "points": (["1.5", "1,000.5", "2", "3"], [1.5, 1000.5, 2, 3]),
        "commas": (["1,5", "1.000,5", "2", "3"], [1.5, 1000.5, 2, 3]),
        "infinite": (["$1", "inf", "2", "3"], [1, np.inf, 2, 3]),
        "percent": (["1%", "2%", "NA", "50%"], [0.01, 0.02, np.nan, 0.5]),
    }
    typed = pd.DataFrame({name: cells for name, (cells, _) in columns.items()})
    meant = pd.DataFrame({name: values for name, (_, values) in columns.items() if values})
    found, *_ = read(tmp_path / "data", typed)
    pd.testing.assert_frame_equal(found, meant.astype(float), check_like=True)


def search_for_times(path, name, command):
    frame = NUMBERS.set_axis(["p0", "p1", *map(name.format, range(2, len(NAMES)))], axis=1)
    frame.to_csv(path) if path.suffix == ".csv" else frame.to_parquet(path)
    return counting_work(*command.split(), str(path), "--x", "p0")


@pytest.mark.parametrize("file", ["data.csv", "data.parquet"])
@pytest.mark.parametrize("command", ["batch --serial", "rolling --y p1 --window 9"])
@pytest.mark.parametrize("name", ["{}_s_at", "day{}"])
def test_the_search_for_times_reads_all_likely_columns_at_once(tmp_path, file, command, name):
    expected, _, plain_passes = search_for_times(tmp_path / file, "p{}", command)
    found, _, passes = search_for_times(tmp_path / file, name, command)
    np.testing.assert_array_equal(found, expected)
    assert passes <= plain_passes + 1


def test_gene_probes_are_not_searched_for_times(tmp_path):
    _, plain_calls, _ = search_for_times(tmp_path / "data.csv", "p{}", "batch --serial")
    _, calls, _ = search_for_times(tmp_path / "data.csv", "{}_s_at", "batch --serial")
    assert calls < 1.1 * plain_calls


def test_times_are_found_under_a_name_that_ends_in_at(tmp_path):
    seconds = 1_700_000_000 - RNG.integers(1, 10**5, len(NUMBERS)).cumsum()
    NUMBERS[["p0", "p1"]].assign(sent_at=seconds).to_csv(tmp_path / "data.csv")
    words = "test", str(tmp_path / "data.csv"), "--y", "p1", "--x", "p0", "--serial"
    found, *_ = counting_work(*words)
    np.testing.assert_array_equal(found["p1"], NUMBERS["p1"][::-1])
