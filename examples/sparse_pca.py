"""PCA of a sparse count matrix, which stays sparse."""

import numpy as np
from common import arguments, everywhere, my_rows, panels, save, say
from scipy import sparse

import distsvd


def cells(count=20_000, genes=5000, kinds=6):
    profiles = np.random.default_rng(0).lognormal(0, 0.8, (kinds, genes)) / np.arange(
        20, genes + 20
    )
    profiles = np.cumsum(profiles / profiles.sum(axis=1, keepdims=True), axis=1)
    mine = range(count)[my_rows(count)]
    reads = np.array(
        [profiles[i % kinds, :-1].searchsorted(np.random.default_rng(i).random(200)) for i in mine]
    )
    positions = np.repeat(np.arange(len(mine)), 200), reads.ravel()
    return sparse.csr_array((np.ones(reads.size), positions), shape=(len(mine), genes))


args = arguments(__doc__, counts="a sparse matrix file", with_transpose="if its rows are the genes")
counts = distsvd.load(args.counts, transpose=args.with_transpose).local if args.counts else cells()
model = distsvd.pca(distsvd.RowMatrix(counts.log1p()), 15)
say(f"{model.report.shape} in {model.report.seconds:.2f} s; converged: {model.report.converged}")

axes, scores = panels(1, 2, 4.2, 3.4), everywhere(model.scores)
axes[0].scatter(scores[:, 0], scores[:, 1], c=scores[:, 2], s=2, linewidths=0)
axes[0].set(xlabel="PC 1", ylabel="PC 2", title="cells, coloured by PC 3")
axes[1].bar(range(1, 16), 100 * model.explained_variance_ratio)
axes[1].set(xlabel="component", ylabel="variance (%)")
save(axes, args.figures / "sparse-pca.png")
