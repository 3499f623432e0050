"""MATLAB files up to version 7. Version 7.3 is HDF5."""

from typing import Any

import numpy as np
import scipy.io

from distsvd.io.held import Held
from distsvd.io.source import Request, Source, require_sides
from distsvd.io.variables import choose_variable
from distsvd.io.whole import held_array
from distsvd.matrix.rows import working_type

_NUMERIC = ("double", "single", "int", "uint", "logical", "sparse")


def read(path: str, request: Request) -> Source:
    group = request.group
    listed = group.once(lambda: scipy.io.whosmat(path, appendmat=False))
    found = {name: (shape, kind) for name, shape, kind in listed if kind.startswith(_NUMERIC)}
    name = choose_variable(path, request, {name: shape for name, (shape, _) in found.items()})
    shape, kind = found[name]

    def load() -> Any:
        value = scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]
        # MATLAB stores whole numbers in the narrowest type that holds them.
        wanted = np.result_type(value.dtype, np.float32 if kind == "single" else np.float64)
        return value.astype(working_type(wanted), copy=False)

    if kind not in ("sparse", "logical") or len(shape) > 2:
        dtype = np.float32 if kind == "single" else np.float64
        return held_array(load, shape, dtype, f"{path}:{name}", request)
    require_sides(group, shape, path)  # a logical matrix may be sparse too
    return Held.from_root(group, None if group.rank else load())
