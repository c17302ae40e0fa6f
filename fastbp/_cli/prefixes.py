"""With --factors, a prefix says which file a name means, as in first:close or factors:close."""

from dataclasses import replace

from fastbp._files.sheet import Wanted

FIRST = "first:"
FACTORS = "factors:"


def names_for(prefix: str, names: list[str]) -> list[str]:
    """Keep the names that could belong to the file with this prefix, and remove the prefix."""
    other = FACTORS if prefix == FIRST else FIRST
    return [name.removeprefix(prefix) for name in names if not name.startswith(other)]


def wanted_from(prefix: str, wanted: Wanted) -> Wanted:
    numbers = names_for(prefix, wanted.numbers)
    labels = names_for(prefix, wanted.labels)
    return replace(wanted, numbers=numbers, labels=labels)


def how_to_choose(name: str, in_formula: bool = False) -> str:
    if in_formula:
        quoting = "and put the formula in single quotes"  # or a shell would run the backticks
        return f"write `{FIRST}{name}` or `{FACTORS}{name}` in its place, {quoting}"
    return f"write {FIRST + name!r} or {FACTORS + name!r} in its place"
