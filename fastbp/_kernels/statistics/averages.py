"""The serial test's weighted products of columns, from a bank of moving averages.

For an average of rate p, and two columns x and y in time order, start with k = 1 and no trails:

    k = (k + p) / (k + p + 1)
    error = this row - the last row + trail,   trail = (1 - k) error,   for each column
    sum += trail of x * error of y

The sum is then the product of their cosine transforms, weighted by λ / (λ + p): see `banks.py`. The
rates lie side by side in vectors. The *gain* k and the *decay* 1 - k are the same for every series.
Here the *design* is the controls and U, and the scores follow it. Start at `sum_weighted_products`.

A *share* a is a strength of 1/f noise, under which frequency j has the variance gⱼ(a). A *cell* has
a number for each share. A *bank* is a set of rates, with a mixture of them for each share.

See "Volatility clustering" in docs/method.md.
"""

from collections.abc import Callable

from fastbp._kernels.algebra.columns import copy, fill
from fastbp._kernels.machine.language import *
from fastbp._kernels.statistics.state import BANK_ROWS, MOST_RATES, Averages, Bank, Series

# A pass over the rows takes a group of up to this many of the design's columns, and a later pair.
GROUP = 3
# Where its sums start: the pair's squares, and its products with each column of the group. The
# products within the group come last.
PAIR_SQUARES = 0
WITH_GROUP = 2


def sum_products(
    first: int,
    last: int,
    partner: int,
    averages: Out[Averages],
    *,
    width: int,
    registers: int,
    read: Callable[..., Number],
    no_sums: Callable[..., Number],
    add_row: Callable[..., Number],
) -> None:
    """Run the moving averages over one block of rows, and sum the products of a group with a pair.

    The group, x, is the design's columns from number `first` up to `last`. The pair, y, is the
    columns `partner` and `partner + 1`. Each of their products gets a sum for every rate, in
    `averages.sums`. tx and ty are the columns' trails, which are saved for the next block.

    `product_pass` makes the keyword arguments. `width` is the size of the group, and `read` loads
    as many rates as fill `registers` registers. `no_sums` gives the sums at the start, and
    `add_row` advances the trails and the sums by one row.
    See "Volatility clustering" in docs/method.md.
    """
    pitch = averages.pitch
    decays = averages.decays
    size = averages.size
    count = averages.count
    # Where a group or a pair runs out of columns, its pointers repeat the first one.
    x0, x1, x2, _ = four_columns(averages.changes, pitch, first, last)
    y0, y1, _, _ = four_columns(averages.changes, pitch, partner, count)
    tx0, tx1, tx2, _ = four_columns(averages.trails, MOST_RATES, first, last)
    ty0, ty1, _, _ = four_columns(averages.trails, MOST_RATES, partner, count)
    after = count * MOST_RATES  # the offset of the trails that the next block starts from
    for rate in range(0, size, registers * lanes(decays)):
        t0 = read(tx0, rate)
        t1 = read(tx1, rate)
        t2 = read(tx2, rate)
        sums = no_sums(t0)
        trails = (t0, t1, t2, read(ty0, rate), read(ty1, rate))
        for i in range(averages.rows):
            changes = x0[i], x1[i], x2[i], y0[i], y1[i]
            sums, trails = add_row(sums, trails, changes, read(decays, i * size + rate))
        store_each(averages.sums + rate, MOST_RATES, sums)
        t0, t1, t2, u0, u1 = trails  # the group's three, and the pair's two
        store(tx0, after + rate, t0)
        if width > 1:
            store(tx1, after + rate, t1)
            store(tx2, after + rate, t2)
        store(ty0, after + rate, u0)
        store(ty1, after + rate, u1)


def product_pass(
    width: int, within_group: bool, two_registers: bool = False
) -> Callable[..., None]:
    """Make a kernel that sums the products of `width` columns with a pair, for every rate.

    With `within_group`, it sums the lower triangle of the group's own products too. Each row's
    trail waits on the last, so a narrow group keeps the processor busy only with `two_registers`
    of rates at once.
    """
    # A row has the group's columns, numbered from 0, and then the pair's, numbered from GROUP.
    products = [(GROUP, GROUP), (GROUP + 1, GROUP + 1)]
    products += [(column, partner) for column in range(width) for partner in (GROUP, GROUP + 1)]
    if within_group:
        products += [(column, earlier) for column in range(width) for earlier in range(column + 1)]

    @formula
    def no_sums(vector: Number) -> Number:
        return (like(vector, 0.0),) * len(products)

    @formula
    def add_row(sums: Number, trails: Number, changes: Number, decay: Number) -> Number:
        errors = [trail + change for trail, change in zip(trails, changes, strict=True)]
        trails = [decay * error for error in errors]
        terms = [trails[one] * errors[other] for one, other in products]
        return tuple(term + sum_ for term, sum_ in zip(terms, sums, strict=True)), tuple(trails)

    suffix = f"{width}_within" if within_group else f"{width}"
    return specialise(
        sum_products,
        f"{suffix}_doubled" if two_registers else suffix,
        width=width,
        registers=2 if two_registers else 1,
        read=load_lanes if two_registers else load,
        no_sums=no_sums,
        add_row=add_row,
    )


sum_with_one = product_pass(1, False)
sum_with_and_within_one = product_pass(1, True)
doubled_with_one = product_pass(1, False, two_registers=True)
doubled_with_and_within_one = product_pass(1, True, two_registers=True)
sum_with_group = product_pass(GROUP, False)
sum_with_and_within_group = product_pass(GROUP, True)


@kernel
def mix(bank: Bank, sums: Doubles, number: int, cell: Out[Doubles]) -> None:
    """Turn one of a pass's sums, which has a value for each rate, into a value for each share a.

    `sums` holds the sums of the pass, MOST_RATES apart, and `number` says which to take. The bank's
    mixtures weigh its rates so that the result has the weights 1 / gⱼ(a). The result is added to
    `cell`, which has an entry for each share. See "Volatility clustering" in docs/method.md.
    """
    sums = sums + number * MOST_RATES
    mixtures = bank.mixtures
    # Two sums take turns, so that an addition need not wait for the last.
    even = load_wide(cell, 0)
    odd = like(even, 0.0)
    for rate in range(0, bank.size, 2):
        even = fma(load_wide(mixtures, rate * CELL), sums[rate], even)
        odd = fma(load_wide(mixtures, (rate + 1) * CELL), sums[rate + 1], odd)
    store(cell, 0, even + odd)


@kernel
def row_of(column: int, averages: Out[Averages]) -> Out[Doubles]:
    """Return the row of `averages.products` that belongs to a column of the design, or to a score.

    The row has a cell for the column's product with each column of the design before it, and then a
    cell for its product with itself. One row is skipped between the design and the scores, because
    `serial.regress` puts a score's multipliers there.
    """
    row = column if column < averages.n_design else column + 1
    return averages.products + triangle(row) * CELL


@kernel
def add_group(bank: Bank, first: int, partner: int, within: int, averages: Out[Averages]) -> None:
    """Add one block's weighted products of a group of columns with a pair to the running totals.

    The group is up to GROUP columns of the design, from number `first`. The pair is the columns
    `partner` and `partner + 1`, which are scores or later columns of the design. With `within`, the
    products of the group's columns with each other are added too. A score's product with itself is
    added along with the first group.
    """
    last = min(first + GROUP, averages.n_design)
    sums = averages.sums
    # Each of these passes fills `sums`, and they differ only in what is fixed when they compile.
    # The doubled ones take LANES rates at a time, which is quicker for a lone column.
    # With only 16 registers, as in AVX2, the doubled sums no longer fit and are slower.
    has_32_registers = LANES == CELL
    doubled = has_32_registers and last - first == 1 and bank.size % LANES == 0
    if doubled and within:
        doubled_with_and_within_one(first, last, partner, averages)
    elif doubled:
        doubled_with_one(first, last, partner, averages)
    elif last - first == 1 and within:
        sum_with_and_within_one(first, last, partner, averages)
    elif last - first == 1:
        sum_with_one(first, last, partner, averages)
    elif within:
        sum_with_and_within_group(first, last, partner, averages)
    else:
        sum_with_group(first, last, partner, averages)
    # `sums` has the pair's two squares, then two products for each column of the group, and then
    # the group's own triangle. `mix` adds the sum of a given number to a cell of the totals.
    is_score = partner >= averages.n_design
    end = averages.count if is_score else averages.n_design
    for k in range(min(2, end - partner)):  # the last pair may have only one column
        row = row_of(partner + k, averages)
        for j in range(last - first):
            mix(bank, sums, WITH_GROUP + 2 * j + k, row + (first + j) * CELL)
        if is_score and first == 0:
            mix(bank, sums, PAIR_SQUARES + k, row + averages.n_design * CELL)
    if within:
        # A group of two was summed by the pass for a whole GROUP.
        number = WITH_GROUP + 2 * (1 if last - first == 1 else GROUP)
        for column in range(first, last):
            for earlier in range(first, column + 1):
                mix(bank, sums, number, row_of(column, averages) + earlier * CELL)
                number += 1


@kernel
def find_decays(bank: Bank, first_row: int, averages: Out[Averages]) -> None:
    """Fill `averages.decays` with 1 - k, for each of the bank's rates and each row of a block.

    The block starts at row `first_row` of the series. The gains k follow k = (k + p) / (k + p + 1)
    from 1, and are carried from block to block in `averages.gains`.
    """
    gains = averages.gains
    decays = averages.decays
    size = bank.size
    if first_row == 0:
        fill(gains, 0, size, 1.0)
    for i in range(averages.rows):
        for rate in range(0, size, 8):
            raised = load_eight(gains, rate) + load_eight(bank.rates, rate)
            decay = 1.0 / (raised + 1.0)
            store(gains, rate, raised * decay)
            store(decays, i * size + rate, decay)


@kernel
def find_changes(column: Doubles, rows: int, out: Out[Doubles]) -> None:
    """Write a column's first `rows` differences to `out`: each row's successor less itself."""
    for i in range(0, rows, PAD):
        store(out, i, load_wide(column, i + 1) - load_wide(column, i))


@kernel
def sum_weighted_products(series: Series, with_design: int, averages: Out[Averages]) -> None:
    """Fill `averages.products` with the products of the series' columns, for every share a.

    Each product is that of two columns' cosine transforms, with frequency j weighted by 1 / gⱼ(a).
    It is computed from moving averages, a block of rows at a time, with the first bank that serves
    a series of this length. If `with_design` is false, the products among the design's own columns
    are kept from the last call, and only those with the scores are computed.
    See "Volatility clustering" in docs/method.md.
    """
    n_design = series.n_design
    count = series.n_design + series.n_scores
    n_changes = series.n - 1
    number = 0  # becomes that of the first bank that is long enough
    averages.decays = averages.decays_room
    while series.n > averages.banks[number].longest:
        # Step over the part of the room that holds the shorter bank's decays.
        shorter = averages.banks[number]
        averages.decays = averages.decays + min(shorter.longest, BANK_ROWS) * shorter.size
        number += 1
    bank = averages.banks[number]
    trails = averages.trails
    averages.bank = number
    averages.size = bank.size
    averages.n_design = n_design
    averages.count = count
    averages.pitch = whole_pads(min(n_changes, BANK_ROWS)) + 8  # an odd number of cache lines
    fill(trails, 0, count * MOST_RATES, 0.0)
    # Clear the rows of the triangle that are to be summed. It has a spare row after the design's.
    first_row = 0 if with_design else n_design
    fill(averages.products, triangle(first_row) * CELL, triangle(count + 1) * CELL, 0.0)
    for start in range(0, n_changes, BANK_ROWS):
        rows = min(BANK_ROWS, n_changes - start)
        averages.rows = rows
        # The decays depend only on the bank and the row, so those of an earlier series may serve.
        if n_changes > averages.decays_known[number]:
            find_decays(bank, start, averages)
        for j in range(count):
            column = series.design + j * series.design_pitch
            if j >= n_design:
                column = series.scores + (j - n_design) * series.scores_pitch
            find_changes(column + start, rows, averages.changes + j * averages.pitch)
        for first in range(0, n_design, GROUP):
            if cancelled(averages.cancel):
                return
            # Pair the group with the scores, two at a time. Its own products are added only once.
            for score in range(n_design, count, 2):
                within = with_design and score == n_design
                add_group(bank, first, score, within, averages)
            if with_design:
                for later in range(first + GROUP, n_design, 2):
                    add_group(bank, first, later, within=0, averages=averages)
        if start + rows < n_changes:
            # The trails at the end of this block are those at the start of the next.
            copy(trails + count * MOST_RATES, trails, count * MOST_RATES)
    # The room holds the decays of one block, so those of a longer series are not kept.
    known = max(averages.decays_known[number], n_changes)
    averages.decays_known[number] = known if n_changes <= BANK_ROWS else 0
