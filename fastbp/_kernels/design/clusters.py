"""Numbers the keys of units and clusters, and decides what the scores are summed by."""

from fastbp._kernels.algebra.columns import fill
from fastbp._kernels.design.state import Clusters, Design, Grouping, Model, NumberedKey
from fastbp._kernels.machine.language import *


@kernel
def number_key(key: Out[NumberedKey], n: int, n_codes: int, numbers: Out[SmallInts]) -> None:
    """Number a key's clusters as they first appear. `numbers` is scratch for `n_codes` codes."""
    codes = key.codes
    of_row = key.of_row
    count = 0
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
    """Whether each cluster of the inner key lies within one of the outer."""
    seen = 0
    for i in range(n):
        if inner.of_row[i] == seen:
            outer_of[seen] = outer.of_row[i]
            seen += 1
        elif outer_of[inner.of_row[i]] != outer.of_row[i]:
            return 0
    return 1


@kernel
def number_pairs(one: NumberedKey, other: NumberedKey, n: int, design: Out[Design]) -> None:
    """Number the pairs of clusters that occur under two keys.

    Each cluster of one key is gone through by a chain, from its last row to its first.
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
            if pair_of[partner] < first_pair:
                pair_of[partner] = count
                count += 1
            earlier = of_row[row]
            of_row[row] = pair_of[partner]
            row = earlier
    pairs.count = count


@kernel
def sum_by(key: NumberedKey, clusters: Out[Clusters]) -> None:
    """Add a key to those by which the scores are summed."""
    grouping = clusters.groupings[clusters.n_groupings]
    grouping.count = key.count
    grouping.of_row = key.of_row
    clusters.n_groupings += 1
    clusters.fewest = min(key.count, clusters.fewest)


@kernel
def find_clusters(model: Model, design: Out[Design]) -> None:
    """Choose the keys by which the scores are summed.

    An absorbed unit is one of them, unless a given key contains it.
    """
    clusters = design.clusters
    units = design.units.key
    n = design.x.n
    by_code = design.by_code
    clusters.n_groupings = 0
    clusters.fewest = n
    by_units = model.key_column
    for j in range(model.first_cluster, model.n_columns):
        key = clusters.first if j == model.first_cluster else clusters.second
        number_key(key, n, model.n_codes, by_code)
        sum_by(key, clusters)
        if by_units and contains(key, units, n, by_code):
            by_units = 0
    if by_units:
        sum_by(units, clusters)
    if clusters.n_groupings == 2:
        number_pairs(clusters.first, units if by_units else clusters.second, n, design)
        if clusters.pairs.count < n:
            sum_by(clusters.pairs, clusters)


@kernel
def effective_number(column: Doubles, n: int, key: Grouping, squares: Out[Doubles]) -> float:
    """Over how many of a key's clusters a column of length 1 is spread, in effect."""
    fill(squares, 0, key.count, 0.0)
    of_row = key.of_row
    if of_row[0] != of_row[1]:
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
