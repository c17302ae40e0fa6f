"""Programs written against a release keep working, and what they stored keeps opening."""

import gzip
import pickle
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastbp

from released import record

RECORDING = pickle.loads(
    gzip.decompress(Path(__file__).with_name("version1.pickle.gz").read_bytes())
)
CASES = list(RECORDING["pickles"])


def assert_same(found, expected, name):
    found, expected = np.asarray(found), np.asarray(expected)
    if expected.dtype.kind == "f":
        assert_allclose(found, expected, rtol=1e-8, err_msg=name)
    else:
        assert_array_equal(found, expected, err_msg=name)


def assert_as_recorded(result, case, apart_from=()):
    for name, expected in RECORDING["fields"][case].items():
        if name not in apart_from:
            assert_same(attrgetter(name)(result), expected, name)
    if (table := RECORDING["tables"][case]) is not None:
        found = record.plain_table(result)
        assert list(found)[: len(table)] == list(table)
        assert list(result.to_pandas().columns) == list(found)
        for name in table.keys() - set(apart_from):
            assert_same(found[name], table[name], name)


@pytest.mark.parametrize("case", CASES)
def test_a_call_gives_its_released_values_and_columns(case):
    # The count of steps differs between processors, and falls as the solver improves.
    assert_as_recorded(record.calls()[case](), case, apart_from=["n_iter"])


@pytest.mark.parametrize("case", CASES)
def test_a_pickled_result_loads_with_its_fields_tables_and_summary(case):
    loaded = pickle.loads(RECORDING["pickles"][case])
    for result in (loaded, pickle.loads(pickle.dumps(loaded))):
        assert_as_recorded(result, case)
        summary = result.summary()
        assert summary.startswith(RECORDING["summaries"][case].split("\n\n")[0])
        assert "<table>" in result._repr_html_() and repr(result).startswith("HetResult")


def test_pickled_results_can_be_plotted_and_adjusted():
    plots = {"formula": "residuals", "bootstrap": "null_distribution", "path": "path"}
    plots |= {"rolling": "rolling", "panel": "rolling", "batch": "pvalues"}
    for case, name in plots.items():
        ax = getattr(fastbp.plot, name)(pickle.loads(RECORDING["pickles"][case]))
        assert ax.has_data()
    batch = pickle.loads(RECORDING["pickles"]["batch"])
    assert_allclose(batch.adjusted_pvalue("bonferroni"), np.minimum(6 * batch.pvalue, 1))


def test_released_arguments_keep_their_places_and_defaults():
    today = record.signatures()
    for name, parameters in RECORDING["signatures"].items():
        assert parameters.items() <= today[name].items(), name
        positional = [key for key, (kind, _) in parameters.items() if kind != "KEYWORD_ONLY"]
        assert list(today[name])[: len(positional)] == positional, name
    assert {name: fastbp.Status[name] for name in RECORDING["statuses"]} == RECORDING["statuses"]


def test_released_flags_keep_their_choices():
    today = record.flags()
    for command, flags in RECORDING["flags"].items():
        for flag, choices in flags.items():
            assert choices <= today[command][flag], (command, flag)
