"""The passes over rows that threads can share, by number. See `machine/stripes.py`."""

PASSES: list[str] = []
# The count to give `by_team` for a pass that leaves no array of sums to be added up.
NO_SUMS = 0


def _number(kernel: str) -> int:
    PASSES.append(kernel)
    return len(PASSES) - 1


PROJECT = _number("algebra.columns.project")
SUBTRACT = _number("algebra.columns.subtract")
CROSS_PRODUCTS = _number("algebra.gram.cross_products")
GATHER = _number("design.rows.gather_design")
TRANSFORM = _number("design.regressors.apply_transform")
SWEEP = _number("fitting.sweep.sweep")
SINGLE_SWEEP = _number("fitting.sweep.single_sweep")
SCALE_ROWS = _number("design.absorb.scale_rows")
DEMEAN = _number("design.absorb.demean_regressors")
CLUSTER_SUMS = _number("statistics.clustered.sum_by_cluster")
COEF_SCORES = _number("statistics.scores.coefficient_scores")
SCORE = _number("statistics.scores.sum_scores")
ROWWISE = _number("jobs.output.write_rowwise")
