"""The passes as kernels: for a design that the lanes share, and for one in each lane."""

from typing import Annotated, Any

from fastbp._kernels.algebra.gram import gram
from fastbp._kernels.lanes import passes
from fastbp._kernels.machine.compiler import specialise
from fastbp._kernels.machine.memory import add_to_cells, load_row, load_scalar
from fastbp._kernels.machine.structs import CELL, Singles


def _instantiate(name: str, **layout: Any) -> tuple[Any, ...]:
    def made(template: Any, element: str = "", **names: Any) -> Any:
        return specialise(template, f"{name}_{element}", element, **layout, **names)

    project_one = made(passes.project_one, "float64", project=made(passes.project, "float64"))
    doubles = {"standardise": made(passes.standardise, "float64"), "project_one": project_one}
    matrix = Annotated[Singles, "out"]
    singles = {
        "standardise": made(passes.standardise, "float32"),
        "project": made(passes.project, "float32", BOTH=True),
        "add_gram": made(gram, "float32", deposit=add_to_cells, ENTRY=CELL, matrix=matrix),
    }
    return (
        made(passes.least_squares, **doubles),
        made(passes.single_step, **singles),
        made(passes.exact_step, **doubles),
        made(passes.score_tile, **doubles),
        project_one,
    )


shared_least_squares, shared_single_step, shared_exact_step, shared_score_tile, shared_project = (
    _instantiate("shared", fetch=load_scalar, ROW=1)
)
own_least_squares, own_single_step, own_exact_step, own_score_tile, _ = _instantiate(
    "own", fetch=load_row
)
