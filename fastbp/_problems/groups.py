"""Turns columns of labels into one segment of rows for each group."""

import hashlib
from typing import NamedTuple

import numpy as np

from fastbp._common import Array


def starts_run(values: Array) -> Array:
    """Return a mask of the first value in each run of equal values."""
    starts = np.ones(len(values), dtype=bool)
    starts[1:] = values[1:] != values[:-1]
    return starts


def run_heads(values: Array) -> Array | None:
    """Return where each run of equal values starts, or None if the runs are too short to help."""
    changes = starts_run(values)
    return np.flatnonzero(changes) if 4 * np.count_nonzero(changes) < len(values) else None


def look_up(values: Array, codes: Array, missing: float = -1) -> Array:
    """Return the value of each code. The code -1 gets `missing`, which is appended for it."""
    return np.append(values, missing)[codes]


class Key(NamedTuple):
    """A column of labels. `codes` index the sorted `levels`, and are -1 where one is missing."""

    name: str
    n: int  # the number of rows
    levels: Array
    codes: Array
    heads: Array | None = None  # if given, each code stands for the run of rows that starts here

    def row_codes(self) -> Array:
        """Return a code for each row, whether or not the key is stored by runs."""
        if self.heads is None:
            return self.codes
        return np.repeat(self.codes, np.diff(self.heads, append=self.n))

    def take(self, positions: Array | slice) -> "Key":
        codes = self.row_codes()[positions]
        return Key(self.name, len(codes), self.levels, codes)


def combine(keys: list[Key]) -> tuple[Key, list[Key]]:
    """Return one key that numbers the groups in sorted order, and each group's labels."""
    if len(keys) == 1:
        (key,) = keys
        return key, [Key(key.name, len(key.levels), key.levels, np.arange(len(key.levels)))]
    columns = [key.row_codes() for key in keys]
    complete = np.flatnonzero(np.logical_and.reduce([codes >= 0 for codes in columns]))
    joint = columns[0][complete].astype(np.int64)
    for key, codes in zip(keys[1:], columns[1:], strict=True):
        # Renumbering after each key keeps the product from overflowing.
        pairs = joint * len(key.levels) + codes[complete]
        _, first, joint = np.unique(pairs, return_index=True, return_inverse=True)
    numbers = np.full(keys[0].n, -1)
    numbers[complete] = joint
    labels = [key.take(complete[first]) for key in keys]
    return Key("group", len(numbers), np.arange(len(first)), numbers), labels


def stable_order(codes: Array) -> Array | None:
    """Return the rows sorted by code, with ties in their given order; or None if they are."""
    if (codes[1:] >= codes[:-1]).all():
        return None
    # NumPy sorts 16-bit integers by radix, several times faster than wider ones.
    return np.argsort(codes.astype(np.int16) if codes.max() < 2**15 else codes, kind="stable")


def group_segments(key: Key) -> tuple[Array, Array, Array | None]:
    """Return the `starts`, `stops` and `order` of a `Problem` with one segment per group."""
    count = len(key.levels)
    if key.heads is None and (heads := run_heads(key.codes)) is not None:
        key = key._replace(codes=key.codes[heads], heads=heads)
    if key.heads is not None and np.count_nonzero(key.codes >= 0) == count:
        # Each group is one run of rows, so no row need move. Runs without a key sort first.
        n_without_key = len(key.codes) - count
        runs = np.argsort(key.codes)[n_without_key:]
        return key.heads[runs], np.append(key.heads[1:], key.n)[runs], None
    codes = key.row_codes()
    edges = np.cumsum(np.bincount(codes + 1, minlength=count + 1))
    return edges[:-1], edges[1:], stable_order(codes)


def label_text(label: object) -> str:
    """Return a text for a label that does not depend on the library it came through."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, unit="auto"))
    if isinstance(label, np.timedelta64) and np.datetime_data(label.dtype)[0] not in "YM":
        coarse = label.astype("m8[us]")
        return str(coarse.item() if coarse == label else label)
    return str(label)


def group_streams(labels: list[Key]) -> Array:
    """Derive each group's random stream from its labels, so that no other group affects it."""
    spelt = [[label_text(level) for level in key.levels[key.codes]] for key in labels]
    digests = b"".join(
        hashlib.blake2b(ascii(label).encode(), digest_size=8).digest()
        for label in zip(*spelt, strict=True)
    )
    return np.frombuffer(digests, dtype="<i8").astype(np.int64)
