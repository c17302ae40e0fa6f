"""Names the columns under a header of several rows, such as yfinance's fields and tickers."""

from collections import Counter
from collections.abc import Sequence

from fastbp._files.sheet import Header, fold

_PRICES = "adj close", "close"  # the better one first


def stacked_header(columns: Sequence[Sequence[str]]) -> Header:
    """Name each of the `columns` from its cells in the header, which run from the top down.

    A column answers to its cells joined, as in "Volume IBM", and to any one that is its alone.
    Among several tickers, a ticker by itself is its closing price.
    """
    parts = [[cell for cell in column if cell] for column in columns]
    stacked = [j for j, cells in enumerate(parts) if len(cells) > 1]
    everywhere = set.intersection(*(set(parts[j]) for j in stacked)) if len(stacked) > 1 else set()
    # yfinance gives a ticker that it failed to fetch an Adj Close, even if no other has one.
    counts = Counter(fold(cell) for j in stacked for cell in parts[j])
    price = max(_PRICES, key=counts.__getitem__)
    prices = {j for j in stacked if price in map(fold, parts[j])}

    # The lowest cell is a column's name, even if it also stands above other columns.
    lowest = {fold(cells[-1]) for cells in parts if cells}
    names = []
    aliases = []
    for j, cells in enumerate(parts):
        distinctive = [cell for cell in cells if cell not in everywhere]
        if j in prices and len(prices) > 1:
            distinctive = [cell for cell in cells if fold(cell) != price]
        names.append(" ".join(distinctive or cells))
        aliases += [(name, j) for name in {" ".join(cells), " ".join(reversed(cells))}]
        single = [cell for cell in cells[:-1] if fold(cell) not in lowest] + cells[-1:]
        if prices and j not in prices:
            single = [cell for cell in single if cell in distinctive]
        aliases += [(cell, j) for cell in single]
    header = Header(names, aliases)
    if len(prices) > 1:
        header.passed_over = dict.fromkeys(set(stacked) - prices, "not closing prices")
        header.remark = (
            f"the header has fields and tickers, so a ticker alone means its {price.title()!r}"
        )
    return header
