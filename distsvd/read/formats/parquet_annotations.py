"""The columns of a Parquet table that annotate its rows. They are read when they are first used."""

import os
import urllib.parse
from collections.abc import Collection
from typing import Any

import numpy as np

from distsvd._base import log
from distsvd.labels import groups
from distsvd.labels.annotations import Annotation, Table
from distsvd.labels.split import HeldAnnotations, Names, SplitAnnotations
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read import table_annotations
from distsvd.read.formats.parquet_files import ParquetFiles
from distsvd.read.objects.series import annotation_from
from distsvd.read.sources.samples import with_samples


def partition_keys(path: str, folder: str) -> dict[str, str]:
    """The `key=value` folders between a table's own and one of its files."""
    between = os.path.relpath(path, folder).split(os.sep)[:-1] if os.path.isdir(folder) else []
    pairs = (name.partition("=") for name in between)
    return {key: urllib.parse.unquote(value) for key, _, value in pairs}


def _stamps(paths: list[str]) -> list[tuple[int, int]] | None:
    """Each file's size and time of change; None if one is gone."""
    try:
        return [(status.st_size, status.st_mtime_ns) for status in map(os.stat, paths)]
    except OSError:
        return None


def _groups_of(cells: Any) -> Annotation | None:
    try:
        return groups.from_cells(cells.to_pylist())
    except (OverflowError, ValueError):  # times that Python's own types cannot hold
        return None


def _alike_everywhere(group: Group, cells: list[Any]) -> Annotation:
    """Collective: `annotation_from`, with the type that the whole column would have."""
    own = annotation_from(cells)
    missing = np.zeros(len(cells), bool) if own.missing is None else own.missing
    types = set(group.collect(None if missing.all() else own.values.dtype.char)) - {None}
    if "U" in types:
        values = np.array(["" if cell is None else str(cell) for cell in cells], str)
    else:
        values = own.values.astype(np.result_type(bool, *map(str, types)))
    return Annotation(values, missing=missing if group.any(missing.any()) else None)


class ParquetAnnotations(SplitAnnotations):
    """The columns that conditions name, the folders' keys among them, and any groups.

    With `samples`, which has a name for each file, there is also the annotation `sample`.
    """

    def __init__(
        self,
        files: ParquetFiles,
        named: Collection[str],
        grouped: Collection[str],
        samples: list[str] | None,
    ) -> None:
        """Collective."""
        self._files = files
        self._named = list(named)
        self._samples = samples
        self._held: HeldAnnotations | None = None

        def examine() -> tuple[list[str], list[tuple[int, int]] | None]:
            likely = [n for n in grouped if files.total and _groups_of(files.first_cells(n))]
            return likely, _stamps(files.paths)

        self._grouped, self._stamps = files.group.on_root(examine)

    def __call__(self) -> Table:
        return self._read(Layout.even(Group.alone(), self._files.total))

    def run(self, group: Group, start: int, stop: int, names: Names = None) -> Table:
        if group is not self._files.group:
            return self._read_by(group).run(group, start, stop, names)
        self._held = self._held or self._read_by(group)
        return self._held.run(group, start, stop, names)

    def _read_by(self, group: Group) -> HeldAnnotations:
        layout = Layout.even(group, self._files.total)
        return HeldAnnotations(self._read(layout), layout.count, layout.total)

    def _read(self, layout: Layout) -> Table:
        """Collective: this process's rows."""
        files = self._files
        group = layout.group
        own_sizes = np.diff(np.clip(files.file_starts, layout.start, layout.stop))
        found: Table = {}
        has_columns = bool(self._named or self._grouped)
        if has_columns and group.on_root(lambda: _stamps(files.paths) != self._stamps):
            # A result must still be saved.
            log.warning("note: %s has changed or gone, so its other columns are lost", files.name)
        else:
            columns = {name: self._groups(name, layout) for name in self._grouped}
            found = table_annotations.kept_groups(group, columns)
            for name in self._named:
                if name in partition_keys(files.paths[0], files.name):
                    of_files = [partition_keys(path, files.name)[name] for path in files.paths]
                    values, codes = np.unique(of_files, return_inverse=True)
                    found[name] = Annotation(np.repeat(codes, own_sizes), values)
                else:
                    found[name] = _alike_everywhere(group, files.own_cells(name, layout))
        if self._samples is None:
            return found
        return with_samples(found, self._samples, own_sizes.tolist())

    def _groups(self, name: str, layout: Layout) -> Annotation | None:
        """Collective."""
        pieces: dict[int, Annotation | None] = {}
        for arrived in self._files.dealt(name, layout):
            new = {top: _groups_of(cells) for top, cells in arrived}
            if layout.group.any(any(piece is None for piece in new.values())):
                return None
            pieces |= new
        return groups.joined(pieces[top] for top in sorted(pieces))
