"""Giving new data the rows or columns that a result's conditions chose.

What fixed the features is repeated from the saved choice. Conditions on the samples are not
repeated, so that every new sample or time is projected.
"""

from dataclasses import replace

from distsvd.matrix.distributed import Distributed
from distsvd.read.request import Request
from distsvd.read.selection.again import select_again
from distsvd.read.selection.choice import Choice
from distsvd.read.selection.saved import Fitted, fitted_sides
from distsvd.solve.solution import Solution


def selection_of(solution: Solution, side: str) -> tuple[Fitted, ...]:
    """Its choice of the "row"s or "column"s, if it made one, for `Request.fitted_sides`."""
    contents = solution.contents
    if side == "row":
        return fitted_sides(contents.reading, side, contents.rows, solution.rows.total)
    saved = fitted_sides(contents.reading, side, contents.columns, solution.columns.total)
    return tuple(replace(fitted, axis=fitted.axis.loaded()) for fitted in saved)  # found by name


def with_selection_of(solution: Solution, new: Distributed, side: str) -> Distributed:
    """Collective: the new data with the result's rows or columns, if they still have the others."""
    saved = selection_of(solution, side)
    if not saved:
        return new
    axis = new.origin.rows if side == "row" else new.origin.columns
    total = new.shape[0] if side == "row" else new.shape[1]
    choice = saved[0].choice_among(Choice.everything(axis, total, side))
    if choice is None or choice.is_everything:
        return new
    return select_again(new, Request(fitted_sides=saved, group=new.group))
