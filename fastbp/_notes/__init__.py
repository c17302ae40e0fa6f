"""A note is a sentence that knows its code, and the regressions that it is about."""

import numpy as np

from fastbp._common import Array
from fastbp._notes.catalogue import CATALOGUE
from fastbp._spelling import worded

# The code of a note that was stored as plain text, before notes had codes.
STORED = "stored"


class Note(str):
    """A string that gives a reason to doubt a result, and says what to do about it.

    Its attribute `code` is a short name for the kind of note. The wording may change from one
    version to the next, but the code does not.
    """

    code: str = STORED
    # The result's own array of flags, and the one among them that marks this note's regressions.
    _flags: Array | None = None
    _flag: int = 0

    @property
    def where(self) -> Array | None:
        """A mask of the regressions concerned, or None if the note is about the whole call."""
        if self._flags is None or not self._flag:
            return None
        return np.asarray((self._flags & self._flag) != 0)


def attached(text: str, flags: Array | None) -> Note:
    """Copy a note, so that its `where` reads these flags. An old pickle's note is plain text."""
    copy = Note(text)
    copy.__dict__.update(getattr(text, "__dict__", {}))
    if copy._flag:
        copy._flags = flags
    return copy


def note(code: str, case: str | None = None, **facts: object) -> Note:
    """Make a note about the whole call. `case` chooses among the endings of its wording."""
    entry = CATALOGUE[code]
    wording = entry.wording if case is None else f"{entry.wording} {entry.endings[case]}"
    made = Note(worded(wording, **facts))
    made.code = code
    return made


class Regressions:
    """A call's regressions. It makes the notes that concern only some of them."""

    def __init__(self, flags: Array, n_tested: int, alone: bool) -> None:
        self.flags = flags  # the result's own array, with a number for each regression
        self.n_tested = n_tested  # how many have a result
        self.alone = alone  # the call is `het_test`

    def flagged(self, flag: int) -> Array:
        """Return a mask of the regressions that have this flag."""
        return np.asarray((self.flags & flag) != 0)

    def note(self, code: str, found: Array, case: str | None = None, **facts: object) -> Note:
        """Make a note about the regressions in the mask `found`, and mark them in `flags`."""
        sentence = note(code, case, **facts)
        if self.alone:
            return sentence
        flag = CATALOGUE[code].flag
        assert flag, f"the note {code} needs a flag in the catalogue"
        np.bitwise_or(self.flags, flag, out=self.flags, where=found)
        share = f"{np.count_nonzero(found):,} of {self.n_tested:,}"
        made = Note(f"In {share} regressions, {sentence[:1].lower()}{sentence[1:]}")
        made.code = code
        made._flag = flag
        return made
