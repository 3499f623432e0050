"""The inputs of docs/text.md, and what its commands should find."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.preprocessing import normalize
from support import lapack

import distsvd
from manual import pages

SUBJECTS = ["rocket orbit", "goal keeper", "flour oven", "violin chord"]


def _save_posts(name, line):
    """Post i is on subject i % 4. Every post has the word "post", and one word of its own."""
    rng = np.random.default_rng(0)
    Path(name).mkdir()
    for number in range(1600):
        own = SUBJECTS[number % 4].split()
        vocabulary = [*own * 30, *(f"{word}{j}" for word in own for j in range(30))]
        words = [*rng.choice(vocabulary, 20), "post", f"name{number}"]
        Path(name, f"{number}.txt").write_text(" ".join(words))


def _count_words(name, line):
    """By the guide's own program."""
    if "CountVectorizer" not in line:
        _save_posts("posts", line)
        exec(pages.programs(pages.manual()["text.md"], "py")[0], {})


def _posts_to_count(name, line):
    if "CountVectorizer" in line:
        _save_posts(name, line)


WRITERS = {"posts": _posts_to_count, "posts.h5ad": _count_words}
AFTER_FRAGMENTS = {"text.md": 'assert anndata.read_h5ad("queries.h5ad").X.sum() == 4'}
AFTER_PROGRAMS = {
    "text.md": """
assert (cosines["goal keeper"].nlargest(5).index % 4 == 1).all()
assert len(set(zip(topics, documents.index % 4))) == 4
"""
}


def _weighted(name):
    counts = anndata.read_h5ad("posts.h5ad").X.toarray()
    documents = np.count_nonzero(counts, axis=0)
    kept = (documents >= 5) & (documents <= 1500)
    return TfidfTransformer().fit(counts[:, kept]).transform(anndata.read_h5ad(name).X[:, kept])


def check(source, options, printed):
    if source not in ("posts.h5ad", "lsa"):
        return False
    result = distsvd.load_result("lsa")
    if options["command"] == "svd":
        np.testing.assert_allclose(result.s, lapack(_weighted(source))[:100], rtol=1e-6)
    elif options["command"] == "project":
        expected = normalize(_weighted("queries.h5ad") @ result.Vh.T)
        np.testing.assert_allclose(pd.read_csv("queries.csv", index_col=0), expected, atol=1e-9)
    else:
        assert Path(options["output"]).read_bytes().startswith(b"\x89PNG")
    return True
