"""Finds the features of a design that give reason to doubt a result.

A *flag* is a bit in a regression's row of output, from which `_notes/` later makes a note.
"""

from fastbp._kernels.algebra.columns import find_leverages
from fastbp._kernels.design.clusters import effective_number
from fastbp._kernels.design.state import Design, Model
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.chi2 import chi2_tail
from fastbp._kernels.statistics.state import (
    CLUSTER_COUNT,
    DROPPED_X,
    DROPPED_Z,
    FEW_CLUSTERS,
    HARDLY_REJECTED,
    LEVERAGE,
    LONE_ROWS,
)

# At beta = 0 one row can carry the statistic up to its leverage in Z times n. That shows in the
# tail when the leverage is both large and many times the mean. Normal regressors seldom are.
HIGH_LEVERAGE = 0.2
TIMES_THE_MEAN = 8.0
# Beyond this many, the p-value that they allow is under 1e-9, and their number is not kept.
AMPLE_CLUSTERS = 40


@kernel
def cluster_flags(design: Out[Design]) -> int:
    """Return the flags that describe the effective number of clusters.

    That number is the smallest over the keys and the columns of U. If it is under AMPLE_CLUSTERS,
    it is rounded and stored in the bits from CLUSTER_COUNT up. FEW_CLUSTERS is set if even the
    highest statistic that it allows would hardly reject.
    See "Clusters and absorbed effects" in docs/method.md.
    """
    clusters = design.clusters
    tested = design.tested
    least = float(clusters.fewest)
    for number in range(min(clusters.n_groupings, 2)):  # a third is only the keys' pairs
        key = clusters.groupings[number]
        for j in range(tested.rank):
            column = tested.columns + j * tested.pitch
            least = smaller(effective_number(column, tested.n, key, clusters.squares), least)
    flags = int(least + 0.5) * CLUSTER_COUNT if least < AMPLE_CLUSTERS else 0
    # That column can bring the statistic to about `least`, and each other adds about 1 by chance.
    highest = smaller(least + tested.rank - 1, float(clusters.fewest))
    if chi2_tail(highest, tested.rank) > HARDLY_REJECTED:
        flags |= FEW_CLUSTERS
    return flags


@kernel
def design_flags(model: Model, beta: float, design: Out[Design]) -> int:
    """Return the flags that depend on the design alone, whatever the response.

    They mark dropped columns of X or Z, rows left out for being alone in their unit, few clusters,
    and at β = 0 a row of high leverage in Z. The costly ones are kept until the design changes.
    """
    df = design.tested.rank
    flags = 0
    if design.x.rank < model.n_x + model.intercept:
        flags |= DROPPED_X
    if df < model.z_width:
        flags |= DROPPED_Z
    if model.key_column and design.units.n_alone:
        flags |= LONE_ROWS
    if model.n_codes:
        if design.clusters.version != design.version:
            design.clusters.version = design.version
            design.clusters.flags = cluster_flags(design)
        flags |= design.clusters.flags
    # The leverage of lagged scores comes from the errors' own tails, not from the design.
    if beta == 0.0 and not model.lags:
        if design.leverage < 0.0:  # not yet found for this design
            design.leverage = find_leverages(design.tested, design.leverages)
        # The mean leverage is df / n.
        if design.leverage > larger(HIGH_LEVERAGE, TIMES_THE_MEAN * df / design.x.n):
            flags |= LEVERAGE
    return flags
