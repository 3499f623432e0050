"""Vakhrushev, "Comparison of Fast Low-rank Approximation and Approximate SVD Methods"."""

import numpy as np
from common import approximation, arguments, panels, photograph, picture, save, say, shared
from scipy import sparse
from skimage.metrics import structural_similarity

import distsvd

METHODS = {
    "optimal": {"tol": 1e-9},
    "rsvd": {"method": "rsvd", "oversample": 0, "power": 0},
    "deflation": {"method": "deflation"},
    "block-power": {"method": "block-power"},
    "block-krylov": {"method": "block-krylov"},
}
# The paper's figures, in that order: mean SSIM on its flower images, and errors on LastFM Asia.
SSIM = {10: [0.626, 0.464, 0.626, 0.626, 0.626], 50: [0.848, 0.688, 0.848, 0.848, 0.848]}
FROBENIUS = {
    10: [221.368, 233.175, 221.375, 221.386, 221.368],
    50: [206.469, 225.266, 206.494, 206.497, 206.469],
}
SPECTRAL = {
    10: [17.6278, 35.1933, 17.7188, 17.8391, 17.6278],
    50: [10.3101, 26.4561, 10.4405, 10.4563, 10.3101],
}


def random_graph(n=7624, edges=27_806):
    popularity = np.arange(5, n + 5) ** -0.6
    ends = np.random.default_rng(0).choice(n, (2, edges), p=popularity / popularity.sum())
    A = sparse.csr_array((np.ones(edges), tuple(ends)), shape=(n, n))
    return shared((A + A.T).sign())


args = arguments(__doc__, image="an image file", graph="lastfm_asia_edges.csv")
image, axes = photograph(args.image), panels(2, 5, 2, 2.2)
say("Image   k  method         SSIM (paper)  relative error  seconds")
for row, k in zip(axes, (10, 50), strict=True):
    for panel, (name, options), theirs in zip(row, METHODS.items(), SSIM[k], strict=True):
        result = distsvd.svd(shared(image), k, **options)
        rebuilt, report = approximation(result), result.report
        ssim = structural_similarity(image, rebuilt, data_range=255)
        say(
            f"{k:9}  {name:12}  {ssim:.3f} ({theirs})  "
            f"{report.relative_error:14.5f}  {report.seconds:7.3f}"
        )
        picture(panel, rebuilt, f"{name}, k = {k}\nSSIM {ssim:.3f}", vmin=0, vmax=255)
save(axes, args.figures / "vakhrushev.png")

A = distsvd.load(args.graph, format="edges", undirected=True) if args.graph else random_graph()
say("" if args.graph else "A random graph stands in for LastFM Asia, so the figures differ.")
say("Graph   k  method        Frobenius (paper)   spectral (paper)  seconds")
for k in (10, 50):
    for (name, options), *theirs in zip(METHODS.items(), FROBENIUS[k], SPECTRAL[k], strict=True):
        result = distsvd.svd(A, k, **options)
        ours = distsvd.estimate_error(A, result)
        errors = f"{ours.frobenius:.3f} ({theirs[0]})  {ours.spectral:.4f} ({theirs[1]})"
        say(f"{k:9}  {name:12}  {errors}  {result.report.seconds:7.3f}")
