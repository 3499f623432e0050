"""Files one above another, as the samples of one experiment."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from distsvd._base import Array, InputError, log
from distsvd.labels.annotations import Annotation, concatenate
from distsvd.labels.axis import Axis
from distsvd.read.request import Request
from distsvd.read.sources.base import Source
from distsvd.read.sources.narrowed import Narrowed
from distsvd.read.sources.stacked import Stacked
from distsvd.read.tenx_features import gene_ids, make_unique
from distsvd.read.wording import listing

_COMPRESSED = (".gz", ".bz2", ".xz", ".zst")


def _without_ending(file: str) -> Path:
    path = Path(file).absolute()
    if path.suffix in _COMPRESSED:
        path = path.with_suffix("")
    if path.is_dir() and path.suffix != ".zarr":
        return path
    return path.with_suffix("")


def sample_names(files: list[str]) -> list[str]:
    """The files' names; if those repeat, the names of the nearest folders that all differ."""
    levels = zip(*(reversed(_without_ending(file).parts) for file in files), strict=False)
    for names in levels:
        if len(set(names)) == len(files):
            return list(names)
    return make_unique(files)


def with_samples(
    own: dict[str, Annotation], samples: list[str], sizes: list[int]
) -> dict[str, Annotation]:
    """The files' own annotations, and `sample`, which each file's rows have from its name."""
    if "sample" in own:
        name = make_unique([*own, "original_sample"])[-1]
        own[name] = own.pop("sample")
        log.info("note: the files' own annotation 'sample' is kept as %r", name)
    codes = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    return own | {"sample": Annotation(codes, np.array(samples))}


class Samples(Stacked):
    """Collective. The rows keep their files' annotations, and gain the annotation `sample`."""

    def __init__(self, parts: list[Source], files: list[str], request: Request) -> None:
        super().__init__(parts, files, 0)
        self._samples = request.group.on_root(sample_names, files)
        self._unique_labels: list[str] | None = None
        self.rows = replace(self.rows, annotations=self._annotations)

    def _annotations(self) -> dict[str, Annotation]:
        sizes = [part.shape[0] for part in self.parts]
        tables = [part.rows.annotations() if part.rows.annotations else {} for part in self.parts]
        return with_samples(concatenate(tables, sizes), self._samples, sizes)

    def make_labels_unique(self, request: Request) -> None:
        """Collective: barcodes come from one list, so different samples share some."""
        labels = super().row_axis(0, self.shape[0]).labels
        if labels and (repeats := len(labels) - len(set(labels))):
            self._unique_labels = make_unique(labels)
            request.say(f"{repeats} repeated cell names were given -1, -2 and so on")

    def row_axis(self, start: int, stop: int) -> Axis:
        if self._unique_labels is None:
            return super().row_axis(start, stop)
        return self.rows.labelled(self._unique_labels[start:stop])


def _order(ours: list[str], theirs: list[str]) -> Array | None:
    """Where each of `ours` is in `theirs`; None unless they pair off in only one way."""
    if ours == theirs:
        return np.arange(len(ours))
    places = {name: j for j, name in enumerate(theirs)}
    if len(places) < len(theirs) or Counter(ours) != Counter(theirs):
        return None
    return np.array([places[name] for name in ours])


def _match_genes(parts: list[Source], files: list[str]) -> tuple[list[Array], list[str]]:
    """Local: each file's columns in the order of the first's, and the files whose ids differ.

    Ids come before symbols, since which of two like symbols is called `-1` depends on the order.
    """
    our_ids = gene_ids(parts[0].columns)
    ours = parts[0].columns.labels or []
    orders = []
    with_other_ids = []
    for part, file in zip(parts, files, strict=True):
        their_ids = gene_ids(part.columns)
        theirs = part.columns.labels or []
        order = None
        if our_ids and their_ids:
            order = _order(our_ids, their_ids)
            if order is None:
                with_other_ids.append(file)
        if order is None:
            order = _order(ours, theirs)
        if order is None:
            unshared = sorted(set(ours).symmetric_difference(theirs))
            reason = "their names repeat, in different orders"
            if unshared:
                reason = f"{len(unshared)} are in only one of them ({listing(unshared)})"
            raise InputError(
                f"the files do not stack: {files[0]} has {len(ours)} features and {file} has "
                f"{len(theirs)}, and {reason}. Count the samples against one reference or one set "
                "of peaks, or name the shared features with `columns`."
            )
        orders.append(order)
    return orders, with_other_ids


def _with_same_genes(parts: list[Source], files: list[str], request: Request) -> list[Source]:
    """Collective."""
    orders, with_other_ids = request.group.on_root(_match_genes, parts, files)
    if with_other_ids:
        request.warn(
            f"the gene ids of {listing(with_other_ids)} are not those of {files[0]}, so the "
            "genes were matched by name"
        )
    matched = []
    for part, order, file in zip(parts, orders, files, strict=True):
        if (np.diff(order) < 0).any():
            request.warn(f"the genes of {file} were put in the order of {files[0]}")
            part = Narrowed(part, order)
        part.columns = parts[0].columns
        matched.append(part)
    return matched


def stack_rows(parts: list[Source], files: list[str], request: Request) -> Source:
    """Collective. Of cells, the genes are matched and the names are made unique."""
    are_cells = all(part.columns.annotations and part.columns.labels for part in parts)
    if not are_cells:
        if request.findings.hint_for_counts and parts[0].columns.labels != parts[1].columns.labels:
            raise InputError(
                f"the files do not stack by rows: {files[0]} has its cells as columns. Add "
                "`format='10x'`, which makes them the rows."
            )
        return Samples(parts, files, request)
    samples = Samples(_with_same_genes(parts, files, request), files, request)
    samples.make_labels_unique(request)
    return samples
