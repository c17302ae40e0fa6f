"""Each reader has errors of its own for a damaged file."""

from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl


@contextmanager
def reading(kind: str) -> Iterator[None]:
    try:
        yield
    except (MemoryError, ImportError):
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        reason = (str(error).strip() or type(error).__name__).splitlines()[0][:200]
        raise ValueError(
            f"the file cannot be read as {kind}, so it may be damaged or cut short: {reason}"
        ) from None
