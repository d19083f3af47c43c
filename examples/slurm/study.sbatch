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

trap 'scontrol requeue "$SLURM_JOB_ID"' USR1
python "$@" &
wait $!
