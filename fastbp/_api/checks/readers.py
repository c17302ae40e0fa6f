"""What the readers of the input have found: in a fitted model, and in a scan's candidates."""

from fastbp._api.checks.finished_call import FinishedCall
from fastbp._notes import Note, note
from fastbp._notes.checking import check
from fastbp._spelling import spelled


@check(lambda traits: traits.fitted_model)
def fitted_model(call: FinishedCall) -> list[Note]:
    """Pass on the reader's notes about the fit, apart from those that the options answer."""
    data = call.data
    assert data.fit is not None
    answered = set()
    if call.options.serial is not None or call.settings.lags:
        answered.add("dependent_series")
    if call.options.cluster is not None:
        answered |= {"lost_clusters", "dependent_panel", "dependent_series"}
    notes = [each for each in data.fit.notes if each.code not in answered]
    if data.why_no_clusters:
        notes.insert(0, note("ignored_clusters", reason=data.why_no_clusters))
    return notes


@check(lambda traits: traits.scan)
def missing_code(call: FinishedCall) -> Note | None:
    candidates = call.problem.candidates
    assert candidates is not None
    if not candidates.suspects:
        return None
    number = min(candidates.suspects)
    return note("missing_code", number=number, call=spelled(f"missing={number}"))
