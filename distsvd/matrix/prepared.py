"""The matrix that is decomposed: stored rows, with the terms of their preparation."""

import copy
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TypeAlias

import numpy as np

from distsvd._base import NOTHING, Array, DType, aligned_zeros
from distsvd.linalg import kernels
from distsvd.linalg.core import H, double
from distsvd.linalg.space import Space, local_inner, subtract
from distsvd.matrix.base import Matrix, Work
from distsvd.matrix.changed import CACHE_PANEL
from distsvd.matrix.plan import Plan
from distsvd.matrix.rows import Panel, Rows
from distsvd.matrix.terms import scaled
from distsvd.matrix.view import View
from distsvd.matrix.wide import adjoint_normal_by_panels, repays_panels
from distsvd.parallel.cores import serial_blas
from distsvd.parallel.halo import FullExchange

# Bytes of a whole right block that no cache holds. Last-level caches have about so many.
HUGE_BLOCK = 2**25
# Is shown each panel of a sweep, and which rows it holds.
Watcher: TypeAlias = Callable[[slice, Rows], None]


class Prepared(Matrix):
    """The products of a `View`, diag(r)·(A − L·Rᴴ)·diag(c), without a copy of A."""

    def __init__(self, view: View) -> None:
        """Collective."""
        self.rows = Space(view.layout, view.dtype)
        self.work = Work()
        self.validation = Work()
        self.assessment = Work()
        self.may_round = False  # a copy of the values in float32 would fit
        self.set_view(view)

    def set_view(self, view: View) -> None:
        """Collective: multiply this view of the same rows from now on."""
        source = view.source
        plan = view.source.plan
        self.view = view
        self.local = view.entries
        self.store = plan.store  # which does the reading
        self.cols = Space(plan.right.layout, view.dtype)
        self.stored = plan.store.stored
        self.on_disk = plan.store.on_disk
        self.sparse = view.sparse
        self.entries = self.shape[0] * self.shape[1] if view.is_filled_in else source.entries
        self.terms = view.terms.for_products(view.columns, self.cols)
        self.norm = view.norm
        self.hidden_norm = 0.0
        self.symmetric = False
        if view.entries is not source.store:  # a plan's tiles and renumbered rows are not changed
            if view.exact_means:  # which may put entries where the source has none
                plan = Plan(FullExchange(plan.right.layout), view.entries)
            else:
                plan = view.columns.plan_for(view.entries, plan.right.layout)
        # The rows and columns of what is multiplied may be renumbered, and other processes'.
        self._right, self._multiplied, self._left = plan
        self._single_rows: Rows | None = None
        self._has_tried_single = False

    @contextmanager
    def counting(self, account: Work) -> Iterator[None]:
        """Charge the products inside the block to `account` instead of the method."""
        products = self.work.products
        passes = self.work.passes
        yield
        account.products += self.work.products - products
        account.passes += self.work.passes - passes
        self.work.products = products
        self.work.passes = passes

    def narrow_products(self) -> AbstractContextManager[None]:
        compiled = self.stored and kernels.path(self.dtype) != "blas"
        return serial_blas() if compiled else nullcontext()

    def use_symmetry(self) -> bool:
        """Collective: gathering by A is faster than scattering by Aᴴ, and sends half as much."""
        source = self.view.source
        self.symmetric = self.local is source.store and source.symmetric
        return self.symmetric

    def is_hermitian(self) -> bool:
        """Collective: whether the entries are symmetric, and the terms leave them so."""
        source = self.view.source
        terms = self.view.terms
        has_terms = terms.r is not None or terms.L is not None
        if has_terms or self.local is not source.store:
            return False
        if self.terms.c is not None:
            extremes = [self.terms.c.max(initial=-np.inf), -self.terms.c.min(initial=np.inf)]
            largest, negated_least = self.cols.group.allreduce(np.array(extremes, float), "MAX")
            if largest != -negated_least:
                return False
        return source.is_symmetric

    def single(self, *, single_sums: bool = False) -> Matrix | None:
        if not self._has_tried_single:
            self._has_tried_single = True
            rows = self._multiplied.single() if self._fits_single_precision() else None
            if self.rows.group.allreduce(int(rows is not None), "MIN"):
                self._single_rows = rows
        if self._single_rows is None:
            return None
        single = copy.copy(self)
        single.rows = Space(self.rows, np.float32)
        single.cols = Space(self.cols, np.float32)
        single.terms = self.terms.in_single_precision()
        single._multiplied = self._single_rows.single(single_sums) or self._single_rows
        single._single_rows = None
        return single

    def _fits_single_precision(self) -> bool:
        """Whether it is allowed, and no square could overflow or vanish in float32."""
        c = self.terms.c
        factors = np.ones(1) if c is None else c[c > 0]
        sizes = np.append(factors, [self.norm or 0, max(self.hidden_norm, 1)])
        in_range = sizes.min() > 2.0**-12 and sizes.max() < 2.0**24
        return self.may_round and self.dtype == np.float64 and bool(in_range)

    def both(
        self, X: Array | None, Y: Array | None, watch: Watcher | None = None
    ) -> tuple[Array, Array]:
        """`watch` sees each panel of this process's rows as it goes by."""
        widths = [block.shape[1] for block in (X, Y) if block is not None]
        self.work.add(len(widths))
        panel_bytes = None
        if len(widths) == 2:  # each panel is used twice, so it should stay in cache
            panel_bytes = max(CACHE_PANEL, 4 * sum(widths) * self.shape[1] * self.dtype.itemsize)
        panels = self._multiplied.panels(panel_bytes)
        if watch and self._multiplied is self.local:
            panels = _watched(panels, watch)
        elif watch:
            for span, panel in self.local.panels():
                watch(span, panel)
        return self.sweep(panels, X, Y)

    def times(self, X: Array) -> Array:
        if not self._is_huge(X):
            return super().times(X)
        self.work.add(1)
        return self._in_strips(X, self._times_only, keep=True)[0]

    def normal(self, X: Array, *, keep: bool = False) -> tuple[Array, Array]:
        self.work.add(2)
        if self._is_huge(X):
            return self._in_strips(X, self._times_then_adjoint, keep=keep)

        def fused(block: Array) -> tuple[Array, Array]:
            return self.sweep(self._multiplied.panels(), block, None, fused=True, keep=keep)

        if self.sparse and not self.on_disk:
            return self._in_strips(X, fused, keep=keep)
        return fused(X)

    def adjoint_normal(self, Y: Array, *, keep: bool = False) -> tuple[Array, Array]:
        if not repays_panels(self._multiplied, self.cols, Y.shape[1]):
            return super().adjoint_normal(Y, keep=keep)
        self.work.add(2)
        entries = self._multiplied.dense()
        return adjoint_normal_by_panels(entries, self.terms, self.rows, self.cols, Y, keep=keep)

    def _is_huge(self, X: Array) -> bool:
        """Whether the whole of X takes more time to hold than sparse rows take to read again."""
        is_plain = self.sparse and not self.on_disk and self.local is self.view.source.store
        return is_plain and self.shape[1] * X.shape[1] * self.dtype.itemsize > HUGE_BLOCK

    def _times_only(self, X: Array) -> tuple[Array, Array]:
        return self.sweep(self._multiplied.panels(), X, None)

    def _times_then_adjoint(self, X: Array) -> tuple[Array, Array]:
        """The gathered X is freed before the sums of the adjoint product need as much again."""
        AX = self._times_only(X)[0]
        return AX, self.sweep(self._multiplied.panels(), None, AX)[1]

    def _in_strips(
        self, X: Array, product: Callable[[Array], tuple[Array, Array]], *, keep: bool
    ) -> tuple[Array, Array]:
        """Sparse rows are cheaper to read again than a wide block is to gather and miss on."""
        strips = kernels.strips(self.shape[1], X.shape[1], self.dtype)
        if len(strips) == 1:
            return product(X)
        AX = self.rows.zeros(X.shape[1] if keep else 0)
        Z = NOTHING
        for strip in strips:
            left, right = product(X[strip])
            if keep:
                AX[strip] = left
            if right is not NOTHING:
                Z = self.cols.zeros(X.shape[1]) if Z is NOTHING else Z
                Z[strip] = right
            del left, right  # so that the next strip can have their memory
        return AX, Z

    def sweep(
        self,
        panels: Iterable[Panel],
        X: Array | None,
        Y: Array | None,
        *,
        fused: bool = False,
        keep: bool = True,
    ) -> tuple[Array, Array]:
        """Collective: A·X and Aᴴ·Y, with the terms. If `fused`, Y is A·X itself.

        Unless `keep`, A·X is stored only if the way to Aᴴ·A·X needs it.
        """
        r = self.terms.r
        L = self.terms.L
        R = self.terms.R
        c = self.terms.c

        # Before the entries: X takes c and Y takes r, and A·X starts from −L·Rᴴ·X.
        AX = whole_X = None
        if X is not None:
            X = scaled(X, c)
            whole_X = self._right.spread(X)
            if keep or self.symmetric or L is not None or self._left is not None:
                AX = self.rows.zeros(X.shape[1])
            if AX is not None and L is not None and R is not None:
                subtract(AX, L, self.cols.inner(R, X))
        if Y is not None:
            Y = np.ascontiguousarray(scaled(Y, r))
        r_squared = r[:, 0] ** 2 if fused and r is not None else None  # once for A, once for Aᴴ

        if self._left is None:
            partial = self.rows.group.attempt(
                lambda: self._over_own_rows(panels, whole_X, AX, r_squared, Y, fused), None
            )
        else:
            partial = self._over_tile(list(panels), whole_X, AX, r_squared, AX if fused else Y)

        # After the entries: the adjoint product takes its terms, and A·X takes r.
        Z = NOTHING
        if fused and X is not None:
            Z = self._finished_adjoint(partial, X.shape[1], AX)
        elif Y is not None:
            Z = self._finished_adjoint(partial, Y.shape[1], Y)
        if AX is None:
            return NOTHING, Z
        if keep and r is not None:
            if fused:  # it has taken r twice
                np.divide(AX, r, out=AX, where=r > 0)
            else:
                AX *= r
        return AX, Z

    def _finished_adjoint(self, partial: Array | None, width: int, Y: Array | None) -> Array:
        """Collective: diag(c)·(Eᴴ − R·Lᴴ)·Y for the entries E, from this process's part of Eᴴ·Y."""
        L = self.terms.L
        R = self.terms.R
        c = self.terms.c
        Z = self._summed(partial, width, Y)
        if Y is not None and L is not None and R is not None:
            subtract(Z, R, self.rows.group.allreduce(local_inner(L, Y)))
        if c is not None:
            Z *= c
        return Z

    def _over_own_rows(
        self,
        panels: Iterable[Panel],
        whole_X: Array | None,
        AX: Array | None,
        weights: Array | None,
        Y: Array | None,
        fused: bool,
    ) -> Array | None:
        """Local: add A·X to AX and weigh it, and give this process's part of the adjoint product.

        A symmetric matrix leaves that part to `_summed`.
        """
        partial = None
        for span, panel in panels:
            part = NOTHING
            if whole_X is not None:
                out = None if AX is None else AX[span]
                own_weights = None if weights is None else weights[span]
                part = panel.sweep(whole_X, out, own_weights, fused and not self.symmetric)
            if Y is not None and not self.symmetric:
                part = panel.sweep(None, Y[span], None, True)
            partial = kernels.accumulate(partial, part)
        return partial

    def _over_tile(
        self,
        panels: list[Panel],
        whole_X: Array | None,
        AX: Array | None,
        weights: Array | None,
        Y: Array | None,
    ) -> Array | None:
        """Collective: as `_over_own_rows`, for a tile, whose rows belong to several processes."""
        left = self._left
        group = self.rows.group
        assert left is not None
        if whole_X is not None and AX is not None:
            part = aligned_zeros((self._multiplied.shape[0], AX.shape[1]), self.dtype)
            group.attempt(
                lambda: self._over_own_rows(panels, whole_X, part, None, None, False), None
            )
            AX += left.combine(part)
            if weights is not None:
                AX *= weights[:, None]
        if Y is None or self.symmetric:
            return None
        tile_Y = left.spread(Y)
        return group.attempt(
            lambda: self._over_own_rows(panels, None, None, None, tile_Y, False), None
        )

    def _summed(self, partial: Array | None, width: int, Y: Array | None) -> Array:
        """Collective: the entries' adjoint times Y, from each process's part or by symmetry."""
        if self.symmetric and Y is not None:
            whole_Y = self._right.spread(Y)
            Z = self.cols.zeros(width)
            if self._left is None:
                self._multiplied.sweep(whole_Y, Z, None, False)
            else:
                self._over_tile(list(self._multiplied.panels()), whole_Y, Z, None, None)
            return Z
        if partial is None:
            partial = np.zeros((self._multiplied.shape[1], width), self.dtype)
        return self._right.combine(partial)

    def row_panels(self, nbytes: int, dtype: DType) -> Iterator[tuple[slice, Array]]:
        """Collective: the prepared entries, panel by panel. They must not be modified."""
        terms = self.terms.gathered(self.cols)
        height = nbytes // (self.shape[1] * dtype.itemsize)
        self.work.add(1)
        for span, panel in self.local.panels():
            for rows, run in panel.runs(span, height):
                yield rows, terms.on(run.dense(), rows, slice(None), dtype)

    def dense(self) -> Array:
        if not self.stored:
            return super().dense()
        out = self.rows.zeros(self.shape[1])
        for rows, entries in self.row_panels(CACHE_PANEL, self.dtype):
            out[rows] = entries
        return out

    def distance(self, left: Array, right: Array) -> float | None:
        if not self.stored or not is_cheap_to_fill_in(self.shape, self.entries):
            return None
        wide = double(self.dtype)
        whole = H(self.cols.allgather(right)).astype(wide)
        total = 0.0
        for rows, entries in self.row_panels(CACHE_PANEL, wide):
            total += float(np.linalg.norm(entries - left[rows] @ whole)) ** 2
        return float(self.rows.group.allreduce(total)) ** 0.5


def is_cheap_to_fill_in(shape: tuple[int, int], entries: int) -> bool:
    """Whether a pass over every entry, stored or not, costs a few products or about a second."""
    return shape[0] * shape[1] <= max(8 * entries, 2**28)


def _watched(panels: Iterable[Panel], watch: Watcher) -> Iterator[Panel]:
    for span, panel in panels:
        watch(span, panel)
        yield span, panel
