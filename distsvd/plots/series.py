"""The modes' coefficients against time, and against each other."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from distsvd._base import Array, InputError
from distsvd.api.result import Result
from distsvd.labels import calendar
from distsvd.labels.axis import Axis
from distsvd.plots import sides
from distsvd.plots.canvas import (
    BLUE,
    MOST_AS_VECTORS,
    RED,
    caption_of,
    new_figure,
    with_fonts,
    without_box,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS = 50_000
_MOST_BARS = 150


def _times(axis: Axis, count: int) -> tuple[Array, str]:
    """Where the snapshots lie, and what that is. Dates that NumPy lacks become years."""
    if time := calendar.time_of(axis):
        if time.values.dtype.kind == "M":
            return time.values, "time"
        with suppress(InputError):
            dates = calendar.dates_of(time)
            name = calendar.calendar_of(time)
            if name in ("standard", "proleptic_gregorian") and min(dates).year > 1582:
                return np.array([date.isoformat() for date in dates], "datetime64[s]"), "time"
            return calendar.years_of(time), f"year ({name} calendar)"
    own = axis.grids[0].along(axis.grids[0].dims[0]) if axis.is_line else None
    if own and own.values.dtype.kind in "iuf":
        return own.values, caption_of(own)
    return np.arange(count), "snapshot"


def _in_order(result: Result) -> tuple[Array, Array, str]:
    """The snapshots that are drawn, their times in ascending order, and what those are."""
    vectors, axis = sides.snapshot_side(result)
    times, name = _times(axis, len(vectors))
    order = np.argsort(times, kind="stable")[:: -(-len(times) // _MOST_POINTS)]
    return order, times[order], name


def _label_times(axes: "Axes", times: Array, name: str) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    if times.dtype.kind == "M":
        locator = AutoDateLocator(minticks=3, maxticks=9)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.set_xlabel(name, fontsize=9)


def _coefficient(result: Result, index: int, order: Array) -> Array:
    return np.asarray(np.real(sides.snapshot_side(result).vectors[order, index]) * result.s[index])


def coefficients(
    result: Result, count: int = 6, *, components: Sequence[int] | None = None
) -> "Figure":
    """Draw each mode's coefficient against time. The call is local.

    Without times, the snapshots are numbered from 0.

    Parameters
    ----------
    result : Result
        A whole result, from one process or from `distsvd.load_result`.
    count : int, default=6
        The number of modes to draw, if the result has so many.
    components : sequence of int, default=None
        The modes to draw, counted from 1, in place of the first `count`.

    Returns
    -------
    matplotlib.figure.Figure
        The picture, which is neither shown nor saved.

    Raises
    ------
    InputError
        If `count` or `components` is out of range, or Matplotlib is not installed.

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd import plots, svd
    >>> result = svd(np.random.default_rng(0).standard_normal((30, 20)), 4, center="rows")
    >>> len(plots.coefficients(result, components=[1, 3]).axes)
    2
    """
    indices = sides.chosen(result, count, components)
    order, times, name = _in_order(result)
    figure = new_figure(8, 1.15 * len(indices) + 0.6)
    panels = figure.subplots(len(indices), sharex=True, squeeze=False)[:, 0]
    for index, axes in zip(indices, panels, strict=True):
        axes.axhline(0, color="0.7", linewidth=0.6)
        axes.plot(times, _coefficient(result, index, order), color=BLUE, linewidth=1)
        title = sides.title_of(result, index, "PC" if sides.is_on_a_map(result) else "mode")
        axes.set_ylabel(title.replace(" (", "\n("), fontsize=9)
        axes.margins(x=0)
        axes.tick_params(labelsize=8)
        without_box(axes)
    _label_times(panels[-1], times, name)
    figure.align_ylabels()
    return with_fonts(figure)


def draw_index(axes: "Axes", result: Result, index: Array, label: str) -> None:
    """A value for each snapshot, red above zero and blue below."""
    order, times, name = _in_order(result)
    values = np.real(index[order])
    steps = np.diff(np.unique(times))
    if len(values) <= _MOST_BARS and len(steps):
        axes.bar(times, values, steps.min() * 0.85, color=np.where(values < 0, BLUE, RED))
    else:
        for colour, where in ((RED, values >= 0), (BLUE, values <= 0)):
            axes.fill_between(
                times, values, where=where, interpolate=True, color=colour, linewidth=0
            )
    limit = 1.08 * float(np.nan_to_num(np.abs(values)).max()) or 1
    axes.axhline(0, color="0.2", linewidth=0.6)
    axes.set_ylim(-limit, limit)
    axes.margins(x=0.005)
    axes.set_ylabel(label.replace(" ", "\n", 1), fontsize=9)
    axes.tick_params(labelsize=8)
    without_box(axes)
    _label_times(axes, times, name)


def phase(result: Result, *, components: Sequence[int] = (1, 2)) -> "Figure":
    """Draw the coefficients of pairs of modes against each other. The call is local.

    The path is coloured by time. That of a travelling wave's two modes is a circle.

    Parameters
    ----------
    result : Result
        A whole result, from one process or from `distsvd.load_result`.
    components : sequence of int, default=(1, 2)
        The modes, counted from 1 and taken in pairs.

    Returns
    -------
    matplotlib.figure.Figure
        The picture, which is neither shown nor saved.

    Raises
    ------
    InputError
        If `components` has an odd length or a number above k, or Matplotlib is not installed.

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd import plots, svd
    >>> result = svd(np.random.default_rng(0).standard_normal((30, 20)), 4, center="rows")
    >>> plots.phase(result, components=(3, 4)).axes[0].get_xlabel().partition(" (")[0]
    'coefficient of mode 3'
    """
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

    pairs = sides.in_pairs(sides.chosen(result, 2, components))
    order, times, name = _in_order(result)
    are_dates = times.dtype.kind == "M"
    across = min(len(pairs), 3)
    down = -(-len(pairs) // across)
    figure = new_figure(4 * across + 1.2, 3.9 * down, "compressed")
    for number, pair in enumerate(pairs, 1):
        axes = figure.add_subplot(down, across, number)
        x, y = (_coefficient(result, index, order) for index in pair)
        axes.plot(x, y, color="0.75", linewidth=0.5, zorder=1, rasterized=len(x) > MOST_AS_VECTORS)
        size = 16 if len(x) < 500 else 4
        shades = date2num(times) if are_dates else times
        drawn = axes.scatter(x, y, size, shades, linewidths=0, rasterized=len(x) > MOST_AS_VECTORS)
        axes.set_xlabel(sides.title_of(result, pair[0], "coefficient of mode"))
        axes.set_ylabel(sides.title_of(result, pair[1], "coefficient of mode"))
        axes.set_box_aspect(1)
        # The two modes of a travelling wave have nearly equal values, and their path is a circle.
        if result.s[min(pair)] < 1.5 * result.s[max(pair)]:
            axes.set_aspect(1, adjustable="datalim")
    bar = figure.colorbar(drawn, ax=figure.axes, label=name, shrink=0.85 / down)
    if are_dates:
        locator = AutoDateLocator()
        bar.set_ticks(locator)
        bar.formatter = ConciseDateFormatter(locator)
    return with_fonts(figure)
