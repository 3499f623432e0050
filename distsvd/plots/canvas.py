"""Figures, and a user's text on them in whatever script."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

from distsvd._base import import_extra, log
from distsvd.labels.grid import Coordinate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The two ends of the diverging colour map, for what is above and below zero.
RED = "#c43c3c"
BLUE = "#327cb7"
MOST_AS_VECTORS = 2000  # in a PDF or an SVG, more points are an image


def new_figure(width: float, height: float, layout: str = "constrained") -> "Figure":
    """The layout "compressed" is for a grid of panels whose proportions are fixed."""
    # A bare Figure needs no display and leaves pyplot's global state alone.
    figures = import_extra("matplotlib.figure", "plot", "plotting")
    figure = figures.Figure(figsize=(width, height), dpi=150, layout=layout)
    figure.get_layout_engine().set(w_pad=0.08, h_pad=0.08)
    return figure


def literal(label: str, most: int = 24) -> str:
    """A user's label, safe from being read as mathematics."""
    return " ".join(label.split())[:most].replace("$", r"\$")


def caption(name: str, units: str = "") -> str:
    """A quantity with its units, unless its name has them, as `x [m]` does."""
    units = units.replace("degrees_", "degrees ")
    is_said = not units or f"[{units}]" in name or f"({units})" in name
    return literal(name if is_said else f"{name} ({units})", 50)


def caption_of(coordinate: Coordinate) -> str:
    return caption(coordinate.name, coordinate.attributes.get("units", ""))


def without_box(axes: "Axes") -> None:
    axes.spines[["top", "right"]].set_visible(False)


def _lacking(path: str, letters: set[str]) -> set[str]:
    from matplotlib import font_manager

    font = font_manager.get_font(path)
    return {letter for letter in letters if not font.get_char_index(ord(letter))}


def _installed() -> Iterator[str]:
    """Font files, plain sans-serif ones first. Matplotlib's own list may predate them."""
    from matplotlib import font_manager

    paths = font_manager.findSystemFonts()
    yield from sorted(paths, key=lambda path: ("Regular" not in path, "Sans" not in path, path))


def with_fonts(figure: "Figure") -> "Figure":
    """Let its text fall back on installed fonts, for the letters that Matplotlib's own lacks."""
    from matplotlib import font_manager, rcParams
    from matplotlib.text import Text

    texts = figure.findobj(Text)
    letters = {letter for text in texts for letter in text.get_text() if letter.isprintable()}
    letters = _lacking(font_manager.findfont(font_manager.FontProperties()), letters)
    families = list(rcParams["font.family"])
    for path in _installed() if letters else ():
        with suppress(RuntimeError, OSError, NotImplementedError):  # such as a font of bitmaps
            if (left := _lacking(path, letters)) != letters:
                font_manager.fontManager.addfont(path)
                families.append(font_manager.get_font(path).family_name)
                letters = left
        if not letters:
            break
    if letters:
        log.warning(
            "note: no installed font has %s. Install one that has, such as the Noto fonts.",
            " ".join(sorted(letters)[:8]),
        )
    for text in texts:
        text.set_fontfamily(families)
    return figure
