"""Pruning for linkage disequilibrium: no two variants within a window stay correlated.

The variants are cut into blocks at least a window long. The even blocks are then too far apart to
affect each other, and each is pruned greedily by itself. Each odd block is pruned next, against
what its two neighbours kept. So a variant's fate depends on three blocks at most, whichever
process works it out, and each one that goes is constant or correlated with one that stays.

A variant is compared only with those already kept, and only until one is correlated with it. That
is a small share of all the pairs in a window.
"""

import itertools
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from distsvd._base import Array, InputError
from distsvd._options import option
from distsvd.linalg import linkage
from distsvd.matrix.cohort import Cohort
from distsvd.matrix.view import View
from distsvd.parallel import memory
from distsvd.parallel.cores import in_threads, threads
from distsvd.parallel.layout import Layout
from distsvd.prepare.passes import Needs
from distsvd.prepare.step import Step

# Shorter blocks would spend their time in Python. Changing this changes which variants are kept.
_SHORTEST_BLOCK = 128
# A thread repeats up to three blocks of its neighbours' work, so it needs several times as many.
_BLOCKS_PER_THREAD = 12


def _window_and_limit(name: str, value: object) -> tuple[int, float]:
    parts = value.split(",") if isinstance(value, str) else value
    if isinstance(parts, Sequence) and len(parts) == 2:
        window, limit = map(_number, parts)
        if window >= 1 and window.is_integer() and 0 <= limit < 1:
            return int(window), limit
    raise InputError(
        f"`{name}` takes a window, as a number of variants, and a squared correlation from 0 to "
        f"below 1, such as 500,0.2. It cannot be {value!r}."
    )


def _number(value: object) -> float:
    """NaN for anything else."""
    try:
        return float(value) if isinstance(value, str | numbers.Real) else np.nan
    except ValueError:
        return np.nan


@dataclass(eq=False)
class LDPrune(Step):
    """`solve/genotypes.py` calls `choose` before the pipeline, while the variants are the rows."""

    ld_prune: str | Sequence[float] | None = option(
        None,
        "genotypes",
        "keep no two variants within WINDOW places whose r² exceeds R2, as 500,0.2",
        "WINDOW,R2",
        check=_window_and_limit,
    )

    @property
    def window_and_limit(self) -> tuple[int, float]:
        return _window_and_limit("ld_prune", self.ld_prune)

    def needs(self, A: View) -> Needs:
        """Genotypes are pruned before the pipeline, so any matrix that gets here is another."""
        raise InputError("`ld_prune` is for the genotypes of a PLINK .bed. Leave it out.")

    def choose(self, cohort: Cohort, entered: Array, among: Array) -> Array:
        """Collective, one pass: which of this process's `entered` variants stay.

        `entered` numbers those that take part among its own. `among` marks the samples that count.
        """
        window, limit = self.window_and_limit
        layout = Layout.from_count(cohort.group, len(entered))
        blocks = _Blocks(_chromosome_edges(cohort, entered, layout), window, among, limit)
        start = layout.start
        stop = layout.stop
        needed = blocks.needed_for(start, stop)
        workers = _workers(cohort, blocks, stop - start)
        calls = cohort.reader(
            layout.fetch(entered + cohort.variants.start, needed.start, needed.stop)
        )

        def read(first: int, end: int) -> Array:
            return calls(slice(first - needed.start, end - needed.start))

        def prune(share: tuple[int, int]) -> Array:
            return blocks.kept_of(*share, read)

        edges = (start + (stop - start) * i // workers for i in range(workers + 1))
        return np.concatenate(list(in_threads(prune, list(itertools.pairwise(edges)))))


def _chromosome_edges(cohort: Cohort, entered: Array, layout: Layout) -> Array:
    """Collective: where each chromosome starts among all that entered, and the last one ends."""
    chromosomes = cohort.table.chromosomes.picked(entered)
    own_starts = np.flatnonzero(np.diff(chromosomes.values, prepend=-1))
    own = np.column_stack([layout.start + own_starts, chromosomes.values[own_starts]])
    starts, codes = Layout.from_count(cohort.group, len(own)).allgather(own).T
    is_change = np.diff(codes, prepend=-1) != 0  # a process may begin within a chromosome
    starts = starts[is_change]
    in_order = chromosomes._replace(values=codes[is_change])
    names, runs = np.unique(in_order.as_text(), return_counts=True)
    if runs.max() > 1:
        raise InputError(
            f"the variants of chromosome {names[runs.argmax()]} do not lie together in "
            f"{cohort.origin.name}, so `ld_prune` cannot tell which are near. Give the filesets in "
            "order, or sort them with plink2 --make-pgen --sort-vars and then --make-bed."
        )
    return np.append(starts, layout.total)


def _workers(cohort: Cohort, blocks: "_Blocks", variants: int) -> int:
    """Collective: as many threads as have work and memory."""
    # Three blocks as planes, and one as it is read.
    need = 4 * blocks.length * linkage.bytes_per_variant(len(blocks.among))
    workers = min(threads(), variants // (_BLOCKS_PER_THREAD * blocks.length))
    budget = cohort.origin.budget
    if budget is not None:
        if need > budget:
            raise InputError(
                f"`ld_prune` needs {memory.format_size(need)} per process for this window, but the "
                f"memory budget is {memory.format_size(budget)}. Raise it, or shorten the window."
            )
        workers = min(workers, budget // need)
    workers = max(workers, 1)
    most = float(cohort.group.allreduce(float(workers * need), "MAX"))
    memory.require(cohort.group, most, "pruning", "Shorten the window.")
    return workers


class _Blocks:
    """The entered variants, numbered from 0, in blocks of one `length`. Nothing communicates."""

    def __init__(self, edges: Array, window: int, among: Array, limit: float) -> None:
        self.edges = edges
        self.total = int(edges[-1])
        self.window = min(window, int(np.diff(edges).max()))
        self.length = max(self.window, _SHORTEST_BLOCK)
        self.among = among
        self.limit = limit

    def _even_blocks(self, start: int, stop: int) -> range:
        """Those that hold these variants, or lie beside an odd block that does."""
        first = start // self.length
        last = (stop - 1) // self.length
        return range(first - first % 2, last + last % 2 + 1, 2) if start < stop else range(0)

    def needed_for(self, start: int, stop: int) -> slice:
        """The variants on which the fate of these depends."""
        even = self._even_blocks(start, stop)
        if not even:
            return slice(0, 0)
        return slice(even[0] * self.length, min((even[-1] + 1) * self.length, self.total))

    def kept_of(self, start: int, stop: int, read: Callable[[int, int], Array]) -> Array:
        """Which of these variants stay. `read(first, end)` gives the calls of a run of them."""
        length = self.length
        needed = self.needed_for(start, stop)
        kept = np.zeros(needed.stop - needed.start, bool)
        # It holds an even block, the odd one after it, and the next even one.
        stretch = linkage.Stretch(3 * length, self.among, self.limit)
        for even in self._even_blocks(start, stop):
            origin = (even - 2) * length
            reach = self._reach(origin)
            stretch.move(slice(2 * length, None), to=slice(length))
            stretch.kept[length:] = False
            for block in (even, even - 1):
                first = block * length
                end = min(first + length, self.total)
                if needed.start <= first < end:
                    places = slice(first - origin, end - origin)
                    stretch.put(places.start, read(first, end))
                    stretch.admit(places, reach)
                    kept[first - needed.start : end - needed.start] = stretch.kept[places]
        return kept[start - needed.start : stop - needed.start]

    def _reach(self, origin: int) -> Array:
        """The first and last neighbour of each place in three blocks from the variant `origin`."""
        places = 3 * self.length
        variants = np.clip(origin + np.arange(places), 0, self.total - 1)
        chromosomes = np.searchsorted(self.edges, variants, "right") - 1
        first = np.maximum(variants - self.window, self.edges[chromosomes])
        last = np.minimum(variants + self.window, self.edges[chromosomes + 1] - 1)
        return np.clip(np.column_stack([first, last]) - origin, 0, places - 1).astype(np.int64)
