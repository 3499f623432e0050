#!/usr/bin/env bash
# One process per core, the usual choice:
#   sbatch --ntasks=128 slurm/cores.sbatch svd data.npy -k 50 -o out
#SBATCH --job-name=distsvd
#SBATCH --ntasks=4
#SBATCH --time=01:00:00
set -euo pipefail
# Slurm runs a copy of this script, so ask it where the original is.
original=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=\(.*\.sbatch\).*/\1/p')
# shellcheck source=slurm/site.sh
source "${original%/*}/site.sh"

on_all_tasks -- -m distsvd "$@"
