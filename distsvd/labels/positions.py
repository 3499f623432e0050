"""Where in space each row lies, for a field whose points form no regular grid."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from distsvd._base import Array, Json
from distsvd.labels.mesh import Mesh

_WITH_UNIT = re.compile(r"(.*?\S)\s*[(\[]([^()\[\]]*)[)\]]\s*")
# The ways in which a name says that it is a component: U:x and U:0, Ux and U_x, x-velocity, and u.
_COMPONENT_NAMES = (
    re.compile(r"(?P<vector>.+):(?P<part>[xyz]{1,2}|\d+)"),
    re.compile(r"(?P<vector>.+?)[ _.-](?P<part>[xyzXYZuvw])"),
    re.compile(r"(?P<vector>[A-Za-z]|[Vv]el(ocity)?)(?P<part>[xyzXYZ])"),
    re.compile(r"(?P<part>[xyzXYZuvwUVW])[ _-](?P<vector>.+)"),
    re.compile(r"(?P<part>[uvwUVW])(?P<vector>)"),
)
_DIRECTIONS = {"u": "x", "v": "y", "w": "z"}


def name_and_unit(title: str) -> tuple[str, str]:
    """Of a column's title, such as "x [m]". The X of Position[X] is no unit."""
    found = _WITH_UNIT.fullmatch(title.strip())
    if found is None or found[2] in ("X", "Y", "Z", "x", "y", "z", "0", "1", "2"):
        return title.strip(), ""
    return found[1], found[2].strip()


def vectors_among(variables: Sequence[str]) -> dict[str, dict[str, int]]:
    """For each field, its components and their places in `variables`.

    A variable that has no fellow components is a field of its own, whose one component is "".
    """
    names = [name_and_unit(variable)[0] for variable in variables]
    if len(set(names)) < len(names):
        names = list(variables)
    parsed = [_vector_and_component(name) for name in names]
    fields: dict[str, dict[str, int]] = {}
    for place, (vector, component) in enumerate(parsed):
        fellows = [part for other, part in parsed if other == vector]
        is_whole = len(set(fellows)) == len(fellows) > 1 and "" not in fellows
        if is_whole and vector not in names:
            fields.setdefault(vector, {})[component] = place
        else:
            fields[names[place]] = {"": place}
    return fields


def _vector_and_component(name: str) -> tuple[str, str]:
    for pattern in _COMPONENT_NAMES:
        if found := pattern.fullmatch(name):
            part = found["part"].lower()
            return found["vector"] or "velocity", _DIRECTIONS.get(part, part)
    return name, ""


class Table(Protocol):
    """An array, or something that reads the lines that are asked for."""

    def __len__(self) -> int: ...

    def __getitem__(self, numbers: Array, /) -> Array: ...


@dataclass(frozen=True, eq=False)
class Positions:
    """The input has `count` points, and a run of `count` rows for each of its `variables`.

    While an input is being opened, these are the positions of all its rows, which are looked up
    only when `points` is asked for. Once the rows are shared out, they are this process's alone.
    """

    names: tuple[str, ...]  # of the coordinates, such as x and y
    units: tuple[str, ...]  # of each; "" where unknown
    variables: tuple[str, ...]  # such as "U:x", "U:y" and "p"
    count: int
    input_rows: Array | range  # for each row, which of the input's it is
    table: Table  # the coordinates of each of the input's points or, if `by_row`, of each row
    by_row: bool = False
    on_cells: bool = False  # the points are the centres of the mesh's cells, not its vertices
    # Local: the input's whole mesh, if it has one. It is called on process 0 alone.
    mesh: Callable[[], Mesh | None] | None = None

    @classmethod
    def of_input(cls, titles: Sequence[str], table: Table, variables: Sequence[str]) -> "Positions":
        """`table` has a line for each point. A title may end in its unit, as "x [m]" does."""
        names, units = zip(*map(name_and_unit, titles), strict=True)
        rows = range(len(table) * len(variables))
        return cls(names, units, tuple(variables), len(table), rows, table)

    def __len__(self) -> int:
        return len(self.input_rows)

    def __getitem__(self, rows: slice | Array) -> "Positions":
        """Those of some rows: a slice, numbers or a mask."""
        kept = self.input_rows[rows] if isinstance(rows, slice) else self._row_numbers()[rows]
        table = self.points[rows] if self.by_row else self.table
        return replace(self, input_rows=kept, table=table)

    def _row_numbers(self) -> Array:
        rows = self.input_rows
        return np.arange(rows.start, rows.stop, rows.step) if isinstance(rows, range) else rows

    @property
    def point_numbers(self) -> Array:
        """For each row, which of the input's points, or cells, it lies at."""
        return self._row_numbers() % self.count

    @property
    def variable_numbers(self) -> Array:
        """For each row, the place of its variable in `variables`."""
        return self._row_numbers() // self.count

    @property
    def points(self) -> Array:
        """For each row, a line of coordinates."""
        return np.asarray(self.table if self.by_row else self.table[self.point_numbers], float)

    def coordinate(self, name: str) -> Array | None:
        """For each row, the coordinate of this name, with or without its unit; if there is one."""
        for spelling in (name, name_and_unit(name)[0]):
            if spelling in self.names:
                return self.points[:, self.names.index(spelling)]
        return None

    def own(self, span: slice) -> "Positions":
        """Those of a run of rows, with nothing kept of the others."""
        part = self[span]
        rows = np.array(part._row_numbers())
        return replace(part, input_rows=rows, table=np.array(part.points), by_row=True)

    def moved(self, move: Callable[[Array], Array]) -> "Positions":
        """In another layout, to which `move` takes an array that has a line for each row."""
        rows = move(self._row_numbers())
        return replace(self, input_rows=rows, table=move(self.points), by_row=True)

    def description(self) -> Json:
        """What is the same on every process, to be saved."""
        keys = ("names", "units", "variables", "count", "on_cells")
        return {key: getattr(self, key) for key in keys}

    @classmethod
    def described(cls, about: Json, input_rows: Array, points: Array) -> "Positions":
        """The inverse of `description`, for these rows."""
        names, units, variables = (tuple(about[key]) for key in ("names", "units", "variables"))
        count = about["count"]
        return cls(names, units, variables, count, input_rows, points, True, about["on_cells"])
