"""POD of flow snapshots: the vorticity of a generated vortex street, or your own file."""

import numpy as np
from common import arguments, everywhere, my_rows, panels, picture, save, say

import distsvd


def vortex_street(shape, steps=200):
    y, x = (
        g.ravel()[my_rows(g.size), None]
        for g in np.mgrid[-2 : 2 : shape[0] * 1j, 0 : 10 : shape[1] * 1j]
    )
    t, spread = np.linspace(0, 12, steps), 0.12 + 0.025 * x

    def row_of_vortices(side):
        along = (x - t + 0.75 * side) % 3 - 1.5
        return side * np.exp(-(along**2 + (y - 0.5 * side) ** 2) / spread) / spread

    return distsvd.RowMatrix((row_of_vortices(1) + row_of_vortices(-1)) * np.tanh(x))


args = arguments(__doc__, snapshots="an array of shape (time, y, x)", variable="its name")
shape = (100, 250)
A = (
    distsvd.load(args.snapshots, variable=args.variable, snapshot_axis=0)
    if args.snapshots
    else vortex_street(shape)
)
result = distsvd.svd(A, energy=0.999, center="rows")
say(f"{result.report.k} modes hold {result.report.energy:.2%} of the fluctuation energy")

modes, axes = everywhere(result.U), panels(3, 2, 4, 1.8)
for panel, mode, value in zip(axes.flat, modes.T, result.s, strict=False):
    limit, share = np.nanmax(np.abs(mode)), (value / result.report.frobenius_norm) ** 2
    field = mode.reshape(result.report.row_shape or shape)
    picture(panel, field, f"{share:.1%} of the energy", cmap="RdBu_r", vmin=-limit, vmax=limit)
save(axes, args.figures / "vortex-street.png")
