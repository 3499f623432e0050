"""The rows in the planes of pairs of components."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from distsvd._base import Array, InputError, Path
from distsvd.api.result import Result
from distsvd.plots import sides
from distsvd.plots.canvas import BLUE, MOST_AS_VECTORS, literal, new_figure, with_fonts, without_box
from distsvd.plots.colouring import Color, Colouring, colouring_of
from distsvd.plots.row_files import Projected, read_projected

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS = 200_000
_MOST_NAMED = 40
_RUN = 2**14  # rows whose scores are held at a time
# Groups take ten colours in turn, and then the same with the next marker.
_COLOURS = 10
_MARKERS = "o^sv<>"
_MOST_GROUPS = _COLOURS * len(_MARKERS)
_LEGEND_LINES = 20
_GREY = (0.8, 0.8, 0.8, 1.0)


class _Overlay(NamedTuple):
    points: Array
    groups: Array  # the number of each row's, or -1. The fitted rows' groups come first
    new_groups: dict[str, int]  # those that the fitted rows lack


def _shows_vectors(result: Result) -> bool:
    """Whether the rows are drawn at U, as an .eigenvec has them unless the scores were scaled."""
    return sides.is_of_genotypes(result) and not result._solution.scoring.is_scaled


def _points_of(result: Result, rows: Array, indices: list[int]) -> Array:
    """As the exports have them."""
    if _shows_vectors(result):
        return np.asarray(result.U[rows[:, None], indices])
    runs = np.array_split(rows, len(rows) // _RUN + 1)
    of_vectors = result._solution.scoring.of_vectors
    return np.concatenate([np.real(of_vectors(result.U[run])[:, indices]) for run in runs])


def _overlay(
    result: Result, given: Path | ArrayLike, indices: list[int], by: Colouring | None
) -> _Overlay:
    is_file = isinstance(given, str | os.PathLike)
    new = (
        read_projected(given)
        if isinstance(given, str | os.PathLike)
        else Projected(np.asarray(given))
    )
    if (
        new.values.ndim != 2
        or new.values.shape[1] != len(result.s)
        or new.values.dtype.kind not in "iufc"
    ):
        raise InputError(
            f"{given if is_file else '`projected`'} has the shape {new.values.shape}, not a row of "
            f"{len(result.s)} scores for each sample. Give what project made with this result."
        )
    points = np.real(new.values[:, indices])
    if _shows_vectors(result) and new.families is None:
        points = result._solution.scoring.vectors_of(new.values)[:, indices]
    if not (by and by.groups and by.name == "FID" and new.families):
        return _Overlay(points, np.full(len(points), -1), {})
    numbers = {group: number for number, group in enumerate(by.groups)}
    others = sorted(set(new.families) - numbers.keys())
    new_groups = {}
    if len(others) <= _COLOURS:
        new_groups = {group: number for number, group in enumerate(others, len(numbers))}
    numbers |= new_groups
    return _Overlay(points, np.array([numbers.get(f, -1) for f in new.families]), new_groups)


def _with_few_groups(by: Colouring) -> Colouring:
    """Only the largest groups, if there are more than can be told apart."""
    if by.groups is None or len(by.groups) <= _MOST_GROUPS:
        return by
    sizes = np.bincount(by.values[by.values >= 0], minlength=len(by.groups))
    kept = np.sort(np.argsort(-sizes, kind="stable")[: _MOST_GROUPS - 1])
    codes = np.where(np.isin(by.values, kept), np.searchsorted(kept, by.values), -1)
    return Colouring(by.name, codes, [by.groups[j] for j in kept])


def _colours(groups: Array, unknown: tuple[float, ...] = _GREY) -> Array:
    from matplotlib import colormaps

    return np.where(groups[:, None] < 0, unknown, colormaps["tab10"](groups % _COLOURS))


def _draw_points(axes: "Axes", x: Array, y: Array, by: Colouring | None) -> None:
    """`by` has the values of just these points."""
    from matplotlib import colormaps

    size = float(np.clip(1200 / len(x) ** 0.62, 0.8, 28))
    style: dict = {"s": size, "linewidths": 0, "rasterized": len(x) > MOST_AS_VECTORS}
    style["alpha"] = 0.9 if len(x) < 500 else 0.7
    if by is None:
        axes.scatter(x, y, color=BLUE, **style)
    elif by.groups is None:
        palette = colormaps["viridis"].with_extremes(bad=_GREY)
        axes.scatter(x, y, c=by.values, cmap=palette, plotnonfinite=True, **style)
    else:
        markers = by.values // _COLOURS  # -1 for the rows of no group, which lie beneath
        for marker in np.unique(markers):
            own = markers == marker
            shape = _MARKERS[max(marker, 0)]
            axes.scatter(x[own], y[own], c=_colours(by.values[own]), marker=shape, **style)


def _draw_overlay(axes: "Axes", x: Array, y: Array, groups: Array) -> None:
    size = 30 if len(x) < 200 else 8
    fills = _colours(groups, unknown=(1, 1, 1, 0.8))
    style: dict = {"marker": "D", "edgecolors": "black", "linewidths": size / 40}
    axes.scatter(x, y, size, fills, rasterized=len(x) > MOST_AS_VECTORS, **style)


def _add_legend(figure: "Figure", by: Colouring | None, overlay: _Overlay | None) -> None:
    """To the right of the panels, which keep their size."""
    from matplotlib.lines import Line2D

    entries: list[tuple[Artist, str]] = []

    def add(label: str, marker: str, fill: ArrayLike, edge: str = "none") -> None:
        style: dict = {"markerfacecolor": fill, "markeredgecolor": edge}
        entries.append((Line2D([], [], linestyle="", marker=marker, **style), literal(label, 32)))

    title = None
    if by and by.groups is not None:
        title = literal(by.name) or None
        for place, colour in enumerate(_colours(np.arange(len(by.groups)))):
            add(by.groups[place], _MARKERS[place // _COLOURS], colour)
        if (by.values < 0).any():
            add("other", "o", _GREY)
    if overlay:
        for group, number in overlay.new_groups.items():
            add(f"{group[:20]}, projected", "D", _colours(np.array([number]))[0], "black")
        if not np.isin(overlay.groups, list(overlay.new_groups.values())).all():
            add("projected", "D", "white", "black")
    if entries:
        handles, labels = zip(*entries, strict=True)
        columns = -(-len(entries) // _LEGEND_LINES)
        style: dict = {"frameon": False, "fontsize": 9, "handletextpad": 0.2, "columnspacing": 0.8}
        legend = figure.legend(
            handles, labels, loc="outside right center", ncols=columns, title=title, **style
        )
        figure.set_figwidth(figure.get_figwidth() + legend.get_window_extent().width / figure.dpi)


def _default_components(result: Result) -> list[int]:
    """A graph's first eigenvector only follows the degrees."""
    first = 2 if sides.is_graph(result) and len(result.s) > 2 else 1
    return list(range(first, min(first + 1, len(result.s)) + 1))


def scores(
    result: Result,
    *,
    components: Sequence[int] | None = None,
    color: Color | None = None,
    projected: Path | ArrayLike | None = None,
) -> "Figure":
    """Draw the rows in the plane of each pair of components. The call is local.

    Of over 200,000 rows, a random sample is drawn.

    Parameters
    ----------
    result : Result
        A whole result, from one process or from `distsvd.load_result`.
    components : sequence of int, default=None
        The components, counted from 1 and taken in pairs. A single one is drawn against the number
        of the row. The default is the first two, or for a graph the second and third.
    color : str or array_like, default=None
        What colours the rows: the name of an annotation, the label of a column, "@" and the path of
        a file of groups, or a value for each row.
    projected : path or array_like, default=None
        The scores of new rows, as ``project`` gave or wrote them. They are drawn over the others.

    Returns
    -------
    matplotlib.figure.Figure
        The picture, which is neither shown nor saved.

    Raises
    ------
    InputError
        If `components`, `color` or `projected` does not suit the result, or Matplotlib is not
        installed.

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd import pca, plots
    >>> model = pca(np.random.default_rng(0).standard_normal((30, 5)), 2)
    >>> figure = plots.scores(model, color=["treated", "control"] * 15)
    >>> sorted(text.get_text() for text in figure.legends[0].texts)
    ['control', 'treated']
    """
    indices = sides.chosen(
        result, 2, _default_components(result) if components is None else components
    )
    name = "PC" if result.report.analysis == "pca" else "component"
    titles = [sides.title_of(result, index, name) for index in indices]
    by = None if color is None else _with_few_groups(colouring_of(result, color))
    overlay = None if projected is None else _overlay(result, projected, indices, by)
    total = len(result.U)
    # In a random order, so that the last group does not hide the others.
    rows = np.random.default_rng(0).choice(total, min(total, _MOST_POINTS), replace=False)
    points = _points_of(result, rows, indices)
    by = by and by._replace(values=by.values[rows])
    if len(indices) == 1:
        titles.insert(0, "row")
        points = np.column_stack([rows, points])
        if overlay:
            overlay = overlay._replace(
                points=np.column_stack([total + np.arange(len(overlay.points)), overlay.points])
            )
    pairs = sides.in_pairs(list(range(len(titles))))
    across = min(len(pairs), 2 if len(pairs) == 4 else 3)
    down = -(-len(pairs) // across)
    width, height = (5.2, 4.6) if len(pairs) == 1 else (4.2, 3.8)
    figure = new_figure(width * across, height * down)
    for number, (i, j) in enumerate(pairs, 1):
        axes = figure.add_subplot(down, across, number, xlabel=titles[i], ylabel=titles[j])
        axes.locator_params(nbins=6)
        without_box(axes)
        _draw_points(axes, points[:, i], points[:, j], by)
        if overlay:
            _draw_overlay(axes, overlay.points[:, i], overlay.points[:, j], overlay.groups)
        if result.row_labels and total <= _MOST_NAMED:
            for row, point in zip(rows, points[:, [i, j]], strict=True):
                label = literal(result.row_labels[row])
                axes.annotate(label, point, (3, 3), textcoords="offset points", fontsize=7)
    if len(rows) < total:
        figure.suptitle(f"{len(rows):,} of {total:,} rows, chosen at random", fontsize=9)
    if by and by.groups is None:
        figure.set_figwidth(figure.get_figwidth() + 0.8)
        bar = figure.colorbar(
            axes.collections[0], ax=figure.axes, label=literal(by.name, 70), shrink=0.85 / down
        )
        bar.solids.set_alpha(1)  # type: ignore[union-attr]
    _add_legend(figure, by, overlay)
    return with_fonts(figure)
