"""The matrix that a result was made from, for an export that is to hold it too."""

import os
import pathlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distsvd._base import Array, InputError, Path
from distsvd._options import filled
from distsvd.apply import matching
from distsvd.apply.selection import selection_of, with_selection_of
from distsvd.matrix.changed import CACHE_PANEL
from distsvd.matrix.cohort import Cohort
from distsvd.matrix.distributed import Distributed
from distsvd.prepare.counts import CountStep
from distsvd.prepare.normalize_total import NormalizeTotal, row_totals
from distsvd.prepare.own_step import OwnStep
from distsvd.read.request import Request
from distsvd.read.shares import read_matrix
from distsvd.solve.solution import Solution
from distsvd.write.files.stores import layout_in_name
from distsvd.write.results import Held

_HOW_TO_GIVE = (
    "Name its files to the export command with --input, or in Python pass the matrix itself as "
    "with_data."
)


def is_h5ad(path: Path) -> bool:
    """Whether it is, or can be, laid out as AnnData."""
    suffix = pathlib.Path(path).suffix.lower()
    return suffix == ".h5ad" or (suffix == ".zarr" and layout_in_name(path) != ".nc")


def require_h5ad(paths: Sequence[Path]) -> None:
    if not any(map(is_h5ad, paths)):
        raise InputError(
            "`with_data=True` is for an .h5ad or a .zarr. Export one, or leave it out."
        )


def require_numbers(data: Distributed) -> None:
    if isinstance(data, Cohort):
        raise InputError("`with_data=True` is not for genotypes, which stay packed. Leave it out.")
    if not data.store.stored:
        raise InputError("`with_data` needs the entries of the matrix, not a LinearOperator")


def reread(
    solution: Solution, files: Sequence[str] = (), memory: str | int | None = None
) -> Distributed:
    """Collective: the rows and columns that the result kept, of its input or of these files."""
    group = solution.rows.group
    files = files or solution.contents.files
    if not files:
        raise InputError(
            "`with_data=True` needs the matrix that was decomposed, and the result does not know "
            f"a file that holds it. {_HOW_TO_GIVE}"
        )
    if lost := group.on_root(lambda: [file for file in files if not os.path.exists(file)]):
        raise InputError(
            f"`with_data=True` reads the result's input again, and {lost[0]} is not there. "
            f"{_HOW_TO_GIVE}"
        )
    request = replace(
        filled(Request, solution.contents.reading),
        group=group,
        memory=memory,
        missing=solution.report.missing,
        counts=solution.preparation.takes_counts,
        fitted_sides=(*selection_of(solution, "row"), *selection_of(solution, "column")),
    )
    return read_matrix(list(files), request)


def attached(solution: Solution, path: Path, data: Distributed | None) -> Held:
    """Collective: the result to write, with its matrix. None stands for the files it came from."""
    require_h5ad([path])
    _refuse_own_steps(solution)
    data = data or reread(solution)
    require_numbers(data)
    if data.shape != solution.report.shape:  # it may be the matrix from before `where`
        data = with_selection_of(solution, with_selection_of(solution, data, "row"), "column")
    _require_same(solution, data)
    held = solution.to_write()
    inputs = [*held.contents.inputs, *map(os.path.abspath, data.origin.files)]
    return held._replace(contents=replace(held.contents, inputs=inputs), data=data)


def _refuse_own_steps(solution: Solution) -> None:
    """X repeats the steps for counts alone, which must then have seen the input itself."""
    has_own_step = False
    for step in solution.preparation.steps:
        has_own_step |= isinstance(step, OwnStep)
        if has_own_step and isinstance(step, CountStep):
            raise InputError(
                "`with_data` writes the input as the built-in steps for counts leave it, and a "
                "step of your own comes before one of those. Put it after them, or export without."
            )


def _require_same(solution: Solution, data: Distributed) -> None:
    """Collective: by its shape, its labels and any totals that the result has saved."""
    name = data.origin.name
    if data.group is not solution.rows.group and data.group.size + solution.rows.group.size > 2:
        raise InputError("the matrix for `with_data` must be on the communicator of the result")
    if data.shape != solution.report.shape:
        raise InputError(
            "`with_data` needs the matrix that was decomposed, which is {}×{}, and {} is {}×{}. "
            "Give that one, or decompose this.".format(*solution.report.shape, name, *data.shape)
        )
    matching.require_same_rows(solution, data)
    matching.require_same_columns(solution, data.origin.columns, data.shape[1], name)
    for step in solution.preparation.steps:
        if isinstance(step, NormalizeTotal):
            saved = solution.rows.fetch(step.totals, data.layout.start, data.layout.stop)
            _require_totals(data, saved)


def _require_totals(data: Distributed, saved: Array) -> None:
    """Local, one pass. A row that was dropped for a gap has no saved total."""
    for span, panel in data.store.panels(CACHE_PANEL):
        differs = ~np.isclose(row_totals(panel), saved[span], rtol=1e-5, atol=0) & (saved[span] > 0)
        if differs.any():
            row = data.layout.start + span.start + int(differs.argmax())
            raise InputError(
                f"{data.origin.name} has changed since it was decomposed: row {row} has another "
                "total. Give the same counts, or decompose these."
            )
