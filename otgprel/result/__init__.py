"""What the user gets."""

from __future__ import annotations

from otgprel.result.curve import CurveResult
from otgprel.result.design import DesignResult
from otgprel.result.quantile import QuantileResult
from otgprel.result.reliability import ReliabilityResult
from otgprel.result.study import _restore_metamodel

# Pickles of version 0.1 name these two, in this module.
_restore = ReliabilityResult._restored

__all__ = [
    "CurveResult",
    "DesignResult",
    "QuantileResult",
    "ReliabilityResult",
    "_restore_metamodel",
]
