"""Modes on positions: which triangles are drawn, and what the panels show."""

import h5py
import numpy as np
import pytest
import xarray as xr
from matplotlib.tri import Triangulation
from scipy.spatial import ConvexHull

import distsvd
from distsvd import plots
from distsvd.plots import cloud
from distsvd.plots.fields import fields_of
from distsvd.plots.shading import Shading
from distsvd.plots.triangles import filled_box, triangulate


def lattice(*lines):
    return np.stack(np.meshgrid(*lines), -1).reshape(-1, len(lines))


def area_drawn(points, is_known=None):
    is_known = np.ones(len(points), bool) if is_known is None else is_known
    a, b, c = (points[triangulate(points, is_known)] @ [1, 1j]).T
    return np.abs(((b - a).conj() * (c - a)).imag).sum() / 2


def in_the_plane(z):
    return np.column_stack([z.real.ravel(), z.imag.ravel()])


def area_within(outline):
    return (outline.conj() * np.roll(outline, -1)).imag.sum() / 2


def rings(radius, count=80):
    """Cells that grow from 1e-4 at the wall to 4 far away."""
    radii = radius + np.geomspace(1e-4, 20, 60)
    return radii[:, None] * np.exp(2j * np.pi * np.arange(count) / count)


def refined_in_blocks():
    blocks = []
    for outer, inner, step in ((8, 4, 1), (4, 2, 1 / 8), (2, 0, 1 / 4)):
        block = lattice(*[np.arange(step / 2 - outer, outer, step)] * 2)
        blocks.append(block[np.abs(block).max(axis=1) > inner])
    return np.vstack(blocks)


@pytest.mark.parametrize(
    "points",
    [
        lattice(np.sinh(np.linspace(-2, 5, 50)), np.sinh(np.linspace(-4, 4, 40))),
        lattice(np.linspace(0, 100, 30), np.geomspace(1e-3, 1, 40)),
        refined_in_blocks(),
        lattice(np.arange(20.0), np.arange(20.0)).repeat(2, axis=0) + 1e6,
    ],
    ids=["graded", "boundary layer", "blocks", "repeated and far away"],
)
def test_a_mesh_without_a_body_has_no_hole(points):
    assert area_drawn(points) == pytest.approx(ConvexHull(points).volume, rel=1e-9)


def test_random_points_have_no_hole():
    points = np.random.default_rng(0).random((5000, 2))
    triangles = triangulate(points, np.ones(5000, bool))
    edges = np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
    edges, uses = np.unique(edges, axis=0, return_counts=True)
    assert np.abs(points[edges[uses == 1]] - 0.5).max(axis=-1).min() > 0.45


def test_exactly_the_cylinder_is_blank():
    z = rings(0.5)
    assert area_drawn(in_the_plane(z)) == pytest.approx(area_within(z[-1]) - area_within(z[0]))


def test_an_aerofoil_is_blank():
    circles = rings(1.104, 160) - 0.1 + 0.08j
    z = circles + 1 / circles  # Joukowski's
    blank = area_within(z[-1]) - area_drawn(in_the_plane(z))
    assert 0.97 < blank / area_within(z[0]) < 1.001


def test_a_step_is_blank():
    points = lattice(np.linspace(-3, 10, 66), np.linspace(-1, 1, 41))
    points = points[(points > -1e-9).any(axis=1)]
    assert area_drawn(points) == pytest.approx(26 - 3, abs=0.05)


def test_one_masked_vector_blanks_the_diamond_of_its_neighbours():
    points = lattice(np.arange(9.0), np.arange(9.0))
    assert area_drawn(points, (points != 4).any(axis=1)) == pytest.approx(64 - 2)


def test_a_box_cut_from_a_mesh_is_cropped_to_what_its_triangles_fill():
    points = in_the_plane(lattice(np.arange(-60, 60), np.arange(-60, 60)) @ [1, 1j] * np.exp(0.4j))
    points = points[(np.abs(points) < [40, 20]).all(axis=1)]
    triangles = triangulate(points, np.ones(len(points), bool))
    box = filled_box(points, triangles)
    assert (np.abs(box) > [[38], [18]]).all()
    inside = lattice(*(np.linspace(low + 1e-9, high - 1e-9, 200) for low, high in box))
    assert (Triangulation(*points.T, triangles).get_trifinder()(*inside.T) >= 0).all()


def test_an_outline_is_not_filled():
    assert area_drawn(in_the_plane(rings(1)[0])) == 0


def test_thinning_keeps_the_coarse_cells_and_the_body(monkeypatch):
    monkeypatch.setattr(cloud, "_MOST_POINTS", 3000)
    fine = lattice(np.linspace(0, 1, 300), np.linspace(0, 1, 300))
    fine = fine[np.hypot(*(fine - 0.5).T) > 0.2]
    coarse = lattice(np.linspace(1.1, 2, 10), np.linspace(0, 1, 11))
    points = np.vstack([coarse, fine])
    kept = cloud.thinned(points)
    assert len(kept) <= 3000 and set(range(len(coarse))) <= set(kept)
    assert area_drawn(points[kept]) == pytest.approx(2 - np.pi * 0.04, abs=0.04)


def result_on(points, mode):
    """Its one mode is a multiple of `mode`, and its mean is 5 + x."""
    places = {
        name: ("cell", line, {"units": "m"}) for name, line in zip("xyz", points.T, strict=False)
    }
    values = np.outer([1, -1, 2, -2], mode) + 5 + points[:, 0]
    places["t"] = ("t", [0, 0.5, 1, 1.5], {"units": "s"})
    field = xr.DataArray(values, places, ("t", "cell"), "u", {"units": "m/s"})
    return distsvd.svd(field, 1, snapshot_axis="t", center="rows")


def drawn_of(result, cut=None):
    (field,) = fields_of(result._solution.contents.rows, len(result.U), cut)
    return field.surface, field.take(result.U[:, 0])


PLANE = lattice(np.linspace(-1, 3, 21), np.linspace(-1, 1, 11))
VOLUME = lattice(np.linspace(-1, 3, 11), np.linspace(-1, 1, 11), np.linspace(0, 1, 6))


@pytest.mark.parametrize("thickness", [[0.05], [0, 0.1]], ids=["centres", "vertices"])
def test_a_plane_case_is_drawn_in_its_plane(thickness):
    points = np.vstack([np.insert(PLANE, 1, y, axis=1) for y in thickness])
    result = result_on(points, points[:, 0] + 0.5)
    figure = plots.modes(result)
    (axes,) = figure.axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x (m)", "z (m)")
    assert (axes.get_xlim(), axes.get_ylim(), axes.get_aspect()) == ((-1, 3), (-1, 1), 1)
    assert axes.get_title() == "mode 1 (100.0%)"
    levels = axes.collections[0].levels
    assert levels[0] == -levels[-1] and levels[-2] < np.abs(result.U).max() <= levels[-1]


def test_a_tilted_plane_keeps_its_distances():
    points = np.column_stack([PLANE, 0.75 * PLANE[:, 1]])
    surface, _ = drawn_of(result_on(points, points[:, 0]))
    np.testing.assert_allclose(np.ptp(surface.points, axis=0), [4, 2.5])


def test_a_volume_is_cut_where_the_title_says(caplog):
    result = result_on(VOLUME, 1 + VOLUME @ [1, 2, 3])
    unit = result.U[0, 0] / (1 + VOLUME[0] @ [1, 2, 3])
    surface, values = drawn_of(result, {"z": 0.33})
    assert surface.where == ["z = 0.33"] and len(values) == 121
    np.testing.assert_allclose(values / unit, 1.99 + surface.points @ [1, 2], atol=1e-9)
    assert plots.modes(result).axes[0].get_title().endswith("z = 0.5")


@pytest.mark.parametrize(
    "cut, words",
    [
        ({"z": 2}, "z runs from 0 to 1"),
        ({"r": 0}, "has only x, y"),
        ({"x": 0, "y": 0}, "one place"),
    ],
)
def test_a_slice_that_cannot_be_drawn_is_refused(cut, words):
    with pytest.raises(distsvd.InputError, match=words):
        plots.modes(result_on(VOLUME, VOLUME[:, 0]), slice=cut)


def test_a_range_narrows_the_picture():
    axes = plots.modes(result_on(PLANE, PLANE[:, 0]), slice={"x": (2.1, -0.1)}).axes[0]
    np.testing.assert_allclose(axes.get_xlim(), (0, 2), atol=1e-12)


def test_a_line_of_points_is_drawn_against_their_position():
    y = np.random.default_rng(0).permutation(40) / 10
    result = result_on(np.column_stack([0 * y + 1, y, 0 * y]), np.sin(y))
    axes = plots.modes(result).axes[0]
    assert axes.get_xlabel() == "y (m)"
    np.testing.assert_array_equal(
        axes.lines[-1].get_xydata().T, [np.sort(y), result.U[y.argsort(), 0]]
    )


def test_the_mean_and_the_coefficients_have_their_units():
    result = result_on(PLANE, PLANE[:, 1])
    contours = plots.mean(result).axes[0].collections[0]
    assert (contours.zmin, contours.zmax) == pytest.approx((4, 8))
    assert contours.colorbar.ax.get_ylabel() == "u (m/s)"
    axes = plots.coefficients(result).axes[0]
    assert axes.get_xlabel() == "t (s)" and list(axes.lines[-1].get_xdata()) == [0, 0.5, 1, 1.5]


def test_a_spike_at_the_wall_does_not_take_all_the_colours():
    values = np.append(np.sin(np.arange(1000)), 50)
    shading = Shading.about_zero(values)
    assert (shading.levels[-1], shading.extend) == (pytest.approx(1), "both")


def test_the_phase_portrait_of_a_wave_is_a_circle():
    angles = 2 * np.pi * np.arange(20) / 20
    result = distsvd.svd(np.cos(angles[:, None] - angles), 2, center="rows")
    axes = plots.phase(result).axes[0]
    np.testing.assert_allclose(np.hypot(*axes.lines[0].get_data()), np.sqrt(10))
    assert axes.get_aspect() == 1 and axes.get_ylabel().endswith("mode 2 (50.0%)")


def test_named_coordinates_give_a_panel_for_each_component_that_is_not_zero(tmp_path):
    x, y = PLANE.T
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file.update(a=x, b=y, u=np.outer([1, 2], x), v=np.outer([1, 2], y), w=np.zeros((2, len(x))))
    options = {"variable": "u,v,w", "snapshot_axis": 0, "coordinates": "a,b"}
    result = distsvd.svd(distsvd.load(tmp_path / "run.h5", **options), 1)
    panels = plots.modes(result).axes
    assert [axes.get_title() for axes in panels] == ["mode 1 (100.0%), u", "mode 1 (100.0%), v"]
    assert panels[1].collections[0].zmax == pytest.approx(result.U[len(x) :].max())
    assert (panels[1].get_xlabel(), panels[1].get_xlim()) == ("a", (-1, 3))
