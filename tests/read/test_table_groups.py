"""The columns of a table that sort its rows into groups stay with the result."""

import anndata
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import command, write

import distsvd

pytestmark = pytest.mark.mpi


def survey(m):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(m, 3)), columns=["a", "b", "c"])
    table.insert(0, "species", np.sort(rng.choice(["gentoo", "adélie", "chinstrap"], m)))
    table["island"] = rng.choice(["Dream", "Biscoe", None], m)
    table["person"] = [f"p{i}" for i in range(m)]
    table["class"] = rng.choice([2, 10], m)
    return table


def exported(folder, name, *flags):
    status, _, error = command("pca", folder / name, "-k", 2, "-o", folder / "out", *flags)
    assert status == 0, error
    assert command("export", folder / "out", folder / "x.h5ad")[0] == 0
    return anndata.read_h5ad(folder / "x.h5ad").obs


def assert_groups(obs, table):
    assert sorted(obs) == ["class", "island", "species"]  # and no column that names each row
    for name in obs:
        assert obs[name].isna().tolist() == table[name].isna().tolist()
        assert obs[name].dropna().tolist() == table[name].dropna().tolist()


@pytest.mark.parametrize("m", [40, 5000])
@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_groups_are_saved_for_the_rows_that_are_kept(folder, kind, m):
    table = survey(m)
    write(lambda path: getattr(table, f"to_{kind}")(path, index=False), folder / f"t.{kind}")
    flags = ["--label-column", "species", "--drop-columns", "class", "--where", "a>0"]
    assert_groups(exported(folder, f"t.{kind}", *flags), table[table.a > 0])


def test_a_last_row_of_totals_is_in_no_group(folder):
    table = survey(40)
    total = "Total," + ",".join(map(str, table[["a", "b", "c"]].sum())) + ",,,\n"
    write(lambda path: path.write_text(table.to_csv(index=False) + total), folder / "t.csv")
    assert_groups(exported(folder, "t.csv", "--drop-columns", "class"), table)


def test_a_column_with_too_many_groups_is_left(folder):
    table = survey(4000).assign(person=lambda t: [f"p{i // 3}" for i in t.index])
    write(lambda path: table.to_csv(path, index=False), folder / "t.csv")
    assert_groups(exported(folder, "t.csv", "--drop-columns", "class"), table)


def test_a_frame_keeps_its_groups(folder):
    table = survey(40).assign(lists=[[1]] * 40)
    result = distsvd.pca(distsvd.load(table, drop_columns=["class"]), 2)
    result.export(folder / "x.h5ad")
    assert_groups(anndata.read_h5ad(folder / "x.h5ad").obs, table)


@pytest.mark.parametrize("change", ["reversed", "narrowed"])
def test_no_groups_are_taken_from_a_file_that_has_changed(folder, change):
    table = survey(40)
    path = folder / "t.parquet"
    write(lambda to: table.to_parquet(to, index=False), path)
    result = distsvd.pca(distsvd.load(path, drop_columns=["class"]), 2)
    other = table[::-1] if change == "reversed" else table.drop(columns="island")
    write(lambda to: other.to_parquet(to, index=False), path)
    result.export(folder / "x.h5ad")
    assert not list(anndata.read_h5ad(folder / "x.h5ad").obs)


def test_dates_beyond_pythons_range_do_not_stop_a_result_from_being_saved(folder):
    table = survey(40)
    endless = pa.array([2**31 - 1, 0] * 20, pa.date32())  # as DuckDB stores 'infinity'
    columns = pa.Table.from_pandas(table, preserve_index=False).append_column("until", endless)
    write(lambda path: pq.write_table(columns, path), folder / "t.parquet")
    assert_groups(exported(folder, "t.parquet", "--drop-columns", "class"), table)
