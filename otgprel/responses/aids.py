"""What the user must know of gradients or a coarse model that did not help as they should."""

from __future__ import annotations

import math

import numpy as np

from otgprel.arrays import Array
from otgprel.findings.diagnosis import predictivity
from otgprel.kriging.cokriging import CoKriging
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.precision import STEP
from otgprel.kriging.sloped_choice import gradient_noise, has_slope
from otgprel.kriging.slopes import SlopedProcess
from otgprel.kriging.surrogate import Surrogate
from otgprel.responses.responses import Responses

_NOTABLE = 0.02  # of the size of a gradient, or of the spread of the values
_DISAGREEING = 0.1


def aid_warnings(responses: Responses, likeliest: Surrogate) -> list[str]:
    aids = [family[0].aid for family in responses.families]
    found = (
        _of_gradients(responses, likeliest, aids.index("gradients")) if "gradients" in aids else []
    )
    outputs = [each.leaders[0] for each in likeliest.components]
    is_aided = any(
        isinstance(o, CoKriging) or isinstance(o.process, SlopedProcess) for o in outputs
    )
    if "coarse" in aids and not is_aided:
        found.append("The coarse model does not help to predict the fine one, and is set aside.")
    return found


def _of_gradients(responses: Responses, likeliest: Surrogate, family: int) -> list[str]:
    responses.fit()
    slopes, found = responses.design.slopes(), []
    calls = responses.design.sight(responses.design.points[responses.design.valid])
    for index, component in enumerate(responses.problem.components):
        own = responses.fits[index].krigings[family].leaders[0]
        used = likeliest.components[index].leaders[0]
        name, rows = component.name, responses.parts[index].own(slopes).reshape(len(slopes), -1)
        if lacking := int(sum(~has_slope(rows))):
            found.append(f"{lacking} of the {len(slopes)} calls gave no gradient of {name}.")
        if isinstance(used.process, SlopedProcess):
            if (noise := gradient_noise(used)) > _NOTABLE:
                found.append(
                    f"The gradients of {name} look wrong or rough by {noise:.0%}: they count less."
                )
        elif isinstance(own.process, SlopedProcess) and _is_contradicted(own, used, calls):
            found.append(
                f"The values of {name} contradict its gradients, which are set aside. Check their "
                "sign, units and order. Kinks and noise have this effect too."
            )
    return found


def _is_contradicted(sloped: Kriging, used: Kriging, calls: Array) -> bool:
    """Gradients may lose to a model that has found the same slopes from the values alone."""
    if gradient_noise(sloped) > _NOTABLE:
        return True
    moved = calls + STEP * np.random.default_rng(0).standard_normal(calls.shape)
    given, found = (each.margin(moved, 0.0) - each.margin(calls, 0.0) for each in (sloped, used))
    is_poor = math.sqrt(max(1.0 - predictivity(sloped), 0.0)) > _NOTABLE
    return is_poor and bool(np.linalg.norm(given - found) > _DISAGREEING * np.linalg.norm(found))
