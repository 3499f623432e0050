"""The inputs of docs/graphs.md, and what its commands should find."""

from pathlib import Path

import numpy as np
from scipy.sparse import csgraph

import distsvd

GROUPS = np.arange(240) % 6


def _edges():
    """The upper triangle of a graph with six groups."""
    chances = np.where(GROUPS[:, None] == GROUPS, 0.4, 0.01)
    return np.triu(np.random.default_rng(0).random(chances.shape) < chances, 1)


def _save_edges(name, line):
    np.savetxt(name, np.argwhere(_edges()), "%d", ",", header="source,target", comments="")


WRITERS = {
    "friends.csv": _save_edges,
    "groups.txt": lambda name, line: np.savetxt(name, GROUPS, "%d"),
}
AFTER_PROGRAMS = {"graphs.md": "assert count == len(set(zip(groups, nodes.index % 6))) == 6"}


def check(source, options, printed):
    if source == "friends.csv":
        laplacian = csgraph.laplacian((_edges() | _edges().T).astype(float), normed=True)
        found = distsvd.load_result("embedding").report.laplacian_eigenvalues
        np.testing.assert_allclose(found, np.linalg.eigvalsh(laplacian)[:16], atol=1e-6)
    elif source == "embedding":
        assert Path(options["output"]).read_bytes().startswith(b"\x89PNG")
    return source in ("friends.csv", "embedding")
