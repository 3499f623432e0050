"""Conditions on labels, annotations and entries, against NumPy and pandas."""

import numpy as np
import pytest
from scipy import io, sparse
from support import command, command_json, gaussian, lapack, split, stacked, world, write

import distsvd
from distsvd.api.row_matrix import distributed

pd = pytest.importorskip("pandas")
pytestmark = [pytest.mark.mpi, pytest.mark.timeout(120)]
QUALITY = [
    "row.nonzero>=5",
    "column.nonzero>=9",
    "row.sum<28",
    "row.share(0,1)<0.3",
    "column.sum>15",
]


def entries(A):
    store = getattr(A, "_matrix", A).store
    rows = [panel.dense().copy() for _, panel in store.panels()]
    return stacked(np.concatenate([np.zeros((0, A.shape[1])), *rows]))


def labels(A):
    origin = getattr(A, "_matrix", A).origin
    return [x for part in world().collect(origin.rows.labels) for x in part], origin.columns.labels


def counts(seed=0):
    rng = np.random.default_rng(seed)
    chances = np.outer(rng.uniform(0.2, 1, 60), np.linspace(0.9, 0.05, 24))
    return rng.integers(1, 4, chances.shape) * (rng.random(chances.shape) < chances) * 1.0


def passing(X):
    i = np.flatnonzero((X != 0).sum(axis=1) >= 5)
    j = np.flatnonzero((X[i] != 0).sum(axis=0) >= 9)
    i = i[X[np.ix_(i, j)].sum(axis=1) < 28]
    i = i[X[i, :2].sum(axis=1) / X[np.ix_(i, j)].sum(axis=1) < 0.3]
    return i, j[X[np.ix_(i, j)].sum(axis=0) > 15]


def annotated(X):
    anndata = pytest.importorskip("anndata")
    m, n = X.shape
    obs = {"tissue": pd.Categorical(np.resize(["lung", "liver", "gut"], m)), "age": np.arange(m)}
    var = {"highly_variable": np.arange(n) % 2 == 0, "age": np.arange(n)}
    return anndata.AnnData(
        sparse.csr_matrix(X),
        pd.DataFrame(obs, [f"c{i}" for i in range(m)]),
        pd.DataFrame(var, [*map(str, range(n))]),
    )


def saved(X, form, folder):
    path = folder / f"X.{form}"
    if form == "npy":
        write(np.save, path, X)
    elif form == "mtx":
        write(io.mmwrite, path, sparse.coo_array(X))
    elif form == "npz":
        write(sparse.save_npz, path, sparse.csc_array(X))
    elif form == "h5ad":
        write(annotated(X).write_h5ad, path)
    elif form == "csv":
        write(np.savetxt, path, X, delimiter=",")
    elif form == "parquet":
        write(pd.DataFrame(X).rename(columns=str).to_parquet, path, row_group_size=7)
    else:
        path = folder / "tenx"
        write(path.mkdir)
        write(io.mmwrite, path / "matrix.mtx", sparse.coo_array(X.T.astype(int)))
        write((path / "barcodes.tsv").write_text, "".join(f"c{i}\n" for i in range(len(X))))
        write((path / "genes.tsv").write_text, "".join(f"G{j}\t{j}\n" for j in range(X.shape[1])))
    return path


@pytest.mark.parametrize(
    ("form", "memory"),
    [(form, None) for form in ("npy", "mtx", "npz", "h5ad", "csv", "parquet", "10x")]
    + [(form, "20K") for form in ("npy", "h5ad", "parquet", "10x")],
)
def test_conditions_on_entries_act_in_order(folder, form, memory, monkeypatch):
    monkeypatch.setattr("distsvd.read.selection.cutting._PIECE_ENTRIES", 50)
    X = counts()
    i, j = passing(X)
    assert 5 < len(i) < 50 and 5 < len(j) < 20
    A = distsvd.load(saved(X, form, folder), where=QUALITY, memory=memory)
    np.testing.assert_array_equal(entries(A), X[np.ix_(i, j)])
    prefix = "c" if form in ("h5ad", "10x") else ""
    assert labels(A) == ([f"{prefix}{row}" for row in i], [*map(str, j)])
    assert A._matrix.sparse == (form in ("mtx", "npz", "h5ad", "10x"))
    assert A._matrix.store.on_disk == bool(memory)


@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_a_row_matrix_is_selected_from_and_shared_out_anew(kind):
    X = counts()
    i, j = passing(X)
    A = split(X.copy(), kind)
    np.testing.assert_array_equal(entries(distributed(A, where=QUALITY)), X[np.ix_(i, j)])
    np.testing.assert_array_equal(stacked(A.local), X)
    first = distributed(A, where="row=0:11")
    assert min(world().collect(first.layout.count)) > 0
    result = distsvd.svd(A, 3, where=QUALITY)
    np.testing.assert_allclose(result.s, lapack(X[np.ix_(i, j)])[:3], rtol=1e-6)


def test_the_callers_own_anndata_is_left_as_it_was(folder):
    X = counts()
    cells = annotated(X)
    np.testing.assert_array_equal(
        entries(distsvd.load(cells, where=QUALITY)), X[np.ix_(*passing(X))]
    )
    np.testing.assert_array_equal(cells.X.toarray(), X)
    cells.layers["raw"] = cells.X
    write(cells.write_h5ad, folder / "X.h5ad")
    backed = pytest.importorskip("anndata").read_h5ad(folder / "X.h5ad", backed="r")
    distsvd.load(backed, variable="layers/raw", where=QUALITY)  # whose layers are in memory
    np.testing.assert_array_equal(backed.layers["raw"].toarray(), X)


def test_weights_may_be_for_all_the_rows_or_for_those_kept():
    X = gaussian(30, 8)
    w = np.arange(1.0, 31)
    expected = lapack((X * np.sqrt(w[:, None]))[10:22])[:2]
    A = split(X)
    for_all = distsvd.svd(A, 2, where="row=10:21", weights=w[A.rows])
    np.testing.assert_allclose(for_all.s, expected, rtol=1e-6)
    for_kept = distsvd.svd(A, 2, where="row=10:21", weights=w[10:22][for_all.rows])
    np.testing.assert_allclose(for_kept.s, expected, rtol=1e-6)


def patients():
    frame = pd.DataFrame(gaussian(30, 3).round(3), columns=["a", "b", "c"])
    frame.insert(0, "name", [f"p{i}" for i in range(30)])
    frame["tissue"] = np.resize(["lung", "liver", "T cell, naive", None], 30)
    frame["seen"] = [f"20{10 + i // 3}-0{1 + i % 3}-15" for i in range(30)]
    frame["age"] = np.arange(40.5, 70)
    frame.loc[3, "b"] = np.nan
    return frame


@pytest.mark.filterwarnings("ignore::distsvd.ReadWarning")
@pytest.mark.parametrize("form", ["csv", "parquet", "pandas", "stacked"])
def test_the_other_columns_of_a_table_annotate_its_rows(folder, form):
    frame = patients()
    given = frame if form == "pandas" else folder / f"t.{form}"
    options = {"drop_columns": "age"}
    if form == "stacked":
        given = [folder / "x.csv", folder / "y.csv"]
        write(frame[:11].to_csv, given[0], index=False)
        write(frame[11:].to_csv, given[1], index=False)
        options["stack"] = "rows"
    elif form != "pandas":
        write(getattr(frame, f"to_{form}"), given, index=False)
    cases = {
        "tissue=lung,liver": frame.tissue.isin(["lung", "liver"]),
        "tissue=T cell, naive": frame.tissue == "T cell, naive",
        "tissue!=l*": ~frame.tissue.isin(["lung", "liver"]),
        "age<60": frame.age < 60,
        "a>0": frame.a > 0,
        "seen=2012:2014-02": (frame.seen >= "2012") & (frame.seen < "2014-03"),
        "name=p1,p22": frame.name.isin(["p1", "p22"]),
        "row!=p1*": ~frame.name.str.startswith("p1"),
        "row.missing=0": frame.b.notna(),
    }
    if form == "stacked":
        cases["sample=y"] = frame.index >= 11
    for condition, kept in cases.items():
        A = distsvd.load(given, where=condition, **options)
        np.testing.assert_array_equal(entries(A), frame.loc[kept, "a":"c"], condition)
        assert labels(A)[0] == frame.name[kept].tolist()
    with pytest.raises(distsvd.InputError, match=r"rows have .*name, tissue, seen, age"):
        distsvd.load(given, where="organ=lung", **options)
    with pytest.raises(distsvd.InputError, match=r"keeps none of the 30 rows. There are lung, liv"):
        distsvd.load(given, where="tissue=kidney", **options)


def test_the_folders_of_a_parquet_table_annotate_its_rows(folder):
    frame = pd.DataFrame(gaussian(12, 2), columns=["a", "b"]).assign(year=np.repeat([8, 9, 10], 4))
    write(frame.to_parquet, folder / "t", partition_cols=["year"], index=False)
    A = distsvd.load(folder / "t", where="year>=9")
    np.testing.assert_array_equal(entries(A), frame.loc[4:, ["a", "b"]])


def test_an_export_has_the_annotations_of_what_was_kept(folder):
    anndata = pytest.importorskip("anndata")
    X = counts()
    path = saved(X, "h5ad", folder)
    where = ["--where", "highly_variable", "--where", "tissue=lung,gut", "--where", "row.age<40"]
    report = command_json("pca", path, *where, "-k", 2, "--export", folder / "o.h5ad")
    whole = annotated(X)
    kept = whole[(whole.obs.tissue != "liver") & (whole.obs.age < 40), whole.var.highly_variable]
    dense = kept.X.toarray()
    np.testing.assert_allclose(report["singular_values"], lapack(dense - dense.mean(0))[:2], 1e-6)
    assert not report["notes"]
    out = anndata.read_h5ad(folder / "o.h5ad")
    assert out.obs_names.tolist() == kept.obs_names.tolist()
    assert out.obs.tissue.tolist() == kept.obs.tissue.tolist()
    assert out.var.age.tolist() == kept.var.age.tolist()
    np.testing.assert_array_equal(entries(distsvd.load(whole, where=where[1::2])), dense)
    with pytest.raises(distsvd.InputError, match=r"Write row\.age or column\.age"):
        distsvd.load(path, where="age<40")
    with pytest.raises(distsvd.InputError, match="none has a label like 'MT-"):
        distsvd.load(path, where="row.share(MT-*)<0.05")
    with pytest.warns(distsvd.ReadWarning, match="no row has livr"):
        distsvd.load(path, where="tissue=lung,livr")


@pytest.mark.parametrize(
    "content",
    [
        b"c3\nc50\nc7\n",
        b"\xef\xbb\xbfc3\r\n\r\n c7 \r\nc50",
        b'# kept by hand\n"c3"\n"c7"\n"c50"\n"c7"\n',
        "c3\rc7\rc50\r".encode("utf-16"),
    ],
)
def test_a_list_as_people_save_it(folder, content):
    X = counts()
    write((folder / "keep.txt").write_bytes, content)
    path = saved(X, "h5ad", folder)
    A = distsvd.load(path, where=[f"row=@{folder}/keep.txt", "highly_variable"])
    np.testing.assert_array_equal(entries(A), X[[3, 7, 50], ::2])
    assert not A._matrix.origin.notes
    assert distsvd.load(path, where=f"row!=@{folder}/keep.txt").shape == (57, 24)


def test_the_ends_of_edges_are_labels(folder):
    write((folder / "e.txt").write_text, "a b\nb c\nc d\na d\nb d\n")
    where = ["row!=c", "column!=c"]
    flags = ["--format", "edges", "--undirected", "--where", where[0], "--where", where[1]]
    report = command_json("svd", folder / "e.txt", *flags, "-k", 1, "-o", folder / "out")
    np.testing.assert_allclose(report["singular_values"], [2])  # of a triangle
    assert (folder / "out/columns.txt").read_text().split() == ["a", "b", "d"]


@pytest.mark.parametrize("form", ["mtx", "npy", "h5ad"])
def test_project_takes_the_saved_columns_and_every_new_row(folder, form):
    X = counts()
    new = counts(1)
    write((folder / "drop.txt").write_text, "2\n")
    where = ["row.nonzero>=5", "column.nonzero>=9", f"column!=@{folder}/drop.txt"]
    flags = [flag for condition in where for flag in ("--where", condition)]
    out = folder / "out"
    command_json("pca", saved(X, form, folder), *flags, "-k", 3, "-o", out)
    write((folder / "drop.txt").unlink)
    kept = [int(j) for j in (out / "columns.txt").read_text().split()]
    expected = (new[:, kept] - np.load(out / "mean.npy")) @ np.load(out / "Vh.npy").T
    path = saved(new, form, folder)
    for more, rows in (([], slice(None)), (["--where", "row.sum>20"], new.sum(axis=1) > 20)):
        command_json("project", out, path, *more, "-o", folder / "s.npy", "--overwrite")
        np.testing.assert_allclose(np.load(folder / "s.npy"), expected[rows], atol=1e-10)
    for given in (new, new[:, kept]):
        scores = distsvd.load_result(out).project(split(given))
        np.testing.assert_allclose(stacked(scores), expected, atol=1e-10)


def test_a_checkpoint_is_not_resumed_for_another_selection(folder):
    write(np.save, folder / "X.npy", gaussian(200, 90))
    flags = ["-k", 5, "--method", "lanczos", "--max-passes", 4, "--checkpoint-every", 0]
    flags += ["--checkpoint", folder / "state", "--where"]
    assert command("svd", folder / "X.npy", *flags, "row=0:149")[0] == 3
    status, _, err = command("svd", folder / "X.npy", *flags, "row=1:150")
    assert status == 2
    assert "does not match this run" in err


def test_labels_are_read_alike_on_every_process():
    names = ["01", "2", "3", "4", "1", "six"]
    frame = pd.DataFrame(gaussian(6, 2), names, ["a", "b"])
    assert labels(distsvd.load(frame, where="row=1"))[0] == ["1"]
    with pytest.raises(distsvd.InputError, match="keeps none"):
        distsvd.load(frame, where="row=2:3")
    assert labels(distsvd.load(frame[:5], where="row=2:3"))[0] == ["2", "3"]


def test_genes_of_a_matrix_that_is_stored_by_columns(folder):
    cells = annotated(counts())
    cells.X = cells.X.tocsc()
    write(cells.write_h5ad, folder / "X.h5ad")
    A = distsvd.load(folder / "X.h5ad", where=["highly_variable", "tissue=gut", "0>1"])
    kept = [i for i in range(2, 60, 3) if counts()[i, 0] > 1]
    np.testing.assert_array_equal(entries(A), counts()[kept, ::2])
    assert labels(A) == ([f"c{i}" for i in kept], [*map(str, range(0, 24, 2))])
