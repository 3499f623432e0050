"""The matrix that is decomposed: masked, centred, scaled and weighted inside its products."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from distsvd._base import Array, InputError
from distsvd.linalg.core import H, double, epsilon, real
from distsvd.linalg.random import Random
from distsvd.linalg.space import Space, local_inner, subtract
from distsvd.matrix.base import Matrix, Work
from distsvd.matrix.row_matrix import RowMatrix
from distsvd.matrix.rows import DenseRows, Rows
from distsvd.matrix.survey import Statistics, Survey, largest_entry

_CACHE_PANEL = 2**22


def _power_of_two_near(size: float, dtype: Any) -> float:
    limit = np.finfo(dtype).maxexp - 16
    return 2.0 ** min(max(math.frexp(size)[1], -limit), limit)


class Prepared(Matrix):
    """W·(A − r·cᵀ)·D / unit, without a copy of A.

    r·cᵀ holds the row or column means, D the inverse deviations, and W the square roots of the
    weights, with zeros for missing rows. `unit` is a power of two that keeps the methods' squares
    from overflowing or vanishing. Where the means would drown the spread, dense rows have them
    subtracted panel by panel instead, and r·cᵀ holds only what that leaves.

    Call `survey` before the first product, or `survey_during_first_sweep`.
    """

    def __init__(
        self,
        source: RowMatrix,
        center: str | None = None,
        scale: bool = False,
        weights: Array | None = None,
    ) -> None:
        self.source, self.center, self.scale, self.weights = source, center, scale, weights
        self._exchange, self._store = source._plan
        self.rows = Space(source._layout, source.dtype)
        self.cols = Space(self._exchange.layout, source.dtype)
        self.entries, self.sparse = source._entries, source._sparse
        self.stored, self.on_disk = self._store.stored, self._store.on_disk
        self.work, self.validation, self.assessment = Work(), Work(), Work()
        self.norm, self.hidden_norm, self.unit = None, 0.0, 1.0
        self.statistics = Statistics(None)
        self.present = self.rows.total  # rows that are not missing
        self._heaviest = 1.0  # weights are used relative to the largest
        if weights is not None:
            self._heaviest = float(self.rows.group.allreduce(weights.max(initial=0), "MAX"))
        self._relative = None if weights is None else weights / self._heaviest
        self._riding: Survey | None = None
        self.root_weights: Any = (
            None if weights is None else self._real(np.sqrt(weights / self._heaviest))
        )
        self._d: Any = None
        self._r: Any = None
        self._c: Any = None
        self._shift: Any = None  # subtracted from each panel

    def _real(self, values: Array) -> Array:
        return values.astype(real(self.dtype))[:, None]

    @contextmanager
    def counting(self, account: Work) -> Iterator[None]:
        """Charge the products inside the block to `account` instead of the method."""
        products, passes = self.work.products, self.work.passes
        yield
        account.products += self.work.products - products
        account.passes += self.work.passes - passes
        self.work.products, self.work.passes = products, passes

    def survey(self) -> None:
        """Collective: validate the entries and find the means, in a sweep of its own."""
        with self.counting(self.validation):
            if self.stored:
                self._adopt(self._settle(self._sweep_survey(1.0)), explicit=not self.sparse)
            else:
                self._survey_operator()

    def survey_during_first_sweep(self) -> None:
        """Let the first call of `both` do the survey too. Not possible with `scale`."""
        self._riding = Survey(self.source, self.center, self.scale, self._relative)

    def _sweep_survey(self, unit: float) -> Survey:
        survey = Survey(self.source, self.center, self.scale, self._relative, unit)
        self.work.passes += 1
        for span, panel in self.source._store.panels():
            survey.add(span, panel)
        return survey

    def _settle(self, survey: Survey) -> Statistics:
        found = survey.finish()
        if found is None:  # entries near the ends of the floating range, or all zero
            self.work.passes += 1
            size = _power_of_two_near(largest_entry(self.source), np.float64)
            found = self._sweep_survey(0.5 / size if size != 0.5 else 2.0).finish()
        assert found is not None
        return found

    def _survey_operator(self) -> None:
        (m, n), group = self.shape, self.rows.group
        weights, self.root_weights = self.root_weights, None
        found = Statistics(None)
        if self.center == "rows":
            found.mean = self.times(self.cols.zeros(1) + 1 / n)[:, 0]
        elif self.center == "columns":
            found.mean = self.cols.allgather(self.adjoint(self.rows.zeros(1) + 1 / m))[:, 0].conj()
        if self.scale and found.mean is not None:
            found.deviation = np.zeros(n)
            for start in range(0, n, 64):
                columns = slice(start, min(start + 64, n))
                block = self.times(self.cols.identity(start, columns.stop)) - found.mean[columns]
                found.deviation[columns] = self.rows.norms(block) / math.sqrt(max(m - 1, 1))
            noise = 4 * math.sqrt(m) * epsilon(self.dtype) * np.abs(found.mean)
            found.deviation[found.deviation <= noise] = 0
        self.root_weights = weights
        self._adopt(found, explicit=False)
        sample = self.times(Random(0).gaussian(self.cols, 1, "target"))
        size = float(group.allreduce(float(np.abs(sample).max(initial=0)), "MAX"))
        self._normalise(size / math.sqrt(self._heaviest) * self.unit)

    def _adopt(self, found: Statistics, *, explicit: bool) -> None:
        """Collective: set up the products from the survey's findings."""
        group, absent = self.rows.group, self._store.absent
        self.statistics = found
        self.present -= int(group.allreduce(0 if absent is None else int(absent.sum())))
        if absent is not None and self.present < self.rows.total:
            self.root_weights = self._real(~absent) * (
                1 if self.root_weights is None else self.root_weights
            )
        inverse = np.ones(self.cols.count)
        if found.deviation is not None:
            deviation = found.deviation[self.cols.mine]
            inverse = np.divide(1, deviation, out=0 * inverse, where=deviation > 0)
            self._d = self._real(inverse)
        self.unit, self.norm = math.sqrt(self._heaviest), found.norm
        if found.mean is not None:
            self._subtract(found.mean, inverse, explicit)
        if found.norm is not None:
            self._normalise(found.norm)

    def _subtract(self, mean: Array, inverse: Array, explicit: bool) -> None:
        group, by_rows = self.rows.group, self.center == "rows"
        r = mean if by_rows else np.ones(self.rows.count)
        c = np.ones(self.cols.count) if by_rows else mean[self.cols.mine]
        sides = (r if self.root_weights is None else r * self.root_weights[:, 0], c * inverse)
        lengths = [math.hypot(*group.collect(_length(side))) for side in sides]
        self.hidden_norm = lengths[0] * lengths[1]
        if explicit and group.broadcast(self.hidden_norm > 4 * (self.norm or 0)):
            rounded = mean.astype(self.dtype)
            self._shift = rounded[:, None] if by_rows else rounded
            r, c = (r - rounded, c) if by_rows else (r, c - rounded[self.cols.mine])
            self.hidden_norm *= epsilon(self.dtype)
        self._r, self._c = r.astype(self.dtype)[:, None], c.astype(self.dtype)[:, None]

    def _normalise(self, size: float) -> None:
        """Divide the matrix by a power of two if its `size` is far from 1."""
        size = self.rows.group.broadcast(size)
        if not size * self.unit < float(np.finfo(self.dtype).max):
            raise InputError(
                f"the norm of the matrix is too large for {self.dtype}. Divide it by a constant."
            )
        reach = 2.0**12 if epsilon(self.dtype) > 1e-10 else 2.0**24
        if size == 0 or 1 / reach < size < reach:
            return
        divisor = _power_of_two_near(size, self.dtype)
        self._d = self._real(np.ones(self.cols.count) / divisor) * (
            1 if self._d is None else self._d
        )
        self.unit *= divisor
        self.hidden_norm /= divisor
        self.norm = None if self.norm is None else self.norm / divisor

    def _panels(self, nbytes: int | None) -> Iterator[tuple[slice, Rows]]:
        self.work.passes += 1
        if self._shift is None:
            yield from self._store.panels(nbytes)
            return
        for span, panel in self._store.panels(_CACHE_PANEL):
            shift = self._shift[span] if self.center == "rows" else self._shift
            yield span, DenseRows(panel.dense() - shift)

    def _mean_term(self, X: Array) -> Array:
        """cᵀX, which the product subtracts from each row in proportion to r."""
        return self.cols.inner(self._c.conj(), X)

    def _gather_back(self, partial: Any, width: int, along_r: Any) -> Array:
        """Sum the processes' parts of AᴴY, and finish it. `along_r` is this process's rᴴY."""
        if partial is None:
            partial = np.zeros((self._store.shape[1], width), self.dtype)
        Z = self._exchange.combine(partial)
        if self._r is not None:
            subtract(Z, self._c.conj(), self.rows.group.allreduce(along_r))
        return Z if self._d is None else np.multiply(Z, self._d, out=Z)

    def both(self, X: Any, Y: Any) -> tuple[Any, Any]:
        riding, self._riding = self._riding, None
        AX = spread = partial = None
        if X is not None:
            X = X if self._d is None else X * self._d
            spread, AX = self._exchange.spread(X), self.rows.zeros(X.shape[1])
        if Y is not None:
            Y = np.ascontiguousarray(Y if self.root_weights is None else Y * self.root_weights)
        width = sum(block.shape[1] for block in (X, Y) if block is not None)
        self.work.products += (X is not None) + (Y is not None)
        shared = max(_CACHE_PANEL, 4 * width * self.shape[1] * self.dtype.itemsize)
        for span, panel in self._panels(None if X is None or Y is None else shared):
            if riding:
                riding.add(span, panel)
            if AX is not None:
                panel.sweep(spread, AX[span], None, False)
            if Y is not None:
                partial = _add(partial, panel.sweep(None, Y[span], None, True))
        if riding:
            Y = self._finish_riding(riding, AX, Y)
        if AX is not None and self._r is not None:
            subtract(AX, self._r, self._mean_term(X) * self._late_factor(riding))
        if AX is not None and self.root_weights is not None:
            AX *= self.root_weights
        if Y is None:
            return AX, None
        along_r = None if self._r is None else local_inner(self._r, Y)
        return AX, self._gather_back(partial, Y.shape[1], along_r)

    def _finish_riding(self, survey: Survey, AX: Any, Y: Any) -> Any:
        """Adopt a survey that rode on a sweep, and give that sweep's blocks the scale and mask."""
        with self.counting(self.validation):
            self._adopt(self._settle(survey), explicit=False)
        AX *= self._late_factor(survey)
        absent = self._store.absent
        return Y if absent is None or not absent.any() else np.where(absent[:, None], 0, Y)

    def _late_factor(self, riding: Survey | None) -> float:
        """The normalisation that a sweep missed because its own survey had yet to find it."""
        return math.sqrt(self._heaviest) / self.unit if riding else 1.0

    def normal(self, X: Array, *, keep: bool = False) -> tuple[Any, Array]:
        width = X.shape[1]
        X = X if self._d is None else X * self._d
        spread = self._exchange.spread(X)
        AX = self.rows.zeros(width) if keep else None
        term = None if self._r is None else self._mean_term(X)
        partial, along_r = None, np.zeros((1, width), double(self.dtype))
        self.work.products += 2
        for span, panel in self._panels(None):
            Y: Any = None if AX is None else AX[span]
            if term is not None:
                Y = np.zeros((panel.shape[0], width), self.dtype) if Y is None else Y
                subtract(Y, self._r[span], term)
            weights = None if self.root_weights is None else self.root_weights[span, 0] ** 2
            partial = _add(partial, panel.sweep(spread, Y, weights, True))
            if term is not None:
                along_r += local_inner(self._r[span], Y)
        if AX is not None and self.root_weights is not None:  # the sweep applied W twice
            np.divide(AX, self.root_weights, out=AX, where=self.root_weights > 0)
        return AX, self._gather_back(partial, width, along_r)

    def unweighted(self, X: Array) -> Array:
        """Collective: the product with X, leaving out W."""
        w, self.root_weights = self.root_weights, None
        try:
            return self.times(X) / math.sqrt(self._heaviest)
        finally:
            self.root_weights = w

    def _dense_panels(self, nbytes: int, dtype: Any) -> Iterator[tuple[slice, Array]]:
        """Collective: the prepared entries, panel by panel. They must not be modified."""
        d = None if self._d is None else self.cols.allgather(self._d).T
        c = None if self._c is None else self.cols.allgather(self._c).T
        step = max(1, nbytes // (self.shape[1] * np.dtype(dtype).itemsize))
        self.work.products += 1
        source = self.source._store.panels() if self.sparse else self._panels(None)
        self.work.passes += self.sparse
        for span, panel in source:
            for start in range(0, panel.shape[0], step):
                stop = min(start + step, panel.shape[0])
                rows = slice(span.start + start, span.start + stop)
                entries = panel.run(start, stop).dense().astype(dtype, copy=False)
                if c is not None:
                    entries = entries - self._r[rows] * c
                for factor in (d, None if self.root_weights is None else self.root_weights[rows]):
                    entries = entries if factor is None else entries * factor
                yield rows, entries

    def dense(self) -> Array:
        if not self.stored:
            return super().dense()
        out = self.rows.zeros(self.shape[1])
        for rows, entries in self._dense_panels(_CACHE_PANEL, self.dtype):
            out[rows] = entries
        return out

    def gram(self) -> Array:
        if not self.stored:
            return super().gram()
        n, wide = self.shape[1], double(self.dtype)
        G = np.zeros((n, n), wide)
        for _, entries in self._dense_panels(max(2**21, 2 * G.nbytes), wide):
            G += H(entries) @ entries
        return self.rows.group.allreduce(G)


def _add(total: Array | None, part: Array) -> Array:
    return part if total is None else np.add(total, part, out=total)


def _length(vector: Array) -> float:
    """The 2-norm, safe from overflow."""
    largest = float(np.abs(vector).max(initial=0))
    return largest * float(np.linalg.norm(vector / largest)) if largest else 0.0
