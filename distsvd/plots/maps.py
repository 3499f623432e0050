"""Pictures of a field: its modes, its mean, and its regression on each principal component."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from distsvd._base import Array, InputError, log
from distsvd.api.result import Result
from distsvd.plots import loadings, series, sides
from distsvd.plots.canvas import caption, literal, new_figure, with_fonts
from distsvd.plots.cuts import Slice
from distsvd.plots.fields import Field, fields_of
from distsvd.plots.plane import Plane
from distsvd.plots.shading import Shading
from distsvd.write.regression import ModeStatistics, statistics_of_modes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Inches around a panel, for its title, its axes and its colour bar.
_SIDE_MARGINS = 1.35
_MARGINS_ABOVE_AND_BELOW = 0.8
_INDEX_HEIGHT = 1.7
# Inches that a colour bar's label of two lines needs. With less, the layout shrinks the map.
_LABEL_HEIGHT = 1.3
# A variable that is this small beside the largest is rounding, as U:z is in a plane flow.
_NEGLIGIBLE = 1e-12


class _Panel(NamedTuple):
    field: Field
    values: Array
    title: str
    shading: Shading
    label: str = ""  # of the colour bar


def _without_empty(fields: list[Field], block: Array, indices: list[int]) -> list[Field]:
    """Without the variables that are zero in all these columns of `block`."""
    if len(fields) == 1:
        return fields
    sizes = [
        max(np.nan_to_num(np.abs(block[field.rows, index])).max() for index in indices)
        for field in fields
    ]
    return [f for f, size in zip(fields, sizes, strict=True) if size >= _NEGLIGIBLE * max(sizes)]


def _title(start: str, field: Field, fields: list[Field]) -> str:
    named = [field.name] if field.name and (len(fields) > 1 or ":" in field.name) else []
    return literal(", ".join([start, *named, *field.surface.where]), 70)


def _draw(axes: "Axes", panel: _Panel) -> None:
    surface = panel.field.surface
    if surface.is_line:
        if panel.shading.is_diverging:
            axes.axhline(0, color="0.7", linewidth=0.6)
        surface.draw_line(axes, panel.values)
        axes.set_ylabel(panel.label, fontsize=9)
    else:
        drawn = surface.draw(axes, panel.values, panel.shading)
        panel.shading.add_bar(axes, drawn, panel.label, surface.ratio)
    axes.tick_params(labelsize=8)
    axes.set_title(panel.title, fontsize=10)


def _panel_size(ratio: float, across: int) -> tuple[float, float]:
    """In inches, with the margins."""
    width = min(6.0 if across == 1 else max(8.4 / across, 2.6), 4.2 / ratio)
    return width + _SIDE_MARGINS, width * ratio + _MARGINS_ABOVE_AND_BELOW


def _in_rows(panels: list[_Panel], variables: int) -> "Figure":
    """A row for each mode if there are several variables."""
    ratio = max(panel.field.surface.ratio for panel in panels)
    across = variables
    if variables == 1 and ratio < 0.28:
        across = 1
    elif variables == 1:
        across = min(len(panels), 2 if ratio < 0.7 or len(panels) == 4 else 3)
    elif variables == len(panels) and ratio < 0.6:
        across = 1
    down = -(-len(panels) // across)
    width, height = _panel_size(ratio, across)
    figure = new_figure(width * across, height * down, "compressed")
    for number, panel in enumerate(panels, 1):
        _draw(figure.add_subplot(down, across, number), panel)
    return with_fonts(figure)


def modes(
    result: Result,
    count: int = 6,
    upwards: bool = False,
    *,
    components: Sequence[int] | None = None,
    slice: Slice | None = None,
) -> "Figure":
    """Draw the leading modes, with a panel for each variable. The call is local.

    A field is drawn on its grid or mesh. For named columns the loadings are drawn as bars, and for
    genotypes along the genome. Of a complex mode, the real part is drawn.

    Parameters
    ----------
    result : Result
        A whole result, from one process or from `distsvd.load_result`.
    count : int, default=6
        The number of modes to draw, if the result has so many.
    upwards : bool, default=False
        Whether to put the first row at the bottom, where no coordinates say which way is up.
    components : sequence of int, default=None
        The modes to draw, counted from 1, in place of the first `count`.
    slice : dict, default=None
        A place at which to cut the field, or a range to show, for some of its coordinates, as in
        ``{"z": 0.5, "x": (-1, 8)}``.

    Returns
    -------
    matplotlib.figure.Figure
        The picture, which is neither shown nor saved.

    Raises
    ------
    InputError
        If `count`, `components` or `slice` does not suit the result, or Matplotlib is not
        installed.

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd import plots, svd
    >>> result = svd(np.random.default_rng(0).standard_normal((30, 20)), 4, center="rows")
    >>> len(plots.modes(result, 2).axes)
    2
    """
    indices = sides.chosen(result, count, components)
    vectors, axis = sides.mode_side(result)
    name = "mode"
    if sides.is_on_a_map(result):
        name = "EOF"
    elif sides.has_modes_on_the_right(result):
        name = "PC" if result.report.analysis == "pca" else "component"
    titles = [sides.title_of(result, index, name) for index in indices]
    if slice is None and sides.is_of_genotypes(result):
        return loadings.along_the_genome(vectors[:, indices], axis, titles)
    if slice is None and loadings.suits(result):
        return loadings.bars(np.real(vectors[:, indices]), axis.labels or [], titles)
    fields = fields_of(axis, len(vectors), slice, upwards=upwards)
    surface = fields[0].surface
    if isinstance(surface, Plane) and surface.is_line and not surface.x and sides.is_field(axis):
        log.info("note: the points have no positions. Decompose with `coordinates` to see them.")
    shown = _without_empty(fields, vectors, indices)
    panels = []
    for index, title in zip(indices, titles, strict=True):
        for field in shown:
            values = field.take(vectors[:, index])
            panels.append(
                _Panel(field, values, _title(title, field, fields), Shading.about_zero(values))
            )
    return _in_rows(panels, len(shown))


def has_mean(result: Result) -> bool:
    """Whether the result holds a mean for each entry of its modes."""
    center = "columns" if sides.has_modes_on_the_right(result) else "rows"
    earlier_steps = ("anomalies", "detrend", "remove_global_mean")
    is_raw = not any(getattr(result.report, step, None) for step in earlier_steps)
    return result.mean is not None and result.report.center == center and is_raw


def mean(result: Result, upwards: bool = False, *, slice: Slice | None = None) -> "Figure":
    """Draw the mean field that centring removed. The call is local.

    Parameters
    ----------
    result : Result
        A whole result, from one process or from `distsvd.load_result`.
    upwards : bool, default=False
        Whether to put the first row at the bottom, where no coordinates say which way is up.
    slice : dict, default=None
        A place at which to cut the field, or a range to show, for some of its coordinates, as in
        ``{"z": 0.5, "x": (-1, 8)}``.

    Returns
    -------
    matplotlib.figure.Figure
        The picture, which is neither shown nor saved.

    Raises
    ------
    InputError
        If the result holds no mean field, as after anomalies, a trend or the global mean were
        removed. Also if `slice` does not suit the result, or Matplotlib is not installed.

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd import plots, svd
    >>> result = svd(np.random.default_rng(0).standard_normal((30, 20)), 4, center="rows")
    >>> plots.mean(result).axes[0].get_title()
    'mean'
    """
    if result.mean is None or not has_mean(result):
        raise InputError(
            "the result holds no mean field. Decompose with `center='rows'`, and without "
            "`anomalies`, `detrend` or `remove_global_mean`."
        )
    means = np.asarray(result.mean)
    fields = fields_of(sides.mode_side(result).axis, len(means), slice, upwards=upwards)
    shown = _without_empty(fields, means[:, None], [0])
    panels = []
    for field in shown:
        values = field.take(means)
        label = caption(field.name, field.units) if field.name else literal(field.units)
        panels.append(
            _Panel(field, values, _title("mean", field, fields), Shading.spanning(values), label)
        )
    return _in_rows(panels, len(shown))


def _statistics(result: Result) -> ModeStatistics:
    """Without maps, unless they lie along the side whose modes are drawn."""
    statistics = statistics_of_modes(result._solution.to_write())
    is_right = statistics.is_transposed == sides.has_modes_on_the_right(result)
    if is_right and sides.has_snapshots(result):
        return statistics
    return statistics._replace(regression=None, correlation=None)


def has_regression(result: Result) -> bool:
    return _statistics(result).regression is not None


def regression(
    result: Result,
    count: int = 1,
    upwards: bool = False,
    *,
    components: Sequence[int] | None = None,
    slice: Slice | None = None,
    correlation: bool = False,
) -> "Figure":
    """Draw the field regressed on each standardised principal component. The call is local.

    A map is in the field's units for one standard deviation of the component, whose series is drawn
    beneath it.

    Parameters
    ----------
    result : Result
        A whole result, from one process or from `distsvd.load_result`.
    count : int, default=1
        The number of modes to draw, if the result has so many.
    upwards : bool, default=False
        Whether to put the first row at the bottom, where no coordinates say which way is up.
    components : sequence of int, default=None
        The modes to draw, counted from 1, in place of the first `count`.
    slice : dict, default=None
        A place at which to cut the field, or a range to show, for some of its coordinates, as in
        ``{"z": 0.5, "x": (-1, 8)}``.
    correlation : bool, default=False
        Whether to draw each point's correlation with the component instead.

    Returns
    -------
    matplotlib.figure.Figure
        The picture, which is neither shown nor saved.

    Raises
    ------
    InputError
        If the result has no such maps, which need snapshots whose mean in time was removed. Also if
        `count`, `components` or `slice` does not suit it, or Matplotlib is not installed.

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd import plots, svd
    >>> result = svd(np.random.default_rng(0).standard_normal((30, 20)), 4, center="rows")
    >>> plots.regression(result).axes[0].get_ylabel()
    'regression'
    """
    indices = sides.chosen(result, count, components)
    statistics = _statistics(result)
    kind = "correlation" if correlation else "regression"
    block = statistics.correlation if correlation else statistics.regression
    if block is None:
        raise InputError(
            f"the result has no {kind} maps. Decompose a field again, with `center='rows'` or "
            "`anomalies`."
        )
    fields = fields_of(sides.mode_side(result).axis, len(block), slice, upwards=upwards)
    shown = _without_empty(fields, block, indices)
    across = min(len(indices), 2 if len(indices) == 4 else 3)
    down = -(-len(indices) // across)
    width, height = _panel_size(max(field.surface.ratio for field in shown), across)
    is_narrow = height - _MARGINS_ABOVE_AND_BELOW < 2 * _LABEL_HEIGHT
    per_deviation = " per\nstandard deviation" if is_narrow else " per standard deviation"
    height = max(height, _LABEL_HEIGHT + _MARGINS_ABOVE_AND_BELOW)
    heights = ([height - _MARGINS_ABOVE_AND_BELOW] * len(shown) + [_INDEX_HEIGHT - 0.6]) * down
    figure = new_figure(width * across, ((height - 0.2) * len(shown) + _INDEX_HEIGHT) * down)
    places = figure.add_gridspec(len(heights), across, height_ratios=heights)
    for number, index in enumerate(indices):
        top = number // across * (len(shown) + 1)
        column = number % across
        for row, field in enumerate(shown, top):
            values = field.take(block[:, index])
            label = kind
            if not correlation and statistics.has_units and field.units:
                label = literal(field.units, 27) + per_deviation
            title = _title(f"{sides.title_of(result, index, 'EOF')} as {kind}", field, fields)
            shading = Shading.about_zero(values, 1 if correlation else None)
            _draw(
                figure.add_subplot(places[row, column]),
                _Panel(field, values, title, shading, label),
            )
        beneath = figure.add_subplot(places[top + len(shown), column])
        series.draw_index(beneath, result, statistics.pcs[:, index], f"standardised PC {index + 1}")
    return with_fonts(figure)
