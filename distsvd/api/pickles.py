"""A result as the plain values that its pickle holds, and back. Neither way communicates."""

import functools
from dataclasses import fields, replace
from typing import Any, cast

import numpy as np

from distsvd._base import InputError, Json
from distsvd.labels.annotations import Annotation
from distsvd.labels.axis import Axis
from distsvd.labels.grid import Coordinate, Grid
from distsvd.labels.mesh import Mesh
from distsvd.labels.positions import Positions
from distsvd.labels.split import HeldAnnotations
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.prepare.step import Learned
from distsvd.solve.report import Report
from distsvd.solve.solution import Solution
from distsvd.write.results import Contents

_VERSION = 1


class _FormerGroup:
    """The processes that held a result which has been unpickled.

    It knows this share's place among them. For anything collective it becomes the world, provided
    that every process has loaded the share of its own rank.
    """

    def __init__(self, rank: int, size: int) -> None:
        self.rank = rank
        self.size = size

    @functools.cached_property
    def world(self) -> Group:
        world = Group.of(None)
        with world.together():
            if (world.rank, world.size) != (self.rank, self.size):
                raise InputError(
                    f"this result was pickled by process {self.rank} of {self.size} and holds only "
                    f"that one's rows, but process {world.rank} of {world.size} has loaded it. To "
                    "move a whole result, use save and load_result."
                )
        return world

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.world, name)


def rejoined(solution: Solution) -> Solution:
    """Collective: the solution on a true group, which a new matrix's can be compared with."""
    if not isinstance(group := cast(object, solution.rows.group), _FormerGroup):
        return solution
    rows, columns = (Layout(group.world, old.offsets) for old in (solution.rows, solution.columns))
    return replace(solution, rows=rows, columns=columns)


def _known_fields(kind: type, values: Json) -> Json:
    return {field.name: values[field.name] for field in fields(kind) if field.name in values}


def _axis_state(axis: Any, is_first: bool) -> Json:
    state = {name: getattr(axis, name) for name in ("labels", "shape", "index", "share")}
    state["grids"] = [
        vars(grid) | {"coordinates": [vars(coordinate) for coordinate in grid.coordinates]}
        for grid in axis.grids
    ]
    if isinstance(held := axis.annotations, HeldAnnotations):
        own = {name: a._asdict() for name, a in held.own.items()}
        state["own_annotations"] = own, held.count, held.total
    elif is_first and axis.annotations:
        state["annotations"] = {name: a._asdict() for name, a in axis.annotations().items()}
    if (placed := getattr(axis, "positions", None)) is not None:
        state["positions"] = placed.description(), np.asarray(placed.input_rows), placed.points
        if is_first and placed.mesh and (mesh := placed.mesh()):
            state["mesh"] = mesh.arrays()
    return state


def _axis_from(state: Json) -> Axis:
    grids = []
    for grid in state.get("grids", ()):
        coordinates = (Coordinate(**_known_fields(Coordinate, c)) for c in grid["coordinates"])
        grids.append(Grid(**_known_fields(Grid, grid | {"coordinates": tuple(coordinates)})))
    parts: Json = {"grids": tuple(grids)}
    if "annotations" in state:
        parts["annotations"] = {n: Annotation(**a) for n, a in state["annotations"].items()}.copy
    if "own_annotations" in state:
        own, count, total = state["own_annotations"]
        table = {name: Annotation(**a) for name, a in own.items()}
        parts["annotations"] = HeldAnnotations(table, count, total)
    if "positions" in state:
        mesh = functools.partial(Mesh.from_arrays, state["mesh"]) if "mesh" in state else None
        parts["positions"] = replace(Positions.described(*state["positions"]), mesh=mesh)
    return Axis(**_known_fields(Axis, state | parts))


def state_of(solution: Solution) -> Json:
    """This process's share of the result."""
    held = solution.contents
    rank = solution.rows.group.rank
    return {
        "version": _VERSION,
        "U": np.asarray(held.U),
        "s": held.s,
        "V": np.asarray(held.V),
        "Vh": None if solution.Vh is None else np.asarray(solution.Vh),
        "learned": {name: (np.asarray(a.values), a.per_row) for name, a in held.learned.items()},
        "axes": [_axis_state(axis, rank == 0) for axis in (held.rows, held.columns)],
        "inputs": list(held.inputs),
        "reading": held.reading,
        "report": vars(solution.report),
        "rank": rank,
        "offsets": [solution.rows.offsets, solution.columns.offsets],
    }


def _state_of_release(attributes: Json) -> Json:
    """Releases 1.0.0 and 1.1.0 pickled a result's attributes, and only on one process."""
    report = vars(attributes["report"])
    state = {name: attributes[name] for name in ("U", "s", "Vh")}
    state |= {"V": attributes["V_local"], "report": report, "rank": 0, "inputs": [], "reading": {}}
    state["offsets"] = [np.array([0, side]) for side in report["shape"]]
    if "_solution" in attributes:  # 1.1.0
        held = attributes["_solution"].contents
        state["axes"] = [_axis_state(axis, False) for axis in (held.rows, held.columns)]
        return state | {"learned": held.learned, "inputs": held.inputs, "reading": held.reading}
    per_row = {"mean": report["center"] == "rows", "scale": False, "weights": True}
    state["learned"] = {
        name: (attributes[name], per_row[name]) for name in per_row if attributes[name] is not None
    }
    state["axes"] = [
        {"labels": attributes[f"{side}_labels"], "shape": report[f"{side}_shape"]}
        for side in ("row", "column")
    ]
    return state


def solution_from(state: Json, group: Group | None = None) -> Solution:
    """The inverse of `state_of`. It also takes what any earlier release pickled."""
    if "version" not in state:
        state = _state_of_release(state)
    elif state["version"] > _VERSION:
        raise InputError("this result was pickled by a later release. Upgrade distsvd.")
    if group is None:
        size = len(state["offsets"][0]) - 1
        group = Group.alone() if size == 1 else cast(Group, _FormerGroup(state["rank"], size))
    learned = {name: Learned(*item) for name, item in state["learned"].items()}
    row_axis, column_axis = map(_axis_from, state["axes"])
    factors = state["U"], state["s"], state["V"]
    contents = Contents(*factors, learned, row_axis, column_axis, state["inputs"], state["reading"])
    rows, columns = (Layout(group, offsets) for offsets in state["offsets"])
    return Solution(contents, state["Vh"], Report._from_dict(state["report"]), rows, columns)
