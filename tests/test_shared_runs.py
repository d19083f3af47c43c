"""One point is one run of the solver, however the model is written and wherever it runs."""

import functools
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openturns as ot
import psutil
import pytest
from helpers import METHODS, assert_right, counted, event, gone, solved, wait_for, wavy
from scipy.special import ndtr

import otgprel
from otgprel.coupling.model import Model


def solve(log, x):
    with open(log, "a") as file:
        file.write(f"{x[0]!r} {x[1]!r}\n")
    return [3 - x[0], 3 + x[0], 3 - x[1]]


class Solver:
    def __init__(self, log):
        self.log, self.runs, self.mesh = log, 0, ot.Point([1.0, 2.0])

    def __call__(self, x):
        self.runs += 1
        return solve(self.log, x)


class Subclass(ot.OpenTURNSPythonFunction):
    def __init__(self, log, extra=None):
        super().__init__(2, 3)
        self.log, self.extra = log, extra

    def _exec(self, x):
        return solve(self.log, x)


STYLES = {
    "function": lambda log: ot.PythonFunction(2, 3, lambda x: solve(log, x)),
    "subclass": lambda log: ot.Function(Subclass(log)),
    "method": lambda log: ot.PythonFunction(2, 3, Solver(log).__call__),
    "partial": lambda log: ot.PythonFunction(2, 3, functools.partial(solve, log)),
    "object": lambda log: ot.PythonFunction(2, 3, Solver(log)),
    "sample": lambda log: ot.PythonFunction(
        2, 3, func_sample=lambda xs: [solve(log, x) for x in xs]
    ),
    "parametric": lambda log: ot.ParametricFunction(
        ot.PythonFunction(3, 3, lambda x: solve(log, x)), [2], [1.0]
    ),
}


def union(functions):
    inputs = ot.RandomVector(ot.Normal(2))
    outputs = [ot.CompositeRandomVector(function, inputs) for function in functions]
    return ot.UnionEvent([ot.ThresholdEvent(each, ot.Less(), 0.0) for each in outputs])


def marginals(model):
    return union([model.getMarginal(index) for index in range(3)])


@pytest.mark.parametrize(
    "style, executor",
    [(style, None) for style in STYLES]
    + [("method", "threads"), ("object", "local"), ("parametric", "local")],
)
@pytest.mark.slow
def test_a_union_runs_its_model_once_a_point(style, executor, tmp_path):
    log, each = tmp_path / "runs", None
    system = marginals(STYLES[style](log))
    with ThreadPoolExecutor(2) as pool:
        for budget in (4, 8):  # running one copy must not set it apart from the others
            each = solved(
                METHODS["akmcs"](system),
                BlockSize=2,
                MaximumCallsNumber=budget,
                Executor=pool if executor == "threads" else executor,
                Seed=budget,
            )
    assert len(log.read_text().splitlines()) == 12
    inputs = np.array(each.getInputSample())
    assert np.array_equal(each.getOutputSample(), 3 + inputs[:, [0, 0, 1]] * [-1, 1, -1])


def test_objects_that_differ_are_not_taken_for_one():
    def margin(side, x):
        return [3 - side * x[0]]

    parts = [ot.PythonFunction(2, 1, functools.partial(margin, side)) for side in (1, -1)]
    assert_right(solved(otgprel.ActiveReliability(union(parts))), 2 * ndtr(-3))


@pytest.mark.parametrize("style", ["opaque state", "a wrapper each"])
def test_runs_that_cannot_be_shared_are_counted_within_the_budget(style, tmp_path):
    log = tmp_path / "runs"
    system = (
        marginals(ot.Function(Subclass(log, ot.Normal())))
        if style == "opaque state"
        else union([ot.PythonFunction(2, 1, lambda x, i=i: [solve(log, x)[i]]) for i in range(3)])
    )
    result = solved(otgprel.ActiveReliability(system), MaximumCallsNumber=20, BlockSize=4)
    assert result.getCallsNumber() == len(log.read_text().splitlines()) == 18
    assert "budget" in result.getStopReason()
    assert "marginals of one function" in " ".join(result.getWarnings())


@pytest.mark.parametrize("wrapper", ["parametric", "difference"])
def test_a_block_through_a_wrapper_keeps_its_finished_calls(wrapper):
    received = []

    def model(x):
        received.append(tuple(x))
        if len(received) == 3:
            raise RuntimeError("Interruption of the licence server")
        return [wavy(x)]

    function = (
        ot.ParametricFunction(ot.PythonFunction(3, 1, model), [2], [0.0])
        if wrapper == "parametric"
        else ot.PythonFunction(2, 1, model) - ot.PythonFunction(2, 1, lambda x: [0.0])
    )
    algo = METHODS["akmcs"](event(function))
    with pytest.raises(otgprel.FailedCallError, match="licence server"):
        solved(algo, BlockSize=4)
    assert (len(received), algo.getCallsNumber(), len(algo.getResult().getInputSample())) == (
        4,
        4,
        3,
    )


def test_the_users_function_is_left_as_it_was_and_counts_its_calls():
    model = ot.MemoizeFunction(ot.PythonFunction(2, 1, lambda x: [wavy(x)]))
    part = Model([model])._parts[0]
    before = dict(vars(part))
    result = solved(METHODS["variance"](event(model)), BlockSize=3)
    assert vars(part) == before
    assert model.getInputHistory() == result.getInputSample()


def test_a_missing_name_is_no_physical_failure():
    algo = otgprel.ActiveReliability(counted(lambda x: eval("numpi"))[0])
    with pytest.raises(otgprel.FailedCallError, match="NameError"):
        solved(algo, FailedCallPolicy="failure")
    assert algo.getCallsNumber() == 0


def test_a_subprocess_that_was_told_to_end_is_run_again():
    def model(x):
        subprocess.run(["sh", "-c", "kill $$" if len(received) == 2 else "true"], check=True)
        return wavy(x)

    failing, received = counted(model)
    result = solved(METHODS["akmcs"](failing), FailedCallPolicy="failure", MaximumCallsNumber=3)
    assert (len(result.getInputSample()), len(received), received[1]) == (3, 4, received[2])


SCRIPT = """
import sys
import numpy as np
import openturns as ot
import otgprel
from otgprel.coupling.model import Model

SHIFT = 2.3

def bump(x):
    return 0.4 * np.sin(1.5 * x)

def model(x):
    return [SHIFT - x[0] + bump(x[1])]

output = ot.CompositeRandomVector(ot.PythonFunction(2, 1, model), ot.RandomVector(ot.Normal(2)))
algo = otgprel.AKMCS(ot.ThresholdEvent(output, ot.Less(), 0.0))
algo.setMaximumCallsNumber(4)
algo.setBlockSize(2)
algo.setFailedCallPolicy("failure")
if len(sys.argv) > 1:
    from distributed import Client
    algo.setExecutor(Client(sys.argv[1]))
else:
    algo.setExecutor()
algo.run()
print(len(algo.getResult().getInputSample()))
"""


@pytest.mark.parametrize("how", ["script", "notebook"])
@pytest.mark.slow
def test_local_workers_get_the_globals_of_a_users_model(how, tmp_path):
    (tmp_path / "study.py").write_text(SCRIPT)
    arguments = [tmp_path / "study.py"] if how == "script" else ["-c", SCRIPT]
    assert subprocess.check_output([sys.executable, *arguments], text=True) == "4\n"


@pytest.mark.slow
def test_so_does_a_dask_worker_started_from_the_command_line(tmp_path):
    distributed = pytest.importorskip("distributed", reason="it needs the extra otgprel[dask]")
    (tmp_path / "study.py").write_text(SCRIPT)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **loopback) as cluster:
        flags = "--host 127.0.0.1 --dashboard-address 127.0.0.1:0 --no-dashboard --no-nanny"
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        with subprocess.Popen([*command, *flags.split()], stderr=subprocess.DEVNULL) as worker:
            try:
                study = [sys.executable, tmp_path / "study.py", cluster.scheduler_address]
                assert subprocess.check_output(study, text=True, timeout=100) == "4\n"
            finally:
                worker.kill()


@pytest.mark.slow
def test_local_workers_and_their_solvers_end_with_the_study(tmp_path):
    waiting = f"import os; os.system('echo $$ >> {tmp_path}/pids; exec sleep 60')"
    script = SCRIPT.replace("def model(x):\n", f"def model(x):\n    {waiting}\n")
    pids = tmp_path / "pids"
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.DEVNULL) as study:
        wait_for(lambda: pids.exists() and len(pids.read_text().split()) == 2)
        family = psutil.Process(study.pid).children(recursive=True)
        os.kill(study.pid, signal.SIGTERM)
    wait_for(lambda: all(gone(process.pid) for process in family))
    assert len(family) >= 4
