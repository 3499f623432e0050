"""Which side of a result holds the modes and which their coefficients, and which modes to draw."""

from collections.abc import Sequence
from typing import NamedTuple

from distsvd._base import Array, InputError
from distsvd._options import integer
from distsvd.api.result import Result
from distsvd.labels import calendar
from distsvd.labels.axis import Axis
from distsvd.plots.fields import scattered_positions


class Side(NamedTuple):
    vectors: Array  # U or V
    axis: Axis


def is_graph(result: Result) -> bool:
    return bool(getattr(result.report, "laplacian", False))


def is_of_documents(result: Result) -> bool:
    return bool(getattr(result.report, "tfidf", None))


def is_of_genotypes(result: Result) -> bool:
    return result.report.analysis == "pca" and result._solution.preparation.alleles is not None


def is_field(axis: Axis) -> bool:
    """Whether the axis runs over places: a grid, several variables, or points with positions."""
    if axis.shape or len(axis.grids) > 1 or axis.positions is not None:
        return True
    if not axis.is_line:
        return False
    return bool(axis.grids[0].geographic("latitude")) or len(scattered_positions(axis.grids[0])) > 1


def has_modes_on_the_right(result: Result) -> bool:
    held = result._solution.contents
    if is_field(held.rows):
        return False
    return is_field(held.columns) or result.report.analysis == "pca" or is_of_documents(result)


def has_snapshots(result: Result) -> bool:
    """Whether one side of the matrix is a field or a series, and the other its snapshots."""
    held = result._solution.contents
    axes = held.rows, held.columns
    if result.report.center == "rows" or result.report.detrend:
        return True
    return any(calendar.time_of(axis) or is_field(axis) for axis in axes)


def mode_side(result: Result) -> Side:
    held = result._solution.contents
    if has_modes_on_the_right(result):
        return Side(held.V, held.columns)
    return Side(held.U, held.rows)


def snapshot_side(result: Result) -> Side:
    held = result._solution.contents
    if has_modes_on_the_right(result):
        return Side(held.U, held.rows)
    return Side(held.V, held.columns)


def is_on_a_map(result: Result) -> bool:
    return any(grid.geographic("latitude") for grid in mode_side(result).axis.grids)


def chosen(result: Result, count: int, components: Sequence[int] | None) -> list[int]:
    """From 0: the `components`, which count from 1, or else the first `count`."""
    k = len(result.s)
    if components is None:
        return list(range(min(integer("count", count, 1), k)))
    if len(components) == 0:
        raise InputError("`components` is empty. Give numbers such as 1 and 2.")
    reason = ", the result's k"
    return [integer("each of `components`", number, 1, k, reason) - 1 for number in components]


def in_pairs(indices: list[int]) -> list[tuple[int, int]]:
    if len(indices) % 2:
        raise InputError(
            f"this plot draws components in pairs, and has {len(indices)}. Give `components` an "
            "even number of them, from a result whose k is at least 2."
        )
    return list(zip(indices[::2], indices[1::2], strict=True))


def title_of(result: Result, index: int, name: str) -> str:
    """Such as "mode 1 (48.2%)", with the share of the sum of squares where that is known."""
    if is_graph(result):
        return f"eigenvector {index + 1} (λ = {max(2 - result.s[index], 0):.3f})"
    norm = result.report.frobenius_norm
    if not norm:
        return f"{name} {index + 1}"
    share = (result.s[index] / norm) ** 2
    return (
        f"{name} {index + 1} ({share:.1%})"
        if share >= 0.01
        else f"{name} {index + 1} ({share:.2%})"
    )
