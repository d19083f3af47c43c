"""Whether a journal's calls are of today's model."""

from __future__ import annotations

from otgprel.coupling.journal import JournalError, Record
from otgprel.coupling.log import CallLog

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
    if (change := _change(earlier[-1], model)) and accept:
        log.mark_model(model)
    elif change:
        raise JournalError(
            f"the journal {log.journal.path} is for {change}. Start a new journal; or, if its "
            "values still hold, use setJournal(path, acceptChangedModel=True)"
        )


def model_warnings(log: CallLog, model: Record) -> list[str]:
    for source in _sources(log):
        if change := _change(source, model):
            return [f"Some calls of the journal were made for {change}."]
        if source["readers"] != model["readers"] and source["readers"] and model["readers"]:
            return ["Some values of the journal were read with other output patterns or readers."]
    return []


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


def _change(before: Record, now: Record) -> str | None:
    """A Python function shows nothing but its parameters, and may stand in for any model."""
    opaque = not all(each.get("formulas") or each.get("decks") for each in (before, now))
    for key, change in _CHANGES.items():
        if before.get(key) != now[key] and (key == "parameters" or not opaque):
            return change if key == "decks" else f"{change}: {before[key]}, not {now[key]}"
    if "links" in before and "links" in now and before["links"] != now["links"]:
        return "another deck: a file behind a link has changed"
    return None
