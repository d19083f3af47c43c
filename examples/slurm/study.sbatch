#!/usr/bin/env bash
# Usage: sbatch study.sbatch study.py ARGUMENTS...
# Two minutes before its wall time, the job queues itself again. The study resumes from its journal.
#SBATCH --job-name=study
#SBATCH --time=12:00:00
#SBATCH --mem=2G
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
#SBATCH --output=study.out
#SBATCH --open-mode=append

requeue() {
    kill "$study" && wait "$study"  # so that the journal is free
    scontrol requeue "$SLURM_JOB_ID"
    sleep infinity  # Slurm ends this job
}
trap requeue USR1
python "$@" &
study=$!
wait "$study"
