"""What in a design gives reason to doubt a result."""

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
    """The flags for the least effective number of clusters, over the keys and Z's columns."""
    clusters = design.clusters
    tested = design.tested
    least = float(clusters.fewest)
    for number in range(min(clusters.n_groupings, 2)):
        key = clusters.groupings[number]
        for j in range(tested.rank):
            column = tested.columns + j * tested.pitch
            least = smaller(effective_number(column, tested.n, key, clusters.squares), least)
    flags = int(least + 0.5) * CLUSTER_COUNT if least < AMPLE_CLUSTERS else 0
    # Each other column adds about 1 by chance.
    highest = smaller(least + tested.rank - 1, float(clusters.fewest))
    if chi2_tail(highest, tested.rank) > HARDLY_REJECTED:
        flags |= FEW_CLUSTERS
    return flags


@kernel
def design_flags(model: Model, beta: float, design: Out[Design]) -> int:
    """The flags that a design earns, whatever its response."""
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
        if design.leverage < 0.0:
            design.leverage = find_leverages(design.tested, design.leverages)
        if design.leverage > larger(HIGH_LEVERAGE, TIMES_THE_MEAN * df / design.x.n):
            flags |= LEVERAGE
    return flags
