"""A 2-D advection–diffusion solver that computes its POD modes as it runs."""

import numpy as np
from common import arguments, comm, everywhere, my_rows, panels, picture, save, say

import distsvd

N, STEPS, K = 128, 3000, 8


def step(u, heat):
    """One explicit step on a periodic grid whose lines are split over the processes."""
    up, down = (comm.rank - 1) % comm.size, (comm.rank + 1) % comm.size
    above, below = comm.sendrecv(u[-1], down, source=up), comm.sendrecv(u[0], up, source=down)
    left, right = np.roll(u, 1, axis=1), np.roll(u, -1, axis=1)
    diffusion = np.vstack([above, u[:-1]]) + np.vstack([u[1:], below]) + left + right - 4 * u
    return 0.995 * u + 0.15 * diffusion - 0.2 * (u - left) + heat


args = arguments(__doc__)
y, x = (grid[my_rows(N)] for grid in np.mgrid[0:N, 0:N] / N)
u, sketch, stored = np.zeros_like(x), distsvd.Sketch(K), []
for n in range(STEPS):
    u = step(u, np.exp(-((x - 0.25) ** 2 + (y - 0.5 - 0.25 * np.sin(n / 80)) ** 2) / 0.004))
    if n % 5 == 0:
        sketch.add_columns(u.ravel())
        stored.append(u.ravel())  # only for the comparison below

streamed = sketch.svd(center="rows")
exact = distsvd.svd(distsvd.RowMatrix(np.column_stack(stored)), K, center="rows")
say(f"values agree to {np.abs(streamed.s / exact.s - 1).max():.1e}")
say(f"estimated error {streamed.report.relative_error:.4f}, best {exact.report.relative_error:.4f}")

axes = panels(2, 4, 2, 2.2)
for row, name, result in zip(axes, ("in situ", "stored"), (streamed, exact), strict=True):
    for i, (panel, mode) in enumerate(zip(row, everywhere(result.U).T, strict=False), start=1):
        limit = np.abs(mode).max()
        picture(
            panel, mode.reshape(N, N), f"{name}, mode {i}", cmap="RdBu_r", vmin=-limit, vmax=limit
        )
save(axes, args.figures / "in-situ.png")
