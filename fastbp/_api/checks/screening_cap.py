"""Whether a screen with `fdr` ran out of replicates."""

from fastbp._api.checks.finished_call import FinishedCall
from fastbp._notes import Note
from fastbp._notes.checking import check


@check(lambda traits: traits.resampled and not traits.alone)
def undecided(call: FinishedCall) -> Note | None:
    if call.resampled is None or not call.resampled.undecided:
        return None
    method = call.options.method
    assert method is not None and method.fdr is not None
    found = call.resampled.left_undecided(call.settings.variant, method.fdr)
    return call.regressions.note("undecided", found)
