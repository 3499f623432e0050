"""AnnData as scanpy's PCA leaves it: as a tree for HDF5 or Zarr, or as an object."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from distsvd._base import AnnData, Array, DataFrame, InputError, Json, PandasArray, import_extra
from distsvd.labels.annotations import Annotation, Table
from distsvd.parallel import memory
from distsvd.parallel.layout import Layout
from distsvd.prepare.features import VariableFeatures
from distsvd.write.exports import anndata_nodes, h5ad_data, hdf5_output
from distsvd.write.exports.anndata_nodes import array_node, marks
from distsvd.write.exports.dataset import north_errors
from distsvd.write.exports.split_array import SplitArray
from distsvd.write.exports.table import labels_of, to_first
from distsvd.write.exports.tree import Node, Tree
from distsvd.write.results import Held

Frame = tuple[list[str], Table]


def _about_genes(held: Held, layout: Layout) -> Table:
    """Collective: this process's rows of var."""
    about = held.contents.columns.annotations_in(layout)
    for name, values in _about_features(held).items():
        about[name] = Annotation(values[layout.mine])
    about.setdefault("highly_variable", Annotation(np.ones(layout.count, bool)))
    return about


def _all_on_first(layout: Layout) -> Layout:
    return Layout(layout.group, np.append(0, np.full(layout.group.size, layout.total)))


def _frames(held: Held) -> tuple[Frame, Frame] | None:
    """Collective: on process 0, the names and annotations of the cells and of the genes."""
    contents = held.contents
    rows = held.rows
    columns = _all_on_first(held.columns)
    cells = [label for part in to_first(rows, labels_of(contents.rows, rows)) for label in part]
    genes = contents.columns.labels_in(columns)
    about_cells = contents.rows.annotations_on_first(rows)
    about_genes = _about_genes(held, columns)
    if rows.group.rank:
        return None
    obs = cells or [*map(str, range(rows.total))], about_cells
    var = genes or [*map(str, range(columns.total))], about_genes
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


def _unstructured(held: Held) -> Tree:
    tree = {"uns": Node(marks("dict")), "uns/pca": Node(marks("dict"))}
    for name, values in _variances(held.report).items():
        tree[f"uns/pca/{name}"] = array_node(values)
    if _about_features(held):
        tree["uns/hvg"] = Node(marks("dict"))
        tree["uns/hvg/flavor"] = Node(marks("string"), np.array(_flavor(held.report)))
    if held.data is not None and held.report.get("log1p"):
        tree["uns/log1p"] = Node(marks("dict"))  # without a base, it is e
    return tree


def _scores(held: Held) -> SplitArray:
    U = held.contents.U
    scoring = held.scoring

    def tiles(rows: slice, columns: slice) -> Array:
        return scoring.of_vectors(U[rows])[:, columns]

    return replace(SplitArray.of_rows(held.rows, U), tiles=tiles)


@contextmanager
def tree_of(held: Held, scratch: Path, legal: Callable[[str], str]) -> Iterator[Tree]:
    """Collective. X waits in the folder `scratch`, and `legal` mends the name of an annotation."""
    contents = held.contents
    rows = held.rows
    columns = held.columns
    tree = {"": Node(marks("anndata"))}
    cells = labels_of(contents.rows, rows)
    tree |= anndata_nodes.frame("obs", rows, cells, contents.rows.annotations_in(rows), legal)
    genes = contents.columns.labels_in(columns)
    tree |= anndata_nodes.frame("var", columns, genes, _about_genes(held, columns), legal)
    tree["obsm"] = Node(marks("dict"))
    tree["obsm/X_pca"] = array_node(_scores(held))
    tree["varm"] = Node(marks("dict"))
    tree["varm/PCs"] = array_node(SplitArray.of_rows(columns, contents.V))
    tree |= _unstructured(held)
    with ExitStack() as stack:
        if held.data is not None:
            arrays = stack.enter_context(h5ad_data.arrays_of(held.data, held.preparation, scratch))
            tree["X"] = Node(marks("csr_matrix") | {"shape": held.data.shape})
            tree |= {f"X/{name}": Node({}, values) for name, values in arrays.items()}
        yield tree


def _legal(name: str) -> str:
    name = name.replace("/", "_")
    return f"_{name}" if name in ("", ".") else name


def write(path: Path, held: Held) -> None:
    with tree_of(held, path.parent, _legal) as tree:
        hdf5_output.write(path, tree, held.rows.group)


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
        if axis.has_labels and ours != [*map(str, theirs)]:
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
