"""Where a process keeps its rows of a `Source`: in memory, mapped, or on disk."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distsvd._base import Block, DType, InputError
from distsvd.matrix.changed import without_missing_rows
from distsvd.matrix.disk import DiskRows, largest_panel
from distsvd.matrix.distributed import Distributed, Origin
from distsvd.matrix.rows import DenseRows, Panel, Rows, blank_missing_rows
from distsvd.matrix.wrap import wrap
from distsvd.parallel import memory
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.parallel.memory import format_size
from distsvd.read.binary.mapping import input_watch
from distsvd.read.dealing import dealt, read_own_rows, round_bytes
from distsvd.read.errors import reading
from distsvd.read.paths import bytes_on_disk
from distsvd.read.scratch import ScratchFile, folder_for_all
from distsvd.read.sources.base import Source, require_sides, share_bytes
from distsvd.read.sources.copied import Copied, CopiedSparse
from distsvd.read.sources.parsed import Parsed
from distsvd.read.sources.pieces import Runs, is_wasteful

_MOST_COMPRESSION = 1000
DEFAULT_BUDGET = 2**28  # for a single pass over rows on disk, where the user has set none


class _Watched(Rows):
    """Rows that are mapped from a file. A sweep during which the file changed gives no product."""

    def panels(self, nbytes: int | None = None) -> Iterator[Panel]:
        yield from super().panels(nbytes)
        input_watch.check()


class _MappedRows(_Watched, DenseRows):
    pass


class FileRows(_Watched, DiskRows):
    source: Source  # from which a later selection can read


def share_out(
    source: Source, group: Group, dtype: DType, budget: int | None, origin: Origin
) -> Distributed:
    """Collective. It completes `origin` with this process's rows."""
    with reading(origin.name):
        layout = source.layout(group)
        store, origin.budget = _take(source, layout, dtype, budget, origin)
        rows = source.row_axis(layout.start, layout.stop)
        origin.rows = replace(rows, positions=source.rows.positions).with_own_positions(layout.mine)
    return Distributed(group, store, origin)


def _take(
    source: Source, layout: Layout, dtype: DType, budget: int | None, origin: Origin
) -> tuple[Rows, int | None]:
    """Collective: this process's rows, and the budget that is left for the decomposition."""
    group = layout.group
    require_sides(group, source.shape, origin.name)
    need = float(group.allreduce(share_bytes(source, layout, dtype), "MAX"))
    if source.view(dtype) is not None:
        return in_memory(source, layout, dtype), budget
    if source.reads_locally and budget is None:
        budget = forced_budget(group, source, need, origin)
    if source.reads_locally and budget is not None:
        return on_disk(source, layout, dtype, budget, origin), budget
    if budget is not None and need > budget:
        raise InputError(
            f"{origin.name} needs {format_size(need)} per process, but the memory budget is "
            f"{format_size(budget)} and this format cannot be read in panels. Convert it to "
            ".npy, HDF5 or .h5ad, or use more processes."
        )
    hint = "Use more nodes, or a format read in panels."
    memory.require(group, need, f"reading {origin.name}", hint)
    # Mapped pages count as free in later checks of memory, so they must leave plenty.
    roomy = need <= memory.TRIVIAL or need <= memory.free_per_process(group) / 2
    rows = _mapped(source, layout, dtype) if roomy else None  # never of a source that is dealt
    if rows is None:
        rows = in_memory(source, layout, dtype)
    return rows, None if budget is None else int(budget - need)


def forced_budget(group: Group, source: Source, need: float, origin: Origin) -> int | None:
    """Collective: a budget, if the rows plainly do not fit."""
    if need <= memory.TRIVIAL or need <= 0.8 * (free := memory.free_per_process(group)):
        return None
    sizes = f"{format_size(need)} per process where {format_size(free)} is free"
    if origin.files and need * group.size > _MOST_COMPRESSION * group.on_root(
        bytes_on_disk, origin.files
    ):
        raise InputError(
            f"{origin.name} claims to be {source.shape[0]}×{source.shape[1]}, which needs {sizes}, "
            "but it is far too small for that. If it is sound, give `memory`."
        )
    origin.notes.append(f"the rows need {sizes}, so they are read from disk at every pass")
    return int(0.7 * free)


def _mapped(source: Source, layout: Layout, dtype: DType) -> Rows | None:
    """Local: the rows without a copy, unless missing ones among them must be blanked."""
    array = source.mapped(layout.start, layout.stop, dtype)
    if array is None:
        return None
    blanked, absent = blank_missing_rows(array) if source.masks_missing_rows else (array, None)
    rows = _MappedRows(array) if blanked is array else DenseRows(blanked)
    rows.absent = absent
    return rows


def in_memory(source: Source, layout: Layout, dtype: DType) -> Rows:
    """Collective."""
    if (whole := source.view(dtype)) is not None:
        rows = DenseRows(whole[layout.mine])
        return without_missing_rows(rows) if source.masks_missing_rows else rows
    store = wrap(read_own_rows(source, layout, dtype))
    if source.masks_missing_rows and isinstance(store, DenseRows):
        array, absent = blank_missing_rows(store.array)
        store = DenseRows(array)
        store.absent = absent
    return store


def to_sweep(source: Source, layout: Layout, dtype: DType, budget: int, origin: Origin) -> Source:
    """Collective: the source itself, or a copy of this process's rows if panels would waste reads.

    The copy has the entries alone.
    """
    group = layout.group
    m, n = source.shape
    entry_bytes = dtype.itemsize if source.nonzeros is None else dtype.itemsize + 8
    entries = m * n if source.nonzeros is None else source.nonzeros
    height = max(int(largest_panel(budget) * m / max(entries * entry_bytes, 1)), 1)
    runs = Runs(min(height, math.ceil(m / group.size)), group.size)
    if runs.height == m or not is_wasteful(source, runs):
        return source
    need = float(group.allreduce(share_bytes(source, layout, dtype), "MAX"))
    if (folder := folder_for_all(group, need)) is None:
        origin.notes.append(
            f"reading is slow, since TMPDIR lacks {format_size(need)} per process on a disk for a "
            "copy in the order of the rows"
        )
        return source
    arriving = dealt(source, layout, dtype, round_bytes(budget))
    kind = Copied if source.nonzeros is None else CopiedSparse
    copy = kind(arriving, layout, n, dtype, budget, ScratchFile(folder, origin.name))
    copy.masks_missing_rows = source.masks_missing_rows
    origin.said.append(f"swept from a scratch copy in {group.broadcast(folder)}")
    return copy


def on_disk(source: Source, layout: Layout, dtype: DType, budget: int, origin: Origin) -> DiskRows:
    swept = to_sweep(source, layout, dtype, budget, origin)

    def read(start: int, stop: int) -> Block:
        with reading(origin.name):
            return swept.panel(layout.start + start, layout.start + stop, dtype)

    counts = swept.row_nonzeros(layout.start, layout.stop)
    before = None if counts is None else np.append(0, np.cumsum(counts))
    rows = FileRows(read, (layout.count, source.shape[1]), dtype, budget, before)
    rows.source = source
    rows.absent = rows.absent if source.masks_missing_rows else None
    return rows


def source_behind(matrix: Distributed) -> Source:
    """Collective: a matrix that has been shared out, as a source again. It is not to be changed."""
    store = matrix.store
    if isinstance(store, FileRows):
        return store.source
    local = store.native()
    if not store.stored or local is None:
        raise InputError(
            "`where` needs the entries of a matrix, which a LinearOperator does not have. For "
            "genotypes, give it to load."
        )
    if store.absent is not None and store.absent.any():
        local = np.where(store.absent[:, None], store.dtype.type(np.nan), store.native())
    source = Parsed(matrix.group, local, keeps_layout=True)
    rows = matrix.origin.rows
    whole = None if rows.positions is None else rows.positions.moved(matrix.layout.allgather)
    source.rows = replace(rows, positions=whole)
    source.columns = matrix.origin.columns
    source.masks_missing_rows = all(matrix.group.collect(store.absent is not None))
    return source
