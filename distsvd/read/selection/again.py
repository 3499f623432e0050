"""Selecting from a matrix that the processes hold already."""

from dataclasses import replace

from distsvd._base import InputError
from distsvd.matrix.cohort import Cohort
from distsvd.matrix.distributed import Distributed
from distsvd.read.request import Request
from distsvd.read.selection.select import select
from distsvd.read.stores import share_out, source_behind


def select_again(matrix: Distributed, request: Request) -> Distributed:
    """Collective: a new matrix, on disk if that one is. Its own entries are not changed."""
    group = matrix.group
    with group.together():
        request = request.checked()
        group.agree(where=request.where)
        if not request.selects:
            return matrix
        if isinstance(matrix, Cohort):
            raise InputError("for genotypes, give `where` to load, which reads only what is kept")
        source = source_behind(matrix)
        old = matrix.origin
        budget = old.budget if matrix.store.on_disk else None
        origin = replace(old, rows=source.rows, said=list(old.said))
        left = select(source, origin, replace(request, memory=budget))
        origin.notes = [*old.notes, *request.findings.notes]
        if left is source:
            origin.rows = old.rows
            return Distributed(group, matrix.store, origin)
        selected = share_out(left, group, matrix.dtype, budget, origin)
        origin.budget = old.budget
        return selected
