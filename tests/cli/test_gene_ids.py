"""New cells' genes are found by their ids, whatever they are called."""

import anndata
import cells
import numpy as np
import pandas as pd
import pytest
from support import command_json, write

pytestmark = pytest.mark.mpi


def save_h5ad(path, X):
    _, ids, symbols, _ = cells.names(X)
    var = pd.DataFrame({"gene_ids": ids}, [f"{symbol}.{j}" for j, symbol in enumerate(symbols)])
    anndata.AnnData(X, var=var).write_h5ad(path)


@pytest.mark.parametrize("renamed", [False, True])
@pytest.mark.parametrize("name, save", [("new.h5", cells.save_h5), ("new.h5ad", save_h5ad)])
def test_genes_in_another_order_or_with_other_symbols(folder, monkeypatch, renamed, name, save):
    X = cells.counts()
    write(cells.save_h5, folder / "old.h5", X)
    flags = ["--normalize-total", "1e4", "--log1p", "-k", "3", "--tol", "1e-10"]
    command_json("pca", folder / "old.h5", *flags, "-o", folder / "out")

    barcodes, *features = cells.names(X)
    if renamed:
        features[1][10:13] = ["G11", "G10", "newly named"]
    reversed_lists = [values[::-1] for values in features]  # three genes share a symbol
    monkeypatch.setattr(cells, "names", lambda X: (barcodes, *reversed_lists))
    write(save, folder / name, X[:, ::-1])
    command_json("project", folder / "out", folder / name, "-o", folder / "new.npy")
    scores = np.load(folder / "out/scores.npy")
    np.testing.assert_allclose(np.load(folder / "new.npy"), scores, atol=1e-7)
