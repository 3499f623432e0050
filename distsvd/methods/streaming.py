"""Sketches of a matrix that arrives in pieces and is never stored.

Both kinds work in double precision and add a piece without communicating.
"""

import math
from typing import Any

import numpy as np

from distsvd._base import Array
from distsvd.linalg import core
from distsvd.linalg.core import H, core_svd
from distsvd.linalg.random import PURPOSES, gaussian_rows
from distsvd.linalg.space import Space, local_inner, multiply, subtract
from distsvd.methods.run import Factors, Snapshot
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout

PROBES = 16


class Stream:
    """`finish` gives the factors, the layouts of U and V, and the mean that was removed."""

    def __init__(self, group: Group, k: int, seed: int, dtype: Any) -> None:
        self.group, self.seed, self.dtype = group, seed, core.double(dtype)
        self.range_width = 4 * k + 1

    def _gaussian(self, draw: int, start: int, stop: int, width: int) -> Array:
        return gaussian_rows((self.seed, PURPOSES["stream"], draw), start, stop, width, self.dtype)


class ColumnStream(Stream):
    """Y = AΩ and X = ΦᴴA, for A ≈ Q(ΦᴴQ)⁺X (Tropp, Yurtsever, Udell & Cevher, 2017).

    Each process keeps its own term of X, so the sum waits until a result is wanted. Φ also has
    independent columns for the error estimate and a column of ones for the column means.
    """

    def __init__(self, rows: Layout, k: int, seed: int, dtype: Any) -> None:
        super().__init__(rows.group, k, seed, dtype)
        self.fit_width = 8 * k + 3
        self._place(rows)
        self.Y = self.rows.zeros(self.range_width + 1)  # the last column holds the row sums
        self.terms = [np.zeros((0, self.Phi.shape[1]), self.dtype)]  # of Xᴴ
        self.columns = 0

    def _place(self, rows: Layout) -> None:
        self.rows = Space(rows, self.dtype)
        self.Phi = self._gaussian(1, rows.start, rows.stop, self.fit_width + PROBES + 1)
        self.Phi[:, -1] = 1

    def move(self, rows: Layout) -> None:
        """Collective: take up another split of the same rows."""
        self.Y = self.rows.fetch(self.Y, rows.start, rows.stop)
        self._place(rows)

    def _omega(self, start: int, stop: int) -> Array:
        Omega = self._gaussian(0, start, stop, self.range_width + 1)
        Omega[:, -1] = 1
        return Omega

    def add(self, block: Array) -> None:
        term = local_inner(block, self.Phi)
        subtract(self.Y, block, -self._omega(self.columns, self.columns + block.shape[1]))
        self.terms.append(term)
        self.columns += block.shape[1]

    def is_empty(self) -> bool:
        return not (self.columns and self.rows.total)

    def _co_range(self) -> tuple[Space, Array]:
        cols = Space(Layout.even(self.group, self.columns), self.dtype)
        return cols, self.group.reduce_scatter(np.vstack(self.terms), cols.offsets)

    def finish(self, k: int, center: str | None) -> tuple[Factors, Space, Space, Array | None]:
        rows, (cols, Xh), Y, mean = self.rows, self._co_range(), self.Y.copy(), None
        Omega = self._omega(cols.start, cols.stop)
        if center == "rows":
            mean = Y[:, -1] / cols.total
            subtract(Y, mean[:, None], self.group.allreduce(Omega.sum(axis=0, keepdims=True)))
            Xh -= rows.inner(mean[:, None], self.Phi)
        elif center == "columns":
            conjugate = Xh[:, -1:] / rows.total
            Y -= cols.inner(conjugate, Omega)
            subtract(Xh, conjugate, self.group.allreduce(self.Phi.sum(axis=0, keepdims=True)))
            mean = cols.allgather(conjugate)[:, 0].conj()
        Q = rows.orth(np.array(Y[:, : min(self.range_width, cols.total)]))
        PhiQ, fit, probes = (
            rows.inner(self.Phi, Q),
            slice(self.fit_width),
            slice(self.fit_width, -1),
        )
        P, R = cols.qr(Xh[:, fit] @ H(self.group.once(np.linalg.pinv, PhiQ[fit])))
        left, s, right = core_svd(self.group, H(R), k)
        found = Factors(multiply(Q, left), s, multiply(P, right), projection=False)
        missed = Xh[:, probes] - (found.V * s) @ H(PhiQ[probes] @ left)
        return _with_error(found, cols, missed), rows, cols, mean

    def snapshot(self) -> tuple[Snapshot, Layout, Layout]:
        cols, Xh = self._co_range()
        return Snapshot({"Y": self.Y}, {"X": Xh}), self.rows, cols

    def restore(self, saved: Snapshot, cols: Layout) -> None:
        self.Y, self.columns = saved.left["Y"], cols.total
        self.terms = [np.zeros((cols.total, self.Phi.shape[1]), self.dtype)]
        self.terms[0][cols.mine] = saved.right["X"]


class RowStream(Stream):
    """Y = AΩ and Z = AᴴY, from which QᴴA follows (Yu, Gu, Li, Liu & Li, 2017).

    No random number belongs to a row, so neither the order of the rows nor their split matters.
    The price is that values below about 1e-7·σ₁ are lost. Z is kept about the running column
    means, so a large mean costs no digits. Ω also has independent columns for the error estimate,
    and a last one that averages each row.
    """

    def __init__(self, group: Group, columns: int, k: int, seed: int, dtype: Any) -> None:
        super().__init__(group, k, seed, dtype)
        self.Omega = self._gaussian(0, 0, columns, self.range_width + PROBES + 1)
        self.Omega[:, -1] = 1 / columns
        self.Y = [np.zeros((0, self.Omega.shape[1]), self.dtype)]
        self.Z = np.zeros_like(self.Omega)
        self.count, self.mean = 0, np.zeros(columns, self.dtype)  # of the rows that are in Z
        self.unit = 0.0  # Z is kept divided by it, since it holds squares

    def add(self, block: Array) -> None:
        self.Y.append(multiply(block, self.Omega))
        self._rescale(max(self.unit, float(np.abs(self.Y[-1]).max(initial=0))))
        mean = block.mean(axis=0)
        centred = block - mean
        self.Z += local_inner(centred, multiply(centred, self.Omega) / (self.unit or 1))
        total, step = self.count + len(block), mean - self.mean
        self.Z += self._outer(step) * (self.count * len(block) / total)
        self.count, self.mean = total, self.mean + step * (len(block) / total)

    def is_empty(self) -> bool:
        """Collective."""
        return not (self.group.allreduce(self.count) and len(self.Omega))

    def _rescale(self, unit: float) -> None:
        if unit > self.unit:
            self.Z *= self.unit / unit
            self.unit = unit

    def _outer(self, row: Array) -> Array:
        return np.outer(row.conj(), row @ self.Omega / (self.unit or 1))

    def _merged(self) -> tuple[Space, Space, Array, Array, Array]:
        """Collective: the spaces, Y, this process's rows of the centred Z, and the means."""
        Y = np.vstack(self.Y)
        rows = Space(Layout.from_count(self.group, len(Y)), self.dtype)
        cols = Space(Layout.even(self.group, len(self.Omega)), self.dtype)
        self._rescale(float(self.group.allreduce(self.unit, "MAX")))
        mean = self.group.allreduce(self.mean * (self.count / max(rows.total, 1)))
        Z = self.Z + self.count * self._outer(self.mean - mean)
        return rows, cols, Y, self.group.reduce_scatter(Z, cols.offsets), mean

    def finish(self, k: int, center: str | None) -> tuple[Factors, Space, Space, Array | None]:
        rows, cols, Y, Z, mean = self._merged()
        removed = None
        if center == "columns":
            Y, removed = Y - mean @ self.Omega, mean
        else:
            Z = Z + rows.total * self._outer(mean)[cols.mine]
        if center == "rows":
            removed, sums = Y[:, -1].copy(), self.Omega.sum(axis=0)
            Y, Z = Y - np.outer(removed, sums), Z - np.outer(Z[:, -1], sums)
            Z -= self.group.allreduce(Z.sum(axis=0)) / cols.total
        width = min(self.range_width, cols.total)
        Q, R = rows.qr(np.array(Y[:, :width]))
        inverse = self.group.once(np.linalg.pinv, R / (self.unit or 1), 1e-8)
        P, T = cols.qr(Z[:, :width] @ inverse)
        left, s, right = core_svd(self.group, H(T), k)
        found = Factors(multiply(Q, left), s, multiply(P, right))
        probes = slice(self.range_width, -1)
        missed = Y[:, probes] - (found.U * s) @ cols.inner(found.V, self.Omega[cols.mine, probes])
        return _with_error(found, rows, missed), rows, cols, removed

    def snapshot(self) -> tuple[Snapshot, Layout, Layout]:
        rows, cols, Y, Z, mean = self._merged()
        return Snapshot({"Y": Y}, {"Z": Z}, {"mean": mean}, {"unit": self.unit}), rows, cols

    def restore(self, saved: Snapshot, cols: Layout) -> None:
        self.Y, self.mean, self.unit = [saved.left["Y"]], saved.small["mean"], saved.values["unit"]
        self.count = len(self.Y[0])
        self.Z[cols.mine] = saved.right["Z"]


def _with_error(found: Factors, space: Space, missed: Array) -> Factors:
    """Attach the Frobenius estimate from the residual's products with the probes."""
    unit = float(space.group.allreduce(float(np.abs(missed).max(initial=0)), "MAX")) or 1.0
    found.error = unit * math.sqrt(float(np.mean(space.norms(missed / unit) ** 2)))
    found.error_is_estimate = True
    return found
