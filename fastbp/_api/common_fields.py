"""The fields that single results and bulk results have in common."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

from fastbp._inputs.data import Data
from fastbp._notes import Note
from fastbp._options import VARIANT_NAMES, Arch, Options
from fastbp._results.description import Description, VariantResult

_Result = TypeVar("_Result")


class Findings(NamedTuple):
    """What the checks that run during a call pass on to its result."""

    notes: tuple[Note, ...] = ()
    undeclared_series: bool = False  # the rows are in time order, and `serial` was not given


NO_FINDINGS = Findings()


def filled(cls: type[_Result], fields: dict[str, object]) -> _Result:
    """Make a result without calling its `__init__`, which would take longer than a small fit."""
    result = object.__new__(cls)
    object.__setattr__(result, "__dict__", fields)
    return result


def describe(data: Data, options: Options, findings: Findings = NO_FINDINGS) -> Description:
    problem = data.problem
    z = options.z
    return Description(
        z=z if isinstance(z, (str, Arch)) else tuple(data.z_names),
        beta=options.beta,
        method=options.method,
        start=options.start,
        weighted=bool(problem.weights),
        serial=bool(options.serial),
        controls=tuple(data.control_names),
        absorbed=bool(problem.units),
        detail=options.detail,
        remarks=findings.notes,
        written_out=tuple(data.z_names) if data.written_out else (),
        scan=problem.candidates is not None,
        intercept=problem.intercept,
        reweighted=options.reweight,
        saddlepoint=options.saddlepoint,
        cluster_keys=len(problem.clusters),
        undeclared_series=findings.undeclared_series,
    )


def model_fields(data: Data, options: Options, findings: Findings) -> dict[str, object]:
    """Return the fields that say which test was run."""
    names = ("intercept", *data.x_names) if data.problem.intercept else tuple(data.x_names)
    description = describe(data, options, findings)
    return {"variant": options.variant, "coef_names": names, "_description": description}


def variant_fields(
    options: Options, statistics: Sequence[object], pvalues: Sequence[object]
) -> dict[str, object]:
    """Return the fields of the variants, given a statistic and a p-value for each in turn."""
    fields: dict[str, Any] = {}
    for k, name in enumerate(VARIANT_NAMES):
        fields[name] = VariantResult(statistics[k], pvalues[k])
    chosen = fields[options.variant]
    fields["statistic"] = chosen.statistic
    fields["pvalue"] = chosen.pvalue
    return fields
