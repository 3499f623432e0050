#!/usr/bin/env bash
# A job that may outlast its time limit. Five minutes before the limit, Slurm signals the
# processes; they save a checkpoint and exit with 75; and the job goes back in the queue:
#   sbatch --ntasks=128 --time=24:00:00 slurm/long.sbatch svd data.h5 -k 500 -o out
# The warning must cover one pass over the matrix and the writing of the checkpoint.
#SBATCH --job-name=distsvd
#SBATCH --ntasks=4
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
# Slurm runs a copy of this script, so ask it where the original is.
original=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=\(.*\.sbatch\).*/\1/p')
# shellcheck source=slurm/site.sh
source "${original%/*}/site.sh"

# A requeued job keeps its id, so it finds its own checkpoint. A --checkpoint of yours wins.
checkpoint=checkpoint-$SLURM_JOB_ID
status=0
on_all_tasks -- -m distsvd "$1" --checkpoint "$checkpoint" "${@:2}" || status=$?
case $status in
    0) rm -rf "$checkpoint" ;;
    75) scontrol requeue "$SLURM_JOB_ID" ;;
esac
exit "$status"
