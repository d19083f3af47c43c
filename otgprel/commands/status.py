"""How a study stands, as labelled lines."""

from __future__ import annotations

import math
import statistics
import textwrap
import time
from pathlib import Path

from otgprel.commands.reading import Journalled, printable, read
from otgprel.runs.journal import JournalError, Record
from otgprel.runs.pulse import living_owner

_LABEL_WIDTH, _LINE_WIDTH, _MOST_CAUSES = 12, 100, 5
_OLD = (
    "Format {} does not record the estimate, the calls' durations, or whether the study is alive "
    "or has converged. They are recorded from its next run on."
)


def standing(journal: Journalled) -> tuple[str, str]:
    """One word, and why."""
    last = journal.states[-1] if journal.states else {"state": ""}
    if owner := living_owner(journal.path):
        return "running", owner
    if last["state"] == "asking":
        return "running", "it is driven by ask and tell, and waits for its next values"
    if last["state"] == "running" or (not journal.states and journal.pending):
        return "interrupted", "it ended before it was done, as when a job is killed: run it again"
    return last["state"] or "stopped", last.get("reason", "the journal does not say why")


def rows(journal: Journalled) -> list[tuple[str, str]]:
    finished, (state, why) = journal.finished, standing(journal)
    failed = sum(bool(run.cause) for run in finished)
    calls = f"{len(finished) - failed} done, {failed} failed, {len(journal.pending)} pending"
    if wasted := len(journal.runs) - len(finished):
        calls += f"; {wasted} more were made again, or tell nothing"
    found = [("Study", journal.account.get("question", "")), ("State", f"{state}: {why}")]
    found += [
        ("Calls", calls),
        ("Coarse", _coarse(journal.path)),
        ("Durations", _durations(journal)),
    ]
    if estimated := [each for each in journal.states if each["estimate"]]:
        found += _estimate(estimated[-1])
        if state != "converged" and (more := estimated[-1].get("to come")):
            found.append(("To come", f"{more[0]} to {more[1]} more calls, in four cases of five"))
    if journal.states:
        found.append(("Last news", _moment(journal.states[-1]["time"])))
        found += [("Warning", each) for each in journal.states[-1].get("warnings", [])]
    elif journal.version < 3:
        found.append(("Note", _OLD.format(journal.version)))
    found += [("Note", each) for each in journal.remarks[:_MOST_CAUSES]]
    return [(label, printable(text)) for label, text in found if text]


def as_text(journal: Journalled) -> str:
    lines = [
        textwrap.fill(
            text,
            _LINE_WIDTH,
            initial_indent=label.ljust(_LABEL_WIDTH),
            subsequent_indent=" " * _LABEL_WIDTH,
            break_long_words=False,
            break_on_hyphens=False,
        )
        for label, text in rows(journal)
    ]
    for run in journal.finished + [each for each in journal.runs[-1:] if each.is_void]:
        if run.cause:
            folder = f"\n{'':{_LABEL_WIDTH}}in {run.folder}" * bool(run.folder)
            lines.append(printable(f"{f'Run {run.number}':{_LABEL_WIDTH}}{run.cause}{folder}"))
    return "\n".join(lines)


def _estimate(state: Record) -> list[tuple[str, str]]:
    (value, low, high), name = state["estimate"], state.get("name", "probability")
    style = ".3e" if "probability" in name else ".6g"
    text = f"{name} {value:{style}}" if math.isfinite(value) else f"no {name} yet"
    if math.isfinite(low) and math.isfinite(high):
        text += f", within [{low:{style}}, {high:{style}}]"
    error = "unknown" if state.get("cov") is None else f"{state['cov']:.1%}"
    target = (
        f"a target of {state['target']:.1%}" if state.get("target") else "the method's own rule"
    )
    return [
        ("Estimate", f"{text}, after {state['calls']} calls"),
        ("Error", f"{error}, against {target}"),
    ]


def _durations(journal: Journalled) -> str:
    if not (seconds := [run.seconds for run in journal.runs if run.seconds is not None]):
        return ""
    usual, longest, total = map(_span, (statistics.median(seconds), max(seconds), sum(seconds)))
    return f"{usual} a call at the median, {longest} at most, {total} in all"


def _coarse(path: Path) -> str:
    try:
        return f"{len(read(Path(f'{path.resolve()}.coarse')).runs)} calls of the coarse model"
    except JournalError:
        return ""


def _moment(then: float) -> str:
    date = time.strftime("%Y-%m-%d %H:%M:%S %Z", time.localtime(then))
    return f"{date}, {_span(max(time.time() - then, 0.0))} ago"


def _span(seconds: float) -> str:
    for unit, size in (("days", 86400.0), ("h", 3600.0), ("min", 60.0)):
        if seconds >= 2.0 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.3g} s"
