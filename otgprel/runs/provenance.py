"""Whether a journal's calls are of today's model."""

from __future__ import annotations

from otgprel.runs.journal import JournalError, Record
from otgprel.runs.log import CallLog

_CHANGES = {
    "parameters": "other parameters",
    "formulas": "another formula",
    "decks": "another deck: a template, a copied file or the command has changed",
}


def check_model(log: CallLog, model: Record, accept: bool) -> None:
    """Refuse a journal whose last values came from another model. A change of readers passes."""
    assert log.journal is not None
    earlier = _sources(log) or [{"parameters": log.journal.parameters}]
    if log.models and log.models[-1][1] == model:
        return
    if (change := _change(earlier[-1], model, log)) and accept:
        log.mark_model(model)
    elif change:
        raise JournalError(
            f"the journal {log.journal.path} is for {change}. Start a new journal; or, if its "
            "values still hold, use setJournal(path, acceptChangedModel=True)"
        )


def model_warnings(log: CallLog, model: Record) -> list[str]:
    for source in _sources(log):
        if change := _change(source, model, log):
            return [f"Some calls of the journal were made for {change}."]
        if source["readers"] != model["readers"] and source["readers"] and model["readers"]:
            return ["Some values of the journal were read with other output patterns or readers."]
    return []


def mark_model(log: CallLog, model: Record) -> None:
    """A study of some of a journal's outputs knows less of their model than the journal does."""
    is_known = bool(log.models) and _is_part(log) and not _change(log.models[-1][1], model, log)
    if any(any(part) for part in model.values()) and not is_known:
        log.mark_model(model)


def _is_part(log: CallLog) -> bool:
    """Whether the formulas may be some of those noted: of some outputs, or of an event's parts."""
    has_columns = log.journal is not None and log.journal.columns is not None
    return has_columns or any(call.parts is not None or call.folding for call in log.calls)


def _sources(log: CallLog) -> list[Record]:
    """The models that gave values."""
    # Calls from before any model was noted are taken for the first one's.
    firsts = [0] + [first for first, _ in log.models[1:]]
    ends = [*firsts[1:], len(log.calls)]
    return [
        model
        for (_, model), first, end in zip(log.models, firsts, ends, strict=False)
        if any(call.outputs is not None for call in log.calls[first:end])
    ]


def _change(before: Record, now: Record, log: CallLog) -> str | None:
    """A Python function shows nothing but its parameters, and may stand in for any model."""
    opaque = not all(each.get("formulas") or each.get("decks") for each in (before, now))
    for key, change in _CHANGES.items():
        if _is_part(log) and all(each in before.get(key, []) for each in now[key]):
            continue
        if before.get(key) != now[key] and (key == "parameters" or not opaque):
            return change if key == "decks" else f"{change}: {before[key]}, not {now[key]}"
    if "links" in before and "links" in now and before["links"] != now["links"]:
        return "another deck: a file behind a link has changed"
    return None
