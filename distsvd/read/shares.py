"""Each process takes its rows of a `Source`: into memory, or as panels that stay on disk."""

import time
from collections.abc import Callable

from distsvd.matrix.distributed import Distributed
from distsvd.parallel import memory
from distsvd.read.errors import reading
from distsvd.read.inputs import Input, open_input, type_to_read
from distsvd.read.request import Request
from distsvd.read.sources.base import share_bytes
from distsvd.read.stores import forced_budget, share_out


def read_matrix(given: Input, request: Request) -> Distributed:
    """Collective."""
    group = request.group
    started = time.perf_counter()
    with group.together():
        budget = None if request.memory is None else memory.parse_size(request.memory)
        checks: list[Callable[[], None]] = []
        request.findings.later_checks = checks
        try:
            source, origin, _ = open_input(given, request)
        finally:
            request.findings.later_checks = None
        dtype = type_to_read(source, request, origin.name)
        if source.packed:
            from distsvd.read.genotypes import take_variants
            from distsvd.read.sources.filesets import Filesets

            assert isinstance(source, Filesets)
            need = share_bytes(source, source.layout(group), dtype)
            origin.budget = budget or forced_budget(group, source, need, origin)
            A: Distributed = take_variants(source, group, dtype, origin)
        else:
            A = share_out(source, group, dtype, budget, origin)
        with reading(origin.name):
            for check in checks:
                check()
    origin.seconds = time.perf_counter() - started
    return A
