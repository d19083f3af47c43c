"""The first calls: a design that can be fitted, whatever the solver returns."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from otgprel.arrays import Array, Indices
from otgprel.kriging.trends import free_coefficients
from otgprel.plans.search import awaiting, near_and_far, search_blindly, until
from otgprel.plans.study import Requests, Steps, Study
from otgprel.questions.progress import NotConverged
from otgprel.responses.crashes import checks_owed
from otgprel.responses.layout import MOST_LEADERS
from otgprel.responses.reading import FEWEST_VALUES, Reading, are_clipped, bounds_among, read
from otgprel.responses.responses import Responses
from otgprel.sampling.designs import DESIGN_RADIUS, unit_rows

_NEARBY = 0.7  # deviation of a step along each input, unless most steps land on the plateau
_CONSTANT = (
    "the model is constant over all the calls, so the event looks impossible or certain. Check "
    "that the inputs reach the model, and use an output that varies as failure nears"
)


def start(study: Study, size: int, radius: float = DESIGN_RADIUS, inner: float = 0.0) -> Requests:
    """The initial design, of `size` points unless the user has said otherwise."""
    design, rules, rng, dimension = (
        study.design,
        study.rules,
        study.rng,
        study.design.sight.dimension,
    )
    fewest = max(FEWEST_VALUES, free_coefficients(rules.families[0][0].trend, dimension) + 2)
    if not rules.asynchronous:
        size += -size % study.block_size  # a block takes as long, full or not
    size = max(rules.design_size or (0 if rules.has_user_design else size), fewest)
    if len(design.occupied) < size:
        yield design.spread(size - len(design.occupied), radius, rng, inner)
    while rules.asynchronous and len(design) < size:  # no worker waits for the slowest
        yield design.spread(study.block_size, radius, rng)
    for cells in design.space.cells:
        is_seen = np.isin(cells.axes, design.sight.axes).any()
        if is_seen and len(visits := cells.visits(design.occupied, rng)):
            yield from awaiting(study, design.plausible(visits))
    for shrink in (0.5, 0.25, 0.1):  # solvers mostly crash far from their usual inputs
        if (missing := max(fewest, size // 2) - int(design.valid.sum())) > 0:
            yield from awaiting(
                study, design.plausible(shrink * design.spread(missing, radius, rng))
            )
    if design.valid.sum() < FEWEST_VALUES:
        raise NotConverged("nearly all calls failed: mend the model, or narrow the inputs")
    if not _all_vary(study):
        points = near_and_far(study, max(3 * dimension // 2, 6))
        yield from until(lambda: _all_vary(study), study, points)
    while study.responses.is_constant():
        yield from search_blindly(study, _CONSTANT)
    wanted = max(dimension + 2, min(size, 2 * dimension + 8))
    for index in range(len(study.responses.parts)):
        for reader in _readers(study.responses, index):
            yield from _gather_values(study, reader, wanted)


def _all_vary(study: Study) -> bool:
    """A flat output among several hides a mode, which is looked for with any search effort."""
    responses = study.responses
    return not (responses.is_constant() or (study.rules.effort and responses.is_partly_flat()))


def _readers(responses: Responses, index: int) -> Iterator[Callable[[], Reading]]:
    """Of a component's margin; then of the clipped outputs behind it, together if they are many."""
    design, part = responses.design, responses.parts[index]

    def outputs() -> Array:
        return bounds_among(part.behind(design.values[design.valid]))[0]

    def read_clipped(columns: Indices) -> Reading:
        table = outputs()[:, columns]
        departures = np.abs(table - np.median(table, axis=0))
        margins = 1.0 - np.max(departures / (departures.max(axis=0) + 1e-300), axis=1)
        return read(design.points[design.valid], margins, 0.0, False)

    yield lambda: part.read(design.points[design.valid], responses.margins[:, index])
    clipped = np.flatnonzero(are_clipped(outputs()))
    for columns in clipped[:, None] if len(clipped) <= MOST_LEADERS else [clipped]:
        yield partial(read_clipped, columns)


def _gather_values(study: Study, reader: Callable[[], Reading], wanted: int) -> Requests:
    """Calls among those that gave a value, if a plateau has left the design short of them."""
    design = study.design
    first, last = design.valid.sum(), len(design) + 2 * wanted
    while len(design) < last:
        points, reading = design.points[design.valid], reader()
        found, margins = reading.measured, reading.margins
        if found.sum() >= wanted or not (margins[~found] > 0.0).any():
            return
        more_misses = len(found[first:]) - 2 * int(found[first:].sum())
        steps = study.rng.standard_normal((study.block_size, study.dimension))
        steps *= _NEARBY * 0.75 ** max(more_misses, 0)
        centre = _middle_beside(points[found], int(margins[found].argmin()))
        yield design.plausible(centre + steps)


def _middle_beside(points: Array, lowest: int) -> Array:
    """Of those in about its direction: steps from the lowest alone would drift ever deeper."""
    directions = unit_rows(points)
    alike = directions @ directions[lowest] > 0.5
    alike[lowest] = True
    return points[alike].mean(axis=0)


def checking_crashes(study: Study, steps: Steps) -> Steps:
    """A method's steps and, under the policy "skip", a call beside each lone crash."""
    design = study.design
    free = design.free_axes
    try:
        points = next(steps)
        while True:
            margins = yield points
            while (
                study.rules.policy == "skip"
                and not design.valid.all()
                and len(checks := checks_owed(design.points, ~design.valid, free, study.rng))
            ):
                yield from awaiting(study, checks)
            points = steps.send(margins)
    except StopIteration as end:
        return str(end.value)
