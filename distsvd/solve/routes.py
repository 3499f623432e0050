"""The formulation of a decomposition. Genotypes go their own way, which is chosen here alone."""

from distsvd._base import InputError
from distsvd.matrix.cohort import Cohort
from distsvd.matrix.distributed import Distributed
from distsvd.solve.formulation import Formulation
from distsvd.solve.job import Job
from distsvd.solve.missing_snapshots import WithoutMissingSnapshots, find_missing_snapshots


def formulate(source: Distributed, job: Job) -> Formulation:
    """Collective."""
    if isinstance(source, Cohort):
        from distsvd.solve.genotypes import ByVariants

        return ByVariants(source, job)
    if job.maf is not None:
        raise InputError(
            f"`maf` is for the genotypes of a PLINK .bed, which {source.origin.name} is not. Leave "
            "it out."
        )
    if job.preparation["season"] is not None:
        from distsvd.solve.seasons import BySeasons

        return BySeasons(source, job, _of_snapshots)
    return _of_snapshots(source, job)


def _of_snapshots(source: Distributed, job: Job) -> Formulation:
    missing = find_missing_snapshots(source) if job.analysis == "svd" else None
    return WithoutMissingSnapshots(source, job, missing) if missing else Formulation(source, job)
