"""Shao & Holder, "Randomized SVD Project Report": two passes against one, and eigenfaces."""

import numpy as np
from common import arguments, everywhere, panels, picture, save, say, shared, with_spectrum

import distsvd

METHODS = {
    "exact": {"method": "exact"},
    "rsvd": {"method": "rsvd", "power": 0},
    "joint": {"method": "single-pass", "core": "joint"},
    "best": {"method": "single-pass", "core": "best"},
}


def run(A, k, name, oversample=10, **options):
    options |= {} if name == "exact" else {"oversample": oversample}
    return distsvd.svd(A, k, **METHODS[name], **options)


def drawn_faces(count=165, shape=(96, 80)):
    """Cartoon faces with random features and lighting, one to a column."""
    rng, (y, x) = np.random.default_rng(0), np.mgrid[-1 : 1 : shape[0] * 1j, -1 : 1 : shape[1] * 1j]

    def blob(cx, cy, rx, ry):
        return np.clip(5 - 5 * np.hypot((x - cx) / rx, (y - cy) / ry), 0, 1)

    def face(wide, tall, eyes, level, mouth, smile, light):
        skin = blob(0, 0, 0.75 + wide, 0.9 + tall) * (1 + 6 * light * x)
        marks = sum(blob(side * (0.3 + eyes), level - 0.25, 0.14, 0.09) for side in (-1, 1))
        return 160 * skin * (1 - marks - blob(0, 0.45 + 25 * smile * x**2, 0.3 + mouth, 0.09))

    return np.column_stack([face(*rng.normal(0, 0.05, 7)).ravel() for _ in range(count)]), shape


def synthetic(figures):
    axes, ranks, sizes = panels(1, 3), [5, 10, 15, 20, 25, 29], [250, 500, 1000, 1500]
    A = with_spectrum(1000, 1000, np.linspace(1, 0.1, 30))
    noise = [shared(np.random.default_rng(n).random((n, n))) for n in sizes]
    say("Rank-30 matrix, spectral error over σₖ₊₁, mean over k and 3 seeds")
    say("(the report: rsvd is near 1, one pass is worse, and joint beats best)")
    for name in METHODS:
        seconds = [run(noise[2], k, name, assess=False).report.seconds for k in (10, 50, 200)]
        axes[0].semilogy([10, 50, 200], seconds, "o-", label=name)
        axes[1].semilogy(
            sizes, [run(B, 30, name, assess=False).report.seconds for B in noise], "o-"
        )
        reports = [[run(A, k, name, seed=s, estimate=True).report for s in range(3)] for k in ranks]
        errors = np.mean([[r.spectral_error for r in row] for row in reports], axis=1)
        axes[2].plot(ranks, errors, "o-")
        say(f"  {name:6} {np.mean(errors / np.linspace(1, 0.1, 30)[ranks]):.2f}")
    axes[0].set(xlabel="k", ylabel="seconds, 1000×1000")
    axes[1].set(xlabel="size", ylabel="seconds, k = 30")
    axes[2].set(xlabel="k", ylabel="spectral error, rank-30 matrix")
    axes[0].legend()
    save(axes, figures / "shao-holder.png")


def eigenfaces(path, figures):
    if path:
        A = distsvd.load(path)
    else:
        faces, shape = drawn_faces()
        A = shared(faces)
    report = distsvd.svd(A, 30, center="rows").report
    shape = report.row_shape if path else shape
    say(f"Variance in 30 components: {report.energy:.2%} (the report, on 164 Yale faces: 89.7%)")

    axes, face = panels(2, 5, 1.7, 2.2), everywhere(A.local[:, 1])
    picture(axes[1, 0], face.reshape(shape), "original")
    for column, name in enumerate(METHODS, start=1):
        result = run(A, 15, name, 30, center="rows")
        U, mean = everywhere(result.U), everywhere(result.mean)
        picture(axes[1, column], (mean + U @ (U.T @ (face - mean))).reshape(shape), name)
        for i in range(5 * (name == "rsvd")):
            picture(axes[0, i], U[:, i].reshape(shape), f"eigenface {i + 1}")
    save(axes, figures / "eigenfaces.png")

    axes, extra, ranks = panels(1, 2), [5, 10, 30, 60], [5, 10, 20, 30]
    for name in METHODS:
        errors = [
            run(A, 15, name, p, center="rows", estimate=True).report.spectral_error for p in extra
        ]
        axes[0].semilogy(extra, errors, "o-", label=name)
        say(f"  {name:6} spectral error at k = 15, p = {extra}:", *(f"{e:.0f}" for e in errors))
    reports = [run(A, k, "rsvd", 30, center="rows", estimate=True).report for k in ranks]
    for field in ("spectral_bound", "spectral_error"):
        values = [getattr(report, field) for report in reports]
        axes[1].semilogy(ranks, values, "o-", label=field)
        say(f"  {field} at k = {ranks}:", *(f"{value:.0f}" for value in values))
    axes[0].set(xlabel="oversampling", ylabel="spectral error, k = 15")
    axes[1].set(xlabel="k", ylabel="rsvd, p = 30")
    for panel in axes:
        panel.legend()
    save(axes, figures / "eigenface-errors.png")


args = arguments(__doc__, faces="a quoted glob of face images, such as 'yalefaces/subject*'")
synthetic(args.figures)
eigenfaces(args.faces, args.figures)
