"""Turning each mode so that it has the sign that the user wants at one place."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels import nearest
from distsvd.labels.axis import Axis
from distsvd.labels.positions import name_and_unit
from distsvd.linalg.core import epsilon
from distsvd.matrix.distributed import Distributed
from distsvd.methods.convergence.rounding import ROUNDING_LEVEL
from distsvd.parallel.layout import Layout
from distsvd.solve.job import Job
from distsvd.solve.solution import Solution


@dataclass
class _Candidates:
    """This process's rows of U, or of V, among which the place is."""

    side: str  # "rows" or "columns"
    own: Array  # their numbers in this process's block
    distances: Array
    lines: list[nearest.Line] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Anchor:
    """The place at which the modes are to have a sign. The methods are collective."""

    option: str  # "positive_at" or "negative_at"
    place: str | Mapping[str, object]

    @classmethod
    def of(cls, job: Job) -> "Anchor | None":
        for option in ("positive_at", "negative_at"):
            if (place := getattr(job, option)) is not None:
                return cls(option, place if isinstance(place, Mapping) else str(place))
        return None

    @property
    def text(self) -> str:
        if isinstance(self.place, str):
            return self.place
        return ",".join(f"{name}={value}" for name, value in self.place.items())

    def check(self, source: Distributed) -> None:
        """Raise if the matrix has no such place. It reads no entry."""
        columns = Layout.even(source.group, source.shape[1])
        self._candidates(source.origin.rows, source.layout, source.origin.columns, columns)

    def turn(self, solution: Solution) -> None:
        """Multiply the vectors of each triplet, in place, by the same number of modulus 1."""
        held = solution.contents
        report = solution.report
        group = solution.rows.group
        found = self._candidates(held.rows, solution.rows, held.columns, solution.columns)
        block = held.U if found.side == "rows" else held.V
        values, notes = self._values_at(found, block, solution.rows)

        largest = group.allreduce(np.fmax.reduce(np.abs(block), axis=0, initial=0), "MAX")
        has_sign = np.abs(values) > ROUNDING_LEVEL * epsilon(block.dtype) * largest
        phases = np.ones_like(values)
        phases[has_sign] = values[has_sign].conj() / np.abs(values[has_sign])
        if self.option == "negative_at":
            phases[has_sign] *= -1
        held.U *= phases
        held.V *= phases
        if not has_sign.all():
            modes = ", ".join(map(str, np.flatnonzero(~has_sign) + 1))
            notes.append(f"mode(s) {modes} are zero at {self.text}, so that sets no sign for them")
        setattr(report, self.option, self.text)
        report.notes = [*report.notes, *found.notes, *notes]

    def _values_at(self, found: _Candidates, block: Array, rows: Layout) -> tuple[Array, list[str]]:
        """The nearest row of the block that is not NaN; of several as near, the first."""
        usable = np.where(np.isnan(block[found.own, 0]), np.inf, found.distances)
        offer = None
        if np.isfinite(usable).any():
            best = int(usable.argmin())
            where = ",".join(_spelt(line.name, line.values[best]) for line in found.lines)
            offer = usable[best], np.array(block[found.own[best]]), where
        offers = [each for each in rows.group.collect(offer) if each is not None]
        if not offers:
            raise InputError(f"`{self.option}`: the data are missing at {self.text}")
        distance, values, where = min(offers, key=lambda each: each[0])
        if distance > rows.group.allreduce(float(found.distances.min(initial=np.inf)), "MIN"):
            return values, [f"there are no data at {self.text}, so the signs were set at {where}"]
        return values, []

    def _candidates(
        self, rows: Axis, row_layout: Layout, columns: Axis, column_layout: Layout
    ) -> _Candidates:
        """A label comes before coordinates, and the rows before the columns."""
        own_columns = columns.labelled(columns.labels_in(column_layout))
        sides = [("rows", rows, row_layout), ("columns", own_columns, column_layout)]
        conditions = nearest.conditions_of(self.place)
        for side, axis, layout in sides:
            if found := self._by_label(side, axis, layout):
                return found
        if conditions is None:
            raise InputError(
                f"`{self.option}`: no row or column has the label {self.text!r}. Give a label, a "
                "number such as row=0, or coordinates such as lat=65,lon=-20."
            )
        for side, axis, layout in sides:
            if found := self._by_coordinates(side, axis, layout, conditions):
                return found
        known = ", ".join(nearest.names_along(rows) + nearest.names_along(columns))
        raise InputError(
            f"`{self.option}`: the matrix has no coordinates {', '.join(conditions)}. It has "
            f"{known or 'none; give a label, or a number such as row=0'}."
        )

    def _by_label(self, side: str, axis: Axis, layout: Layout) -> _Candidates | None:
        """As NAME, or row=NAME. In that second form a number from 0 will do too."""
        label = self.text.removeprefix(f"{side[:-1]}=")
        own = [i for i, other in enumerate(axis.labels or ()) if other == label]
        count = int(layout.group.allreduce(len(own)))
        if count > 1:
            raise InputError(f"`{self.option}`: {count} {side} have the label {label!r}")
        if count == 0:
            if label == self.text or not label.isdecimal():
                return None
            if int(label) >= layout.total:
                raise InputError(f"`{self.option}`: there are only {layout.total} {side}")
            own = [int(label) - layout.start] if layout.start <= int(label) < layout.stop else []
        return _Candidates(side, np.array(own, int), np.zeros(len(own)))

    def _by_coordinates(
        self, side: str, axis: Axis, layout: Layout, conditions: dict[str, str]
    ) -> _Candidates | None:
        coordinates = {name: text for name, text in conditions.items() if name != "variable"}
        parts = axis.parts(layout.total, side[:-1])
        names = [grid.variable for _, grid in parts]
        wanted = conditions.get("variable", names[0])
        chosen = [i for i, name in enumerate(names) if wanted in (name, name_and_unit(name)[0])]
        first, grid = parts[chosen[0] if chosen else 0]
        start, stop = np.clip([first, first + grid.size], layout.start, layout.stop)
        in_grid = slice(max(start - first, 0), max(stop - first, 0))
        in_block = slice(start - layout.start, stop - layout.start)
        lines = nearest.lines_of(axis, grid, in_grid, in_block, coordinates)
        if not lines:
            return None
        if not chosen:
            raise InputError(f"`{self.option}`: no variable is {wanted!r}; there are {names}")
        for line in lines:
            known = _range_of(line.values, layout) if line.along is None else line.along
            line.require_near(known, self.option)
        distances = nearest.distances(lines)
        notes = []
        if len(parts) > 1 and "variable" not in conditions:
            notes.append(f"the signs are those of {wanted}; add variable=NAME for another's")
        return _Candidates(side, np.arange(in_block.start, in_block.stop), distances, lines, notes)


def _range_of(values: Array, layout: Layout) -> Array:
    """Collective: evenly spaced values over the range of all the processes' values."""
    low = layout.group.allreduce(float(values.min(initial=np.inf)), "MIN")
    high = layout.group.allreduce(float(values.max(initial=-np.inf)), "MAX")
    return np.linspace(low, high, 101)


def _spelt(name: str, value: object) -> str:
    return f"{name}={value:g}" if isinstance(value, np.number) else f"{name}={value}"
