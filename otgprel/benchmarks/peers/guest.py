"""A script that runs one peer, in an interpreter that need not have otgprel.

Every peer gets a response of independent standard normal inputs, which fails at or under a level.
It asks the host for each value through a pipe, so the host counts the calls.
"""

from __future__ import annotations

import json
import os
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Response = Callable[[Iterable[float]], float]
Answer = dict[str, Any]  # the probability and whether it converged, or else why it ended
_FINAL_SIZE = 200_000  # points a level, for a sampling error of about 2 %


@dataclass(frozen=True)
class Task:
    peer: str
    dimension: int
    level: float
    seed: int
    budget: int
    seconds: int
    memory: int
    sizes: Sequence[int] = ()  # of a design problem: its variables, its rules and its modes


def form(task: Task, response: Response) -> Answer:
    """Abdo and Rackwitz's solver from the origin, with forward differences and loose tolerances."""
    import openturns as ot

    origin = [0.0] * task.dimension
    unit = abs(response(origin) - task.level)
    model = _model(task, lambda point: (response(point) - task.level) / unit)
    model.setGradient(ot.NonCenteredFiniteDifferenceGradient(1e-4, model.getEvaluation()))
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(origin)
    solver.setMaximumAbsoluteError(1e-2)
    solver.setMaximumRelativeError(1e-2)
    solver.setMaximumResidualError(1e-2)
    solver.setMaximumConstraintError(1e-3)
    algorithm = ot.FORM(solver, _event(model, 0.0))
    algorithm.run()
    return {"probability": algorithm.getResult().getEventProbability(), "converged": True}


def openturns(task: Task, response: Response) -> Answer:
    """The U function, with the design, simulation, budget and stop of its manual's example.

    That simulation is coarser than our target, so a larger one is made on the last surrogate.
    """
    import openturns as ot
    import openturns.experimental as experimental

    ot.RandomGenerator.SetSeed(task.seed)
    model, size = _model(task, response), max(10, 2 * task.dimension)
    box = ot.JointDistribution([ot.Uniform(-4.0, 4.0)] * task.dimension)
    design = ot.LHSExperiment(box, size).generate()
    basis = ot.ConstantBasisFactory(task.dimension).build()
    algorithm = experimental.ActiveLearningReliabilityAlgorithm(
        ot.GaussianProcessFitter(design, model(design), ot.MaternModel(task.dimension), basis),
        ot.SubsetSampling(_event(model, task.level)),
        experimental.ActiveLearningUFunction(task.level, 2.0),
    )
    algorithm.setSimulationAlgorithmSeed(task.seed)
    algorithm.setMaximumIterations(min(75, task.budget - size))
    algorithm.setConvergenceCriterion(algorithm.PROBABILITY_UNCERTAINTY)
    algorithm.setConvergenceCriterionThreshold(0.2)
    algorithm.run()
    surrogate = algorithm.getResult().getGprResult().getMetaModel()
    final = ot.SubsetSampling(_event(surrogate, task.level))
    final.setBlockSize(100)
    final.setMaximumOuterSampling(_FINAL_SIZE // 100)
    final.run()
    probability = final.getResult().getProbabilityEstimate()
    return {"probability": probability, "converged": algorithm.getHasConverged()}


def _model(task: Task, response: Response) -> Any:
    import openturns as ot

    return ot.PythonFunction(task.dimension, 1, lambda point: [response(point)])


def _event(model: Any, level: float) -> Any:
    import openturns as ot

    inputs = ot.RandomVector(ot.Normal(model.getInputDimension()))
    return ot.ThresholdEvent(ot.CompositeRandomVector(model, inputs), ot.LessOrEqual(), level)


def pystra(task: Task, response: Response) -> Answer:
    """Kriging with subset simulation, and the stopping rule of the review that it follows.

    It learns with its default sample size, and only the last estimate has a larger one.
    """
    import numpy as np
    import pystra
    from pystra import active_learning as learning

    model = pystra.StochasticModel()
    for index in range(task.dimension):
        model.add_variable(pystra.Normal(f"u{index}", 0.0, 1.0))

    def margins(**inputs: Any) -> Any:
        points = np.column_stack([inputs[name] for name in model.names])
        return np.array([response(point) - task.level for point in points])

    estimator = learning.SubsetSimulationEstimator()
    estimator.estimate = learning.SubsetSimulationEstimator(n_samples=_FINAL_SIZE // 4).estimate
    rules = learning.BetaBounds(consecutive=2), learning.BetaStability(consecutive=2)
    result = learning.ActiveLearning(
        model,
        pystra.LimitState(margins),
        estimator=estimator,
        stopping_criterion=learning.AllCriteria(criteria=rules),
        max_iterations=task.budget - max(30, 5 * task.dimension),  # its own first design
        rng=task.seed,
    ).run()
    return {"probability": result.failure_probability, "converged": result.converged}


def dakota(task: Task, response: Response) -> Answer:
    """EGRA in the standard space, with its defaults."""
    from dakota.environment import study

    count = task.dimension
    deck = f"""
        environment output_file 'report.txt'
        method global_reliability u_gaussian_process
            response_levels {task.level!r} seed {task.seed + 1}
        variables normal_uncertain {count} means {count}*0.0 std_deviations {count}*1.0
        interface python analysis_drivers 'response'
        responses response_functions 1 no_gradients no_hessians
    """
    study(callback=lambda call: {"fns": [response(call["cv"])]}, input_string=deck).execute()
    mapping = re.findall(r"General Rel Index\n[- ]+\n *\S+ +(\S+)", Path("report.txt").read_text())
    return {"probability": float(mapping[-1]), "converged": True}


def dakota_design(task: Task, response: Response) -> Answer:
    """A double loop on FORM, by differences. The first responses are the cost and the rules."""
    from dakota.environment import study

    (count, rules, modes), size = task.sizes, task.dimension
    width = 2 * (1 + rules) + 3 * modes  # two moments a response, and an index a mode
    picked = [2 * at for at in range(1 + rules)] + [
        2 * (1 + rules) + 3 * at + 2 for at in range(modes)
    ]
    first, *others = (" ".join(str(int(at == each)) for at in range(width)) for each in picked)
    names = " ".join(f"'x{at}'" for at in range(count))
    deck = f"""
        environment output_file 'report.txt' top_method_pointer 'outer'
        method id_method 'outer' model_pointer 'nested' conmin_mfd max_iterations 30
        model id_model 'nested' nested sub_method_pointer 'inner'
            variables_pointer 'design' responses_pointer 'goals'
            primary_response_mapping {first} secondary_response_mapping {" ".join(others)}
        variables id_variables 'design' continuous_design {count} descriptors {names}
            initial_point {count}*0.5 lower_bounds {count}*0.0 upper_bounds {count}*1.0
        responses id_responses 'goals' objective_functions 1
            nonlinear_inequality_constraints {rules + modes}
            lower_bounds {"0.0 " * rules} {modes}*{task.level!r} upper_bounds {rules + modes}*1e30
            analytic_gradients no_hessians
        method id_method 'inner' model_pointer 'single' local_reliability mpp_search x_taylor_mpp
            num_response_levels {1 + rules}*0 {modes}*1 response_levels {modes}*0.0
            compute reliabilities
        model id_model 'single' single variables_pointer 'all' responses_pointer 'margins'
        variables id_variables 'all' continuous_design {count} descriptors {names}
            normal_uncertain {size} means {size}*0.0 std_deviations {size}*1.0
        interface python analysis_drivers 'response'
        responses id_responses 'margins' response_functions {1 + rules + modes}
            numerical_gradients fd_step_size 1e-4 no_hessians
    """
    study(callback=lambda call: {"fns": response(call["cv"])}, input_string=deck).execute()
    best = Path("report.txt").read_text().rpartition("Best parameters")[2]
    return {"design": [float(each) for each in re.findall(r"(\S+) x\d+\n", best)[:count]]}


def main(request: str, channel: str) -> None:
    import resource  # POSIX only, and the runner imports this file on any system

    task = Task(**json.loads(request))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (task.seconds, task.seconds + 5))
    resource.setrlimit(resource.RLIMIT_DATA, (task.memory, task.memory))
    with os.fdopen(int(channel), "w", buffering=1) as host:

        def response(point: Iterable[float]) -> Any:
            print(json.dumps({"point": list(map(float, point))}), file=host)
            return json.loads(sys.stdin.readline())

        try:
            answer = globals()[task.peer](task, response)
        except MemoryError:
            answer = {"end": "memory cap"}
        print(json.dumps(answer), file=host)


if __name__ == "__main__":
    main(*sys.argv[1:])
