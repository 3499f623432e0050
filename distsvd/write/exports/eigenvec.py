"""PLINK 2's .eigenvec, which has each sample's row of U, and the .eigenval beside it."""

from pathlib import Path

from distsvd._base import Array, InputError
from distsvd.labels.axis import Axis
from distsvd.parallel.layout import Layout
from distsvd.write.exports.table import mode_names
from distsvd.write.files import shared_files
from distsvd.write.results import Held

NOT_GENOTYPES = ".eigenvec is for the pca of a PLINK .bed. Write .csv or .parquet instead."


def sample_ids(samples: Axis, analysis: str) -> list[Array]:
    """Every sample's family id and own id. Only the PCA of genotypes has them."""
    found = {c.name: c.values for grid in samples.grids for c in grid.coordinates}
    if analysis != "pca" or not {"FID", "IID"} <= found.keys():
        raise InputError(NOT_GENOTYPES)
    return [found["FID"], found["IID"]]


def write_vectors(path: Path, samples: Axis, layout: Layout, U: Array, analysis: str) -> None:
    """Collective."""
    families, ids = (names[layout.mine].tolist() for names in sample_ids(samples, analysis))
    header = "\t".join(["#FID", "IID", *mode_names("pca", U.shape[1])]) + "\n"
    form = "%s\t%s" + "\t%.6g" * U.shape[1] + "\n"
    lines = (form % (*names, *row.tolist()) for *names, row in zip(families, ids, U, strict=True))
    own_header = header if layout.group.rank == 0 else ""
    shared_files.write_text(path, layout, own_header + "".join(lines))


def write(path: Path, held: Held) -> None:
    """With the scores in place of U, if the user asked to have them scaled."""
    vectors = held.contents.U
    if held.scoring.is_scaled:
        vectors = held.scoring.of_vectors(vectors)
    write_vectors(path, held.contents.rows, held.rows, vectors, held.report["analysis"])


def write_values(path: Path, held: Held) -> None:
    """The eigenvalues of the relationship matrix: s² over the number of variants."""
    values = held.contents.s.astype(float) ** 2 / held.columns.total
    text = "".join(f"{value:.6g}\n" for value in values)
    shared_files.write_text(path, held.rows, text if held.rows.group.rank == 0 else "")
