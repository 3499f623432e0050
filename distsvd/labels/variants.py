"""The variants of a cohort, of which each process knows its own run."""

from dataclasses import dataclass

import numpy as np

from distsvd._base import Array
from distsvd.labels.annotations import Annotation, Table
from distsvd.labels.axis import Axis
from distsvd.labels.split import HeldAnnotations, moved_labels
from distsvd.parallel.layout import Layout


@dataclass(frozen=True, eq=False)
class Variants:
    """Those that `layout` gives this process. Types and categories are the same on all."""

    layout: Layout
    ids: list[str]
    alleles: Array  # two byte strings for each
    places: Array  # the number of each among the records of all the files
    about: Table  # "chromosome", "position", "allele1" and "allele2"

    @property
    def chromosomes(self) -> Annotation:
        return self.about["chromosome"]

    @property
    def positions(self) -> Array:
        return self.about["position"].values

    def axis(self) -> Axis:
        return Axis(share=self.ids, annotations=self._annotations())

    def _annotations(self) -> HeldAnnotations:
        return HeldAnnotations(self.about, self.layout.count, self.layout.total)

    def picked(self, is_kept: Array) -> "Variants":
        """Collective: those that each process marks among its own. They stay where they are."""
        kept = np.flatnonzero(is_kept)
        layout = Layout.from_count(self.layout.group, len(kept))
        if layout.total == self.layout.total:
            return self
        ids = [self.ids[j] for j in kept]
        about = {name: column.picked(kept) for name, column in self.about.items()}
        return Variants(layout, ids, self.alleles[kept], self.places[kept], about)

    def evened(self) -> "Variants":
        """Collective: with an equal share on each process."""
        held = self.layout
        group = held.group
        even = Layout.even(group, held.total)
        if np.array_equal(even.offsets, held.offsets):
            return self
        return Variants(
            even,
            moved_labels(group, self.ids, even.start, even.stop),
            held.fetch(self.alleles, even.start, even.stop),
            held.fetch(self.places, even.start, even.stop),
            self._annotations().run(group, even.start, even.stop),
        )
