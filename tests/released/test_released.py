"""Programs written against a release keep working, and what they stored keeps opening."""

import gzip
import pickle
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastbp

from helpers import VARIANTS, assert_near_serial
from released import record


def load(version):
    path = Path(__file__).with_name(f"version{version}.pickle.gz")
    return pickle.loads(gzip.decompress(path.read_bytes()))


RECORDINGS = {version: load(version) for version in (1, 2, 3, 4)}
each_version = pytest.mark.parametrize("recording", RECORDINGS.values(), ids=RECORDINGS)
each_case = pytest.mark.parametrize(
    ("recording", "case"),
    [
        pytest.param(recording, case, id=f"{version}-{case}")
        for version, recording in RECORDINGS.items()
        for case in recording["pickles"]
    ],
)


# A serial statistic may have moved by 1e-6 times the larger of itself and 1.
SERIAL_CASES = "serial", "business days", "serial with gaps", "saddlepoint serial"


def assert_same(found, expected, name, serial=False):
    found, expected = np.asarray(found), np.asarray(expected)
    if serial and ("statistic" in name or name in VARIANTS):
        assert_near_serial(found, expected)
    elif expected.dtype.kind == "f":
        rtol = 1e-5 if serial and "pvalue" in name else 1e-8
        assert_allclose(found, expected, rtol=rtol, err_msg=name)
    else:
        assert_array_equal(found, expected, err_msg=name)


def assert_same_table(result, table, apart_from=(), serial=False):
    found = record.plain_table(result)
    assert list(found)[: len(table)] == list(table)
    assert list(result.to_pandas().columns) == list(found)
    for name in table.keys() - set(apart_from):
        if table[name] is not None:
            assert_same(found[name], table[name], name, serial)


def assert_as_recorded(result, recording, case, apart_from=(), serial=False):
    for name, expected in recording["fields"][case].items():
        if name not in apart_from and record.is_recorded(case, name):
            assert_same(attrgetter(name)(result), expected, name, serial)
    if recording["tables"][case] is not None:
        assert_same_table(result, recording["tables"][case], apart_from, serial)
    if case in recording.get("episodes", ()):
        assert_same_table(result.episodes(), recording["episodes"][case], serial=serial)


@each_case
def test_a_call_gives_its_released_values_and_columns(recording, case):
    result = record.calls()[case]()
    # The count of steps differs between processors, and falls as the solver improves.
    assert_as_recorded(result, recording, case, ["n_iter", "notes"], case in SERIAL_CASES)
    # A note keeps its code, but its wording may change. Version 3 had no codes.
    if "notes" in recording["fields"][case]:
        assert len(result.notes) == len(recording["fields"][case]["notes"])
        if "note codes" in recording:
            assert [note.code for note in result.notes] == recording["note codes"][case]


def unpickled(recording, case):
    if case == "stepped" and pd.__version__.startswith("2."):
        pytest.skip("pandas 2 cannot load the index of times that pandas 3 pickled")
    return pickle.loads(recording["pickles"][case])


@each_case
def test_a_pickled_result_loads_with_its_fields_tables_and_summary(recording, case):
    loaded = unpickled(recording, case)
    for result in (loaded, pickle.loads(pickle.dumps(loaded))):
        assert_as_recorded(result, recording, case)
        summary = result.summary()
        assert summary.startswith(recording["summaries"][case].split("\n\n")[0])
        assert repr(result).startswith("HetResult")
        # The only table of a rolling result is that of its episodes.
        assert "<table>" in result._repr_html_() or not len(result.episodes())


@pytest.mark.parametrize("version", [2, 3, 4])
def test_pickled_episodes_load_with_their_tables(version):
    for case, stored in RECORDINGS[version]["pickled episodes"].items():
        episodes = pickle.loads(stored)
        assert len(episodes)
        assert "peak" in repr(episodes)
        assert_same_table(episodes, RECORDINGS[version]["episodes"][case])


@pytest.mark.parametrize(
    ("version", "case"),
    [(version, case) for version in (3, 4) for case in RECORDINGS[version]["notes"]],
)
def test_pickled_results_keep_their_notes(version, case):
    recording = RECORDINGS[version]
    notes = unpickled(recording, case).notes
    assert list(notes) == list(recording["notes"][case])
    if "note codes" in recording:
        assert [note.code for note in notes] == recording["note codes"][case]


@each_version
def test_pickled_results_can_be_plotted_and_adjusted(recording):
    plots = {"formula": "residuals", "bootstrap": "null_distribution", "path": "path"}
    plots |= {"rolling": "rolling", "panel": "rolling", "batch": "pvalues"}
    for case, name in plots.items():
        ax = getattr(fastbp.plot, name)(pickle.loads(recording["pickles"][case]))
        assert ax.has_data()
    batch = pickle.loads(recording["pickles"]["batch"])
    assert_allclose(batch.adjusted_pvalue("bonferroni"), np.minimum(6 * batch.pvalue, 1))


@each_version
def test_released_arguments_keep_their_places_and_defaults(recording):
    today = record.signatures()
    for name, parameters in recording["signatures"].items():
        assert parameters.items() <= today[name].items(), name
        positional = [key for key, (kind, _) in parameters.items() if kind != "KEYWORD_ONLY"]
        assert list(today[name])[: len(positional)] == positional, name
    assert {name: fastbp.Status[name] for name in recording["statuses"]} == recording["statuses"]


@each_version
def test_released_flags_keep_their_choices(recording):
    today = record.flags()
    for command, flags in recording["flags"].items():
        for flag, choices in flags.items():
            assert choices <= today[command][flag], (command, flag)
