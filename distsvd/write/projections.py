"""The scores of new rows, or the coefficients of new columns."""

import numpy as np

from distsvd._base import Array, Path
from distsvd.labels.grid import Coordinate
from distsvd.matrix.distributed import Distributed
from distsvd.parallel.layout import Layout
from distsvd.write.exports import csv, netcdf, new_output, parquet, zarr
from distsvd.write.exports.cf import Dataset, labelled_grids
from distsvd.write.exports.dataset import STANDARDIZED
from distsvd.write.exports.table import Table, labels_of, mode_names, own_columns
from distsvd.write.files import shared_files
from distsvd.write.regression import deviations_of_pcs
from distsvd.write.results import Held

SUFFIXES = (".npy", ".nc", ".zarr", ".csv", ".parquet")


def write(
    path: Path,
    suffix: str,
    new: Distributed,
    values: Array,
    errors: Array | None,
    *,
    fitted: Held,
    analysis: str = "pca",
    overwrite: bool = False,
) -> None:
    """Collective. With `errors`, the values are k×n, which all but `.npy` hold as n×k.

    `fitted` is the result on which they were projected.
    """
    group = new.group
    are_scores = errors is None
    layout = new.layout if are_scores else Layout.even(group, new.shape[1])
    axis = new.origin.rows if are_scores else own_columns(new.origin.columns, layout)
    title = "row" if are_scores else "column"
    local = values if are_scores else np.ascontiguousarray(values.T[layout.mine])
    with new_output(group, path, overwrite=overwrite) as file:
        if suffix == ".npy":
            (shared_files.write_rows if are_scores else shared_files.write_whole)(
                file, layout, values
            )
        elif suffix in (".nc", ".zarr"):
            (dataset := Dataset({"Conventions": "CF-1.8"})).add_modes(local.shape[1])
            grids = labelled_grids(axis, layout, title)
            dataset.add_block(
                "pcs", {"long_name": "coefficients of the modes"}, local, layout, grids
            )
            if not (are_scores and fitted.scoring.is_scaled):
                deviations = deviations_of_pcs(fitted, "rows" if are_scores else "columns")
                standardized = local * (1 / deviations)
                dataset.add_block("pcs_standardized", STANDARDIZED, standardized, layout, grids)
            if errors is not None and len(grids) == 1:
                dims = dataset.tall[0].dims[:-1]
                shape = grids[0][1].shape
                dataset.small.append(Coordinate("relative_error", dims, errors.reshape(shape)))
            (netcdf if suffix == ".nc" else zarr).write_dataset(file, dataset, group)
        else:
            names = mode_names(analysis if are_scores else "svd", local.shape[1])
            if errors is not None:
                names = [*names, "relative_error"]
                local = np.column_stack([local, errors[layout.mine].astype(local.dtype)])
            table = Table(names, layout, labels_of(axis, layout), local.__getitem__, title)
            (csv if suffix == ".csv" else parquet).write_table(file, table)
