"""Squared correlations between nearby variants, by counting bits, and a greedy choice by them.

With missing calls r² has two usual meanings. PLINK 2 takes it over the samples that are called in
both variants, and a PCA sees it with the gaps at the variant's mean. Two variants are correlated
here if either exceeds the limit.
"""

import importlib
from typing import Any

import numpy as np

from distsvd._base import Array, aligned_zeros
from distsvd.linalg import kernels, packed

_EVEN_BITS = np.uint64(0x5555555555555555)
_ODD_BITS = ~_EVEN_BITS
_ONE = np.uint64(1)
_LINE_SAMPLES = 512  # in a cache line of one plane
_BYTES_AT_A_TIME = 2**18  # of calls that are turned into planes, so that they stay in the cache
_ONES_IN_BYTE = np.array([byte.bit_count() for byte in range(256)], np.uint8)
# An r² that equals the limit to within rounding counts as above it, however it is computed again.
_MARGIN = 1 - 1e-10

try:
    _compiled: Any = importlib.import_module("distsvd.linalg._linkage")
except ImportError:
    _compiled = None


def bytes_per_variant(samples: int) -> int:
    """Of a `Stretch`."""
    return 3 * 8 * _words(samples)


def _words(samples: int) -> int:
    return (samples + -samples % _LINE_SAMPLES) // 64


def _bits_of(codes: Array, words: int) -> tuple[Array, Array]:
    """The low and the high bits of rows of codes. The samples are shuffled, in every row alike."""
    padded = np.zeros((len(codes), 16 * words), np.uint8)
    padded[:, : codes.shape[1]] = codes
    first, second = np.split(padded.view(np.uint64), 2, axis=1)
    low = (first & _EVEN_BITS) | ((second << _ONE) & _ODD_BITS)
    high = ((first >> _ONE) & _EVEN_BITS) | (second & _ODD_BITS)
    return low, high


class Stretch:
    """Room for a run of consecutive variants, and which of them are kept so far.

    A call counts as 1, 0 or −1: its copies of the first allele, less one. Each variant has three
    `planes` of a bit for each sample, which are set where its call is 1, where it is −1, and where
    it has one. Its `moments` are the number of its missing calls, the mean of the others, and the
    sum of their squared deviations. Only the samples that `among` marks take part.
    """

    def __init__(self, length: int, among: Array, limit: float) -> None:
        self.among = among
        self.samples = int(np.count_nonzero(among))
        self.limit = limit * _MARGIN
        self.words = _words(len(among))
        self.mask = _bits_of(packed.low_bits(among)[None], self.words)[0]
        self.planes = aligned_zeros((length, 3, self.words), np.uint64)
        self.moments = np.zeros((length, 3))
        self.kept = np.zeros(length, bool)

    def put(self, start: int, codes: Array) -> None:
        """Take these variants of a .bed, from place `start` on. None of them is kept yet."""
        count = len(codes)
        places = slice(start, start + count)
        planes = self.planes[places]
        height = _BYTES_AT_A_TIME // codes.shape[1] + 1
        for at in range(0, count, height):
            rows = slice(at, at + height)
            low, high = _bits_of(codes[rows], self.words)
            planes[rows, 0] = ~(low | high) & self.mask
            planes[rows, 1] = low & high & self.mask
            planes[rows, 2] = (~low | high) & self.mask
        rows_of_codes = packed.Packed(
            codes, np.arange(count), np.empty((count, 4)), len(self.among)
        )
        up, missing, _, down = packed.count(rows_of_codes, self.among).T
        called = np.maximum(self.samples - missing, 1)
        squares = (called * (up + down) - (up - down) ** 2) / called
        self.moments[places] = np.column_stack([missing, (up - down) / called, squares])
        self.kept[places] = False

    def move(self, places: slice, to: slice) -> None:
        for array in (self.planes, self.moments, self.kept):
            array[to] = array[places]

    def admit(self, places: slice, reach: Array) -> None:
        """Keep each of these variants unless it is constant, or correlated with a kept neighbour.

        The neighbours of place i run from `reach[i, 0]` to `reach[i, 1]`. The variants with the
        commonest minor alleles are tried first, since PLINK prefers them too.
        """
        _, means, squares = self.moments[places].T
        order = np.argsort(np.abs(means), kind="stable")
        order = places.start + order[squares[order] > 0]
        if _compiled and kernels.vector_bytes:
            arrays = self.planes, self.moments, reach, order, self.kept
            _compiled.admit(*arrays, self.samples, self.limit, kernels.vector_bytes)
            return
        for place in order:
            first, last = reach[place]
            neighbours = first + np.flatnonzero(self.kept[first : last + 1])
            self.kept[place] = not self._are_correlated(place, neighbours).any()

    def _are_correlated(self, place: int, others: Array) -> Array:
        """As `are_correlated` in _linkage.c, for many pairs at once."""
        x_up, x_down, x_called = self.planes[place]
        y_up, y_down, y_called = self.planes[others].transpose(1, 0, 2)
        n = _ones(x_called & y_called)
        xy = _ones((x_up & y_up) | (x_down & y_down)) - _ones((x_up & y_down) | (x_down & y_up))
        x, xx = _sum_and_squares(x_up & y_called, x_down & y_called)
        y, yy = _sum_and_squares(y_up & x_called, y_down & x_called)
        _, x_mean, x_squares = self.moments[place]
        _, y_mean, y_squares = self.moments[others].T
        imputed = xy - y_mean * x - x_mean * y + n * x_mean * y_mean
        pairwise = n * xy - x * y
        spreads = (n * xx - x * x) * (n * yy - y * y)
        is_above = imputed**2 > self.limit * x_squares * y_squares
        return np.asarray(is_above | (pairwise**2 > self.limit * spreads))


def _sum_and_squares(up: Array, down: Array) -> tuple[Array, Array]:
    ups = _ones(up)
    downs = _ones(down)
    return ups - downs, ups + downs


def _ones(rows: Array) -> Array:
    """The number of set bits in each row. NumPy counts them itself from version 2."""
    if hasattr(np, "bitwise_count"):
        counts = np.bitwise_count(rows)
    else:
        counts = _ONES_IN_BYTE[rows.view(np.uint8)]
    return np.asarray(counts.sum(axis=1, dtype=float))
