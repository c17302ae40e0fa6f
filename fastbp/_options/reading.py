"""Checks the options of a call, each alone and all together."""

from collections.abc import Mapping
from typing import Any

from fastbp._common import suggest
from fastbp._options.definitions import OPTIONS, Options
from fastbp._options.kinds import Arch, Bootstrap, MonteCarlo, Saddlepoint
from fastbp._spelling import spelled, worded


def _conflict(options: Options) -> str | None:
    """Return the template of the message for the first conflict, or None if there is none."""
    arch = isinstance(options.z, Arch)
    simulated = isinstance(options.method, MonteCarlo)
    in_blocks = isinstance(options.method, Bootstrap) and options.method.block_size is not None
    controlled = options.controls is not None
    absorbed = options.absorb is not None
    keyed = absorbed or options.cluster is not None
    if options.serial and arch:
        return (
            "{serial=True} allows for volatility clustering, which is what {Arch} tests for; leave "
            "one of them out"
        )
    if options.serial and simulated:
        return (
            "{MonteCarlo} does not go with {serial=True}, because its replicates have no "
            "volatility clustering; use {method=Bootstrap()}, which draws blocks of rows"
        )
    if in_blocks and not options.serial:
        return (
            "{block_size} sets the length of the blocks that the bootstrap draws for a time "
            "series, so it needs {serial=True}; add that option, or leave {block_size} out"
        )
    if options.serial and keyed:
        return (
            "{serial=True} needs one series in time order, but {key} pools units. To test each "
            "unit's series by itself, use {groups} in place of {key}. To test the pooled panel, "
            "leave out {serial=True}"
        )
    if options.reweight and arch:
        return (
            "{reweight} does not go with {Arch}, because it cannot fit a variance that follows "
            "past errors; fit a GARCH model with another library instead"
        )
    if options.reweight and options.detail == "brief":
        return (
            "{reweight=True} changes only the estimates, and {detail='brief'} does not keep them; "
            "leave one of the two options out"
        )
    if simulated and keyed:
        return (
            "{MonteCarlo} does not go with {key}, because its replicates have independent errors; "
            "use {method=Bootstrap()}, which keeps the rows of each cluster together"
        )
    if options.saddlepoint and options.variant == "bp":
        return (
            "{Saddlepoint} does not go with {variant='bp'}, which assumes normal errors; use "
            "another variant, or {MonteCarlo}"
        )
    if keyed and arch:
        return (
            "{Arch} does not go with {key}, since lags would cross from unit to unit; test the "
            "units one by one with {het_grouped}, giving their key as {groups}"
        )
    if absorbed and options.z_is("fitted"):
        return (
            "{z='fitted'} does not go with {absorb}, because the fitted mean of a short unit "
            "contains that unit's errors; use {z='x'} instead"
        )
    if options.variant == "bp" and (options.serial or controlled or keyed):
        return (
            "{variant='bp'} needs independent normal errors of one variance, so it is not defined "
            "with {serial}, {controls}, {absorb} or {cluster}; use another variant"
        )
    return None


def conflict(options: Options) -> str | None:
    """Return the reason why the options do not go together, or None if they do."""
    if (reason := _conflict(options)) is None:
        return None
    return worded(reason, key=spelled("cluster" if options.absorb is None else "absorb"))


def check_together(options: Options) -> None:
    if reason := conflict(options):
        raise ValueError(reason)


def read_options(function: str, given: Mapping[str, Any]) -> Options:
    """Check the `given` keywords, and fill in the defaults. Errors name the `function`."""
    options = Options()
    for name, value in given.items():
        if name not in OPTIONS:
            raise TypeError(f"{function}() has no option {name!r}; {suggest(name, OPTIONS)}")
        option = OPTIONS[name]
        check = option.metadata["check"]
        is_unset = value is None and option.default is None
        if check and not is_unset and (plain := check(name, value)) is not None:
            value = plain
        setattr(options, name, value)
    if isinstance(options.method, Saddlepoint):
        options.method = None
        options.saddlepoint = True
    if given:
        check_together(options)
    if options.reweight:
        options.detail = "full"
    return options
