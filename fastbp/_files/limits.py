"""The limits on a file's size, which are checked before the memory is asked for."""

from fastbp._host import free_memory

MOST_UNPACKED = 16 * 10**9
# Tables pack by a factor of 3 to 50. One that is small when unpacked may pack by any.
MOST_RATIO = 200
SMALL_UNPACKED = 250 * 10**6
MOST_CELLS = 200 * 10**6
MOST_CELLS_IF_SPARSE = 10 * 10**6


def size_text(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{max(size, 0) / 1e6:,.0f} MB"


def check_memory(what: str, size: int) -> None:
    if size > (free := free_memory()):
        raise MemoryError(
            f"{what} would take {size_text(size)}, but only {size_text(free)} is free"
        )


def check_table(rows: int, columns: int) -> None:
    # Each number is held twice for a moment: by polars, and by NumPy.
    check_memory(f"{rows:,} rows of {columns:,} columns", 2 * 8 * rows * columns)


def check_unpacked(size: int, packed: int) -> None:
    most = min(MOST_UNPACKED, max(SMALL_UNPACKED, MOST_RATIO * packed))
    if size > most:
        raise ValueError(
            f"the file unpacks to more than {size_text(most)}, which is the limit for a "
            "compressed file of its size; if it is a table, unpack it first"
        )


def check_extent(rows: int, columns: int, filled: int) -> None:
    """Refuse a worksheet that is too large. Even its empty cells take 32 bytes each to load."""
    cells = rows * columns
    most = MOST_CELLS if 10 * filled >= cells else MOST_CELLS_IF_SPARSE
    if cells > most:
        raise ValueError(
            f"the worksheet reaches to row {rows:,} and column {columns:,}, past the limit of "
            f"{most:,} cells; delete any stray cell far from the table, or save it as CSV"
        )
    check_memory(f"a worksheet of {rows:,} rows and {columns:,} columns", 32 * cells)
