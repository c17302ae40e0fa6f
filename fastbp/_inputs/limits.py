"""The limit on a design's width, checked before anything of that width is allocated."""

MAX_COLUMNS = 2000


def check_width(what: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise ValueError(
            f"{what} has {columns:,} columns, and the limit is {MAX_COLUMNS:,}; use fewer "
            "regressors or a smaller z, and check that observations run down the rows"
        )
