"""A kriging model before it sees data."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from otgprel.arrays import Array
from otgprel.kriging.hinges import HingedTrend
from otgprel.kriging.kernels import Kernel
from otgprel.kriging.priors import WIDE_PRIOR, LengthPrior
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.ridges import tilted_trend
from otgprel.kriging.trends import CONSTANT, PolynomialTrend, Trend
from otgprel.kriging.warps import AxisWarp, OutputWarp

FITTING_METHODS = ("MAP", "REML", "ML", "OpenTURNS")

_MOST_MOVES = 6


@dataclass(frozen=True)
class Hyperparameters:
    """A model's parts, and which of them a fit may move.

    `free` names some of "lengths", "shares", "shear", "ridge", "swell", "smoothness", "nugget",
    "spreads", "bend" and "additive". `variance` is fitted only beside rounding errors; otherwise it
    has a closed form. A `logarithmic` model is one of the output's logarithm, and is left out if
    there is none. The nugget is the noise on the limit state. Where the warp stretches safe values
    it grows: in full if `additive` is 1, as for noise of a fixed size, and not at all if it is 0.
    `method` is one of `FITTING_METHODS`; "MAP" is restricted likelihood with wide priors.
    Its `aid` is what it takes besides the values: "gradients", or a "coarse" model. Its `terms`,
    "ridges", "hinges" or "factors", are a structure that it assumes.
    """

    kernel: Kernel
    trend: Trend = CONSTANT
    free: tuple[str, ...] = ("lengths",)
    method: str = "MAP"
    axes: AxisWarp | None = None
    warp: OutputWarp = OutputWarp()  # noqa: RUF009 (frozen)
    length_prior: LengthPrior = WIDE_PRIOR
    variance: float = 1.0
    logarithmic: bool = False
    aid: str = ""
    terms: str = ""
    additive: float = 0.0

    @property
    def kind(self) -> str:
        """What sets its family apart from the plain ones, if anything."""
        return self.aid or self.terms or ("swell" if "swell" in self.free else "")

    def noise(self, values: Array, cells: Array | None = None) -> Array | float:
        """What adds to the nugget at each value: rounding to `cells`, or else a stretched noise."""
        slopes = self.warp.slope(values)
        if cells is not None:
            return (cells * slopes) ** 2 / 12 / self.variance
        if not self.additive:
            return 0.0
        # Near a pole the slope would excuse any error, and a failed call must not pass for noise.
        stretches = np.where(values > 0.0, np.maximum(slopes, 1.0), 1.0)
        return self.kernel.nugget * (stretches ** (2.0 * self.additive) - 1.0)

    def condition(
        self, points: Array, values: Array, cells: Array | None = None
    ) -> GaussianProcess:
        """The process given the values, at points to which `axes` is already applied.

        The errors of values that were rounded to `cells` are taken as normal.
        """
        return GaussianProcess(
            points,
            self.warp(values),
            self.kernel,
            self.trend,
            restricted=self.method in ("MAP", "REML"),
            variance=None if cells is None else self.variance,
            noise=self.noise(values, cells),
        )

    def posterior(
        self, points: Array, values: Array, cells: Array | None = None
    ) -> GaussianProcess:
        """The same, with the doubt on where its ridges and hinges lie."""
        process = self.condition(points, values, cells)
        if self.terms == "ridges":
            return replace(self, trend=tilted_trend(process)).condition(points, values, cells)
        if not isinstance(self.trend, HingedTrend):
            return process
        for _ in range(_MOST_MOVES):
            before = process.trend
            assert isinstance(before, HingedTrend)
            trend = before.moved(process.coefficients, points)
            process = replace(self, trend=trend).condition(points, values, cells)
            if trend.splits_as(before, points):
                # An unsettled hinge is fitted as a step, which must not pass for a limit state.
                one, other = (process.predict(x)[0] > 0.0 for x in trend.across_unsettled(points))
                if trend.spare_calls(points).max() > 1 and np.array_equal(one, other):
                    return process
                break
        # Terms that keep changing sides are a jump; and a plane can pass through any few outliers.
        return self.flattened().condition(points, values, cells)

    def flattened(self) -> Hyperparameters:
        assert isinstance(self.trend, PolynomialTrend)
        return replace(self, trend=PolynomialTrend(self.trend.groups, self.trend.spreads))
