"""A check is a function that may make a note, together with the condition for running it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from fastbp._notes import Note

_Facts = TypeVar("_Facts")  # what decides whether a check applies
_Subject = TypeVar("_Subject")  # what the check looks at

Found = Note | list[Note] | None


@dataclass(frozen=True)
class Check(Generic[_Facts, _Subject]):
    applies: Callable[[_Facts], object]
    find: Callable[[_Subject], Found]
    unless: tuple[str, ...] = ()  # the codes of earlier notes that make this check needless


def check(
    applies: Callable[[_Facts], object], unless: tuple[str, ...] = ()
) -> Callable[[Callable[[_Subject], Found]], Check[_Facts, _Subject]]:
    """Declare the decorated function as a check, which is run whenever `applies` is true."""
    return lambda find: Check(applies, find, unless)


def always(_: object) -> bool:
    return True


def applicable(
    checks: Iterable[Check[_Facts, _Subject]], facts: _Facts
) -> tuple[Check[_Facts, _Subject], ...]:
    return tuple(each for each in checks if each.applies(facts))


def run_checks(
    checks: Iterable[Check[_Facts, _Subject]], subject: _Subject, earlier: Sequence[Note] = ()
) -> list[Note]:
    """Run the checks in order, and return their notes. The `earlier` notes count for `unless`."""
    notes: list[Note] = []
    for each in checks:
        if (
            each.unless
            and (earlier or notes)
            and any(made.code in each.unless for made in (*earlier, *notes))
        ):
            continue
        found = each.find(subject)
        if isinstance(found, Note):
            notes.append(found)
        elif found:
            notes += found
    return notes
