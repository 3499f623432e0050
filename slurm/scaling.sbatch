#!/usr/bin/env bash
# The same problem on 1, 2, 4, ... of the job's tasks, then a table and scaling-JOBID/scaling.png:
#   sbatch --ntasks=256 slurm/scaling.sbatch svd data.npy -k 50
# Set FIRST to start higher, if the matrix does not fit one process.
#SBATCH --job-name=distsvd-scaling
#SBATCH --ntasks=4
#SBATCH --time=02:00:00
set -euo pipefail
# Slurm runs a copy of this script, so ask it where the original is.
original=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=\(.*\.sbatch\).*/\1/p')
# shellcheck source=slurm/site.sh
source "${original%/*}/site.sh"

reports=scaling-$SLURM_JOB_ID
mkdir -p "$reports"
for ((tasks = ${FIRST:-1}; tasks <= SLURM_NTASKS; tasks *= 2)); do
    nodes=$(((tasks * SLURM_JOB_NUM_NODES + SLURM_NTASKS - 1) / SLURM_NTASKS))
    on_all_tasks --ntasks="$tasks" --nodes="$nodes" -- -m distsvd "$@" --json >"$reports/$tasks.json"
done
"$python" "$checkout/slurm/plot_scaling.py" "$reports"
