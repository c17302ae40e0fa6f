"""The flags of the commands. Imports nothing heavy, so that --help is instant."""

import argparse
import re
import shlex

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


def _columns(
    group: argparse._ActionsContainer, flag: str, help: str, required: bool = False
) -> None:
    """Add a flag that takes one or more columns."""
    group.add_argument(
        flag, nargs="+", action="extend", metavar="COLUMN", help=help, required=required
    )


def _add_model(parser: argparse.ArgumentParser, command: str) -> None:
    group = parser.add_argument_group("the regression")
    add = group.add_argument
    if command in FINDS_RESPONSES:
        _columns(group, "--y", "the responses (default: every other numeric column)")
    else:
        _columns(group, "--y", "the response")
    _columns(group, "--x", "the regressors")
    add("--formula", help="the model, in place of --y and --x, as in 'y ~ x + C(zone)'")
    add("--weights", metavar="COLUMN", help="known weights, for a weighted regression")
    add("--no-intercept", dest="intercept", action="store_false", help="do not add a constant")
    _columns(group, "--absorb", "remove a fixed effect for each value of this key, such as a firm")
    _columns(group, "--cluster", "one or two keys within which errors may depend on each other")
    if command in ("grouped", "rolling"):
        _columns(
            group,
            "--by",
            "test each group of rows that shares these keys, such as a ticker",
            required=command == "grouped",
        )
    add(
        "--time",
        nargs="+",
        action="append",
        metavar="COLUMN",
        help="the column that orders the rows in time, or a date column and then a time column "
        "(default: the file's own dates)",
    )
    add(
        "--order",
        choices=["oldest-first", "newest-first"],
        help="the order of the rows, if the file's dates do not show it",
    )
    if command == "rolling":
        _add_windows(group)


def _add_windows(group: argparse._ActionsContainer) -> None:
    add = group.add_argument
    add(
        "--window",
        required=True,
        type=_rows_or_span,
        help="the length of a window: a number of rows, 'expanding', or a span such as 60M "
        "(months), 21B (business days) or 365D (days), which needs --time",
    )
    add(
        "--step",
        type=_rows_or_span,
        default=1,
        help="the number of rows from one window to the next, or a span such as 1M, which tests "
        "at the last row of each month and needs --time (default: 1)",
    )
    add(
        "--min-nobs",
        type=_whole_number,
        metavar="N",
        help="the fewest usable rows that a window needs to be tested",
    )


def _add_returns(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("returns and factors")
    add = group.add_argument
    add(
        "--returns",
        choices=["simple", "log"],
        help="take the responses to be prices, and test their returns",
    )
    _columns(group, "--prices", "regressors that are prices too, such as an index")
    add(
        "--factors",
        metavar="FILE",
        help="a second file of columns, whose rows are matched by date or time; write a name "
        "that both files have as first:NAME or factors:NAME",
    )
    add(
        "--factors-flags",
        type=_reading_flags,
        default="",
        metavar="FLAGS",
        help="flags for reading the second file, as in --factors-flags='--skip 3'",
    )
    add("--rf", metavar="COLUMN", help="the risk-free rate, which is subtracted from the returns")
    add(
        "--percent",
        choices=["factors", "responses", "both", "neither"],
        help="the columns that are in percent, and so are divided by 100; Kenneth French's "
        "factors are in percent",
    )


def _add_candidates(group: argparse._ActionsContainer) -> None:
    add = group.add_argument
    _columns(
        group,
        "--candidates",
        "the columns to test as z, one at a time (default: every other numeric column)",
    )
    add(
        "--missing",
        type=float,
        metavar="CODE",
        help="a number that marks a missing value in the candidates, but not in other columns",
    )
    add("--impute", action="store_true", help="fill each candidate's gaps with its mean")
    add(
        "--no-in-mean",
        dest="in_mean",
        action="store_false",
        help="do not add each candidate to the regressors, so that one fit serves them all",
    )


def _add_z(group: argparse._ActionsContainer) -> None:
    z = group.add_mutually_exclusive_group()
    _columns(
        z,
        "--z",
        "what the variance may depend on: columns, a formula such as '~ a + C(g)', or one of the "
        "words x (the regressors, which is the default), white, squares and fitted",
    )
    _columns(z, "--z-columns", "like --z, but always columns, even one that is named x or white")
    z.add_argument(
        "--arch",
        type=_whole_number,
        metavar="LAGS",
        help="test whether the variance depends on the size of the last LAGS residuals",
    )


def _add_test(parser: argparse.ArgumentParser, command: str) -> None:
    group = parser.add_argument_group("the test")
    add = group.add_argument
    if command == "scan":
        _add_candidates(group)
    else:
        _add_z(group)
    _columns(
        group,
        "--controls",
        "known drivers of the variance, which the test allows for: columns or a formula",
    )
    add(
        "--reweight",
        action="store_true",
        help="model the variance as a function of z, and weight the regression by that model",
    )
    add(
        "--serial",
        action=argparse.BooleanOptionalAction,
        help="allow for volatility clustering in a time series; --no-serial declares that there "
        "is none (default: warn if it seems to matter)",
    )
    if command == "path":
        add(
            "--betas",
            type=float,
            nargs="+",
            metavar="BETA",
            help="the values of the robustness parameter (default: a grid from 0 to 0.75)",
        )
    else:
        add(
            "--beta",
            type=float,
            help="the robustness to outliers, from 0 (the classical test) to 1 (default: 0.3)",
        )
    add(
        "--variant",
        choices=[variant.name for variant in VARIANTS],
        help="the test statistic (default: koenker); monotone with --method saddlepoint is "
        "recommended",
    )
    add(
        "--start",
        choices=["ols", "search"],
        help="start the robust fit from least squares (the default), or search for the best of "
        "several solutions",
    )
    add(
        "--nan-policy",
        choices=["omit", "propagate", "raise"],
        help="leave out the rows that have a missing value (omit, the default), give no result "
        "for their regression (propagate), or stop with an error (raise)",
    )
    add(
        "--tol",
        type=float,
        help="the tolerance of the fit, in units of the errors' standard deviation",
    )
    add(
        "--max-iter",
        type=_whole_number,
        metavar="N",
        help="the largest number of iterations that a fit may take",
    )


def _add_pvalues(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument_group("p-values").add_argument
    add(
        "--method",
        choices=["chi2", "saddlepoint", "montecarlo", "bootstrap"],
        help="how the p-values are computed (default: chi2)",
    )
    add(
        "--n-resamples",
        type=_whole_number,
        metavar="B",
        help="the number of replicates to draw (default: 9999)",
    )
    add(
        "--seed",
        "--rng",
        dest="rng",
        type=count,
        metavar="N",
        help="the random seed, which makes resampling repeatable",
    )
    add(
        "--block-size",
        type=_whole_number,
        metavar="ROWS",
        help="the length of the bootstrap's blocks under --serial (default: half of the rows)",
    )
    add(
        "--stop-after",
        type=_whole_number,
        metavar="H",
        help="stop resampling once H replicates are at least as large as the statistic",
    )
    about_fdr = (
        "resample until it is clear which regressions are discoveries at this false discovery "
        "rate; this uses the bootstrap unless --method is montecarlo"
    )
    # `test` accepts the flag without listing it, so that the library can explain its refusal.
    add(
        "--fdr",
        type=float,
        metavar="RATE",
        help=argparse.SUPPRESS if command == "test" else about_fdr,
    )
    if command not in ("test", "path"):
        adjustments = ["bh", "by", "holm", "bonferroni"]
        if command == "rolling":
            adjustments.append("windows")
        add(
            "--adjust",
            choices=adjustments,
            help="add p-values that are adjusted for the number of tests; bh controls the false "
            "discovery rate",
        )
    add("--alpha", type=float, metavar="LEVEL", help="the significance level (default: 0.05)")


def _reading_flags(text: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser("--factors-flags", usage=argparse.SUPPRESS, add_help=False)
    _add_reading(parser)
    return parser.parse_args(guard_dashes(shlex.split(text)))


def _add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "reading the file (needed only if it is misread, or a message asks for them)"
    )
    add = group.add_argument
    add(
        "--na",
        nargs="+",
        action="extend",
        type=str.strip,
        metavar="CODE",
        help="further codes for a missing value; COLUMN=NUMBER applies to one column only",
    )
    add(
        "--strip",
        nargs="+",
        action="extend",
        type=str.strip,
        metavar="TEXT",
        help="text to remove from beside numbers, such as a unit or a footnote mark",
    )
    add(
        "--unmarked",
        choices=["percent", "fractions"],
        help="how to read a number such as 5.1 in a column of numbers such as 4.8%%",
    )
    add(
        "--transpose",
        action="store_true",
        help="read each row as a variable, as in a table of genes",
    )
    add(
        "--pair-by",
        choices=["date", "row"],
        help="how to match series that lie side by side, each with its own dates",
    )
    add("--encoding", help="the encoding of a text file, such as cp1251")
    add(
        "--sep",
        dest="separator",
        type=_separator,
        metavar="CHAR",
        help="the separator between fields: one character, 'tab' or 'space'",
    )
    add(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="the decimal mark, which is a point or a comma",
    )
    add("--skip", type=count, metavar="N", help="the number of lines above the header")
    add(
        "--no-header",
        action="store_true",
        help="the file has no header, so name its columns column1, column2 and so on",
    )
    add("--nrows", type=count, metavar="N", help="read only the first N rows")
    add("--sheet", help="the worksheet to read from an Excel file")
    add = group.add_mutually_exclusive_group().add_argument
    add("--dayfirst", action="store_const", const=True, help="read 01/02/2024 as 1 February")
    add(
        "--monthfirst",
        dest="dayfirst",
        action="store_const",
        const=False,
        help="read 01/02/2024 as 2 January",
    )
    add(
        "--date-format",
        metavar="FORMAT",
        help="the form of the dates, such as %%d/%%m/%%y, or excel for Excel's serial days",
    )


def _add_output(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument_group("running and output").add_argument
    add(
        "--format",
        choices=["table", "csv", "json"],
        help="the format of standard output (default: a table and a summary for reading)",
    )
    add("--out", metavar="FILE", help="write the table of results to a .csv or .parquet file")
    add("--plot", metavar="FILE", help="write a plot to a file such as .png, .svg or .pdf")
    add(
        "--detail",
        choices=["brief", "standard", "full"],
        help="how many columns the table has; brief keeps only the test's result, and full adds "
        "the size of each effect",
    )
    if command == "rolling":
        add(
            "--episodes",
            action="store_true",
            help="list the runs of windows that reject, in place of every window; add --adjust bh "
            "to allow for the number of series",
        )
        add(
            "--horizon",
            type=_whole_number,
            metavar="WINDOWS",
            help="the number of windows over which the significance level holds (default: all "
            "the windows of a series)",
        )
    add(
        "--workers",
        type=_whole_number,
        metavar="N",
        help="the number of threads (default: one for each usable core)",
    )
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show progress on standard error (default: only in a terminal)",
    )


def add_flags(parser: argparse.ArgumentParser, command: str) -> None:
    _add_model(parser, command)
    _add_returns(parser)
    _add_test(parser, command)
    _add_pvalues(parser, command)
    file = parser.add_argument(
        "file",
        help="a text, Excel, Stata, Parquet, Arrow or JSON Lines file, which may be compressed; "
        "- reads standard input",
    )
    file.required = False  # it may be among the words after --time, where `parser.py` looks for it
    _add_reading(parser)
    _add_output(parser, command)
