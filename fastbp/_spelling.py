"""Options in messages, as Python spells them or, while a command runs, as its flags."""

import ast
import contextlib
import shlex
import string
from collections.abc import Iterator, Mapping, Sequence
from contextvars import ContextVar

_AS_FLAGS = ContextVar("as_flags", default=False)

# The command line spells most options as `--name value`. These are the exceptions.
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
    """Make messages name flags in place of Python options, within this block and its thread."""
    token = _AS_FLAGS.set(True)
    try:
        yield
    finally:
        _AS_FLAGS.reset(token)


def spelled(option: str) -> str:
    """Spell an option, given as a name like "absorb" or with a literal like "beta=0.3"."""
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
    def get_field(
        self, field_name: str, args: Sequence[object], kwargs: Mapping[str, object]
    ) -> tuple[object, str]:
        value = kwargs[field_name] if field_name in kwargs else spelled(field_name)
        return value, field_name


def worded(template: str, /, **facts: object) -> str:
    """Fill in a template as `str.format` does, and spell the options that it mentions.

    Braces that name none of the `facts` hold an option, as in "Use {beta=0}".
    """
    return _Formatter().format(template, **facts)
