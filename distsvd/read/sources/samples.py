"""Files one above another, as the samples of one experiment."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from distsvd._base import Array, InputError, log
from distsvd.labels.annotations import Annotation, Annotations, Table
from distsvd.labels.axis import Axis
from distsvd.labels.split import (
    Names,
    SplitAnnotations,
    StackedAnnotations,
    moved_labels,
    resolved,
    run_of,
)
from distsvd.labels.unique import make_unique, make_unique_together
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.request import Request
from distsvd.read.sources.base import Source
from distsvd.read.sources.narrowed import Narrowed
from distsvd.read.sources.stacked import Stacked
from distsvd.read.tenx_features import gene_ids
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


def _with_sample(own: Table, sample: Annotation) -> Table:
    if "sample" in own:
        name = make_unique([*own, "original_sample"])[-1]
        own[name] = own.pop("sample")
        log.info("note: the files' own annotation 'sample' is kept as %r", name)
    return own | {"sample": sample}


@dataclass(frozen=True, eq=False)
class WithSamples(SplitAnnotations):
    """The files' `own` annotations, and `sample`, which each file's rows have from its name."""

    own: Annotations
    samples: list[str]
    sizes: list[int]

    def made_from(self) -> list[Annotations | None]:
        return [self.own]

    def _sample(self, start: int, stop: int) -> Annotation:
        counts = np.diff(np.clip(np.cumsum([0, *self.sizes]), start, stop))
        codes = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        return Annotation(codes, np.array(self.samples))

    def __call__(self) -> Table:
        return _with_sample(self.own(), self._sample(0, sum(self.sizes)))

    def run(self, group: Group, start: int, stop: int, names: Names = None) -> Table:
        if names is None or any(name.startswith("original_sample") for name in names):
            own = run_of(self.own, group, start, stop)
        else:
            wanted = [name for name in names if name != "sample"]
            own = run_of(self.own, group, start, stop, wanted) if wanted else {}
        table = _with_sample(own, self._sample(start, stop))
        return {name: table[name] for name in table if names is None or name in names}


def with_samples(own: Table, samples: list[str], sizes: list[int]) -> Table:
    """`WithSamples`, of a whole table."""
    return WithSamples(own.copy, samples, sizes)()


class Samples(Stacked):
    """Collective. The rows keep their files' annotations, and gain the annotation `sample`."""

    def __init__(self, parts: list[Source], files: list[str], request: Request) -> None:
        super().__init__(parts, files, 0)
        self._group = request.group
        self._unique_labels: list[str] | None = None  # this process's run
        sizes = [part.shape[0] for part in parts]
        own = StackedAnnotations([part.rows.annotations for part in parts], sizes)
        samples = request.group.on_root(sample_names, files)
        about = resolved(WithSamples(own, samples, sizes), request.group, self.shape[0])
        self.rows = replace(self.rows, annotations=about)
        self._least_skip = max(part.least_skip() for part in parts)

    def least_skip(self) -> int:
        return self._least_skip

    def make_labels_unique(self, request: Request) -> None:
        """Collective: barcodes come from one list, so different samples share some."""
        share = Layout.even(self._group, self.shape[0])
        labels = super().row_axis(share.start, share.stop).labels
        if labels is None:
            return
        self._unique_labels, repeats = make_unique_together(self._group, labels)
        if repeats:
            request.say(f"{repeats} repeated cell names were given -1, -2 and so on")

    def row_axis(self, start: int, stop: int) -> Axis:
        if self._unique_labels is None:
            return super().row_axis(start, stop)
        return self.rows.labelled(moved_labels(self._group, self._unique_labels, start, stop))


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
