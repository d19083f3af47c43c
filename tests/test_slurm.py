"""The recipe of examples/slurm, on a one-node Slurm that listens on loopback only."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from helpers import gone, wait_for

pytestmark = pytest.mark.skipif(
    not os.environ.get("OTGPREL_SLURM"), reason="set OTGPREL_SLURM=1, as root, with Slurm installed"
)
EXAMPLE = Path(__file__).parents[1] / "examples" / "slurm"
PATIENCE = 300


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def configuration(folder):
    host = socket.gethostname().split(".")[0]
    settings = {
        "ClusterName": "test",
        "SlurmctldHost": f"{host}(127.0.0.1)",
        "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
        "SlurmctldPort": free_port(),
        "SlurmdPort": free_port(),
        "SlurmUser": "root",
        "AuthInfo": f"socket={folder}/socket",
        "StateSaveLocation": folder / "state",
        "SlurmdSpoolDir": folder / "spool",
        **{f"{name}PidFile": folder / f"{name}.pid" for name in ("Slurmctld", "Slurmd")},
        **{f"{name}LogFile": folder / f"{name}.log" for name in ("Slurmctld", "Slurmd")},
        "ProctrackType": "proctrack/linuxproc",
        "TaskPlugin": "task/none",
        "MpiDefault": "none",
        "MailProg": "/bin/true",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "SlurmdParameters": "config_overrides",
        "ReturnToService": 2,
        "KillWait": 5,
        "NodeName": f"{host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000",
        "PartitionName": "all Nodes=ALL Default=YES State=UP",
    }
    return "".join(f"{name}={value}\n" for name, value in settings.items())


def slurm(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout


@pytest.fixture(scope="module", autouse=True)
def cluster():
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        pytest.skip("Slurm would listen on the address of the host's name, which is not loopback")
    with tempfile.TemporaryDirectory() as name, pytest.MonkeyPatch.context() as patch:
        (folder := Path(name)).chmod(0o755)
        (folder / "slurm.conf").write_text(configuration(folder))
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        patch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin")
        munge = ("key-file", "socket", "pid-file", "log-file", "seed-file")
        try:
            subprocess.run(["mungekey", "-c", "-k", folder / "key-file"], check=True)
            subprocess.run(["munged", *(f"--{each}={folder}/{each}" for each in munge)], check=True)
            for daemon in ("slurmctld", "slurmd"):
                subprocess.run([daemon], check=True)
            wait_for(lambda: "idle" in slurm("sinfo"))
            for path in folder.glob("*.pid"):
                sockets = psutil.Process(int(path.read_text())).net_connections()
                assert all(each.laddr.ip.startswith("127.") for each in sockets)
            yield
        finally:
            for path in [*folder.glob("*.pid"), *folder.glob("pid-file")]:
                with suppress(OSError):
                    os.kill(pid := int(path.read_text()), signal.SIGTERM)
                    wait_for(lambda pid=pid: gone(pid))


@pytest.fixture
def submit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("started", "finished", "study.out"):
        Path(name).touch()
    files = EXAMPLE / "study.sbatch", EXAMPLE / "study.py"
    yield lambda *arguments: slurm("sbatch", "--parsable", *files, *arguments).strip()
    slurm("scancel", "--me")
    wait_for(lambda: not slurm("squeue", "-h"), PATIENCE)


def lines(name):
    return Path(name).read_text().splitlines()


def state(job):
    return slurm("squeue", "-h", "--states=all", "-j", job, "-o", "%T").strip()


def finished_loads():
    """A run that ends in the instant that its job does may have been cut, and is made again."""
    runs = [line.split(maxsplit=1) for line in lines("finished")]
    taken = [load for load, folder in runs if not Path(folder).exists()]  # a read run is removed
    assert len(taken) >= len(runs) - 1
    return taken


def assert_each_run_counts_once(job):
    wait_for(lambda: state(job) in ("COMPLETED", "FAILED"), PATIENCE)
    report, finished = Path("study.out").read_text(), finished_loads()
    assert state(job) == "COMPLETED", report
    assert "  Converged " in report
    assert float(report.split("Probability")[1].split()[0]) == pytest.approx(1.35e-3, rel=0.1)
    assert int(report.split("Model calls")[1].split()[0]) == len(finished) == len(set(finished))
    assert '"error"' not in Path("study.jsonl").read_text()


def test_a_study(submit):
    assert_each_run_counts_once(submit("0.2", "00:10:00"))
    assert len(lines("started")) == len(finished_loads())


def test_a_cancelled_worker(submit):
    job = submit("3", "00:10:00")
    wait_for(lambda: len(lines("started")) >= 3, PATIENCE)
    slurm("scancel", lines("started")[-1].split()[0])
    assert_each_run_counts_once(job)
    assert len(lines("started")) > len(lines("finished"))


def test_workers_whose_wall_time_expires(submit):
    job = submit("17", "00:01:00")
    assert_each_run_counts_once(job)
    assert "TIMEOUT" in {state(line.split()[0]) for line in lines("started")}


def test_a_study_that_requeues_itself(submit):
    job = submit("2", "00:10:00")
    wait_for(lambda: len(lines("finished")) >= 3, PATIENCE)
    slurm("scancel", "--batch", "--signal=USR1", job)  # as Slurm does before the wall time
    wait_for(lambda: state(job) == "PENDING", PATIENCE)
    time.sleep(2)  # a node refuses to start a job in the very second that it killed it
    slurm("scontrol", "update", f"JobId={job}", "StartTime=now")  # or it waits two minutes
    assert_each_run_counts_once(job)
