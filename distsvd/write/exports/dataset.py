"""A result as CF's named dimensions and variables, for NetCDF, Zarr or xarray."""

import math

import numpy as np

from distsvd._base import Array, Json, XarrayDataset, import_extra, log
from distsvd.labels import calendar
from distsvd.labels.grid import Coordinate, Grid
from distsvd.parallel import memory
from distsvd.parallel.layout import Layout
from distsvd.write.exports.cf import Dataset, SplitCoordinate, labelled_grids
from distsvd.write.exports.split_array import SplitArray
from distsvd.write.exports.table import own_columns
from distsvd.write.regression import ModeStatistics, statistics_of_modes
from distsvd.write.results import Held

STANDARDIZED = {"long_name": "coefficients of the modes over their deviation", "units": "1"}
_STEPS = (  # which the file's `preparation` names
    *("season", "center", "scale", "anomalies", "remove_global_mean", "detrend", "standardize"),
    *("missing", "weighted", "normalize_total", "log1p", "variable_features", "clip", "tfidf"),
    *("maf", "ld_prune", "laplacian"),
)
# Noise alone gives its mean 1/n of the sum of squares, so this spares records of ten or more.
_NOTABLE_MEAN = 0.1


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
    columns = own_columns(contents.columns, held.columns)
    sides = [
        (contents.U, held.rows, labelled_grids(contents.rows, held.rows, "row")),
        (contents.V, held.columns, labelled_grids(columns, held.columns, "column")),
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
    if report.get("laplacian"):
        eigenvalues = np.array(report["laplacian_eigenvalues"])
        about = {"long_name": "eigenvalues of the normalised Laplacian"}
        found.small.append(Coordinate("laplacian_eigenvalues", ("mode",), eigenvalues, about))
    return found


def _on_first(values: Array | SplitArray) -> Array | None:
    """Collective."""
    return values.on_first() if isinstance(values, SplitArray) else values


def _whole(c: Coordinate) -> Coordinate:
    """Collective: on process 0, with all its values."""
    if not isinstance(c, SplitCoordinate):
        return c
    values = c.holding(c.values).on_first()
    return c if values is None else Coordinate(c.name, c.dims, values, c.attributes)


def as_xarray(held: Held) -> XarrayDataset:
    """Collective: an xarray Dataset on process 0."""
    found = dataset_of(held)
    group = held.rows.group
    entries = sum(math.prod(tall.values.shape) for tall in found.tall)
    need = 2 * entries * held.contents.U.itemsize
    memory.require(group, need if group.rank == 0 else 0, "a Dataset of the modes", "Use export.")
    blocks = [_on_first(tall.values) for tall in found.tall]
    whole_coordinates = [_whole(c) for c in found.coordinates.values()]
    if group.rank:
        return None
    xarray = import_extra("xarray", "labelled", "to_xarray")
    variables = {
        t.name: (t.dims, block, {k: v for k, v in t.attributes.items() if k != "coordinates"})
        for t, block in zip(found.tall, blocks, strict=True)
    }
    variables |= {c.name: (c.dims, c.values, c.attributes) for c in found.small}
    respelt = map(calendar.respelt, whole_coordinates)
    coordinates = {c.name: (c.dims, c.values, c.attributes) for c in respelt}
    plain = xarray.Dataset(variables, coordinates, found.attributes)
    try:
        return xarray.decode_cf(plain, decode_timedelta=False)
    except ValueError:  # such as months since a date, in a calendar whose months differ
        return plain
