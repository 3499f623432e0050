"""Other libraries' labelled objects, one to a file. None of those libraries is imported here."""

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distsvd._base import LabelledObject
from distsvd.read.request import Request
from distsvd.read.sources.base import Source


@dataclass(frozen=True)
class Kind:
    name: str
    classes: tuple[str, ...]  # each as its top-level package and its name
    read: Callable[[LabelledObject, Request], Source]  # local
    options: tuple[str, ...]  # the fields of `Request` that it honours
    identity: Callable[[LabelledObject], object]  # what processes that hold the same one agree on
    files: Callable[[LabelledObject], list[str]] = lambda _: []
    is_lazy: Callable[[LabelledObject], bool] = lambda _: False  # its numbers are still in a file


@functools.cache
def kinds() -> list[Kind]:
    from distsvd.read.objects import annotated, data_array, frame

    return [
        Kind(
            "a DataFrame",
            ("pandas.DataFrame", "polars.DataFrame"),
            frame.read,
            ("columns", "drop_columns", "label_column", "as_is"),
            frame.identity,
        ),
        Kind(
            "an xarray field",
            ("xarray.DataArray", "xarray.Dataset"),
            data_array.read,
            ("variable", "snapshot_axis"),
            data_array.identity,
            data_array.files,
            data_array.is_lazy,
        ),
        Kind(
            "an AnnData",
            ("anndata.AnnData",),
            annotated.read,
            ("variable",),
            annotated.identity,
            annotated.files,
            annotated.is_lazy,
        ),
    ]


def recognise(item: object) -> Kind | None:
    if type(item) in (str, list, tuple, np.ndarray) or isinstance(item, os.PathLike):
        return None  # without importing the readers
    names = {f"{base.__module__.partition('.')[0]}.{base.__name__}" for base in type(item).__mro__}
    return next((kind for kind in kinds() if names.intersection(kind.classes)), None)
