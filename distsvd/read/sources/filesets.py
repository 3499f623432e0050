"""PLINK filesets of the same samples, side by side. Their calls are read by variants."""

import copy
import itertools
import os
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels.annotations import Annotation
from distsvd.labels.axis import Axis
from distsvd.labels.grid import Coordinate, Grid
from distsvd.linalg.packed import keep_columns
from distsvd.parallel.group import Group
from distsvd.read.sources.base import Source
from distsvd.read.text.plink_tables import Samples, Variants

HEADER = b"\x6c\x1b\x01"  # PLINK's two magic bytes, and 1 for a file that is stored by variants
_NARROWED_BYTES = 2**19  # are read at a time if samples are left out, and stay in the cache


class Fileset(NamedTuple):
    path: str  # of the .bed
    samples: Samples
    variants: Variants


class Filesets(Source):
    """Samples by variants. `places` counts each column's variant through all the files."""

    packed = True

    def __init__(self, parts: Sequence[Fileset]) -> None:
        samples = parts[0].samples
        variants = [part.variants for part in parts]
        self.paths = [part.path for part in parts]
        self.founders = samples.founders
        self.is_sample_kept = np.ones(len(samples.ids), bool)  # of all that the files have
        self.firsts = np.cumsum([0, *(v.total for v in variants)])
        self.places = np.concatenate([v.lines + self.firsts[i] for i, v in enumerate(variants)])
        self.alleles = np.concatenate([v.alleles for v in variants])
        self.chromosomes = _joined([v.on_chromosome for v in variants])
        self.positions = np.concatenate([v.positions for v in variants])
        self.unplaced = sum(v.unplaced for v in variants)
        self.shape = (len(samples.ids), len(self.places))
        self.dtype = np.dtype(np.float64)
        self.rows = _axis_of(samples)
        self.columns = Axis(
            [name for v in variants for name in v.ids],
            annotations=partial(_about_variants, self.chromosomes, self.positions, self.alleles),
        )

    @property
    def row_bytes(self) -> int:
        return _bytes_for(self.shape[0])

    def picked(self, kept: Array) -> "Filesets":
        """These variants, which ascend."""
        fewer = copy.copy(self)
        fewer.places = self.places[kept]
        fewer.alleles = self.alleles[kept]
        fewer.chromosomes = self.chromosomes.picked(kept)
        fewer.positions = self.positions[kept]
        fewer.shape = (self.shape[0], len(kept))
        fewer.columns = self.columns.picked(kept)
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

    def calls(self, variants: Array) -> Array:
        """Local: a row of bytes for each of these variants, which ascend."""
        places = self.places[variants]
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


def _joined(parts: list[Annotation]) -> Annotation:
    """The chromosomes of several filesets, by one list of names."""
    codes: dict[str, int] = {}
    joined = []
    for part in parts:
        assert part.categories is not None
        renumbered = [codes.setdefault(name, len(codes)) for name in part.categories.tolist()]
        joined.append(np.array(renumbered, np.int32)[part.values])
    return Annotation(np.concatenate(joined), np.array([*codes], str))


def _about_variants(
    chromosomes: Annotation, positions: Array, alleles: Array
) -> dict[str, Annotation]:
    about = {"chromosome": chromosomes, "position": Annotation(positions)}
    for name, column in zip(("allele1", "allele2"), alleles.T, strict=True):
        kinds, codes = np.unique(column, return_inverse=True)
        texts = np.array([kind.decode(errors="replace") for kind in kinds.tolist()], str)
        about[name] = Annotation(codes.astype(np.int32), texts)
    return about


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


def _axis_of(samples: Samples) -> Axis:
    """Samples are labelled by their own ids, with the family's in front if those repeat."""
    families = samples.families
    ids = samples.ids
    labels = ids if len(set(ids)) == len(ids) else [*map("_".join, zip(families, ids, strict=True))]
    names = (
        Coordinate("FID", ("sample",), np.array(families)),
        Coordinate("IID", ("sample",), np.array(ids)),
    )
    grid = Grid(("sample",), (len(ids),), coordinates=names)
    return Axis(labels, grids=(grid,), annotations=partial(_about_samples, samples))
