"""Conditions on genotypes, which stay packed."""

import numpy as np

from distsvd.read.request import Request
from distsvd.read.selection.names import kept_by_name
from distsvd.read.sources.filesets import Filesets


def select_calls(source: Filesets, request: Request) -> Filesets:
    """Collective."""
    for condition in request.conditions:
        side, kept = kept_by_name(condition, source, request)
        if side == "row":
            raise condition.error("is on samples, and of genotypes only variants can be chosen.")
        source = source.picked(np.sort(kept))
    return source
