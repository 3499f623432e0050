"""The colours of a field's values, and their colour bar."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from distsvd._base import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

BLANK = "0.72"  # the grey of land, of a body, and of whatever else has no value
_STEPS = [1, 2, 2.5, 5, 10]  # between levels, times a power of ten
_BANDS = 14  # the most on each side of zero
# A few large values, such as the vorticity at a wall, would leave all the rest pale. The scale
# ends at this quantile if the largest value is more than twice as large.
_BULK = 0.99


@dataclass(frozen=True)
class Shading:
    levels: Array
    is_diverging: bool
    extend: Literal["neither", "both"] = "neither"

    @classmethod
    def about_zero(cls, values: Array, limit: float | None = None) -> "Shading":
        from matplotlib.ticker import MaxNLocator

        sizes = np.abs(values[np.isfinite(values)])
        largest = float(sizes.max(initial=0))
        if limit is None:
            bulk = float(np.quantile(sizes, _BULK)) if largest else 0
            limit = bulk if 0 < 2 * bulk < largest else largest or 1
        upper = np.asarray(MaxNLocator(_BANDS, steps=_STEPS).tick_values(0, limit))
        upper = upper[upper > 0]
        levels = np.concatenate([-upper[::-1], [0], upper])
        return cls(levels, True, "both" if largest > upper[-1] else "neither")

    @classmethod
    def spanning(cls, values: Array) -> "Shading":
        """From the least value to the greatest, or about zero if both signs matter."""
        from matplotlib.ticker import MaxNLocator

        finite = values[np.isfinite(values)]
        if finite.size == 0:
            return cls.about_zero(values)
        low = float(finite.min())
        high = float(finite.max())
        if min(-low, high) >= 0.25 * max(-low, high):
            return cls.about_zero(values)
        if high - low <= 1e-6 * abs(high):
            low -= 0.1 * abs(low)
            high += 0.1 * abs(high)
        return cls(np.asarray(MaxNLocator(2 * _BANDS, steps=_STEPS).tick_values(low, high)), False)

    def for_cells(self) -> dict[str, Any]:
        """Matplotlib's keywords. The two bands beside zero are white, which hides faint noise."""
        from matplotlib import colormaps
        from matplotlib.colors import BoundaryNorm, ListedColormap

        bands = len(self.levels) - 1
        if self.is_diverging:
            distances = np.linspace(0, 0.45, bands // 2)
            colours = colormaps["RdBu_r"](np.concatenate([0.5 - distances[::-1], 0.5 + distances]))
        else:
            colours = colormaps["viridis"](np.linspace(0, 1, bands))
        ends = colormaps["RdBu_r"]([0.0, 1.0]) if self.extend == "both" else colours[[0, -1]]
        palette = ListedColormap(colours).with_extremes(under=ends[0], over=ends[1], bad=BLANK)
        return {"cmap": palette, "norm": BoundaryNorm(self.levels, bands)}

    def for_contours(self) -> dict[str, Any]:
        return self.for_cells() | {"levels": self.levels, "extend": self.extend}

    def add_bar(self, axes: "Axes", drawn: "ScalarMappable", label: str, ratio: float) -> None:
        """As tall as the panel, whose height is `ratio` times its width."""
        from matplotlib.ticker import MaxNLocator, ScalarFormatter

        place = axes.inset_axes((1.02, 0, 0.03 * max(ratio, 1), 1))
        ticks = MaxNLocator(4 if ratio < 0.45 else 6, steps=[1, 2, 5, 10])
        form = ScalarFormatter(useOffset=False)
        form.set_powerlimits((-5, 6))
        bar = axes.figure.colorbar(drawn, cax=place, ticks=ticks, format=form, extend=self.extend)
        bar.minorticks_off()
        bar.ax.tick_params(labelsize=8)
        bar.ax.yaxis.get_offset_text().set(fontsize=8, horizontalalignment="left")
        bar.set_label(label, fontsize=9)
