"""From parsed flags to the library's options, refusing those that do not go together."""

import argparse
from typing import Any

from fastbp._cli.flags import FINDS_RESPONSES
from fastbp._cli.request import variables
from fastbp._inputs.times import read_step, read_window
from fastbp._options import OPTIONS, number_between, read_options, whole_number
from fastbp._options.kinds import Arch, Bootstrap, MonteCarlo, Resampling, Saddlepoint


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return the values of the named flags, leaving out any that are absent or None."""
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def is_for_a_program(arguments: argparse.Namespace) -> bool:
    """Whether the table goes out as CSV, JSON or Parquet."""
    return bool(arguments.out) or arguments.format in ("csv", "json")


def calendar_flag(arguments: argparse.Namespace) -> str | None:
    """Return --window or --step with its value, if either is a span of time."""
    if arguments.command != "rolling":
        return None
    if not isinstance(read_window(arguments.window), int | None):
        return f"--window {arguments.window}"
    return None if isinstance(read_step(arguments.step), int) else f"--step {arguments.step}"


def _check_model(arguments: argparse.Namespace) -> None:
    command = arguments.command
    if arguments.formula and (arguments.y or arguments.x):
        raise ValueError("--formula takes the place of --y and --x; give one or the other")
    if not (arguments.formula or arguments.y or command in FINDS_RESPONSES):
        raise ValueError("name the response with --y, or give --formula")
    if command in ("test", "path") and len(arguments.y or []) > 1:
        raise ValueError(f"{command} takes one --y; to test several responses, use fastbp batch")
    if command != "scan" and not given(arguments, "formula", "x", "z", "z_columns", "arch"):
        raise ValueError("name the regressors with --x, or give --formula, --z or --arch")
    if arguments.prices and not arguments.returns:
        raise ValueError(
            "--prices needs the kind of returns; add --returns simple or --returns log"
        )
    if arguments.returns and arguments.percent in ("responses", "both"):
        raise ValueError("--returns gives fractions, so --percent can only be factors or neither")
    if (flag := calendar_flag(arguments)) and not arguments.time:
        raise ValueError(f"{flag} needs dates; name them with --time")


def _check_output(arguments: argparse.Namespace) -> None:
    if arguments.alpha is not None:
        number_between("alpha", arguments.alpha, 1e-300, 1)
    if arguments.fdr is not None and arguments.episodes:
        raise ValueError(
            "--fdr applies to single windows, so it does not go with --episodes; to control the "
            "false discovery rate across the series, use --episodes --adjust bh"
        )
    if arguments.fdr is not None and arguments.adjust not in (None, "bh"):
        raise ValueError(
            f"--fdr draws only the replicates that --adjust bh needs, which are too few for "
            f"--adjust {arguments.adjust}; leave out one of the two flags"
        )


def _check_horizon(arguments: argparse.Namespace) -> None:
    """Refuse a --horizon that the output would not follow."""
    whole_number("horizon", arguments.horizon)
    if read_window(arguments.window) is None:
        raise ValueError(
            "--horizon needs windows that move, since expanding ones all share their first rows; "
            "give --window a length"
        )
    if arguments.episodes or arguments.adjust == "windows":
        return
    if arguments.adjust or arguments.fdr or is_for_a_program(arguments):
        raise ValueError(
            "--horizon would have no effect on this table; use it with --adjust windows for a "
            "table of the windows, or with --episodes"
        )


def _method(arguments: argparse.Namespace) -> Resampling | Saddlepoint | None:
    resampling = given(arguments, "n_resamples", "rng", "stop_after", "fdr")
    # --fdr alone chooses the bootstrap, which holds for errors that are not normal too.
    if arguments.method == "bootstrap" or (arguments.method is None and "fdr" in resampling):
        return Bootstrap(**resampling, block_size=arguments.block_size)
    if arguments.block_size is not None:
        raise ValueError(
            "--block-size sets the length of the blocks that the bootstrap draws for a time "
            "series, so it needs --method bootstrap and --serial"
        )
    if arguments.method == "montecarlo":
        return MonteCarlo(**resampling)
    if resampling:
        raise ValueError(
            "--n-resamples, --seed, --stop-after and --fdr need --method bootstrap or montecarlo"
        )
    return Saddlepoint() if arguments.method == "saddlepoint" else None


def library_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Check the flags before the file is read, and return them as the library's options."""
    _check_model(arguments)
    _check_output(arguments)
    if arguments.horizon is not None:
        _check_horizon(arguments)
    options = given(arguments, *OPTIONS) | variables(arguments)
    if arguments.arch is not None:
        options["z"] = Arch(arguments.arch)
    options["method"] = _method(arguments)
    read_options(arguments.command, options)
    return options
