"""The commands, with examples. Imports nothing heavy, so that --help is instant."""

import argparse
import difflib
import sys
from typing import Any, NoReturn

from fastbp import __version__
from fastbp._cli.flags import add_flags, count, guard_dashes

_COMMANDS = {
    "test": (
        "test one regression",
        "test houses.csv --y price --x bdrms lotsize sqrft --variant monotone --method saddlepoint",
        'test houses.csv --formula "price ~ sqrft + C(zone)" --method bootstrap --seed 1',
        'test wages.csv --y lwage --x exper --z "~ C(year)" --absorb nr --detail full --out t.csv',
        "test returns.csv --y ret --x mkt --z vix --controls size --serial --variant monotone",
    ),
    "path": (
        "test one regression at several values of beta",
        "path houses.csv --y price --x bdrms lotsize sqrft --plot path.png",
    ),
    "batch": (
        "test many columns against the same regressors",
        "batch returns.csv --x MktRF SMB HML --na -99.99 --adjust bh --out screen.csv",
        "batch prices.csv --returns simple --factors ff.zip --x Mkt-RF --rf RF --percent factors",
        "batch returns.csv --x MktRF --serial --variant monotone --method saddlepoint --adjust bh",
    ),
    "scan": (
        "test which of many candidate variables the variance depends on",
        "scan signals.csv --y ret --x mkt --adjust bh --plot qq.png",
        "scan houses.csv --y price --x lotsize sqrft --candidates lotsize sqrft --no-in-mean",
    ),
    "grouped": (
        "test one regression per group of a long table",
        "grouped panel.parquet --y ret --x mkt --by ticker --format json",
    ),
    "rolling": (
        "test every rolling window",
        "rolling panel.csv --y ret --x mkt --window 252 --by ticker --time date --out p.parquet",
        "rolling prices.csv --y ret --arch 5 --window 365D --time date --plot arch.png",
        "rolling wide.csv --y A B C --x mkt --window 60M --step 1M --time date --episodes",
    ),
}
_NOT_IN_EVERY_COMMAND = "by adjust episodes horizon candidates missing impute z z_columns arch"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(formatter_class=formatter, allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _examples(lines: list[str]) -> str:
    return "examples:\n" + "\n".join(f"  fastbp {line}" for line in lines)


def _settle_time_and_file(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> None:
    """Take the file from the words after --time, if it is there, as in `--time Date FILE`."""
    each_use = arguments.time or [[]]
    for words in each_use:
        if arguments.file is None and len(words) > 1:
            arguments.file = words.pop()
    if arguments.file is None:
        parser.error("the following arguments are required: file")
    arguments.time = each_use[-1]
    if len(arguments.time) > 2:
        parser.error("--time takes one column, or two: the date and then the time of day")


def parse_arguments(argv: list[str] | None) -> argparse.Namespace:
    parser = _Parser(
        prog="fastbp",
        description="Fast, outlier-robust tests for heteroscedasticity.",
        epilog=_examples(["demo", *(example for _, example, *_ in _COMMANDS.values())]),
    )
    parser.add_argument("--version", action="version", version=f"fastbp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (about, *examples) in _COMMANDS.items():
        usage = "%(prog)s FILE [options]"
        epilog = _examples(examples)
        sub = commands.add_parser(name, help=about, description=about, usage=usage, epilog=epilog)
        add_flags(sub, name)
    about = "screen a synthetic market with the classical, the robust and the calibrated test"
    epilog = _examples(["demo --assets 5000 --seed 7"])
    demo = commands.add_parser("demo", help=about, description=about, epilog=epilog)
    demo.add_argument(
        "--assets",
        type=count,
        default=1000,
        metavar="N",
        help="the number of assets (default: 1000)",
    )
    demo.add_argument(
        "--seed", type=count, default=0, metavar="N", help="the random seed (default: 0)"
    )
    parser.set_defaults(**dict.fromkeys(_NOT_IN_EVERY_COMMAND.split()))

    words = guard_dashes(sys.argv[1:] if argv is None else argv)
    arguments, unknown = parser.parse_known_args(words)
    if unknown:
        sub = commands.choices[arguments.command]
        if arguments.command == "scan" and unknown[0] in ("--z", "--z-columns", "--arch"):
            sub.error(f"scan has no {unknown[0]}: it tests each of --candidates as z in turn")
        close = difflib.get_close_matches(unknown[0], sub._option_string_actions, n=1)
        hint = f"; did you mean {close[0]}?" if close else ""
        sub.error(f"{unknown[0]!r} is not expected{hint}")
    if arguments.command != "demo":
        _settle_time_and_file(commands.choices[arguments.command], arguments)
    return arguments
