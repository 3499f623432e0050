# shellcheck shell=bash
# Everything that differs between clusters. The job scripts source this file; edit it once.

# 1. Modules, the same as when the environment was made. For example:
# module load python/3.12 openmpi

# 2. The Python that has distsvd. "DISTSVD_MPI=site launch/run doctor" makes this default.
checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
python=${DISTSVD_PYTHON:-$checkout/.venv-site/bin/python}

# 3. How srun starts MPI: pmi2 for MPICH and its relatives, pmix for Open MPI.
flavour=${DISTSVD_SRUN_MPI:-pmi2}

# Usage: on_all_tasks [SRUN FLAGS] -- PYTHON ARGUMENTS
on_all_tasks() {
    local flags=()
    while [ "$1" != -- ]; do flags+=("$1") && shift; done
    shift
    # Slurm 22.05 to 23.02 does not pass --cpus-per-task from sbatch to srun.
    srun --mpi="$flavour" --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" "${flags[@]}" "$python" "$@"
}
