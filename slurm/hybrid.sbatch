#!/usr/bin/env bash
# Fewer processes, each with threads. A node then holds fewer copies of each gathered block,
# which helps when n is large. One process per socket or memory domain works well:
#   sbatch --nodes=8 --ntasks-per-node=2 --cpus-per-task=32 slurm/hybrid.sbatch svd data.npy -k 50
#SBATCH --job-name=distsvd
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=2
#SBATCH --time=01:00:00
set -euo pipefail
# Slurm runs a copy of this script, so ask it where the original is.
original=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=\(.*\.sbatch\).*/\1/p')
# shellcheck source=slurm/site.sh
source "${original%/*}/site.sh"

export OMP_NUM_THREADS=$SLURM_CPUS_PER_TASK
on_all_tasks -- -m distsvd "$@"
