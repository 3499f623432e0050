"""Fitting the steps to the matrix that is to be decomposed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from distsvd._base import Array, InputError, Json, log
from distsvd.linalg.core import epsilon
from distsvd.linalg.space import Space
from distsvd.matrix.base import Work
from distsvd.matrix.columns import SplitColumns, touched_if_few
from distsvd.matrix.distributed import Distributed
from distsvd.matrix.prepared import Prepared, Watcher
from distsvd.matrix.view import View
from distsvd.parallel import memory
from distsvd.parallel.layout import Layout
from distsvd.prepare import saved, steps_for
from distsvd.prepare.own_step import Placed, with_own_steps
from distsvd.prepare.passes import Needs, Passes
from distsvd.prepare.step import Learned, Step
from distsvd.prepare.weight import remove_weights

# Means that exceed the rest of the matrix by this much would cost a term two bits.
_DOMINANT_MEANS = 4


class Pipeline(Prepared):
    """A matrix with the steps that `options` ask for. Collective throughout.

    A `lazy` one takes its statistics from its first product, which saves a one-pass method a pass.
    `limit` is the memory budget, in bytes for each process.
    """

    def __init__(
        self,
        source: Distributed,
        options: Mapping[str, object],
        lazy: bool = False,
        limit: int | None = None,
    ) -> None:
        self.given = source
        placed = cast(Sequence[Placed], options.get("steps") or ())
        self.has_own_steps = bool(placed)
        self.steps = with_own_steps(steps_for(options), placed, options.get("center"))
        plain = View.of(source)
        self.needs = needs = Needs.of_all([step.needs(plain) for step in self.steps])
        self._plain = plain = replace(plain, split=split_columns(source, self.steps))
        self._passes = Passes(needs, Work(), _budget_left(source, needs, limit))
        # If the means prove too large for a term, the product that waited must be made again. In
        # memory a pass of their own is too cheap for that risk.
        is_worth_waiting = source.store.on_disk or needs.means is None
        self._is_waiting = lazy and plain.stored and needs.can_wait and is_worth_waiting
        super().__init__(plain if self._is_waiting else self._fit())
        self.validation = self._passes.work
        if self.hidden_norm > _DOMINANT_MEANS * (self.norm or 0):
            self.centre_entries()

    @property
    def limit(self) -> int | None:
        """What the steps have left of the memory budget."""
        return self._passes.memory_left

    def _fit(self) -> View:
        view = self._plain
        for step in self.steps:
            step.fit(view, self._passes)
            view = step.transform(view)
        return view

    def set_view(self, view: View) -> None:
        """The norms steer the methods, so every process takes those of process 0."""
        super().set_view(view)
        norms = self.norm, self.terms.hidden_norm(self.rows)
        self.norm, self.hidden_norm = view.group.broadcast(norms)

    def centre_entries(self) -> bool:
        """From now on subtract the means from the entries, and not from the products.

        It returns whether the products have become more accurate.
        """
        if self.needs.means is None or self.view.exact_means or not self.stored:
            return False
        log.debug("route: means taken from the entries")
        before = self.hidden_norm
        view = replace(self._plain, exact_means=True)
        for step in self.steps:
            view = step.transform(view)
        self.set_view(view)
        return self.hidden_norm < before

    def both(
        self, X: Array | None, Y: Array | None, watch: Watcher | None = None
    ) -> tuple[Array, Array]:
        return self._first_products(X, Y) if self._is_waiting else super().both(X, Y, watch)

    def _first_products(self, X: Array | None, Y: Array | None) -> tuple[Array, Array]:
        """One pass gives the statistics and the products of the entries. The terms follow after.

        By linearity, prepared·X = (weighted entries)·X·unit_before/unit + (−L·Rᴴ, weighted)·X.
        Weights cannot follow, since they lie inside the sum Aᴴ·Y, and so they go in before.
        """
        self._is_waiting = False
        statistics = self._passes.start_statistics(self.view)
        if self.needs.weights is not None:
            self.set_view(self.view.weighted(self.needs.weights))
        unit_before = self.terms.unit
        products = super().both(X, Y, statistics.add)
        self._passes.finish_statistics(statistics)
        self.set_view(self._fit())
        lost_half_the_digits = self.hidden_norm * epsilon(self.dtype) ** 0.5 > (self.norm or 0)
        if lost_half_the_digits and self.centre_entries():
            with self.counting(self.validation):
                return super().both(X, Y)
        of_terms = self.sweep((), X, Y)  # without panels, only −L·Rᴴ is multiplied
        for product, rest in zip(products, of_terms, strict=True):
            product *= unit_before / self.terms.unit
            product += rest
        return products

    def usable_rows(self) -> int:
        """How many rows are neither missing nor weightless."""
        excluded = 0 if self.terms.r is None else np.count_nonzero(self.terms.r == 0)
        return self.shape[0] - int(self.rows.group.allreduce(excluded))

    def confine(self, U: Array) -> None:
        """Make U orthonormal over the usable rows. A zero value's vector may lie on the others."""
        if self.terms.r is None:
            return
        excluded = self.terms.r[:, 0] == 0
        group = self.rows.group
        if group.broadcast(self.rows.norms(U[excluded]).max() > np.sqrt(epsilon(self.dtype))):
            usable = Space(Layout.from_count(group, int((~excluded).sum())), self.dtype)
            U[~excluded] = usable.orth(U[~excluded])
        U[excluded] = 0

    def restore(self, U: Array, s: Array, V: Array) -> None:
        """Give U as the user expects it, in place: without weights, and NaN in missing rows."""
        if self.view.weights is not None:
            remove_weights(self, self.view.weights, U, s, V)
        U[~self.view.present] = np.nan

    def report(self) -> tuple[Json, list[str]]:
        """The steps' fields of the report, and their notes."""
        fields: Json = {}
        notes: list[str] = []
        for step in self.steps:
            own = step.report(self.view)
            notes += own.pop("notes", [])
            if "steps" in own:  # each of a user's steps adds its record to one list
                own["steps"] = fields.get("steps", []) + own["steps"]
            fields |= own
        return fields, notes

    def hand_over(self) -> dict[str, Learned]:
        """The steps' arrays, for the result. No product may be taken after this."""
        learned = saved.arrays_of(self.steps, self.view.present)
        split = self.view.split
        for step in self.steps:
            held = step.held_columns or (split.layout if split else None)
            if held is None:
                continue
            for name in saved.names_along_columns([step]):
                own = held.fetch(learned[name].values.T, self.cols.start, self.cols.stop).T
                learned[name] = Learned(own, column_axis=-1)
        return learned


def split_columns(source: Distributed, steps: Sequence[Step]) -> SplitColumns | None:
    """Collective: a split of the steps' values for the columns, if there are any and it pays."""
    if not all(step.allows_split_columns for step in steps) or not saved.names_along_columns(steps):
        return None
    touched = touched_if_few(source.store, source.group)
    rows = source.store.as_csr()
    if touched is None or rows is None:
        return None
    return SplitColumns(Layout.even(source.group, source.shape[1]), rows, touched)


def _budget_left(source: Distributed, needs: Needs, limit: int | None) -> int | None:
    """Collective: a memory budget, less what the steps keep for each row."""
    if not needs.bytes_per_row:
        return limit
    what = "keeping each row's climatology and trend"
    nbytes = needs.bytes_per_row * int(np.diff(source.layout.offsets).max())
    memory.require(source.group, nbytes, what, "Use more nodes.")
    if limit is None:
        return None
    if nbytes > 0.8 * limit:
        raise InputError(
            f"{what} needs {memory.format_size(nbytes)} per process, but the memory budget is "
            f"{memory.format_size(limit)}. Raise it, or use more processes."
        )
    return limit - nbytes
