"""Kaloorazi & de Lamare's SOR-SVD against R-SVD and TSR-SVD, and its error bound."""

import numpy as np
from common import (
    approximation,
    arguments,
    comm,
    everywhere,
    panels,
    save,
    say,
    shared,
    with_spectrum,
)

import distsvd
from distsvd import bounds
from distsvd.linalg.random import gaussian_rows  # internal: the theorem needs the very sketch used

args = arguments(__doc__, matrix="a matrix file of numerical rank 20, small enough for LAPACK")
K, WIDTHS = 20, [22, 26, 30, 34, 38, 50]
if args.matrix:
    whole = everywhere(distsvd.load(args.matrix).local)
else:
    noise = np.random.default_rng(1).standard_normal((1000, 1000))
    whole = everywhere(with_spectrum(1000, 1000, np.geomspace(1, 1e-9, K)).local)
    whole += 1e-10 * noise / np.linalg.norm(noise, 2)
s, Vh = comm.bcast(np.linalg.svd(whole)[1:] if comm.rank == 0 else None)
A, best, axes = shared(whole), bounds.best_error(s, K), panels(2, 2, 4.5, 3)

say("At ℓ = 38 (the paper: sor matches rsvd, both beat tsr, and the bound is sharp at q = 2)")
for (top, bottom), q in zip(axes.T, (0, 2), strict=True):
    top.semilogy(s[:38], "k-", label="true")
    for name, marker in (("rsvd", "o"), ("sor", "+"), ("tsr", "x")):
        options = {"method": name} | ({} if name == "tsr" else {"power": q})
        results = [distsvd.svd(A, K, oversample=width - K, **options) for width in WIDTHS]
        errors = [np.linalg.norm(whole - approximation(result)) / best for result in results]
        top.semilogy(distsvd.svd(A, 38, oversample=0, **options).s, marker, mfc="none", label=name)
        bottom.semilogy(WIDTHS, errors, marker + "-", mfc="none")
        worst = np.abs(results[4].s / s[:K] - 1).max()
        say(f"  q = {q}  {name:5} error/best {errors[4]:9.4f}   worst value off by {worst:.1e}")
    sketches = {w: Vh @ gaussian_rows((0, 0, 0), 0, len(Vh), w, float) for w in WIDTHS}
    limits = [bounds.sor_error(s, K, w - K, q, sketch=sketches[w]) / best for w in WIDTHS]
    bottom.semilogy(WIDTHS, limits, "k--", label="Theorem 2")
    say(f"  q = {q}  bound/best {limits[4]:15.4f}")
    top.set(title=f"q = {q}", xlabel="index", ylabel="singular value")
    bottom.set(xlabel="ℓ", ylabel="Frobenius error / best")
    top.legend()
    bottom.legend()
save(axes, args.figures / "sor-svd.png")
