"""A sketch of a matrix that arrives row by row."""

from typing import Any

import numpy as np

from distsvd._base import Array
from distsvd.linalg.core import H, core_svd
from distsvd.linalg.space import Space, local_inner, multiply
from distsvd.methods.run import Factors, Snapshot
from distsvd.methods.stream import PROBES, Stream, with_error
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout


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
        self._expect(columns)

    def _multiply(self, block: Array) -> None:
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
        return with_error(found, rows, missed), rows, cols, removed

    def snapshot(self) -> tuple[Snapshot, Layout, Layout]:
        rows, cols, Y, Z, mean = self._merged()
        return Snapshot({"Y": Y}, {"Z": Z}, {"mean": mean}, {"unit": self.unit}), rows, cols

    def restore(self, saved: Snapshot, cols: Layout) -> None:
        self.Y, self.mean, self.unit = [saved.left["Y"]], saved.small["mean"], saved.values["unit"]
        self.count = len(self.Y[0])
        self.Z[cols.mine] = saved.right["Z"]
