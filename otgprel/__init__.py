"""Failure probabilities from a few runs of an expensive solver, for OpenTURNS.

The names in `__all__` here and in `otgprel.benchmarks` are the interface. All else is private.
"""

from otgprel.coupling.external import ExternalCode
from otgprel.events.envelope import EnvelopeEvent
from otgprel.files.earlier_runs import readRuns
from otgprel.methods.active_reliability import ActiveReliability
from otgprel.methods.akis import AKIS
from otgprel.methods.akmcs import AKMCS
from otgprel.methods.bayesian_subset import BayesianSubsetSimulation
from otgprel.methods.curves import ExceedanceCurve, FragilityCurve
from otgprel.methods.dependent_kriging import DependentKrigingAKMCS
from otgprel.methods.limit_state import LimitStateInference
from otgprel.methods.mixture_is import MixtureISAdaptiveKriging
from otgprel.methods.quantile import ActiveQuantile
from otgprel.methods.sur import StepwiseUncertaintyReduction
from otgprel.methods.variance_based import VarianceBasedActiveGP
from otgprel.result import CurveResult, QuantileResult, ReliabilityResult
from otgprel.runs.errors import FailedCallError
from otgprel.runs.journal import JournalError
from otgprel.version import __version__

__all__ = [
    "AKIS",
    "AKMCS",
    "ActiveQuantile",
    "ActiveReliability",
    "BayesianSubsetSimulation",
    "CurveResult",
    "DependentKrigingAKMCS",
    "EnvelopeEvent",
    "ExceedanceCurve",
    "ExternalCode",
    "FailedCallError",
    "FragilityCurve",
    "JournalError",
    "LimitStateInference",
    "MixtureISAdaptiveKriging",
    "QuantileResult",
    "ReliabilityResult",
    "StepwiseUncertaintyReduction",
    "VarianceBasedActiveGP",
    "__version__",
    "readRuns",
]
