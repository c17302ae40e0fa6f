"""The replicates of a clustered test, which flip the signs of the clusters' sums.

Let G have a row for each cluster, with its sums of U times the score, so that V = G'G. With a
sign for each cluster in ε, a replicate is (G'ε)' inv(V) (G'ε). That equals |B'ε|² for an
orthonormal basis B of G's columns, so a replicate needs neither a refit nor a solve. See
"The bootstrap" in docs/method.md.

U is the orthonormal basis of centred Z, and S is its product with a score.
"""

import math

from fastbp._kernels.algebra.basis import orthogonalise, place
from fastbp._kernels.algebra.columns import copy, fill, multiply, project
from fastbp._kernels.algebra.state import Basis, System
from fastbp._kernels.design.state import Design, Model
from fastbp._kernels.machine.language import *
from fastbp._kernels.machine.philox import uniforms
from fastbp._kernels.statistics.catalogue import NORMAL, SKEW_ADJUSTED
from fastbp._kernels.statistics.clustered import choose_score, sum_by_weaker_key
from fastbp._kernels.statistics.state import SIGN_PATTERNS, ClusterSums, Scores, SignFlips, Tests

# Each random word gives the signs of this many clusters.
WORD_BITS = 32
# A pattern is this many signs, which are looked up and stored as one vector.
PATTERN_BITS = 4


@kernel
def write_orthonormal(sums: Basis, columns: Out[Doubles], flips: Out[SignFlips]) -> None:
    """Write an orthonormal basis of the columns of `sums` into `columns`, by Gram-Schmidt.

    Each is padded with zeros to the length of `flips.bases`, which suits the key of most clusters.
    """
    pitch = flips.bases.pitch
    basis = flips.unfinished
    place(basis, columns, rank=0, n=flips.bases.n, pitch=pitch)
    for j in range(sums.rank):
        column = columns + j * pitch
        copy(sums.columns + j * sums.pitch, column, sums.padded)
        fill(column, sums.n, basis.padded, 0.0)
        # Replace the column by its residuals on the earlier ones. The infinite limit always asks
        # for a second round, which restores lost digits. The last two arguments are scratch.
        squares = orthogonalise(basis, column, column, math.inf, basis.projection, basis.spare)
        multiply(column, 1.0 / math.sqrt(squares), column, basis.padded)
        basis.rank += 1


@kernel
def prepare_flips(
    model: Model,
    tests: Tests,
    design: Design,
    scores: Out[Scores],
    state: Out[ClusterSums],
    system: Out[System],
    flips: Out[SignFlips],
) -> None:
    """Find the basis B of each variant, for the regression that has just been tested.

    With two keys, a variant flips the key whose own statistic is the smaller. A variant that
    assumes normal errors has no clustered statistic, and gets no basis.
    """
    clusters = design.clusters
    bases = flips.bases
    most_clusters = clusters.groupings[0].count
    if clusters.n_groupings > 1:
        most_clusters = max(most_clusters, clusters.groupings[1].count)
    place(bases, flips.bases_room, rank=0, n=most_clusters, pitch=whole_pads(most_clusters))
    for k in range(tests.count):
        if tests.variances[k] != NORMAL:
            number = tests.score_numbers[k]
            choose_score(design, number, scores, state)  # which puts its S in `scores.along`
            if tests.variances[k] == SKEW_ADJUSTED:
                # λ turns on the allowance for skew. Every lane of a form is the same here.
                state.slope = in_lane(scores.forms[number].slope, 0)
            # This reads S, and points `state.sums` at G, whose basis is then appended to `bases`.
            sum_by_weaker_key(model, design, scores.along, state, system)
            write_orthonormal(state.sums, bases.columns + bases.rank * bases.pitch, flips)
            bases.rank += design.tested.rank
    # The table from which `draw_signs` turns random bits into signs.
    for pattern in range(SIGN_PATTERNS):
        for bit in range(PATTERN_BITS):
            flips.patterns[PATTERN_BITS * pattern + bit] = -1.0 if has_bit(pattern, bit) else 1.0


@kernel
def draw_signs(key: int, stream: int, number: int, flips: Out[SignFlips]) -> None:
    """Write the signs of replicate `number`. A cluster's sign is -1 if its random bit is set."""
    count = flips.bases.padded
    n_words = (count + WORD_BITS - 1) // WORD_BITS
    # `key` and `stream` identify the regression's random numbers. Each uniform holds a word.
    uniforms(key, stream, number, flips.uniforms, n_words)
    for word in range(n_words):
        bits = int(flips.uniforms[word] * 2.0**WORD_BITS)
        for first in range(word * WORD_BITS, (word + 1) * WORD_BITS, PATTERN_BITS):
            pattern = bits & (SIGN_PATTERNS - 1)
            store(flips.signs, first, load_four(flips.patterns, PATTERN_BITS * pattern))
            bits >>= PATTERN_BITS


@kernel
def flipped_statistics(tests: Tests, df: int, flips: Out[SignFlips], out: Out[Doubles]) -> None:
    """Write each variant's statistic |B'ε|² into `out`, for the signs that were last drawn."""
    # B'ε for all the variants at once. Each has `df` entries, except that a NORMAL one has none.
    project(flips.bases, flips.projections, flips.signs)
    projections = flips.projections
    for k in range(tests.count):
        statistic = math.nan
        if tests.variances[k] != NORMAL:
            statistic = 0.0
            for j in range(df):
                statistic += projections[j] * projections[j]
            projections = projections + df
        out[k] = statistic
