"""The passes as kernels: for a design that the lanes share, and for one in each lane."""

from typing import Annotated, Any

from fastbp._kernels.algebra.gram import gram
from fastbp._kernels.lanes import passes
from fastbp._kernels.machine.compiler import specialise
from fastbp._kernels.machine.memory import add_to_cells, as_singles, load_scalar
from fastbp._kernels.machine.structs import CELL, Singles
from fastbp._kernels.machine.tracing import Number, formula

SINGLES_OUT = Annotated[Singles, "out"]
clear_doubles = specialise(passes.clear, "doubles", "float64")
clear_singles = specialise(passes.clear, "singles", "float32")


@formula
def always_present(value: Number, constant: Number) -> Number:
    return value


def _instantiate(name: str, **layout: Any) -> tuple[Any, ...]:
    def in_precision(element: str, **names: Any) -> dict[str, Any]:
        suffix = f"{name}_{element}"
        names["standardise"] = specialise(passes.standardise, suffix, element, **layout)
        names["project"] = specialise(passes.project, suffix, element, **layout)
        names["project_one"] = specialise(
            passes.project, f"one_{suffix}", element, BOTH=False, **layout
        )
        return layout | names

    exact = in_precision("float64", clear=clear_doubles)
    rough = in_precision("float32", clear=clear_singles, SINGLE=True, as_floats=as_singles)
    rough["add_gram"] = specialise(
        gram,
        name,
        "float32",
        fetch=layout["fetch"],
        deposit=add_to_cells,
        ENTRY=CELL,
        matrix=SINGLES_OUT,
    )
    return (
        specialise(passes.least_squares, name, **exact),
        specialise(passes.single_step, name, **rough),
        specialise(passes.exact_step, name, **exact),
        specialise(passes.scores, name, **exact),
        specialise(passes.scores, f"{name}_rough", **rough),
        specialise(passes.classical_scores, name, **exact),
        exact["project_one"],
    )


(
    shared_least_squares,
    shared_single_step,
    shared_exact_step,
    shared_scores,
    shared_single_scores,
    shared_classical_scores,
    shared_project,
) = _instantiate("shared", fetch=load_scalar, ROW=1, if_present=always_present)
(
    own_least_squares,
    own_single_step,
    own_exact_step,
    own_scores,
    own_single_scores,
    own_classical_scores,
    _,
) = _instantiate("own", fetch=passes.fetch)
