"""PLINK filesets of the same samples, side by side. Their calls are read by variants."""

import copy
import itertools
import os
from collections.abc import Sequence
from functools import partial

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels.annotations import Annotation
from distsvd.labels.axis import Axis
from distsvd.labels.grid import Coordinate, Grid
from distsvd.labels.split import StoredLabels
from distsvd.labels.variants import Variants
from distsvd.linalg.packed import keep_columns
from distsvd.parallel.group import Group
from distsvd.read.sources.base import Source
from distsvd.read.text.plink_tables import Samples

HEADER = b"\x6c\x1b\x01"  # PLINK's two magic bytes, and 1 for a file that is stored by variants
_NARROWED_BYTES = 2**19  # are read at a time if samples are left out, and stay in the cache


class Filesets(Source):
    """Samples by variants. Each process has an equal run of the `variants`.

    `firsts` has the place of the first variant of each .bed, and then the number of them all. Only
    process 0 needs the `details` of the samples.
    """

    packed = True

    def __init__(
        self, paths: Sequence[str], firsts: Array, samples: Samples, variants: Variants
    ) -> None:
        """Collective."""
        self.paths = list(paths)
        self.firsts = firsts
        self.founders = samples.founders
        self.is_sample_kept = np.ones(len(samples.ids), bool)  # of all that the files have
        self.variants = variants.evened()
        self.shape = (len(samples.ids), variants.layout.total)
        self.dtype = np.dtype(np.float64)
        self.rows = _axis_of(samples, variants.layout.group)
        self.columns = self.variants.axis()

    @property
    def row_bytes(self) -> int:
        return _bytes_for(self.shape[0])

    def picked(self, is_kept: Array) -> "Filesets":
        """Collective: the variants that each process marks among its own."""
        fewer = copy.copy(self)
        fewer.variants = self.variants.picked(is_kept).evened()
        fewer.shape = (self.shape[0], fewer.variants.layout.total)
        fewer.columns = fewer.variants.axis()
        return fewer

    def with_samples(self, kept: Array) -> "Filesets":
        """These samples, which ascend."""
        fewer = copy.copy(self)
        fewer.is_sample_kept = np.zeros_like(self.is_sample_kept)
        fewer.is_sample_kept[np.flatnonzero(self.is_sample_kept)[kept]] = True
        fewer.founders = self.founders[kept]
        fewer.shape = (len(kept), self.shape[1])
        fewer.rows = self.rows.picked(kept)
        return fewer

    def calls(self, places: Array) -> Array:
        """Local: a row of bytes for the variant at each of these places, which ascend."""
        if self.is_sample_kept.all():
            return self._as_stored(places)
        out = np.empty((len(places), self.row_bytes), np.uint8)
        height = _NARROWED_BYTES // _bytes_for(len(self.is_sample_kept)) + 1
        for start in range(0, len(places), height):
            rows = slice(start, start + height)
            keep_columns(self._as_stored(places[rows]), self.is_sample_kept, out[rows])
        return out

    def _as_stored(self, places: Array) -> Array:
        out = np.empty((len(places), _bytes_for(len(self.is_sample_kept))), np.uint8)
        edges = np.searchsorted(places, self.firsts)
        for part in np.flatnonzero(np.diff(edges)):
            rows = slice(edges[part], edges[part + 1])
            read_calls(self.paths[part], places[rows] - self.firsts[part], out[rows])
        return out

    def transposed(self, group: Group) -> Source:
        raise InputError(
            "`transpose=True` does not apply to genotypes. Leave it out: samples are the rows of "
            "U, and variants the columns of Vh."
        )


def read_calls(path: str, lines: Array, out: Array) -> None:
    """Fill `out` with these variants of a .bed, in one read for each unbroken run of them."""
    # No line follows -2, so the first one always starts a run.
    starts = np.flatnonzero(np.diff(lines, prepend=-2) != 1)
    offsets = (len(HEADER) + lines[starts] * out.shape[1]).tolist()
    edges = (np.append(starts, len(lines)) * out.shape[1]).tolist()
    target = out.reshape(-1).data
    with open(path, "rb", buffering=0) as file:  # a buffer would read the variants between
        for offset, (start, stop) in zip(offsets, itertools.pairwise(edges), strict=True):
            filled = start
            while filled < stop:
                count = os.preadv(file.fileno(), [target[filled:stop]], offset + filled - start)
                if not count:
                    raise InputError(
                        f"{path} has been cut short since it was opened. Copy it again."
                    )
                filled += count


def _bytes_for(samples: int) -> int:
    return (samples + 3) // 4  # four calls to a byte


def _about_samples(samples: Samples) -> dict[str, Annotation]:
    fathers, mothers, sexes, phenotypes = samples.details.T
    texts = {"FID": samples.families, "IID": samples.ids, "father": fathers, "mother": mothers}
    about = {name: Annotation(np.array(values)) for name, values in texts.items()}
    about["sex"] = Annotation(np.array(sexes))
    about["phenotype"] = _phenotype(phenotypes)
    about["founder"] = Annotation(samples.founders)
    return about


def _phenotype(texts: Array) -> Annotation:
    """As numbers, unless some are words. PLINK writes -9 or NA where there is none."""
    is_unknown = np.isin(texts, ["-9", "NA"])
    try:
        return Annotation(np.where(is_unknown, "nan", texts).astype(float))
    except ValueError:
        return Annotation(np.array(texts), missing=is_unknown)


def _labels(families: Array | None, ids: Array, start: int, stop: int) -> list[str]:
    own: list[str] = ids[start:stop].tolist()
    if families is None:
        return own
    return [*map("_".join, zip(families[start:stop].tolist(), own, strict=True))]


def _axis_of(samples: Samples, group: Group) -> Axis:
    """Collective. Samples are labelled by their ids, with the family's in front if those repeat."""
    families = samples.families
    ids = samples.ids
    are_distinct = group.on_root(lambda: len(np.unique(ids)) == len(ids))
    labels = StoredLabels(len(ids), partial(_labels, None if are_distinct else families, ids))
    names = (Coordinate("FID", ("sample",), families), Coordinate("IID", ("sample",), ids))
    grid = Grid(("sample",), (len(ids),), coordinates=names)
    return Axis(stored=labels, grids=(grid,), annotations=partial(_about_samples, samples))
