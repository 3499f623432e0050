"""A result as CF's named dimensions and variables, for a NetCDF file or for xarray."""

import math
import re
from dataclasses import dataclass, field, replace

import numpy as np

from distsvd._base import (
    Array,
    Json,
    XarrayDataset,
    import_extra,
    log,
)
from distsvd.labels import calendar
from distsvd.labels.axis import Axis
from distsvd.labels.grid import Coordinate, Grid
from distsvd.labels.positions import Positions
from distsvd.parallel import memory
from distsvd.parallel.layout import Layout
from distsvd.write.exports.table import to_first
from distsvd.write.regression import ModeStatistics, statistics_of_modes
from distsvd.write.results import Held

STANDARDIZED = {"long_name": "coefficients of the modes over their deviation", "units": "1"}
_MAPS = ("modes", "regression", "correlation")
_TAKEN = re.compile(
    r"mode|(modes|regression|correlation|pcs|scores)(_.*)?"
    r"|singular_values|variance_fraction|north_error"
)
_STEPS = (  # which the file's `preparation` names
    *("season", "center", "scale", "anomalies", "remove_global_mean", "detrend", "standardize"),
    *("missing", "weighted"),
)
# Noise alone gives its mean 1/n of the sum of squares, so this spares records of ten or more.
_NOTABLE_MEAN = 0.1


@dataclass
class Tall:
    """A variable that the processes hold between them: from row `first` on, of a tall block."""

    name: str
    dims: tuple[str, ...]  # its grid's, after or before "mode"
    attributes: Json
    local: Array
    layout: Layout
    first: int
    shape: tuple[int, ...]  # of its grid

    def fetch(self, start: int, stop: int) -> Array:
        """Collective: some positions of its grid, on process 0."""
        span = (0, 0) if self.layout.group.rank else (self.first + start, self.first + stop)
        return self.layout.fetch(self.local, *span)

    def arranged(self, rows: Array, sides: tuple[int, ...]) -> Array:
        return rows.T.reshape(-1, *sides) if self.dims[0] == "mode" else rows.reshape(*sides, -1)


def legal(name: str) -> str:
    """NetCDF allows neither slashes nor control characters, nor most first characters."""
    return re.sub(r"[/\x00-\x20\x7f]|^\W", "_", name) or "_"


@dataclass
class Dataset:
    attributes: Json = field(default_factory=dict)
    sizes: dict[str, int] = field(default_factory=dict)
    coordinates: dict[str, Coordinate] = field(default_factory=dict)
    small: list[Coordinate] = field(default_factory=list)  # variables that process 0 has whole
    tall: list[Tall] = field(default_factory=list)

    def add_grid(self, grid: Grid) -> tuple[tuple[str, ...], Json]:
        """Its dimensions' names here, and the attributes that name its coordinates and mapping.

        What another grid has under the same name, but differently, takes the variable's name too.
        """

        def free(name: str, clashes: bool) -> str:
            return legal(
                f"{name}_{grid.variable or 'input'}" if clashes or _TAKEN.fullmatch(name) else name
            )

        def differs(name: str, c: Coordinate | None) -> bool:
            known = self.coordinates.get(name)
            return bool(
                known
                and c
                and not np.array_equal(known.values, c.values, c.values.dtype.kind == "f")
            )

        names = {
            dim: free(dim, self.sizes.get(dim, size) != size or differs(dim, grid.along(dim)))
            for dim, size in zip(grid.dims, grid.shape, strict=True)
        }
        self.sizes |= zip(names.values(), grid.shape, strict=True)
        further = []
        for c in grid.coordinates:
            if c.is_mapping:
                continue
            dims = tuple(names[dim] for dim in c.dims)
            is_own = c.dims == (c.name,)
            known = self.coordinates.get(c.name)
            clashes = (
                differs(c.name, c) or c.name in self.sizes or bool(known and known.dims != dims)
            )
            name = dims[0] if is_own else free(c.name, clashes)
            further += [name] * (not is_own)
            about = dict(c.attributes)
            for kind, unit in (("latitude", "degrees_north"), ("longitude", "degrees_east")):
                if c is grid.geographic(kind):
                    about = {"units": unit, "standard_name": kind} | about
            self.coordinates[name] = Coordinate(name, dims, c.values, about)
        links = {"coordinates": " ".join(further)} if further else {}
        if mapping := grid.mapping:
            known = self.coordinates.get(mapping.name)
            name = free(mapping.name, bool(known and known.attributes != mapping.attributes))
            self.coordinates[name] = replace(mapping, name=name)
            links["grid_mapping"] = name
        return tuple(names.values()), links

    def add_modes(self, k: int) -> None:
        self.sizes["mode"] = k
        numbers = np.arange(1, k + 1, dtype=np.int32)
        self.coordinates["mode"] = Coordinate("mode", ("mode",), numbers, {"long_name": "mode"})

    def add_block(
        self,
        name: str,
        about: Json,
        local: Array,
        layout: Layout,
        grids: list[tuple[int, Grid]],
        *,
        in_units_of_grid: bool = False,
    ) -> None:
        """A variable for each grid. A map has the mode first, and any other has it last."""
        for first, grid in grids:
            dims, further = self.add_grid(grid)
            dims = ("mode", *dims) if name in _MAPS else (*dims, "mode")
            own = legal(f"{name}_{grid.variable}") if len(grids) > 1 else name
            if in_units_of_grid and "units" in grid.attributes:
                further["units"] = str(grid.attributes["units"])
            self.tall.append(Tall(own, dims, about | further, local, layout, first, grid.shape))


def _with_positions(
    parts: list[tuple[int, Grid]], positions: Positions, layout: Layout, *, whole: bool
) -> list[tuple[int, Grid]]:
    """Collective: on process 0, each grid gets the positions of its points as coordinates."""
    is_first = layout.group.rank == 0
    placed = []
    for first, grid in parts:
        if whole:
            points = positions.points[first : first + grid.size]
        else:
            start, stop = (first, first + grid.size) if is_first else (0, 0)
            points = layout.fetch(positions.points, start, stop)
        coordinates = {c.name: c for c in grid.coordinates}
        if is_first:
            for name, unit, values in zip(positions.names, positions.units, points.T, strict=True):
                about = {"units": unit} if unit else {}
                own = Coordinate(name, grid.dims, values.reshape(grid.shape), about)
                coordinates.setdefault(name, own)
        placed.append((first, replace(grid, coordinates=tuple(coordinates.values()))))
    return placed


def labelled_grids(axis: Axis, layout: Layout, name: str, *, whole: bool) -> list[tuple[int, Grid]]:
    """Collective: the axis's grids. On process 0, a line without a coordinate gets its labels."""
    parts = axis.parts(layout.total, name)
    if axis.positions is not None:
        parts = _with_positions(parts, axis.positions, layout, whole=whole)
    if len(parts) > 1 or len((grid := parts[0][1]).dims) != 1:
        return parts
    if re.fullmatch(r"dim_\d+", grid.dims[0]):
        grid = replace(grid, dims=(name,))
    if axis.labels is not None and not grid.along(grid.dims[0]):
        labels = (
            axis.labels if whole else [x for part in to_first(layout, axis.labels) for x in part]
        )
        time = calendar.time_of(Axis(labels))
        values = time.values if time else np.array(labels, object)
        grid = replace(
            grid, coordinates=(*grid.coordinates, Coordinate(grid.dims[0], grid.dims, values))
        )
    return [(0, grid)]


def north_errors(report: Json) -> tuple[Array, Array]:
    """The fractions of the variance, and their sampling errors by the rule of North et al."""
    norm = report.get("frobenius_norm")
    (m, n) = report["shape"]
    fractions = (
        np.array(report["singular_values"]) / (math.nan if norm is None else norm or 1)
    ) ** 2
    is_transposed = report.get("column_shape") and not report.get("row_shape")
    has_samples_as_rows = is_transposed or (
        report["analysis"] == "pca" and not report.get("row_shape")
    )
    if has_samples_as_rows:
        samples = m - report.get("masked_rows", 0)
    else:
        samples = n - report.get("masked_columns", 0)
    return fractions, fractions * math.sqrt(2 / samples)


def _about_the_mean(report: Json, vectors: Array, layout: Layout, center: str) -> str | None:
    """Collective: a note if much of what the file calls variance is the mean over time.

    `vectors` has a row for each snapshot. The mean of n snapshots holds the part |Σv|²/n of a mode.
    """
    if report.get("center") == center or report.get("anomalies") or report.get("detrend"):
        return None
    present = ~np.isnan(vectors[:, 0])
    sums = layout.group.allreduce(vectors[present].sum(axis=0, dtype=complex))
    count = int(layout.group.allreduce(int(present.sum())))
    share = float(north_errors(report)[0] @ np.abs(sums) ** 2) / count
    if not share > _NOTABLE_MEAN:
        return None
    return (
        f"the mean over time was not removed, and makes up {share:.1%} of what variance_fraction "
        f"divides. For EOFs or POD of the fluctuations, run svd with `center={center!r}`"
    )


def _add_maps(
    found: Dataset, statistics: ModeStatistics, layout: Layout, grids: list[tuple[int, Grid]]
) -> None:
    if (regression := statistics.regression) is not None:
        about = {"long_name": "regression of the anomalies on the standardized coefficients"}
        has_units = statistics.has_units
        found.add_block("regression", about, regression, layout, grids, in_units_of_grid=has_units)
    if (correlation := statistics.correlation) is not None:
        about = {"long_name": "correlation of the anomalies with the coefficients", "units": "1"}
        found.add_block("correlation", about, correlation, layout, grids)


def dataset_of(held: Held) -> Dataset:
    """Collective. The modes are U, unless the field lies along the columns."""
    contents = held.contents
    report = held.report
    s = held.contents.s
    found = Dataset(
        {"Conventions": "CF-1.8", "source": f"distsvd {report['version']} {report['analysis']}"}
    )
    found.attributes["preparation"] = (
        ", ".join(f"{key}={report[key]}" for key in _STEPS if report.get(key)) or "none"
    )
    found.attributes["converged"] = str(report["converged"]).lower().replace("none", "not checked")
    found.add_modes(len(s))
    sides = [
        (contents.U, held.rows, labelled_grids(contents.rows, held.rows, "row", whole=False)),
        (
            contents.V,
            held.columns,
            labelled_grids(contents.columns, held.columns, "column", whole=True),
        ),
    ]
    statistics = statistics_of_modes(held)
    is_transposed = statistics.is_transposed
    modes, (block, layout, grids) = sides[::-1] if is_transposed else sides
    units = {grid.attributes.get("units") for _, grid in modes[2]}
    about = {"long_name": "coefficients of the modes"}
    is_scaled = report.get("scale") or report.get("standardize")
    if len(units) == 1 and None not in units and not is_scaled:
        about["units"] = str(units.pop())
    is_field = len(modes[2]) > 1 or len(modes[2][0][1].dims) > 1
    if is_field or any(c.is_time for _, grid in grids for c in grid.coordinates):
        snapshots_along = "columns" if is_transposed else "rows"
        if note := _about_the_mean(report, block, layout, snapshots_along):
            found.attributes["comment"] = note
            if layout.group.rank == 0:
                log.warning("note: %s", note)
    found.add_block("modes", {"long_name": "modes, orthonormal under the weights"}, *modes)
    found.add_block("pcs", about, block * s, layout, grids)
    found.add_block("pcs_standardized", STANDARDIZED, statistics.pcs, layout, grids)
    _add_maps(found, statistics, *modes[1:])
    if held.scoring.is_scaled:
        scores = held.scoring.of_vectors(contents.U)
        found.add_block("scores", {"long_name": "scaled scores of the rows"}, scores, *sides[0][1:])
    fractions, errors = north_errors(report)
    for name, values, meaning in (
        ("singular_values", s, "singular values"),
        ("variance_fraction", fractions, "fraction of the variance"),
        ("north_error", errors, "sampling error of the fraction of the variance"),
    ):
        found.small.append(Coordinate(name, ("mode",), values, {"long_name": meaning}))
    return found


def as_xarray(held: Held) -> XarrayDataset:
    """Collective: an xarray Dataset on process 0."""
    found = dataset_of(held)
    group = held.rows.group
    entries = sum(math.prod(tall.shape) for tall in found.tall) * held.report["k"]
    need = 2 * entries * held.contents.U.itemsize
    memory.require(group, need if group.rank == 0 else 0, "a Dataset of the modes", "Use export.")
    blocks = [tall.fetch(0, math.prod(tall.shape)) for tall in found.tall]
    if group.rank:
        return None
    xarray = import_extra("xarray", "labelled", "to_xarray")
    variables = {
        t.name: (
            t.dims,
            np.array(t.arranged(block, t.shape)),
            {k: v for k, v in t.attributes.items() if k != "coordinates"},
        )
        for t, block in zip(found.tall, blocks, strict=True)
    }
    variables |= {c.name: (c.dims, c.values, c.attributes) for c in found.small}
    respelt = map(calendar.respelt, found.coordinates.values())
    coordinates = {c.name: (c.dims, c.values, c.attributes) for c in respelt}
    plain = xarray.Dataset(variables, coordinates, found.attributes)
    try:
        return xarray.decode_cf(plain, decode_timedelta=False)
    except ValueError:  # such as months since a date, in a calendar whose months differ
        return plain
