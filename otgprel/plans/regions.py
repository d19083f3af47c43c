"""The regions of a code or of crashes, apart from the values that they hide."""

from __future__ import annotations

import operator
from dataclasses import replace

import numpy as np

from otgprel.arrays import Array, Mask
from otgprel.kriging.classifier import Classifier
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.systems import combined, without
from otgprel.responses.responses import Responses


def fail_by_a_region(surrogate: Surrogate, points: Array) -> Mask:
    """Whether each point would fail even if all the values were safe."""
    seen = surrogate.snapped(points)
    margins = [
        part.quantile(seen, 0.0) if isinstance(part, Classifier) else np.ones(len(seen))
        for part in surrogate.components
    ]
    return combined(surrogate.tree, np.column_stack(margins)) <= 0.0


def of_values(responses: Responses) -> Surrogate | None:
    """The surrogate without its regions of failure, if it has both these and values."""
    whole, readings = responses.fit(), [part.reading for part in responses.parts]
    regions = [at for at, part in enumerate(whole.components) if isinstance(part, Classifier)]
    tree = without(whole.tree, regions)
    is_scarce = any(each and each.is_scarce for each in readings)
    parts = tuple(part.without_codes() for part in whole.components)
    is_same = tree == whole.tree and all(map(operator.is_, parts, whole.components))
    return None if is_same or is_scarce else replace(whole, components=parts, tree=tree)
