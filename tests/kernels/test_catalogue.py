"""A score or a kind of Z needs only its declaration."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest

from fastbp._kernels.statistics.catalogue import NORMAL, SKEW_ADJUSTED, Score, Variant

from helpers import run_python


def test_new_declarations_work_in_every_route():
    script = Path(__file__).with_name("declared.py")
    path = {"PYTHONPATH": os.pathsep.join(sys.path)}
    run_python(
        f"import runpy; runpy.run_path({str(script)!r}, {{}}, '__main__')", env=os.environ | path
    )


@pytest.mark.parametrize(("variance", "reason"), [(NORMAL, "normal"), (SKEW_ADJUSTED, "slope")])
def test_a_variance_that_a_score_cannot_have_is_refused(variance, reason):
    with pytest.raises(ValueError, match=reason):
        Variant("glejser", "", "", Score(lambda u, weight, beta: np.abs(u)), variance)
