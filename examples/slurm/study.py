"""A study whose calls run in Slurm jobs. It resumes from its journal: see study.sbatch.

Arguments: the seconds that a run of the stand-in solver takes, and the workers' wall time.
"""

import os
import sys

import openturns as ot
from dask_jobqueue import SLURMCluster
from distributed import Client

import otgprel

WORKERS = 2
# On a real cluster, name the interface by which the nodes reach each other, such as "ib0".
INTERFACE = os.environ.get("STUDY_INTERFACE", "lo")

seconds, walltime = sys.argv[1:3]
solver = f"""
set -e
echo $SLURM_JOB_ID @load@ >> ../../../started
sleep {seconds}
echo stress = @load@
echo @load@ $PWD >> ../../../finished
"""
model = otgprel.ExternalCode(
    ["load"],
    {"stress": ("otgprel.log", r"stress = (\S+)")},
    command=["sh", "-c", solver],
    workDirectory="calls",
)
stress = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(100.0, 10.0)))
algo = otgprel.ActiveReliability(ot.ThresholdEvent(stress, ot.Greater(), 130.0))
algo.setJournal("study.jsonl")
algo.setBlockSize(WORKERS)
algo.setAsynchronous(True)

cluster = SLURMCluster(
    cores=1,
    memory="2GB",
    walltime=walltime,
    interface=INTERFACE,
    scheduler_options={"dashboard_address": "127.0.0.1:0"},
    worker_extra_args=["--dashboard-address", "127.0.0.1:0"],
)
# Unlike scale(), this replaces the jobs that expire or are cancelled.
cluster.adapt(minimum=WORKERS, maximum=WORKERS)
with cluster, Client(cluster) as client:
    algo.setExecutor(client)
    algo.run()
print(algo.getResult())
