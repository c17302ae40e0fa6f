"""The library's messages name its Python options. Here they come to name the flags."""

import re

_VALUE = r"'?((?<=')[\w-]+(?=')|[\d,.]*\d)'?"
_KEYWORDS = "variant|start|detail|beta|step|window|z|n_resamples|nan_policy"
# Words that mean nothing in a message but the option.
_NAMES = "n_resamples|stop_after|min_nobs|max_iter|nan_policy|absorb|controls|fdr"
# Tried in this order. Each is a pattern, and what it becomes.
_RULES = {
    r"'[^']*'|\"[^\"]*\"": r"\g<0>",  # the user's own text
    r"serial=True": "--serial",
    r"reweight(?:=True)?": "--reweight",
    r"(?<!volatility )(?<!the )(?<!Dask )cluster=?": "--cluster",
    r"serial=False": "--no-serial",
    r"Use in_mean=True": "Leave out --no-in-mean",
    r"serial(?=, )": "--serial",
    r"method=Bootstrap\(fdr=([\d.]+)\)": r"--fdr \1",
    r"method=Bootstrap\(\)": "--method bootstrap",
    r"(?:method=)?Saddlepoint(?:\(\))?": "--method saddlepoint",
    r"(?:z=)?Arch(?:\(lags\))?": "--arch",
    rf"({_KEYWORDS})={_VALUE}": r"--\1 \2",
    rf"({_NAMES})=?": r"--\1",
    r"missing=(-?\d+)": r"--missing \1",
    r"(?<=use )groups": "--by",
    r"episodes\(\)": "--episodes",
    r"het_(test|batch|scan)": r"fastbp \1",
}
_WHOLE_WORDS = r"(?<![\w./-])(?:{})(?!\w|[./-]\w)"
_ANY_RULE = re.compile(_WHOLE_WORDS.format("|".join(f"(?:{rule})" for rule in _RULES)))
_FLAG = re.compile(r"^--\w+")


def _reworded(found: re.Match[str]) -> str:
    for rule, replacement in _RULES.items():
        match = re.compile(_WHOLE_WORDS.format(rule)).match(found.string, found.start())
        if match:
            return _FLAG.sub(lambda flag: flag[0].replace("_", "-"), match.expand(replacement))
    return found[0]


def in_flags(message: object) -> str:
    return _ANY_RULE.sub(_reworded, str(message))
