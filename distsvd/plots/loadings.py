"""The loadings of named columns, such as genes or terms."""

import re
from typing import TYPE_CHECKING

import numpy as np

from distsvd._base import Array
from distsvd.api.result import Result
from distsvd.labels.axis import Axis
from distsvd.plots import sides
from distsvd.plots.canvas import (
    BLUE,
    MOST_AS_VECTORS,
    RED,
    literal,
    new_figure,
    with_fonts,
    without_box,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOWN_WHOLE = 30
_LARGEST = 15


def _is_a_scale(labels: list[str]) -> bool:
    """Whether they are such as wavelengths or dates, whose order means something."""
    return all(re.match(r"[-+]?\d", label) for label in labels)


def suits(result: Result) -> bool:
    """Whether the entries are drawn by name. Those of a scale are drawn as a line."""
    axis = sides.mode_side(result).axis
    if not axis.labels or sides.is_field(axis):
        return False
    if len(axis.labels) <= _MOST_SHOWN_WHOLE or sides.is_of_documents(result):
        return True
    return not _is_a_scale(axis.labels)


def bars(vectors: Array, labels: list[str], titles: list[str]) -> "Figure":
    """A panel for each column of `vectors`: all its entries in order, or the largest of many."""
    is_whole = len(labels) <= _MOST_SHOWN_WHOLE
    shown = len(labels) if is_whole else _LARGEST
    across = len(titles) if len(titles) <= 4 else 3
    down = -(-len(titles) // across)
    figure = new_figure(2.7 * across + 0.6, (0.18 * shown + 1) * down)
    for number, (vector, title) in enumerate(zip(np.nan_to_num(vectors).T, titles, strict=True)):
        order = np.arange(shown)
        if not is_whole:
            largest = np.argsort(-np.abs(vector), kind="stable")[:shown]
            order = largest[np.argsort(-vector[largest], kind="stable")]
        axes = figure.add_subplot(down, across, number + 1)
        axes.barh(range(shown), vector[order], color=np.where(vector[order] < 0, BLUE, RED))
        axes.axvline(0, color="0.3", linewidth=0.6)
        axes.set_yticks(range(shown), [literal(labels[j]) for j in order])
        axes.set_ylim(shown - 0.4, -0.6)
        axes.locator_params("x", nbins=4)
        axes.tick_params(labelsize=8)
        axes.tick_params("y", length=0, labelleft=not is_whole or number % across == 0)
        axes.set_xlabel(
            "loading" if is_whole else f"largest {shown} of {len(labels):,} loadings", fontsize=9
        )
        axes.set_title(title, fontsize=10)
        without_box(axes)
    return with_fonts(figure)


def along_the_genome(vectors: Array, variants: Axis, titles: list[str]) -> "Figure":
    """A panel for each column of `vectors`, in which a region of long-range LD is a spike."""
    known = variants.annotations() if variants.annotations else {}
    count = len(vectors)
    chromosomes = known["chromosome"].as_text() if "chromosome" in known else np.full(count, "")
    starts = np.append(0, np.flatnonzero(chromosomes[1:] != chromosomes[:-1]) + 1)
    lengths = np.diff(starts, append=count)
    is_shaded = (np.arange(len(starts)) % 2 == 1).repeat(lengths)
    is_many = count > MOST_AS_VECTORS
    style: dict = {"markersize": 2.5 if is_many else 5, "markeredgewidth": 0, "rasterized": is_many}
    figure = new_figure(9, 1.4 * len(titles) + 0.6)
    panels = figure.subplots(len(titles), sharex=True, squeeze=False)[:, 0]
    for axes, vector, title in zip(panels, vectors.T, titles, strict=True):
        for colour, which in ((BLUE, ~is_shaded), ("0.55", is_shaded)):
            axes.plot(np.flatnonzero(which), vector[which], ".", color=colour, **style)
        axes.set_ylabel("loading on\n" + title, fontsize=9)
        axes.margins(x=0.005)
        axes.tick_params(labelsize=8)
        without_box(axes)
    has_room = lengths > count / 100  # for the chromosome's name
    if len(starts) > 1 and has_room.any():
        names = [literal(name.removeprefix("chr")) for name in chromosomes[starts[has_room]]]
        panels[-1].set_xticks((starts + lengths / 2)[has_room], names)
        panels[-1].set_xlabel("chromosome", fontsize=9)
    else:
        panels[-1].set_xlabel("variant, in the order of the input", fontsize=9)
    figure.align_ylabels()
    return with_fonts(figure)
