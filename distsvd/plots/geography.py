"""What makes a panel a map: degrees on its axes, its proportions, and coastlines."""

import functools
import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from distsvd._base import Array
from distsvd.labels.grid import Coordinate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REGIONAL = 60  # degrees of longitude, below which a map takes the finer coastlines


def is_angle(coordinate: Coordinate) -> bool:
    """A coordinate that is named like a longitude may still be a distance on a projection."""
    if units := coordinate.attributes.get("units", "").strip():
        return units.lower().startswith(("deg", "rad", "°"))
    return bool(np.abs(coordinate.values).max() <= 720)  # a grid may wrap round, but not twice


def in_one_piece(longitudes: Array) -> Array:
    """Scattered longitudes, cut at their widest gap rather than at the date line or Greenwich."""
    around = np.sort(longitudes % 360)
    gaps = np.diff(around, append=around[0] + 360)
    if gaps.max() <= 360 - np.ptp(longitudes) + 10:  # no cut is clearly better than their own
        return longitudes
    west = around[(gaps.argmax() + 1) % len(around)]
    return np.asarray(west + (longitudes % 360 - west) % 360)


def aspect_of(latitudes: Array) -> float:
    """The length of a degree of latitude over one of longitude, at the middle of the map."""
    middle = (float(latitudes.min()) + float(latitudes.max())) / 2
    return 1 / math.cos(math.radians(min(abs(middle), 70)))


def from_the_pole(longitudes: Array, latitudes: Array, pole: int) -> tuple[Array, Array]:
    """The azimuthal equidistant projection about the north pole (1) or the south pole (−1)."""
    distances = 90 - pole * latitudes
    angles = np.radians(longitudes)
    return distances * np.sin(angles), -pole * distances * np.cos(angles)


def longitude_label(degrees: float, _position: object = None) -> str:
    east = round((degrees + 180) % 360 - 180, 6)
    side = "" if abs(east) in (0, 180) else "E" if east > 0 else "W"
    return f"{abs(east):g}°{side}"


def latitude_label(degrees: float, _position: object = None) -> str:
    north = round(degrees, 6)
    side = "" if north == 0 else "N" if north > 0 else "S"
    return f"{abs(north):g}°{side}" if abs(north) <= 90 else ""


@functools.cache
def coastlines(scales: tuple[str, ...]) -> list[Array]:
    """Natural Earth's, at the first scale that Cartopy has on disk. Nothing is ever downloaded."""
    try:
        import cartopy
        from cartopy.io.shapereader import Reader
    except ImportError:
        return []
    folders = [
        cartopy.config.get(key) for key in ("pre_existing_data_dir", "data_dir", "repo_data_dir")
    ]
    for scale in scales:
        for folder in filter(None, folders):
            file = Path(folder, "shapefiles/natural_earth/physical", f"ne_{scale}_coastline.shp")
            if file.is_file():
                shapes = Reader(str(file)).geometries()
                lines = (line for shape in shapes for line in getattr(shape, "geoms", [shape]))
                return [np.asarray(line.coords)[:, :2] for line in lines]
    return []


def _add_lines(axes: "Axes", lines: list[Array]) -> None:
    from matplotlib.collections import LineCollection

    if lines:
        drawn = LineCollection(lines, colors="0.15", linewidths=0.5, zorder=3)
        axes.add_collection(drawn, autolim=False)


def dress_map(axes: "Axes") -> None:
    """For a panel of longitude and latitude whose limits are set."""
    from matplotlib.ticker import MaxNLocator

    west, east = axes.get_xlim()
    south, north = axes.get_ylim()
    ticks = int(np.clip(5 * (east - west) / (north - south), 3, 7))
    axes.xaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 3, 6, 10]))
    axes.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 1.5, 2, 3, 5, 10]))
    axes.xaxis.set_major_formatter(longitude_label)
    axes.yaxis.set_major_formatter(latitude_label)
    lines = coastlines(("50m", "110m") if east - west < _REGIONAL else ("110m", "50m"))
    turns = range(math.floor((west + 180) / 360), math.floor((east + 180) / 360) + 1)
    _add_lines(axes, [line + np.array([360 * turn, 0]) for turn in turns for line in lines])


def dress_polar_map(axes: "Axes", pole: int) -> None:
    """For a panel that is drawn `from_the_pole`, and whose limits are set."""
    axes.set(xticks=[], yticks=[])
    around = np.linspace(0, 360, 181)
    for latitude in range(0, 90 * pole, 15 * pole):
        x, y = from_the_pole(around, np.full(len(around), latitude), pole)
        axes.plot(x, y, ":", color="0.3", linewidth=0.5, scalex=False, scaley=False)
        axes.annotate(latitude_label(latitude), (x[0], y[0]), fontsize=7, ha="center")
    lines = (line for line in coastlines(("110m", "50m")) if (pole * line[:, 1]).max() > 0)
    _add_lines(
        axes, [np.column_stack(from_the_pole(line[:, 0], line[:, 1], pole)) for line in lines]
    )
