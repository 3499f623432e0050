"""The conditions and the embeddings of the guide to tables, and the steps of preparation.md."""

from pathlib import Path

import numpy as np
import pandas as pd
from support import gaussian, lapack

import distsvd

EMBEDDINGS = gaussian(90, 24) / np.arange(1, 25) + 1
QUERIES = gaussian(5, 24, seed=1)


def _shards(name, line):
    Path("shards").mkdir()
    for number, rows in enumerate(np.split(EMBEDDINGS, 3)):
        np.save(f"shards/part{number}.npy", rows)


def _shifts(name, line):
    np.savetxt(name, np.resize(["day", "night"], len(pd.read_csv("survey.csv"))), "%s")


WRITERS = {
    "shards/*.npy": _shards,
    "queries.npy": lambda name, line: np.save(name, QUERIES),
    "shifts.txt": _shifts,
}
AFTER_PROGRAMS = {
    "preparation.md": """
whole = np.log1p(np.vstack(MPI.COMM_WORLD.allgather(counts)))
whole /= np.sqrt((whole**2).mean(axis=0))
assert np.allclose(model.s, np.linalg.svd(whole - whole.mean(axis=0))[1][:5])
assert np.allclose(scores, model.scores, atol=1e-4)
"""
}


def singular_values(source, options):
    if source == "shards/*.npy":
        return lapack(EMBEDDINGS - EMBEDDINGS.mean(axis=0))
    if source != "survey.csv" or not options.get("where"):
        return None
    table = pd.read_csv(source, index_col="id")
    is_kept = {"age<60": table["age"] < 60, "row.missing<0.03": table.isna().mean(axis=1) < 0.03}
    kept = table[is_kept[options["where"][0]]]
    assert len(kept) < len(table)
    if options["scale"]:
        kept = kept / kept.std()
    return lapack((kept - kept.mean()).fillna(0).to_numpy())


def check(source, options, printed):
    if options["command"] != "project" or options["input"] != ["queries.npy"]:
        return False
    model = distsvd.load_result(source)
    whitened = (QUERIES - EMBEDDINGS.mean(axis=0)) @ model.Vh.T / model.s
    expected = whitened / np.linalg.norm(whitened, axis=1, keepdims=True)
    np.testing.assert_allclose(np.load(options["output"]), expected, atol=1e-8)
    return True
