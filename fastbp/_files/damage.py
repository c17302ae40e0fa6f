"""Each reader has errors of its own for a damaged file."""

from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from fastbp._files.notes import first_line


@contextmanager
def reading(kind: str) -> Iterator[None]:
    try:
        yield
    except (MemoryError, ImportError):
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        found = f"the file cannot be read as {kind}, so it may be damaged or cut short"
        raise ValueError(f"{found}: {first_line(error)}") from None
