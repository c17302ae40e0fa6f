"""The passes of `passes.py` as kernels, for each way in which a tile can hold its design."""

from collections.abc import Callable
from typing import NamedTuple

from fastbp._kernels.algebra.gram import gram
from fastbp._kernels.lanes import border, loops, passes
from fastbp._kernels.machine.compiler import parameters_of
from fastbp._kernels.machine.language import *

# A template, or a kernel that is made from one.
Procedure = Callable[..., None]


class TileLayout(NamedTuple):
    """One way in which a tile can hold its design."""

    name: str
    own_designs: bool  # each lane has its own design
    bordered: bool  # each has just its own candidate, which is Z too: see `border.py`
    row_step: int  # how far apart the rows of a column of X are
    z_row_step: int


SHARED = TileLayout("shared", own_designs=False, bordered=False, row_step=1, z_row_step=1)
OWN = TileLayout("own", own_designs=True, bordered=False, row_step=LANES, z_row_step=LANES)
BORDERED = TileLayout("bordered", own_designs=False, bordered=True, row_step=1, z_row_step=LANES)


def _loops(layout: TileLayout, element: str) -> dict[str, Procedure]:
    """Make the inner loops of a layout in one precision, keyed by the names that the passes use."""

    def made(template: Procedure, **parameters: object) -> Procedure:
        return specialise(template, f"{layout.name}_{element}", element, **parameters)

    read = load_row if layout.own_designs else load_scalar
    standardise = made(loops.standardise, read=read)
    project_one = made(loops.project_one, project=made(loops.project, read=read, both=False))
    if layout.bordered:
        standardise = made(border.standardise, shared_standardise=standardise)
    in_cells = {"as_matrix": as_singles, "deposit": add_to_cells, "entry_step": CELL}
    return {
        "standardise": standardise,
        "project": made(loops.project, read=read, both=True),
        "project_one": project_one,
        "project_z": border.project_candidate if layout.bordered else project_one,
        "add_gram": made(gram, read=read, **in_cells),
        "add_border": made(border.add_border, shared_project=project_one),
    }


def _passes(layout: TileLayout) -> tuple[Procedure, ...]:
    """Make a layout's kernels for least squares, a step in each precision, and the scores."""
    doubles = _loops(layout, "float64")
    singles = _loops(layout, "float32")

    def made(template: Procedure, loops: dict[str, Procedure]) -> Procedure:
        offered: dict[str, object] = layout._asdict() | loops
        parameters = {name: offered[name] for name in parameters_of(template)}
        return specialise(template, layout.name, "", **parameters)

    return (
        made(passes.least_squares, doubles),
        made(passes.single_step, singles),
        made(passes.exact_step, doubles),
        made(passes.score_tile, doubles),
    )


shared_project = _loops(SHARED, "float64")["project_one"]
shared_project_singles = _loops(SHARED, "float32")["project_one"]
shared_standardise_singles = _loops(SHARED, "float32")["standardise"]
shared_least_squares, shared_single_step, shared_exact_step, shared_score_tile = _passes(SHARED)
own_least_squares, own_single_step, own_exact_step, own_score_tile = _passes(OWN)
_, bordered_single_step, bordered_exact_step, bordered_score_tile = _passes(BORDERED)
