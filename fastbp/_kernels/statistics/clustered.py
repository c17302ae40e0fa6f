"""The variance of a score whose rows may depend on each other within clusters or absorbed units.

A row's *terms* are its entries in some columns, times its score. G has a row for each cluster, with
the sums of its terms, and the variance is V = G'G.
See "Clusters and absorbed effects" in docs/method.md.

Q and U are the orthonormal bases of X and of centred Z, and ψ is the coefficient score. A
*grouping* is a key of clusters, or the pairs of two keys. Outside the lanes, a form's fields are
the same in every lane, so lane 0 is read.
"""

import math

from fastbp._kernels.algebra.basis import place
from fastbp._kernels.algebra.cholesky import factorise, solve
from fastbp._kernels.algebra.columns import copy, fill, project
from fastbp._kernels.algebra.gram import ONE_BLOCK, add_gram, cross_products
from fastbp._kernels.algebra.state import Basis, System
from fastbp._kernels.codes import OK, TOO_FEW_OBS
from fastbp._kernels.design.state import Clusters, Design, Model
from fastbp._kernels.design.z_basis import overlap_of
from fastbp._kernels.machine.language import *
from fastbp._kernels.shared_passes import CLUSTER_SUMS
from fastbp._kernels.statistics.state import ClusterSums, Scores, Tests

# Under this share of the largest, a pivot means that too few clusters inform some direction of Z.
LEAST_PIVOT_SHARE = 1e-12
# Threads each have their own sums, which pays only for up to this many clusters.
MOST_SHARED_CLUSTERS = 20_000
# The numbers of the groupings that the scores can be summed by.
FIRST_KEY, SECOND_KEY, PAIRS = range(3)


@kernel
def allow_for_skew(
    model: Model, design: Design, first: int, count: int, state: ClusterSums, terms: Out[Doubles]
) -> None:
    """Subtract λ (QQ'U)ᵢ ψᵢ from each row's terms, as the variance of `skew_robust` requires.

    That is the part of a term which comes from the error in the coefficients, and it sums to 0 over
    all the rows. `terms` has a column for each of U's, BLOCK apart, which holds the `count` rows
    from row `first`. λ is `state.slope`. See "Clusters and absorbed effects" in docs/method.md.
    """
    x = design.x
    coef_scores = state.coef_scores + first
    for k in range(design.tested.rank):
        out = terms + k * BLOCK
        for j in range(x.rank):
            overlap = overlap_of(model, design, k, j)  # column k of U times column j of Q
            if overlap != 0.0:
                column = x.columns + (j * x.pitch + first)
                factor = state.slope * overlap
                for i in range(0, count, PAD):
                    owed = load_wide(column, i) * load_wide(coef_scores, i)
                    store(out, i, fnma(owed, factor, load_wide(out, i)))


@kernel
def add_by_cluster(
    terms: Doubles, width: int, count: int, of_row: SmallInts, sums: Out[Doubles], pitch: int
) -> None:
    """Add each of `count` rows of terms to the sums of the cluster that it belongs to.

    `terms` has `width` columns, BLOCK apart, and `of_row` has the number of each row's cluster.
    `sums` has `width` columns too, `pitch` apart, with an entry for each cluster.
    """
    # Three columns at a time: in sorted rows, each sum waits for the one before.
    for k in range(0, width, 3):
        # Past the width these repeat column k. All three sums are read before any is stored, so a
        # repeat adds nothing twice.
        t0, t1, t2, _ = four_columns(terms, BLOCK, k, width)
        s0, s1, s2, _ = four_columns(sums, pitch, k, width)
        for i in range(count):
            cluster = of_row[i]
            sum0 = s0[cluster] + t0[i]
            sum1 = s1[cluster] + t1[i]
            sum2 = s2[cluster] + t2[i]
            s0[cluster] = sum0
            s1[cluster] = sum1
            s2[cluster] = sum2


@kernel
def lay_out_sums(clusters: Clusters, width: int, state: Out[ClusterSums]) -> int:
    """Fill `state.layout` for sums of `width` columns, by each of the groupings in `clusters`.

    Return the total number of clusters, with each grouping's count padded.
    """
    layout = state.layout
    # The room holds a matrix, whose rows are written in fours, then one block of terms, and then
    # each grouping's G.
    layout.matrix_length = whole_fours(width + 1) * state.pitch
    layout.terms = layout.matrix_length
    length = layout.terms + width * BLOCK
    n_clusters = 0
    for number in range(clusters.n_groupings):
        padded_count = whole_pads(clusters.groupings[number].count)
        layout.sums[number] = length
        length += width * padded_count
        n_clusters += padded_count
    layout.length = length
    return n_clusters


@kernel
def select_sums(clusters: Clusters, number: int, width: int, state: Out[ClusterSums]) -> None:
    """Point `state.sums` at grouping `number`'s G: `width` columns, with a row per cluster."""
    count = clusters.groupings[number].count
    place(state.sums, state.room + state.layout.sums[number], width, count, whole_pads(count))


@kernel
def variance_by(number: int, state: Out[ClusterSums]) -> Out[Doubles]:
    """Return the place of the matrix V for grouping `number`: FIRST_KEY, SECOND_KEY or PAIRS."""
    return state.variances + number * state.layout.matrix_length


@kernel
def sum_by_cluster(
    columns: Basis, room: Out[Doubles], model: Model, design: Design, state: ClusterSums
) -> float:
    """Multiply each row of `columns` by its centred score, and sum those terms within each cluster.

    The score, its mean and any allowance for skew are given in `state`. `room` is laid out as
    `state.layout` says, and receives G for every grouping. If there are two keys whose pairs are
    all single rows, it also receives the variance by those pairs. The return value is always 0.
    See "Clusters and absorbed effects" in docs/method.md.
    """
    clusters = design.clusters
    width = columns.rank
    layout = state.layout
    terms = room + layout.terms
    fill(room, 0, layout.length, 0.0)
    for first in range(columns.first, columns.padded, BLOCK):
        count = min(BLOCK, columns.padded - first)
        score = state.score + first
        mean = state.mean
        for k in range(width):
            column = columns.columns + (k * columns.pitch + first)
            for i in range(0, count, PAD):
                store(terms, k * BLOCK + i, load_wide(column, i) * (load_wide(score, i) - mean))
        if state.slope != 0.0:
            allow_for_skew(model, design, first, count, state, terms)
        rows = min(count, columns.n - first)  # the padding belongs to no cluster
        for number in range(clusters.n_groupings):
            grouping = clusters.groupings[number]
            pitch = whole_pads(grouping.count)
            sums = room + layout.sums[number]
            add_by_cluster(terms, width, rows, grouping.of_row + first, sums, pitch)
        # Two keys have no third grouping if each pair is a row. The pairs' V is then terms'terms,
        # which is summed in the matrix at the start of the room.
        if clusters.n_groupings == 2:
            registers = count // lanes(terms)
            add_gram(
                terms,
                BLOCK,
                width,
                constant=0,
                weights=design.ones,
                registers=registers,
                matrix_address=address(room),
                matrix_pitch=state.pitch,
            )
    return 0.0


@kernel
def find_variances(model: Model, design: Design, columns: Basis, state: Out[ClusterSums]) -> None:
    """Compute V = G'G, the variance of the product of `columns` with `state.score`, by each key.

    `variance_by` then finds each matrix, and `state.sums` is left at G for the last grouping.
    See "Clusters and absorbed effects" in docs/method.md.
    """
    clusters = design.clusters
    width = columns.rank
    room = state.room
    layout = state.layout
    n_clusters = lay_out_sums(clusters, width, state)
    # Either call fills `room` with each grouping's G. The team runs the same kernel on stripes.
    if columns.team and n_clusters <= MOST_SHARED_CLUSTERS:
        by_team(columns.team, CLUSTER_SUMS, columns, room, layout.length, model, design, state)
    else:
        sum_by_cluster(columns, room, model, design, state)
    # If each pair is a single row, the room starts with their V. Otherwise the loop writes it.
    copy(room, variance_by(PAIRS, state), layout.matrix_length)
    for number in range(clusters.n_groupings):
        # Point `state.sums` at this grouping's G, and take G'G, which has weights of 1.
        select_sums(clusters, number, width, state)
        cross_products(state.sums, variance_by(number, state), state.pitch, design.ones, ONE_BLOCK)


@kernel
def inverse_form(
    state: Out[ClusterSums],
    one: float,
    other: float,
    pairs: float,
    along: Doubles,
    system: Out[System],
) -> float:
    """Return S' inv(V) S, or NaN if V is not positive definite. `along` is the vector S.

    V is `one` times the variance by the first key, plus `other` times that by the second, plus
    `pairs` times that by their pairs. `find_variances` must have computed those.
    """
    size = state.sums.rank
    by_first = variance_by(FIRST_KEY, state)
    by_second = variance_by(SECOND_KEY, state)
    by_pairs = variance_by(PAIRS, state)
    largest = 0.0
    for j in range(size):
        for at in range(j * state.pitch, j * state.pitch + j + 1):
            value = one * by_first[at]
            if other:  # with one key, the other two matrices are not valid
                value += other * by_second[at] + pairs * by_pairs[at]
            system.matrix[at] = value
        largest = larger(system.matrix[j * state.pitch + j], largest)
    if not factorise(system, size, LEAST_PIVOT_SHARE * largest):
        return math.nan
    return solve(system, size, along, system.step)


@kernel
def cluster_statistic(
    model: Model, design: Design, along: Doubles, state: Out[ClusterSums], system: Out[System]
) -> float:
    """Return the clustered statistic S' inv(V) S of the score in `state`. `along` is S = U'score.

    With two keys, return the smallest of the statistics by each key alone and by both, leaving out
    the last if its V is not positive definite. The result is NaN if either key's own V is singular.
    See "Clusters and absorbed effects" in docs/method.md.
    """
    find_variances(model, design, design.tested, state)
    # `one`, `other` and `pairs` weigh the V of the first key, of the second and of their pairs.
    statistic = inverse_form(state, one=1.0, other=0.0, pairs=0.0, along=along, system=system)
    if design.clusters.n_groupings == 1:
        return statistic
    by_other = inverse_form(state, one=0.0, other=1.0, pairs=0.0, along=along, system=system)
    if math.isnan(by_other):
        return math.nan
    by_both = inverse_form(state, one=1.0, other=1.0, pairs=-1.0, along=along, system=system)
    # `smaller` gives its second argument if either is NaN.
    return smaller(by_both, smaller(by_other, statistic))


@kernel
def sum_by_weaker_key(
    model: Model, design: Design, along: Doubles, state: Out[ClusterSums], system: Out[System]
) -> None:
    """Point `state.sums` at the clusters' sums G, for the key whose own statistic is the smaller.

    The score to sum is the one in `state`, and `along` is its product S with each column of U.
    See "The bootstrap" in docs/method.md.
    """
    find_variances(model, design, design.tested, state)
    weaker = FIRST_KEY
    if design.clusters.n_groupings > 1:
        # Each is the statistic S' inv(V) S, with the V of one key alone.
        by_first = inverse_form(state, one=1.0, other=0.0, pairs=0.0, along=along, system=system)
        by_second = inverse_form(state, one=0.0, other=1.0, pairs=0.0, along=along, system=system)
        if by_second < by_first:
            weaker = SECOND_KEY
    select_sums(design.clusters, weaker, design.tested.rank, state)


@kernel
def choose_score(design: Design, number: int, scores: Out[Scores], state: Out[ClusterSums]) -> None:
    """Make score `number` the one that is summed within clusters, with no allowance for skew.

    Its product S with each column of U goes to `scores.along`.
    """
    state.coef_scores = scores.coef_scores
    state.score = scores.tested + number * design.x.pitch
    state.mean = in_lane(scores.forms[number].mean, 0)
    state.slope = 0.0
    project(design.tested, scores.along, state.score)


@kernel
def clustered_forms(
    model: Model,
    tests: Tests,
    design: Design,
    scores: Out[Scores],
    state: Out[ClusterSums],
    system: Out[System],
) -> int:
    """Fill each score's form so that it gives the clustered statistics, and return a status.

    A form's statistics are its explained squares over its variance, so each clustered statistic is
    stored times that variance. The status is TOO_FEW_OBS if some V is singular.
    See "Clusters and absorbed effects" in docs/method.md.
    """
    for k in range(tests.n_scores):
        form = scores.forms[k]
        choose_score(design, k, scores, state)  # points `state` at it, and puts S in `scores.along`
        plain = adjusted = cluster_statistic(model, design, scores.along, state, system)
        if tests.has_slope[k]:
            # `skew_robust` uses this score. Setting the slope λ turns on the allowance for skew.
            state.slope = in_lane(form.slope, 0)
            adjusted = cluster_statistic(model, design, scores.along, state, system)
        if math.isnan(plain + adjusted):
            return TOO_FEW_OBS
        form.explained = plain * form.variance
        form.skew_explained = adjusted * form.variance
    return OK
