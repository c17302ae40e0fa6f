"""The flags of the commands. Imports nothing heavy, so that --help is instant."""

import argparse
import re
import shlex
from typing import Any

from fastbp._kernels.statistics.catalogue import VARIANTS

# Without --y, these commands test every numeric column that no other flag names.
FINDS_RESPONSES = "batch", "grouped", "rolling"


def count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 0 or more")
    return int(text)


def _whole_number(text: str) -> int:
    """Read a number whose range the library checks."""
    try:
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number") from None


def guard_dashes(words: list[str]) -> list[str]:
    """argparse drops the value of --na=--, and takes -1e30 for a flag. A space prevents both."""
    return [re.sub(r"^(--na=|--strip=|(?=-[\d.]+e|-inf$))", r"\1 ", word) for word in words]


def _rows_or_span(text: str) -> int | str:
    try:
        return int(text)
    except ValueError:
        return text


def _separator(text: str) -> str:
    text = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(text) != 1 or text in '"\n\r':
        raise argparse.ArgumentTypeError(f"{text!r} is not one character, 'tab' or 'space'")
    return text


def _columns(group: Any, flag: str, help: str, **options: Any) -> None:
    group.add_argument(flag, nargs="+", action="extend", metavar="COLUMN", help=help, **options)


def _add_model(parser: argparse.ArgumentParser, command: str) -> None:
    group = parser.add_argument_group("the regression")
    add = group.add_argument
    many = "the responses (default: the other numeric columns)"
    _columns(group, "--y", many if command in FINDS_RESPONSES else "the response")
    _columns(group, "--x", "the regressors")
    add("--formula", help="in place of --y and --x, as in 'y ~ x + C(zone)'")
    add("--weights", metavar="COLUMN", help="prior weights")
    add("--no-intercept", dest="intercept", action="store_false", help="do not add a constant")
    _columns(group, "--absorb", "the key of fixed effects to remove")
    _columns(group, "--cluster", "one or two keys within which errors may depend on each other")
    if command in ("grouped", "rolling"):
        _columns(group, "--by", "the group keys", required=command == "grouped")
    time = "the column of times, or a date column and a time column; default: the file's dates"
    add("--time", nargs="+", action="append", metavar="COLUMN", help=time)
    add("--order", choices=["oldest-first", "newest-first"], help="of the rows, without dates")
    if command == "rolling":
        spans = "a number of rows, a span such as 60M, 21B or 365D, or 'expanding'"
        add("--window", required=True, type=_rows_or_span, help=spans)
        steps = "test every so many rows, or at the last row of each span such as 1M"
        add("--step", type=_rows_or_span, default=1, help=steps)
        add("--min-nobs", type=_whole_number, metavar="N", help="usable rows that a window needs")


def _add_returns(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("returns and factors")
    add = group.add_argument
    add("--returns", choices=["simple", "log"], help="the responses are prices: test their returns")
    _columns(group, "--prices", "regressors that are prices too, such as an index")
    shared = "a name in both files is written first:NAME or factors:NAME"
    add("--factors", metavar="FILE", help=f"a file of more columns, matched by date; {shared}")
    flags = "flags for reading that file, as in --factors-flags='--skip 3'"
    add("--factors-flags", type=_reading_flags, default="", metavar="FLAGS", help=flags)
    add("--rf", metavar="COLUMN", help="the risk-free rate, which is subtracted from the returns")
    percent = "which are in percent, and so are divided by 100; French's factors are"
    add("--percent", choices=["factors", "responses", "both", "neither"], help=percent)


def _add_test(parser: argparse.ArgumentParser, command: str) -> None:
    group = parser.add_argument_group("the test")
    add = group.add_argument
    if command == "scan":
        _columns(group, "--candidates", "each is z in turn (default: the other numeric columns)")
        add("--missing", type=float, metavar="CODE", help="marks a gap in the candidates alone")
        add("--impute", action="store_true", help="fill each candidate's gaps with its mean")
        one_fit = "do not make each candidate a regressor too; then one fit serves all"
        add("--no-in-mean", dest="in_mean", action="store_false", help=one_fit)
    else:
        z = group.add_mutually_exclusive_group()
        kinds = "x (default), white, squares, fitted, columns, or a formula such as '~ a + C(g)'"
        _columns(z, "--z", f"what the variance depends on: {kinds}")
        _columns(z, "--z-columns", "as --z, for columns that have one of those four names")
        z.add_argument(
            "--arch", type=_whole_number, metavar="LAGS", help="test for ARCH effects instead"
        )
    _columns(group, "--controls", "what the variance may follow anyway: columns, or a formula")
    add("--reweight", action="store_true", help="fit the variance on z, and weight by it")
    serial = "allow for volatility clustering, or say that there is none; default: only warn"
    add("--serial", action=argparse.BooleanOptionalAction, help=serial)
    if command == "path":
        add("--betas", type=float, nargs="+", metavar="BETA", help="default: 0 to 0.75")
    else:
        add("--beta", type=float, help="from 0 (classical) to 1 (most robust); default 0.3")
    advice = "default: koenker; recommended: monotone, with --method saddlepoint"
    add("--variant", choices=[variant.name for variant in VARIANTS], help=advice)
    add("--start", choices=["ols", "search"], help="search looks for the best of several roots")
    add("--nan-policy", choices=["omit", "propagate", "raise"], help="default: omit")
    add("--tol", type=float, help="the solver's error, in units of sigma")
    add("--max-iter", type=_whole_number, metavar="N", help="the solver's most steps")


def _add_pvalues(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument_group("p-values").add_argument
    methods = ["chi2", "saddlepoint", "montecarlo", "bootstrap"]
    add("--method", choices=methods, help="default: chi2")
    add("--n-resamples", type=_whole_number, metavar="B", help="replicates; default 9999")
    add("--seed", "--rng", dest="rng", type=count, metavar="N", help="makes resampling repeatable")
    blocks = "the rows in each block of the bootstrap under --serial (default: half of the rows)"
    add("--block-size", type=_whole_number, metavar="ROWS", help=blocks)
    add("--stop-after", type=_whole_number, metavar="H", help="stop after H replicates as large")
    screen = "resample until a screen at this false discovery rate is decided; bootstrap by default"
    if command == "test":  # one regression is no screen, and the library's refusal says why
        screen = argparse.SUPPRESS
    add("--fdr", type=float, metavar="RATE", help=screen)
    if command not in ("test", "path"):
        windows = ["windows"] if command == "rolling" else []
        add("--adjust", choices=["bh", "by", "holm", "bonferroni", *windows], help="for many tests")
    add("--alpha", type=float, metavar="LEVEL", help="of verdicts and episodes; default 0.05")


def _reading_flags(text: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser("--factors-flags", usage=argparse.SUPPRESS, add_help=False)
    _add_reading(parser)
    return parser.parse_args(guard_dashes(shlex.split(text)))


def _add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the file (worked out unless given)")
    add = group.add_argument
    texts: dict[str, Any] = {"nargs": "+", "action": "extend", "type": str.strip}
    add("--na", metavar="CODE", help="more missing marks, or COLUMN=NUMBER for one column", **texts)
    add("--strip", metavar="TEXT", help="flags or a unit to drop from beside numbers", **texts)
    add("--unmarked", choices=["percent", "fractions"], help="what 5.1 is among numbers like 5%%")
    add("--transpose", action="store_true", help="the variables are the rows, as genes often are")
    add("--pair-by", choices=["date", "row"], help="of series that each have their own dates")
    add("--encoding", help="such as cp1251")
    add("--sep", dest="separator", type=_separator, metavar="CHAR", help="or 'tab' or 'space'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--skip", type=count, metavar="N", help="lines above the header")
    add("--no-header", action="store_true", help="the columns are column1, column2 and so on")
    add("--nrows", type=count, metavar="N", help="read only the first N rows")
    add("--sheet", help="the worksheet of an Excel file")
    dates = group.add_mutually_exclusive_group().add_argument
    dates("--dayfirst", action="store_const", const=True, help="01/02/2024 is 1 February")
    dates("--monthfirst", dest="dayfirst", action="store_const", const=False, help="or 2 January")
    dates("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%y, or excel for serial days")


def _add_output(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument_group("running and output").add_argument
    add("--format", choices=["table", "csv", "json"], help="of standard output; default: table")
    add("--out", metavar="FILE", help="write the tidy table to .csv or .parquet")
    add("--plot", metavar="FILE", help="write a picture, such as .png, .svg or .pdf")
    add("--detail", choices=["brief", "standard", "full"], help="of the table; full adds factors")
    if command == "rolling":
        episodes = "give the episodes, not the windows; --adjust bh allows for the number of series"
        add("--episodes", action="store_true", help=episodes)
        horizon = "the number of windows over which the level holds; default: all those of a series"
        add("--horizon", type=_whole_number, metavar="WINDOWS", help=horizon)
    add("--workers", type=_whole_number, metavar="N", help="threads; default: every usable core")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: in a terminal")


def add_flags(parser: argparse.ArgumentParser, command: str) -> None:
    _add_model(parser, command)
    _add_returns(parser)
    _add_test(parser, command)
    _add_pvalues(parser, command)
    formats = "text, Excel, Stata, Parquet, Arrow or JSON Lines, packed or not; - for stdin"
    file = parser.add_argument("file", help=formats)
    file.required = False  # it may be among the words after --time, where `parser.py` looks for it
    _add_reading(parser)
    _add_output(parser, command)
