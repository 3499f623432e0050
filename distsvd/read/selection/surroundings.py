"""The whole field around a region that was selected, for what must be averaged over all of it."""

from dataclasses import replace

from distsvd.labels.grid import Grid
from distsvd.matrix.distributed import Distributed, Origin, Uncut
from distsvd.parallel import memory
from distsvd.read.request import Request
from distsvd.read.selection.choice import Choice
from distsvd.read.selection.cutting import cut
from distsvd.read.selection.selected import Selected
from distsvd.read.sources.base import Source
from distsvd.read.sources.parsed import Parsed
from distsvd.read.stores import DEFAULT_BUDGET, share_out, source_behind


def _horizontal(grid: Grid) -> set[str]:
    """The dimensions of its latitude and longitude; without both of those, its last two."""
    found = [grid.geographic(kind) for kind in ("latitude", "longitude")]
    if all(found):
        return {dim for along in found if along for dim in along.dims}
    return set(grid.dims[-2:])


def _at_same_levels(everything: Choice, rows: Choice) -> Choice:
    """With what `rows` has kept of the dimensions that are not horizontal."""
    parts = []
    for part, chosen in zip(everything.parts, rows.parts, strict=True):
        for axis, (dim, kept) in enumerate(zip(part.grid.dims, chosen.pick.indices, strict=True)):
            if kept is not None and dim not in _horizontal(part.grid):
                part = part.along(axis, chosen.pick.along(axis))
        parts.append(part)
    return replace(everything, parts=tuple(parts))


def are_cut(source: Source, rows: Choice) -> bool:
    """Whether the source is a field, of which the rows are a region."""
    axis = source.rows
    is_field = bool(axis.grids or axis.shape) and source.nonzeros is None
    everything = Choice.everything(axis, source.shape[0], "row")
    return is_field and _at_same_levels(everything, rows).count > rows.count


def read(
    source: Source, origin: Origin, rows: Choice, columns: Choice, request: Request
) -> Distributed:
    """Collective. `source` and `origin` are as they were before the choices were made."""
    if origin.whole:  # the source is a region already
        wider = origin.whole()
        source = source_behind(wider)
        origin = wider.origin
    group = request.group
    around = _at_same_levels(Choice.everything(source.rows, source.shape[0], "row"), rows)
    field = Selected(
        source, cut(source, around.picks, columns.picks, group), around, columns, group
    )
    own = replace(origin, columns=field.columns, said=[], notes=[], whole=None)
    if not around.is_everything:
        uncut = replace(own, rows=source.rows)
        own.uncut = Uncut(uncut, source.shape[0], around.picks.positions)
    budget = DEFAULT_BUDGET if request.memory is None else memory.parse_size(request.memory)
    if not field.reads_locally:  # its rows are in memory, and others' to keep
        own_rows = field.layout(group)
        field.entries = Parsed(
            group, field.dense(own_rows.start, own_rows.stop, field.dtype).copy()
        )
    return share_out(field, group, field.dtype, budget if field.reads_locally else None, own)
