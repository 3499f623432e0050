"""PLINK 2's .eigenvec, which has each sample's row of U, and the .eigenval beside it."""

from collections.abc import Iterator
from pathlib import Path

from distsvd._base import Array, InputError
from distsvd.labels.axis import Axis
from distsvd.parallel.layout import Layout
from distsvd.write.exports import text_file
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
    families, ids = (names[layout.mine] for names in sample_ids(samples, analysis))
    k = U.shape[1]
    form = "%s\t%s" + "\t%.6g" * k + "\n"
    step = max(text_file.ENTRIES // k, 1)

    def lines() -> Iterator[str]:
        if layout.group.rank == 0:
            yield "\t".join(["#FID", "IID", *mode_names("pca", k)]) + "\n"
        for start in range(0, len(U), step):
            columns = (part[start : start + step].tolist() for part in (families, ids, U))
            rows = zip(*columns, strict=True)
            yield "".join(form % (family, name, *row) for family, name, row in rows)

    text_file.write(path, layout.group, lines())


def write(path: Path, held: Held) -> None:
    """With the scores in place of U, if the user asked to have them scaled."""
    vectors = held.contents.U
    if held.scoring.is_scaled:
        vectors = held.scoring.of_vectors(vectors)
    write_vectors(path, held.contents.rows, held.rows, vectors, held.report["analysis"])


def write_beside(path: Path, held: Held) -> None:
    """The eigenvalues of the relationship matrix: s² over the number of variants."""
    values = held.contents.s.astype(float) ** 2 / held.columns.total
    text = "".join(f"{value:.6g}\n" for value in values)
    shared_files.write_text(path, held.rows, text if held.rows.group.rank == 0 else "")
