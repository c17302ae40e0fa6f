"""Gives public docstrings NumPy's sections, from one description of each argument."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

_Public = TypeVar("_Public", bound=Callable[..., Any])


def _section(title: str, body: str) -> str:
    return f"{title}\n{'-' * len(title)}\n{body}" if body else ""


class Glossary:
    """Describes arguments, from lines of `name : description` that may go on indented."""

    def __init__(self, text: str) -> None:
        entries = re.findall(r"^(\w+) : (.*(?:\n .*)*)", inspect.cleandoc(text), re.MULTILINE)
        self._descriptions = dict(entries)

    def extend(self, descriptions: dict[str, str]) -> None:
        for name, text in descriptions.items():
            self._descriptions[name] = textwrap.fill(text, 92, subsequent_indent="    ")

    def _entry(self, parameter: inspect.Parameter) -> str:
        head = parameter.name
        description = self._descriptions.get(parameter.name, "")
        if parameter.default is not parameter.empty:
            head += f" : default {parameter.default!r}"
        return f"{head}\n    {description[:1].upper()}{description[1:]}"

    def documents(self, returns: str = "", *, see: str) -> Callable[[_Public], _Public]:
        """Make a decorator. `returns` is `type: description`, and `see` lists related names."""

        def decorate(public: _Public) -> _Public:
            prose, prompt, examples = inspect.cleandoc(public.__doc__ or "").partition(">>>")
            parameters = inspect.signature(public).parameters.values()
            entries = [self._entry(each) for each in parameters if each.name != "self"]
            sections = (
                prose.rstrip(),
                _section("Parameters", "\n".join(entries)),
                _section("Returns", returns.replace(": ", "\n    ", 1)),
                _section("See Also", see),
                _section("Examples", prompt + examples),
            )
            public.__doc__ = "\n\n".join(filter(None, sections))
            return public

        return decorate
