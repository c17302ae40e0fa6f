"""Options in messages, as Python spells them or, while a command runs, as its flags."""

import ast
import contextlib
import shlex
import string
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

_AS_FLAGS = ContextVar("as_flags", default=False)

# Those that the command line does not spell as `--name value`.
_IRREGULAR = {
    "Arch": "--arch",
    "lags": "--arch",
    "z=Arch(lags)": "--arch",
    "Saddlepoint": "--method saddlepoint",
    "MonteCarlo": "--method montecarlo",
    "method=Saddlepoint()": "--method saddlepoint",
    "method=Bootstrap()": "--method bootstrap",
    "method=Bootstrap(fdr=0.05)": "--fdr 0.05",
    "in_mean=True": "the default in place of --no-in-mean",
    "groups": "--by",
    "episodes()": "--episodes",
    "het_test": "fastbp test",
    "het_path": "fastbp path",
    "het_grouped": "fastbp grouped",
    "het_batch": "fastbp batch",
}


@contextlib.contextmanager
def naming_flags() -> Iterator[None]:
    token = _AS_FLAGS.set(True)
    try:
        yield
    finally:
        _AS_FLAGS.reset(token)


def spelled(option: str) -> str:
    """Spell a name, as in "absorb" or "absorb=", or a name and a literal, as in "beta=0.3"."""
    if not _AS_FLAGS.get():
        return option
    if option in _IRREGULAR:
        return _IRREGULAR[option]
    name, _, literal = option.partition("=")
    name = name.replace("_", "-")
    value = ast.literal_eval(literal or "True")
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    if name == "z" and isinstance(value, list):
        name = "z-columns"  # since `--z x` would mean all the regressors, and not a column "x"
    words = value if isinstance(value, list) else [value]
    return shlex.join([f"--{name}", *map(str, words)])


class _Formatter(string.Formatter):
    def get_field(self, field_name: str, args: Any, kwargs: Any) -> tuple[Any, str]:
        return kwargs[field_name] if field_name in kwargs else spelled(field_name), field_name


def worded(template: str, /, **facts: Any) -> str:
    """Like `format`, where braces that name none of the facts hold an option: "Use {beta=0}"."""
    return _Formatter().format(template, **facts)
