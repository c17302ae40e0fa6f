"""The commands and their flags. Imports nothing heavy, so that --help is instant."""

import argparse
import difflib
from typing import Any, NoReturn

from fastbp import __version__

_COMMANDS = {
    "test": (
        "test one regression",
        "test houses.csv --y price --x bdrms lotsize sqrft",
        'test houses.csv --formula "price ~ sqrft + C(zone)" --method bootstrap --seed 1',
    ),
    "path": (
        "test one regression over a grid of beta",
        "path houses.csv --y price --x bdrms lotsize sqrft --plot path.png",
    ),
    "batch": (
        "test many columns against the same regressors",
        "batch returns.csv --x MktRF SMB HML --na -99.99 --adjust bh --out screen.csv",
        "batch prices.csv --returns simple --factors ff.zip --x Mkt-RF --rf RF --percent factors",
    ),
    "grouped": (
        "test one regression per group of a long table",
        "grouped panel.parquet --y ret --x mkt --by ticker --format json",
    ),
    "rolling": (
        "test every rolling window",
        "rolling panel.csv --y ret --x mkt --window 252 --by ticker --time date --out p.parquet",
        "rolling prices.csv --y ret --arch 5 --window 365D --time date --plot arch.png",
    ),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 0 or more")
    return int(text)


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
    _columns(group, "--y", many if command == "batch" else "the response")
    _columns(group, "--x", "the regressors")
    add("--formula", help="in place of --y and --x, as in 'y ~ x + C(zone)'")
    add("--weights", metavar="COLUMN", help="prior weights")
    add("--no-intercept", dest="intercept", action="store_false", help="do not add a constant")
    if command in ("grouped", "rolling"):
        _columns(group, "--by", "the group keys", required=command == "grouped")
    add("--time", metavar="COLUMN", help="what orders the rows; default: the file's dates")
    if command == "rolling":
        add("--window", required=True, help="a number of rows, a span such as 365D, or 'expanding'")
        add("--step", type=int, default=1, metavar="N", help="test every N-th window")
        add("--min-nobs", type=int, metavar="N", help="usable rows that a window needs")


def _add_returns(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("returns and factors")
    add = group.add_argument
    add("--returns", choices=["simple", "log"], help="the responses are prices: test their returns")
    _columns(group, "--prices", "regressors that are prices too, such as an index")
    add("--factors", metavar="FILE", help="a file of more columns, matched by date")
    add("--rf", metavar="COLUMN", help="the risk-free rate, which is subtracted from the returns")
    add(
        "--percent",
        choices=["factors", "responses", "both", "neither"],
        help="which are in percent, and so are divided by 100; French's factors are",
    )


def _add_test(parser: argparse.ArgumentParser, command: str) -> None:
    group = parser.add_argument_group("the test")
    add, z = group.add_argument, group.add_mutually_exclusive_group()
    _columns(z, "--z", "what the variance depends on: x (default), white, squares, fitted, columns")
    _columns(z, "--z-columns", "as --z, for columns that have one of those four names")
    z.add_argument("--arch", type=int, metavar="LAGS", help="test for ARCH effects instead")
    if command == "path":
        add("--betas", type=float, nargs="+", metavar="BETA", help="default: 0 to 0.75")
    else:
        add("--beta", type=float, help="from 0 (classical) to 1 (most robust); default 0.3")
    add("--variant", choices=["bp", "koenker", "skew_robust"], help="default: koenker")
    add("--start", choices=["ols", "search"], help="search looks for the best of several roots")
    add("--nan-policy", choices=["omit", "propagate", "raise"], help="default: omit")
    add("--method", choices=["chi2", "montecarlo", "bootstrap"], help="p-values; default: chi2")
    add("--n-resamples", type=int, metavar="B", help="replicates; default 9999")
    add("--seed", "--rng", dest="rng", type=_count, metavar="N", help="makes resampling repeatable")
    add("--stop-after", type=int, metavar="H", help="stop after H replicates as large")
    add("--tol", type=float, help="the solver's error, in units of sigma")
    add("--max-iter", type=int, metavar="N", help="the solver's most steps")


def _add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", help="text, Excel, Stata, Parquet, Arrow or JSON Lines, packed or not; - for stdin"
    )
    group = parser.add_argument_group("reading the file (worked out unless given)")
    add = group.add_argument
    add("--na", nargs="+", action="extend", default=[], metavar="CODE", help="more missing marks")
    add("--encoding", help="such as cp1251")
    add("--sep", dest="separator", type=_separator, metavar="CHAR", help="or 'tab' or 'space'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--skip", type=_count, metavar="N", help="lines above the header")
    add("--no-header", action="store_true", help="the columns are column1, column2 and so on")
    add("--nrows", type=_count, metavar="N", help="read only the first N rows")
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
    if command not in ("test", "path"):
        add("--adjust", choices=["bh", "by", "holm", "bonferroni"], help="add adjusted p-values")
    add("--workers", type=int, metavar="N", help="threads; default: every usable core")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: in a terminal")


def _examples(lines: Any) -> str:
    return "examples:\n" + "\n".join(f"  fastbp {line}" for line in lines)


def parse_arguments(argv: list[str] | None) -> argparse.Namespace:
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    parser = _Parser(
        prog="fastbp",
        description="Fast, outlier-robust tests for heteroscedasticity.",
        epilog=_examples(["demo", *(texts[1] for texts in _COMMANDS.values())]),
        **style,
    )
    parser.add_argument("--version", action="version", version=f"fastbp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (purpose, *examples) in _COMMANDS.items():
        usage = "%(prog)s FILE [options]"
        epilog = _examples(examples)
        sub = commands.add_parser(
            name, help=purpose, description=purpose, usage=usage, epilog=epilog, **style
        )
        _add_model(sub, name)
        _add_returns(sub)
        _add_test(sub, name)
        _add_file(sub)
        _add_output(sub, name)
    purpose = "screen a synthetic market with the classical and the robust test"
    epilog = _examples(["demo --assets 20000 --seed 7"])
    demo = commands.add_parser("demo", help=purpose, description=purpose, epilog=epilog, **style)
    demo.add_argument("--assets", type=_count, default=5000, metavar="N", help="default 5000")
    demo.add_argument("--seed", type=_count, default=0, metavar="N", help="default 0")
    parser.set_defaults(by=None, adjust=None)

    arguments, unknown = parser.parse_known_args(argv)
    if unknown:
        sub = commands.choices[arguments.command]
        close = difflib.get_close_matches(unknown[0], sub._option_string_actions, n=1)
        sub.error(
            f"{unknown[0]!r} is not expected" + "".join(f"; did you mean {c}?" for c in close)
        )
    return arguments
