"""The seasonal means of a field, which are decomposed in its place."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distsvd._base import InputError
from distsvd.matrix.distributed import Distributed
from distsvd.matrix.rows import DenseRows
from distsvd.parallel import memory
from distsvd.prepare.season import seasonal_means
from distsvd.solve.formulation import Formulation
from distsvd.solve.job import Job
from distsvd.solve.solution import Solution

_SHARE = 0.25  # of the budget, or of the free memory; the steps and the solver have the rest


def _in_memory(means: Distributed) -> Distributed:
    """Collective, one pass."""
    entries = np.empty(means.store.shape, means.dtype)
    for span, panel in means.store.panels():
        entries[span] = panel.dense()
    rows = DenseRows(entries)
    rows.absent = means.store.absent
    return Distributed(means.group, rows, means.origin)


class BySeasons(Formulation):
    """The means are kept in memory if they fit. Otherwise every pass takes them again."""

    def __init__(
        self, source: Distributed, job: Job, formulate: Callable[[Distributed, Job], Formulation]
    ) -> None:
        """Collective. `formulate` decides how the means are solved."""
        if job.analysis != "svd":
            raise InputError(
                "`season` averages the snapshots of a field, whose EOFs come from svd. Use that, "
                "with `center='rows'`."
            )
        means = seasonal_means(source, str(job.preparation["season"]))
        if job.preparation["anomalies"] == "dayofyear":  # which would set leap years apart
            job = replace(job, preparation=job.preparation | {"anomalies": "month"})

        budget = source.origin.budget if job.memory is None else memory.parse_size(job.memory)
        nbytes = int(np.diff(means.layout.offsets).max()) * means.shape[1] * means.dtype.itemsize
        free = memory.free_per_process(source.group) if budget is None else budget
        self.is_kept = source.group.broadcast(nbytes <= _SHARE * free)
        self.on_disk = source.store.on_disk
        if self.is_kept:
            means = _in_memory(means)
            if budget is not None:
                job = replace(job, memory=budget - nbytes)

        self.inner = formulate(means, job)
        super().__init__(self.inner.source, self.inner.job)
        self.shape = self.inner.shape

    def to_input(self, solved: Solution) -> Solution:
        solution = self.inner.to_input(solved)
        solution.report.out_of_core = self.on_disk
        if self.is_kept:
            solution.report.validation_passes += 1
        return solution

    def to_solved(self, solution: Solution) -> Solution:
        return self.inner.to_solved(solution)
