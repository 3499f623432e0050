"""AnnData as scanpy's PCA leaves it. Process 0 writes it, a run of rows at a time."""

from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from distsvd._base import (
    AnnData,
    Array,
    DataFrame,
    InputError,
    Json,
    PandasArray,
    import_extra,
)
from distsvd.labels.annotations import Annotation
from distsvd.labels.axis import Axis
from distsvd.parallel import memory
from distsvd.parallel.layout import Layout
from distsvd.prepare.features import VariableFeatures
from distsvd.write.exports import h5ad_data, hdf5_output
from distsvd.write.exports.dataset import north_errors
from distsvd.write.exports.table import labels_of, to_first
from distsvd.write.results import Held

_RUN = 2**20  # entries
Frame = tuple[list[str], dict[str, Annotation]]


def _frame(axis: Axis, labels: list[str] | None, total: int) -> Frame:
    about = axis.annotations() if axis.annotations else {}
    return labels or [*map(str, range(total))], about


def _frames(held: Held) -> tuple[Frame, Frame] | None:
    """Collective: on process 0, the names and annotations of the cells and of the genes."""
    contents = held.contents
    rows = held.rows
    n = held.columns.total
    parts = to_first(rows, labels_of(contents.rows, rows))
    if rows.group.rank:
        return None
    obs = _frame(contents.rows, [label for part in parts for label in part], rows.total)
    var = _frame(contents.columns, contents.columns.labels, n)
    var[1].update({name: Annotation(values) for name, values in _about_features(held).items()})
    var[1].setdefault("highly_variable", Annotation(np.ones(n, bool)))
    return obs, var


def _about_features(held: Held) -> dict[str, Array]:
    """The columns of var that the choice of features gives, if there was one."""
    for step in held.preparation.steps:
        if isinstance(step, VariableFeatures):
            return step.annotations()
    return {}


def _flavor(report: Json) -> str:
    """By scanpy's name, which its plot of the variable genes goes by."""
    return "seurat_v3" if report.get("flavor") == "vst" else "seurat"


def _variances(report: Json) -> dict[str, Array]:
    degrees = max(report["shape"][0] - report["masked_rows"] - 1, 1)
    variance = np.array(report["singular_values"]) ** 2 / degrees
    return {"variance": variance, "variance_ratio": north_errors(report)[0]}


def _marked(node: Any, kind: str, version: str = "0.1.0") -> Any:
    node.attrs.update({"encoding-type": kind, "encoding-version": version})
    return node


def _add_array(group: Any, name: str, values: Array) -> None:
    import h5py

    if values.dtype.kind not in "OU":
        _marked(group.create_dataset(name, data=values), "array", "0.2.0")
        return
    texts = [text.replace("\0", "").encode("utf-8", "replace") for text in values.tolist()]
    node = group.create_dataset(name, data=np.array(texts, object), dtype=h5py.string_dtype())
    _marked(node, "string-array", "0.2.0")


def _add_column(frame: Any, name: str, column: Annotation) -> None:
    if column.missing is not None and column.values.dtype.kind in "OU":
        categories, codes = np.unique(column.values[~column.missing], return_inverse=True)
        column = Annotation(np.full(len(known := ~column.missing), -1), categories)
        column.values[known] = codes
    if column.categories is not None:
        group = _marked(frame.create_group(name), "categorical", "0.2.0")
        group.attrs["ordered"] = column.ordered
        parts = {"codes": column.values}
        parts["categories"] = column.categories
    elif column.missing is not None:
        kind = "boolean" if column.values.dtype.kind == "b" else "integer"
        group = _marked(frame.create_group(name), f"nullable-{kind}")
        parts = {"values": column.values, "mask": column.missing}
    else:
        group = frame
        parts = {name: column.values}
    for key, values in parts.items():
        _add_array(group, key, values)


def _add_frame(file: Any, name: str, frame: Frame) -> None:
    import h5py

    group = _marked(file.create_group(name), "dataframe", "0.2.0")
    columns = {key.replace("/", "_"): v for key, v in frame[1].items() if key != "_index"}
    group.attrs["_index"] = "_index"
    group.attrs.create("column-order", np.array(list(columns), object), dtype=h5py.string_dtype())
    _add_array(group, "_index", np.array(frame[0], object))
    for key, column in columns.items():
        _add_column(group, key, column)


def _add_block(
    file: Any,
    name: str,
    layout: Layout,
    local: Array,
    check: Callable[[], None],
    finish: Callable[[Array], Array] = np.asarray,
) -> None:
    """Collective. The file is None except on process 0, where each run goes through `finish`."""
    step = max(_RUN // local.shape[1], 1)
    if file is not None:
        node = file.create_dataset(name, (layout.total, local.shape[1]), local.dtype)
        _marked(node, "array", "0.2.0")
    for start in range(0, layout.total, step):
        stop = min(start + step, layout.total)
        rows = layout.fetch(local, *((0, 0) if file is None else (start, stop)))
        if file is not None:
            node[start:stop] = finish(rows)
            check()


def write(path: Path, held: Held) -> None:
    frames = _frames(held)
    contents = held.contents
    with (
        hdf5_output.created(path) if frames else nullcontext((None, lambda: None)) as (file, check)
    ):
        if file is not None and frames:
            _marked(file, "anndata")
            for name in ("obsm", "varm", "uns", "uns/pca"):
                _marked(file.create_group(name), "dict")
            for name, frame in zip(("obs", "var"), frames, strict=True):
                _add_frame(file, name, frame)
            for name, values in _variances(held.report).items():
                _add_array(file["uns/pca"], name, values)
            if _about_features(held):
                hvg = _marked(file.create_group("uns/hvg"), "dict")
                _marked(hvg.create_dataset("flavor", data=_flavor(held.report)), "string", "0.2.0")
            if held.data is not None and held.report.get("log1p"):
                _marked(file.create_group("uns/log1p"), "dict")  # without a base, it is e
        if held.data is not None:
            node = None if file is None else _marked(file.create_group("X"), "csr_matrix")
            h5ad_data.add_matrix(node, held.data, held.preparation, check)
        _add_block(file, "obsm/X_pca", held.rows, contents.U, check, held.scoring.of_vectors)
        _add_block(file, "varm/PCs", held.columns, contents.V, check)


def _data_frame(frame: Frame) -> DataFrame:
    import pandas

    def column(a: Annotation) -> PandasArray:
        if a.categories is not None:
            return pandas.Categorical.from_codes(a.values, a.categories, a.ordered)
        if a.missing is None:
            return a.values
        (values := pandas.array(a.values))[a.missing] = None
        return values

    return pandas.DataFrame({name: column(a) for name, a in frame[1].items()}, frame[0])


def _require_same(adata: AnnData, held: Held, frames: tuple[Frame, Frame]) -> None:
    if getattr(adata, "shape", None) != (shape := (held.rows.total, held.columns.total)):
        raise InputError(
            f"to_anndata needs the AnnData that was decomposed, of shape {shape}, or none. "
            "After `where`, give none, or adata[cells, genes].copy() with the names that were kept."
        )
    axes = held.contents.rows, held.contents.columns
    for axis, (ours, _), theirs in zip(
        axes, frames, (adata.obs_names, adata.var_names), strict=True
    ):
        if axis.labels is not None and ours != [*map(str, theirs)]:
            raise InputError(
                "the AnnData's cells or genes are not the result's, in the same order. Give the "
                "one that was decomposed, or none."
            )


def as_anndata(held: Held, adata: AnnData) -> AnnData:
    """Collective: on process 0, `adata` with the result added, or a new AnnData without X."""
    contents = held.contents
    group = held.rows.group
    frames = _frames(held)
    need = 2 * sum(held.report["shape"]) * held.report["k"] * contents.U.itemsize
    memory.require(group, need if frames else 0, "an AnnData of the scores", "Use export.")
    U = held.rows.fetch(contents.U, 0, held.rows.total if frames else 0)
    V = held.columns.fetch(contents.V, 0, held.columns.total if frames else 0)
    if not frames:
        return None
    if adata is None:
        anndata = import_extra("anndata", "labelled", "to_anndata")
        adata = anndata.AnnData(obs=_data_frame(frames[0]), var=_data_frame(frames[1]))
    _require_same(adata, held, frames)
    if about_features := _about_features(held):
        for name, values in about_features.items():
            adata.var[name] = values
        adata.uns["hvg"] = {"flavor": _flavor(held.report)}
    elif "highly_variable" not in adata.var:
        adata.var["highly_variable"] = frames[1][1]["highly_variable"].values
    adata.obsm["X_pca"] = held.scoring.of_vectors(U)
    adata.varm["PCs"] = np.array(V)
    adata.uns["pca"] = _variances(held.report)
    return adata
