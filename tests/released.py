"""What a release promises: its interface, and samples of what users stored with it.

`python tests/released.py FOLDER` records both, for the otgprel that is installed. Run it once for
each release that adds names or a format, and never again for that folder.
"""

import inspect
import json
import operator
import os
import pickle
import shutil
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import openturns as ot
from helpers import counted, event, solved, wavy

import otgprel
import otgprel.benchmarks
from otgprel.benchmarks.__main__ import _parser
from otgprel.coupling.model import Model

# The solver counts its runs beside the work directory, and fails far out along `b`.
SOLVER = (
    "echo $0 >> ../../../runs; "
    "awk '{ if ($2 > 9) exit 1; print \"g =\", 2.5 - $1 + 0.4 * sin(1.5 * $2) }' deck > out"
)
REMEMBERED, UNREAD, FAILED = [0.5, -1.0], [1.5, 0.25], [0.0, 10.0]


def interface():
    """Every public name with its parameters, the problems, and the runner's command line."""
    names = {}
    for module in (otgprel, otgprel.benchmarks):
        for name in module.__all__:
            item, full = getattr(module, name), f"{module.__name__}.{name}"
            names[full] = _parameters(item)
            for member, value in inspect.getmembers(item) if inspect.isclass(item) else []:
                if member[0] != "_" and _is_ours(value):
                    names[f"{full}.{member}"] = _parameters(value)
    return {
        "names": names,
        "bases": {
            name: [base.__name__ for base in item.__mro__ if not _is_ours(base)]
            for name in otgprel.__all__
            if inspect.isclass(item := getattr(otgprel, name))
        },
        "problems": {
            name: otgprel.benchmarks.getProblem(name).getProbability()
            for name in otgprel.benchmarks.getProblemNames()
        },
        "flags": {
            (action.option_strings or [action.dest])[-1]: [action.nargs, list(action.choices or [])]
            for action in _parser()._actions
        },
    }


def _is_ours(item):
    return str(getattr(item, "__module__", "")).startswith("otgprel")


def _parameters(item):
    if not callable(item) or (inspect.isclass(item) and issubclass(item, Exception)):
        return []
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(item).parameters.values()
    ]


def external_code():
    """A solver whose files are in the current folder."""
    Path("deck.template").write_text("@a@ @b@\n")
    return otgprel.ExternalCode(
        ["a", "b"],
        {"g": ("out", r"g = (\S+)")},
        command=["sh", "-c", SOLVER, "@a@"],
        templates=["deck.template"],
        workDirectory="calls",
    )


def journal_studies():
    """For each journal: an algorithm set as the one that wrote it, and its model's calls."""
    plain, plain_calls = counted()
    crashes, crash_calls = counted(lambda x: np.nan if x[1] > 2.2 else wavy(x))
    studies = {
        "default": (otgprel.ActiveReliability(plain), plain_calls),
        "crashes": (otgprel.AKMCS(crashes, populationSize=20_000), crash_calls),
        "system": (otgprel.ActiveReliability(_event("RP25-intersection")), []),
    }
    studies["crashes"][0].setFailedCallPolicy("skip")
    studies["asynchronous"] = otgprel.ActiveReliability(event("3 - x1 + 0.1*x2^2")), []
    studies["asynchronous"][0].setBlockSize(3)
    studies["asynchronous"][0].setAsynchronous(True)
    studies["aided"] = _aided(event("3 - x1 + 0.1*x2^2")), []
    studies["folded"] = otgprel.ActiveReliability(_folded()), []
    return studies


def _aided(failure, gradient=True):
    algo = otgprel.ActiveReliability(failure)
    algo.setCoarseModel(event("3.3 - x1 + 0.1*x2^2").getFunction(), 0.1)
    algo.setUseGradient(gradient)
    return algo


def _output(formula):
    failure = event(formula)
    return ot.CompositeRandomVector(failure.getFunction(), failure.getAntecedent())


def _folded():
    return ot.ThresholdEvent(_output("x1 + x2"), ot.Interval(4.0, 4.2))


def readings(result):
    """What a user can read from a result, as plain data."""
    points = np.array(result.getInputSample()) * 0.97
    points = np.resize(points, (len(points), result.getMetaModel().getInputDimension()))
    if isinstance(result, otgprel.DesignResult):
        (own,), history = (
            result.getReliabilityResults(),
            np.nan_to_num(result.getHistory()).tolist(),
        )
        estimates, interval = result.getOptimalPoint(), own.getConfidenceInterval()
    elif isinstance(result, otgprel.CurveResult):
        estimates, interval = result.getProbabilityEstimates(), result.getConfidenceIntervals()
        history = []
    else:
        estimates, interval = [result.getProbabilityEstimate()], result.getConfidenceInterval()
        history = np.array(result.getHistory()).tolist()
    return {
        "words": [result.hasConverged(), result.getStopReason(), result.getWarnings()],
        "counts": [result.getCallsNumber(), result.getSeed()],
        "estimate": [
            *estimates,
            *interval.getLowerBound(),
            *interval.getUpperBound(),
        ],
        "inputs": np.array(result.getInputSample()).tolist(),
        "outputs": np.array(result.getOutputSample()).tolist(),
        "failed": np.array(result.getFailedInputSample()).tolist(),
        "history": history,
        "predictions": np.array(result.getMetaModel()(points)).tolist(),
    }


def _event(name):
    return otgprel.benchmarks.getProblem(name).getEvent()


def swelling_result():
    """Of a margin that is calm on one side and rough on the other."""
    algo = otgprel.ActiveReliability(event("2 - x1 + exp(x2) * abs(sin(x1 + x2^2)) / 9"))
    points = np.random.default_rng(0).uniform(-3.0, 3.0, (40, 2))
    return solved(algo, Seed=1, InitialDesign=points, MaximumCallsNumber=40)


def pooled_result():
    """Of a history with two pulses, whose steps are too rough to predict."""
    pulses = "exp(a/4 - ({0} - 3 - c/2)^2/2) + exp(b/2 - 1 - ({0} - 12 - c/2)^2/2)"
    history = ot.SymbolicFunction(["a", "b", "c"], [pulses.format(at / 4) for at in range(60)])
    algo = otgprel.ActiveReliability(otgprel.EnvelopeEvent(history, ot.Normal(3), upper=2.0))
    return solved(algo, Seed=1, MaximumCallsNumber=12)


def _results():
    code = external_code()
    object.__setattr__(Model([code]).codes[0], "root", Path("calls"))  # no path of this machine
    pair = ot.SymbolicFunction(["a", "b"], ["a", "b + 0.1*a^2"])
    fragile = event("2.3 - x1 + 0.4*sin(1.5*x2) + 1e-30*sqrt(2.2 - x2)")
    events = {
        "pieces": (_event("kink"), "raise"),
        "warps": (_event("product"), "raise"),
        "physical-axes": (_event("load-and-strength"), "raise"),
        "system": (_event("RP25-intersection"), "raise"),
        "plateau": (event("min(0.8, 3 - 0.6*x1 - 0.8*x2)"), "raise"),
        "code": (event("if(x2 > 2.7, -999, 3 - x1)"), "raise"),
        "regimes": (_event("jump"), "raise"),
        "ridge": (_event("saturation"), "raise"),
        "rounded": (event("rint(12 - 2.4*x1 - 3.2*x2)"), "raise"),
        "envelope": (otgprel.EnvelopeEvent(pair, ot.Normal(2), -3.0, 3.0), "raise"),
        "count": (
            event("9.6 - x1 - x2", ot.JointDistribution([ot.Poisson(3.0), ot.Normal()])),
            "raise",
        ),
        "crashes-avoided": (fragile, "skip"),
        "crashes-counted": (fragile, "failure"),
    }
    for name, (each, policy) in events.items():
        yield name, solved(otgprel.ActiveReliability(each), Seed=1, FailedCallPolicy=policy)
    curved, sloped = "3 - x1 + 0.1*x2^2 + 0.1*sin(x1)", otgprel.ActiveReliability(_event("RP8"))
    sloped.setUseGradient(True)
    studies = {
        "folded": otgprel.ActiveReliability(_folded()),
        "gradients": sloped,
        "coarse": _aided(event("3 - x1 + 0.1*x2^2"), gradient=False),
        "exceedance": otgprel.ExceedanceCurve(_output(curved), ot.Less(), [0.0, 1.0]),
        "fragility": otgprel.FragilityCurve(event(curved), "x2", [0.0, 2.0]),
        "quantile": otgprel.ActiveQuantile(_output(curved), 0.001),
    }
    coarse = ot.SymbolicFunction(["a"], ["1.1*a", "0.1*a^2"])
    worst, sloped = (
        otgprel.ActiveQuantile(
            (ot.SymbolicFunction(["a", "b"], ["a", "0.1*b"]), ot.Normal(2)), 0.99, "max"
        )
        for _ in range(2)
    )
    worst.setCoarseModel(coarse, 0.05)
    sloped.setUseGradient(True)
    studies = {"worst-coarse": worst, "worst-gradients": sloped} | studies
    for name, algo in studies.items():
        yield name, solved(algo, Seed=1)
    yield "other-law", algo.getResult().getProbabilityUnder(ot.Normal([0.3, 0.0], [1.0, 1.0]))
    yield (
        "hinges",
        solved(otgprel.ActiveReliability(event("3 - x1 - abs(0.6*x2 + 0.3*x3)", 3)), Seed=1),
    )
    yield "swell", swelling_result()
    yield "pools", pooled_result()
    solver = ot.SymbolicFunction(["a"], ["exp(0.2*a)"])
    solver.setOutputDescription(["y"])
    model = otgprel.PostProcessedModel(
        ["b", "a"], solver, ot.SymbolicFunction(["y", "b"], ["2 - y - 0.2*b"])
    )
    yield "post-processed", solved(otgprel.ActiveReliability(event(model)), Seed=1)
    problem = ot.OptimizationProblem(ot.SymbolicFunction(["mean"], ["9 - mean"]))
    problem.setBounds(ot.Interval(-2.0, 2.0))
    inputs = partial(operator.add, ot.Normal())  # a function of ours would be stored as bytecode
    yield (
        "design",
        solved(otgprel.ActiveOptimization(problem, inputs, event("2 - x1", 1), 1e-3), Seed=1),
    )
    algo = otgprel.ActiveReliability(event(code))
    while len(points := np.array(algo.ask())):
        algo.tell(points, wavy(points.T)[:, None] + 0.2)
    yield "external-code", algo.getResult()


def _work_directory():
    code = external_code()
    code(REMEMBERED)
    with suppress(Exception):
        code(FAILED)
    before = set(Path("calls").iterdir())
    killed = mock.patch("otgprel.coupling.folders._write_whole", side_effect=OSError)
    with suppress(Exception), killed:  # as if the study had ended while the solver ran
        code(UNREAD)
    assert len(set(Path("calls").iterdir()) - before) == 1
    for leftover in ("runs", "deck.template"):
        os.remove(leftover)


def _hide_file_name(function):
    """A pickled metamodel holds a closure of OpenTURNS's, with the path of its source file."""
    constants = tuple(
        each.replace(co_filename="func.py") if inspect.iscode(each) else each
        for each in function.__code__.co_consts
    )
    function.__code__ = function.__code__.replace(co_consts=constants)


def record(folder):
    os.chdir(folder)
    _hide_file_name(ot.func._exec_point_on_func_sample)
    ot.RandomGenerator.SetSeed(0)
    Path("interface.json").write_text(_lines(interface()))
    recorded = {}
    for name, result in _results():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(result))
        recorded[name] = readings(result)
        if name == "pieces":
            Path("metamodel.pickle").write_bytes(pickle.dumps(result.getMetaModel()))
    for name, (algo, _) in journal_studies().items():
        recorded[f"{name}.jsonl"] = readings(solved(algo, Seed=2, Journal=f"{name}.jsonl"))
    for lock in Path().glob("*.lock"):
        lock.unlink()
    Path("readings.json").write_text(_lines(recorded))
    shutil.rmtree("calls", ignore_errors=True)
    _work_directory()


def _lines(groups):
    """JSON with one line an entry of each group."""
    blocks = [
        f"{json.dumps(name)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in group.items())
        + "\n}"
        for name, group in groups.items()
    ]
    return "{\n" + ",\n".join(blocks) + "\n}\n"


if __name__ == "__main__":
    record(sys.argv[1])
