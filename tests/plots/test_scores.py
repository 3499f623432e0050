"""Scores, their colours, projected rows and loadings; and the command's choice of plots."""

import cohorts
import numpy as np
import pandas as pd
import pytest
from support import command, gaussian

import distsvd
from distsvd import plots
from distsvd.plots.colouring import colouring_of


@pytest.fixture(scope="module")
def model():
    return distsvd.pca(pd.DataFrame(gaussian(6, 4), list("abcdef"), list("pqrs")), 4)


def by_abscissa(points):
    points = np.asarray(points)
    return points[np.argsort(points[:, 0])]


def test_each_pair_has_a_panel_with_its_shares_of_the_variance(model):
    panels = plots.scores(model, components=[1, 2, 4, 3]).axes
    drawn = panels[1].collections[0].get_offsets()
    np.testing.assert_allclose(by_abscissa(drawn), by_abscissa(model.scores[:, [3, 2]]))
    assert panels[0].get_ylabel() == f"PC 2 ({model.explained_variance_ratio[1]:.1%})"


def test_each_point_has_the_colour_of_its_group_in_the_legend(model):
    groups = ["g10", "g2", "g2", "", "g10", "g1"]
    figure = plots.scores(model, color=groups)
    (legend,) = figure.legends
    names = [text.get_text() for text in legend.get_texts()]
    assert names == ["g1", "g2", "g10", "other"]
    seen = {}
    for drawn in figure.axes[0].collections:
        for (x, _), colour in zip(drawn.get_offsets(), drawn.get_facecolors(), strict=True):
            seen[np.abs(model.scores[:, 0] - x).argmin()] = colour[:3]
    for row, group in enumerate(groups):
        entry = legend.legend_handles[names.index(group or "other")]
        np.testing.assert_array_equal(seen[row], entry.get_markerfacecolor()[:3])


@pytest.mark.parametrize(
    "text",
    [
        "T cell\nB cell\nNA\nT cell\nB cell\nB cell\n",
        "\ufeffT cell\r\nB cell\r\n\r\nT cell\r\nB cell\r\nB cell\r\n\r\n",
        'id,type\nf,B cell\ne,B cell\nd,"T cell"\nb,B cell\na,T cell\n',
        "a\tT cell\nb\tB cell\nd\tT cell\ne\tB cell\nf\tB cell\ngone\tNK\n",
        "0 a T cell\n0 b B cell\n0 d T cell\n0 e B cell\n0 f B cell\n",
    ],
)
def test_a_file_of_groups_is_read_as_people_save_it(model, tmp_path, text):
    (tmp_path / "g.txt").write_bytes(text.encode())
    by = colouring_of(model, f"@{tmp_path / 'g.txt'}")
    assert by.groups == ["B cell", "T cell"] and list(by.values) == [1, 0, -1, 1, 0, 0]


def test_groups_for_other_rows_are_refused(model, tmp_path):
    (tmp_path / "g.txt").write_text("x\ny\n")
    with pytest.raises(distsvd.InputError, match="2 lines for the result's 6 rows"):
        plots.scores(model, color=f"@{tmp_path / 'g.txt'}")


def test_a_column_colours_by_its_centred_values(model):
    column = gaussian(6, 4)[:, 2]
    np.testing.assert_allclose(colouring_of(model, "r").values, column - column.mean())


def test_many_points_are_an_image():
    many = distsvd.pca(gaussian(3000, 3), 2)
    assert plots.scores(many).axes[0].collections[0].get_rasterized()


@pytest.mark.parametrize("suffix", [".eigenvec", ".csv", ".npy"])
def test_projected_samples_land_on_themselves(tmp_path, suffix):
    bed = cohorts.save(tmp_path / "c", cohorts.calls(16))
    again = tmp_path / f"again{suffix}"
    assert command("pca", bed, "-k", 2, "-o", tmp_path / "r")[0] == 0
    assert command("project", tmp_path / "r", bed, "-o", again)[0] == 0
    result = distsvd.load_result(tmp_path / "r")
    figure = plots.scores(result, color="FID", projected=again)
    fitted, projected = (drawn.get_offsets() for drawn in figure.axes[0].collections)
    np.testing.assert_allclose(by_abscissa(fitted), by_abscissa(result.U))
    np.testing.assert_allclose(projected, result.U, atol=1e-4)
    assert figure.legends[0].get_texts()[-1].get_text() == "projected"


def test_the_largest_loadings_are_named_in_order():
    names = [f"gene{j}" for j in range(50)]
    result = distsvd.pca(pd.DataFrame(gaussian(8, 50), columns=names), 2)
    axes = plots.modes(result, components=[2]).axes[0]
    loadings = pd.Series(result.Vh[1], names)
    largest = loadings[loadings.abs().nlargest(15).index].sort_values(ascending=False)
    assert [label.get_text() for label in axes.get_yticklabels()] == list(largest.index)
    np.testing.assert_allclose([bar.get_width() for bar in axes.patches], largest)


def test_a_graph_is_drawn_by_its_second_and_third_eigenvectors(tmp_path):
    (tmp_path / "ring.edges").write_text("".join(f"{i} {(i + 1) % 12}\n" for i in range(12)))
    flags = ["--format", "edges", "--undirected", "--laplacian", "-k", 3]
    assert command("svd", tmp_path / "ring.edges", *flags, "-o", tmp_path / "r")[0] == 0
    axes = plots.scores(distsvd.load_result(tmp_path / "r")).axes[0]
    np.testing.assert_allclose(np.hypot(*axes.collections[0].get_offsets().T), 6**-0.5)
    assert axes.get_xlabel() == f"eigenvector 2 (λ = {1 - np.cos(np.pi / 6):.3f})"


@pytest.mark.parametrize(
    "flags, words",
    [
        ("--color age", "--color names 'age', which is neither"),
        ("--color @nowhere.txt", "there is no file nowhere.txt"),
        ("--kind modes --color p", "--color does not apply to modes"),
        ("--kind scores --components 1,2,3", "in pairs"),
        ("--components 1,5", "from 1 to 4"),
        ("--kind regression", "no regression maps"),
        ("--projected r/s.npy", "not a row of 4 scores"),
    ],
)
def test_a_plot_that_cannot_be_drawn_is_refused(model, tmp_path, monkeypatch, flags, words):
    monkeypatch.chdir(tmp_path)
    model.save("r")
    status, _, err = command("plot", "r", *flags.split())
    assert status == 2 and words in err
    assert not list(tmp_path.glob("r/*.png"))


def test_a_colour_asks_for_the_scores_alone(model, tmp_path):
    model.save(tmp_path / "r")
    assert command("plot", tmp_path / "r", "--color", "p")[0] == 0
    assert [path.name for path in tmp_path.glob("r/*.png")] == ["scores.png"]


def test_loadings_are_marked_by_chromosome_and_new_families_are_named(tmp_path):
    bed = cohorts.save(tmp_path / "c", cohorts.calls(16), chromosomes=["1"] * 100 + ["7"] * 50)
    result = distsvd.pca(distsvd.load(bed), 2)
    axes = plots.modes(result, 1).axes[0]
    assert [(t.get_position()[0], t.get_text()) for t in axes.get_xticklabels()] == [
        (50, "1"),
        (125, "7"),
    ]
    np.testing.assert_array_equal(axes.lines[1].get_ydata(), result.Vh[0, 100:])
    (tmp_path / "old.eigenvec").write_text("#FID IID PC1 PC2\nsteppe a 0.1 0\nsteppe b nan nan\n")
    figure = plots.scores(result, color="FID", projected=tmp_path / "old.eigenvec")
    assert figure.legends[0].get_texts()[-1].get_text() == "steppe, projected"


@pytest.mark.parametrize(
    "ids, groups", [("uvwxyz", [0, 0, 1, 1, 1, 1]), ("fedcba", [1, 1, 1, 1, 0, 0])]
)
def test_a_column_of_a_table_is_matched_by_name_or_else_by_order(model, tmp_path, ids, groups):
    pd.DataFrame({"site": list("NNSSSS"), "id": list(ids)}).to_csv(tmp_path / "t.csv")
    by = colouring_of(model, f"@{tmp_path / 't.csv'}:site")
    assert (by.name, by.groups, list(by.values)) == ("site", ["N", "S"], groups)
