"""Failure probabilities from a few runs of an expensive solver, for OpenTURNS.

The names in `__all__` here and in `otgprel.benchmarks` are the interface. All else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from otgprel.version import __version__

if TYPE_CHECKING:
    from otgprel.coupling.external import ExternalCode
    from otgprel.events.envelope import EnvelopeEvent
    from otgprel.events.post_processed import PostProcessedModel
    from otgprel.files.earlier_runs import readRuns
    from otgprel.methods.active_reliability import ActiveReliability
    from otgprel.methods.akis import AKIS
    from otgprel.methods.akmcs import AKMCS
    from otgprel.methods.bayesian_subset import BayesianSubsetSimulation
    from otgprel.methods.curves import ExceedanceCurve, FragilityCurve
    from otgprel.methods.dependent_kriging import DependentKrigingAKMCS
    from otgprel.methods.limit_state import LimitStateInference
    from otgprel.methods.mixture_is import MixtureISAdaptiveKriging
    from otgprel.methods.optimization import ActiveOptimization
    from otgprel.methods.quantile import ActiveQuantile
    from otgprel.methods.sur import StepwiseUncertaintyReduction
    from otgprel.methods.variance_based import VarianceBasedActiveGP
    from otgprel.result import CurveResult, DesignResult, QuantileResult, ReliabilityResult
    from otgprel.runs.errors import FailedCallError
    from otgprel.runs.journal import JournalError

__all__ = [
    "AKIS",
    "AKMCS",
    "ActiveOptimization",
    "ActiveQuantile",
    "ActiveReliability",
    "BayesianSubsetSimulation",
    "CurveResult",
    "DependentKrigingAKMCS",
    "DesignResult",
    "EnvelopeEvent",
    "ExceedanceCurve",
    "ExternalCode",
    "FailedCallError",
    "FragilityCurve",
    "JournalError",
    "LimitStateInference",
    "MixtureISAdaptiveKriging",
    "PostProcessedModel",
    "QuantileResult",
    "ReliabilityResult",
    "StepwiseUncertaintyReduction",
    "VarianceBasedActiveGP",
    "__version__",
    "readRuns",
]

# Each loads when it is first used, so that `otgprel status` need not wait for OpenTURNS.
_HOMES = {
    "AKIS": "methods.akis",
    "AKMCS": "methods.akmcs",
    "ActiveOptimization": "methods.optimization",
    "ActiveQuantile": "methods.quantile",
    "ActiveReliability": "methods.active_reliability",
    "BayesianSubsetSimulation": "methods.bayesian_subset",
    "CurveResult": "result",
    "DependentKrigingAKMCS": "methods.dependent_kriging",
    "DesignResult": "result",
    "EnvelopeEvent": "events.envelope",
    "ExceedanceCurve": "methods.curves",
    "ExternalCode": "coupling.external",
    "FailedCallError": "runs.errors",
    "FragilityCurve": "methods.curves",
    "JournalError": "runs.journal",
    "LimitStateInference": "methods.limit_state",
    "MixtureISAdaptiveKriging": "methods.mixture_is",
    "PostProcessedModel": "events.post_processed",
    "QuantileResult": "result",
    "ReliabilityResult": "result",
    "StepwiseUncertaintyReduction": "methods.sur",
    "VarianceBasedActiveGP": "methods.variance_based",
    "readRuns": "files.earlier_runs",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'otgprel' has no attribute {name!r}")
    globals()[name] = found = getattr(import_module(f"otgprel.{_HOMES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
