"""Compress a 30000×22882 image, the size that the AE-RSVDM authors had to scale down."""

import numpy as np
from common import arguments, everywhere, my_rows, panels, picture, save, say

import distsvd


def landscape(m, n):
    """This process's rows of a generated scene, in single precision: 2.7 GB in all."""
    rows, x = my_rows(m), np.linspace(-1, 1, n, dtype=np.float32)
    image = np.empty((rows.stop - rows.start, n), np.float32)
    ridge = 0.15 * np.sin(5 * x) + 0.05 * np.sin(23 * x) + 0.01 * np.sin(170 * x)
    for line, y in zip(image, np.linspace(-1, 1, m, dtype=np.float32)[rows], strict=True):
        sky = np.where((x - 0.4) ** 2 + (1.3 * y + 0.7) ** 2 < 0.04, 255, 170 + 50 * y)
        line[:] = np.where(y > ridge, 70 + 40 * np.sin(60 * (y - ridge) + 9 * x), sky)
    return distsvd.RowMatrix(image)


args = arguments(__doc__, image="an image file", widths="default 20,100,1000")
A = distsvd.load(args.image, dtype="float32") if args.image else landscape(30_000, 22_882)
widths = [int(width) for width in (args.widths or "20,100,1000").split(",")]
(m, n), axes = A.shape, panels(1, len(widths) + 1, 2.2, 3)
step = max(m // 500, 1)
thumbnail = np.s_[-A.rows.start % step :: step]
picture(axes[0], everywhere(A.local[thumbnail, ::step]), f"{m}×{n}")
for panel, k in zip(axes[1:], widths, strict=True):
    U, s, Vh = result = distsvd.svd(A, k, method="lu-power", oversample=0, power=1, assess=False)
    error, saved = result.report.relative_error, m * n / (k * (m + n))
    shown = "under 1%" if error is None else f"{error:.1%}"
    say(f"ℓ = {k}: {saved:.0f} times fewer numbers, error {shown}, {result.report.seconds:.0f} s")
    picture(panel, everywhere(U[thumbnail] * s @ Vh[:, ::step]), f"ℓ = {k}", vmin=0, vmax=255)
save(axes, args.figures / "giant-image.png")
