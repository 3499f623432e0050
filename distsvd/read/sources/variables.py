"""Several variables, one above another."""

from dataclasses import replace

from distsvd._base import InputError
from distsvd.labels import calendar
from distsvd.labels.axis import Axis
from distsvd.parallel.group import Group
from distsvd.read.sources.base import Source
from distsvd.read.sources.stacked import Stacked


class Variables(Stacked):
    """They may lie on different grids, but must have the same snapshots."""

    what = "variables"

    def __init__(self, parts: list[Source], names: list[str]) -> None:
        super().__init__(parts, names, 0)
        times = [calendar.time_of(part.columns) for part in parts]
        for name, time in zip(names, times, strict=True):
            if times[0] and time and not calendar.coincide(times[0], time):
                raise InputError(
                    f"the variables do not stack: {names[0]} and {name} have different times. "
                    "Cut them to the same ones."
                )
        grids = [p.rows.parts(p.shape[0], "row")[0][1] for p in parts]
        short = [name.rpartition("/")[2] for name in names]
        if len(set(short)) < len(short):  # only their groups tell them apart
            short = [name.replace("/", "_") for name in names]
        grids = [replace(grid, variable=name) for grid, name in zip(grids, short, strict=True)]
        alike = len({grid.shape for grid in grids}) == 1
        shape = (len(grids), *grids[0].shape) if alike else None
        self.rows = Axis(None, shape, gaps=parts[0].rows.gaps, grids=tuple(grids))

    def row_axis(self, start: int, stop: int) -> Axis:
        return self.rows.labelled(super().row_axis(start, stop).labels)

    def transposed(self, group: Group) -> Source:
        flipped = super().transposed(group)
        flipped.columns = self.rows.labelled(flipped.columns.labels)
        return flipped
