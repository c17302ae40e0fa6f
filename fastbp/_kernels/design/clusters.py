"""Numbers the keys of units and clusters, and decides what the scores are summed by.

See "Clusters and absorbed effects" in docs/method.md.
"""

from fastbp._kernels.algebra.columns import fill
from fastbp._kernels.design.state import Clusters, Design, Grouping, Model, NumberedKey
from fastbp._kernels.machine.language import *


@kernel
def number_key(key: Out[NumberedKey], n: int, n_codes: int, numbers: Out[SmallInts]) -> None:
    """Number a key's clusters from 0, in the order in which they first appear among `n` rows.

    `key.codes` holds each row's code, which is a whole number under `n_codes`. This writes each
    row's number to `key.of_row`, and the number of clusters to `key.count`. `numbers` is scratch
    with an entry for each code.
    """
    codes = key.codes
    of_row = key.of_row
    count = 0
    # Mark the codes as unseen, by whichever loop is shorter.
    if n_codes < n:
        for code in range(n_codes):
            numbers[code] = -1
    else:
        for i in range(n):
            numbers[int(codes[i])] = -1
    for i in range(n):
        code = int(codes[i])
        if numbers[code] < 0:
            numbers[code] = count
            count += 1
        of_row[i] = numbers[code]
    key.count = count


@kernel
def contains(outer: NumberedKey, inner: NumberedKey, n: int, outer_of: Out[SmallInts]) -> int:
    """Return whether every cluster of the key `inner` lies within a single cluster of `outer`.

    Both keys have been numbered on the same `n` rows. `outer_of` is scratch, which records the
    outer cluster of each inner one when that first appears.
    """
    seen = 0
    for i in range(n):
        # Clusters are numbered as they appear, so this is the first row of a new one.
        if inner.of_row[i] == seen:
            outer_of[seen] = outer.of_row[i]
            seen += 1
        elif outer_of[inner.of_row[i]] != outer.of_row[i]:
            return 0
    return 1


@kernel
def number_pairs(one: NumberedKey, other: NumberedKey, n: int, design: Out[Design]) -> None:
    """Number the pairs of clusters that occur under two keys, into `design.clusters.pairs`.

    Two of the `n` rows get the same number if they share both their cluster of `one` and their
    cluster of `other`. The rows of each cluster of `one` are linked in a chain, from last to first.
    Along a chain, each cluster of `other` gets a new number when it is first met.
    """
    if n > 1 and one.of_row[0] != one.of_row[1]:
        one, other = other, one  # the chains are quicker if a cluster's rows lie side by side
    last_row = design.by_code  # for each cluster of `one`
    pair_of = design.latest_pairs  # for each cluster of `other`
    pairs = design.clusters.pairs
    of_row = pairs.of_row
    for cluster in range(one.count):
        last_row[cluster] = -1
    for cluster in range(other.count):
        pair_of[cluster] = -1
    # Until a row has its pair's number, `of_row` links it to the previous row of its cluster.
    for i in range(n):
        of_row[i] = last_row[one.of_row[i]]
        last_row[one.of_row[i]] = i
    count = 0
    for cluster in range(one.count):
        row = last_row[cluster]
        first_pair = count
        while row >= 0:
            partner = other.of_row[row]
            if pair_of[partner] < first_pair:  # not yet met along this chain
                pair_of[partner] = count
                count += 1
            earlier = of_row[row]
            of_row[row] = pair_of[partner]
            row = earlier
    pairs.count = count


@kernel
def sum_by(key: NumberedKey, clusters: Out[Clusters]) -> None:
    """Append a key to `clusters.groupings`, which lists the keys that the scores are summed by.

    `clusters.fewest` is kept at the smallest number of clusters that any of them has.
    """
    grouping = clusters.groupings[clusters.n_groupings]
    grouping.count = key.count
    grouping.of_row = key.of_row
    clusters.n_groupings += 1
    clusters.fewest = min(key.count, clusters.fewest)


@kernel
def find_clusters(model: Model, design: Out[Design]) -> None:
    """Number the keys of the clusters, and list the groupings that the scores are summed by.

    Each given key is a grouping. So are the absorbed units, unless a given key contains them. With
    two groupings, their pairs are a third, unless every pair is a single row.
    See "Clusters and absorbed effects" in docs/method.md.
    """
    clusters = design.clusters
    units = design.units.key
    n = design.x.n
    by_code = design.by_code  # scratch
    clusters.n_groupings = 0
    clusters.fewest = n
    by_units = model.key_column  # true while the units need a grouping of their own
    for j in range(model.first_cluster, model.n_columns):
        key = clusters.first if j == model.first_cluster else clusters.second
        number_key(key, n, model.n_codes, by_code)
        sum_by(key, clusters)  # appends it to the groupings
        if by_units and contains(key, units, n, by_code):
            by_units = 0
    if by_units:
        sum_by(units, clusters)
    if clusters.n_groupings == 2:
        # This fills `clusters.pairs`. Groupings are at most two keys, counting the units.
        number_pairs(clusters.first, units if by_units else clusters.second, n, design)
        if clusters.pairs.count < n:
            sum_by(clusters.pairs, clusters)


@kernel
def effective_number(column: Doubles, n: int, key: Grouping, squares: Out[Doubles]) -> float:
    """Return the effective number of a key's clusters over which a column is spread.

    That is 1 / Σg², where g is the column's sum of squares within one cluster. The column has `n`
    rows and length 1. `squares` receives g for each cluster.
    See "Clusters and absorbed effects" in docs/method.md.
    """
    fill(squares, 0, key.count, 0.0)
    of_row = key.of_row
    if of_row[0] != of_row[1]:  # a guess that the rows are not sorted by cluster
        for i in range(n):
            squares[of_row[i]] += column[i] * column[i]
    else:
        # In sorted rows each sum would wait for the last one's store, so a run is summed apart.
        cluster = of_row[0]
        run = 0.0
        for i in range(n):
            if of_row[i] != cluster:
                squares[cluster] += run
                cluster = of_row[i]
                run = 0.0
            run += column[i] * column[i]
        squares[cluster] += run
    concentration = 0.0
    for k in range(key.count):
        concentration += squares[k] * squares[k]
    return 1.0 / concentration
