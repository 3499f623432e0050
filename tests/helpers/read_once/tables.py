"""Text files and tables."""

import bz2
import gzip
import lzma
from functools import partial

import numpy as np
from scipy import sparse
from support import gaussian

from read_once import Case

PACKERS = {
    "": bytes,
    ".gz": partial(gzip.compress, compresslevel=1),
    ".bz2": partial(bz2.compress, compresslevel=1),
    ".xz": partial(lzma.compress, preset=0),
}


def saved(path, text, packing=""):
    path = path.with_name(path.name + packing)
    path.write_bytes(PACKERS[packing](text.encode()))
    return path


def table_text(matrix, separator=",", kinds=False):
    """With a header and row labels. `kinds` adds a column of text."""
    names = ["name", *(f"c{j}" for j in range(matrix.shape[1]))]
    lines = [[*names, "kind"] if kinds else names]
    for i, row in enumerate(matrix.tolist()):
        cells = [f"r{i}", *map(repr, row)]
        lines.append([*cells, "abc"[i % 3]] if kinds else cells)
    return "".join(separator.join(line) + "\n" for line in lines)


def table(folder, packing="", shape=(6000, 10)):
    matrix = gaussian(*shape)
    return Case(saved(folder / "a.csv", table_text(matrix), packing), matrix)


def table_with_condition(folder):
    matrix = gaussian(6000, 10)
    path = saved(folder / "a.tsv", table_text(matrix, "\t", kinds=True))
    return Case(path, matrix[np.arange(6000) % 3 != 0], {"where": "kind!=a"})


def table_in_utf16(folder):
    matrix = gaussian(3000, 10)
    (folder / "a.csv").write_text(table_text(matrix), "utf-16")
    return Case(folder / "a.csv", matrix)


def many_tables(folder, packing=""):
    matrix = gaussian(8000, 10)
    parts = enumerate(np.split(matrix, 40))
    paths = [saved(folder / f"{i}.csv", table_text(part), packing) for i, part in parts]
    return Case(paths, matrix, {"stack": "rows"})


def gct(folder):
    matrix = gaussian(6000, 10)
    names = "\t".join(f"s{j}" for j in range(10))
    rows = (f"g{i}\tna\t" + "\t".join(map(repr, row)) for i, row in enumerate(matrix.tolist()))
    text = f"#1.2\n6000\t10\nName\tDescription\t{names}\n" + "\n".join(rows)
    return Case(saved(folder / "a.gct", text), matrix)


def geo(folder):
    matrix = gaussian(6000, 10)
    body = table_text(matrix, "\t")
    text = f"!Series_title\tA\n!series_matrix_table_begin\n{body}!series_matrix_table_end\n"
    return Case(saved(folder / "series_matrix.txt", text, ".gz"), matrix)


def workbook(folder):
    import openpyxl

    matrix = gaussian(4000, 8)
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in matrix.tolist():
        sheet.append(row)
    book.save(folder / "a.xlsx")
    return Case(folder / "a.xlsx", matrix, memory=None)


def random_entries():
    return sparse.random_array((5000, 400), density=0.025, rng=np.random.default_rng(0)).tocoo()


def entry_lines(entries):
    fields = zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True)
    return "".join(f"{i + 1} {j + 1} {value!r}\n" for i, j, value in fields)


def matrix_market(folder, packing=""):
    entries = random_entries()
    header = f"%%MatrixMarket matrix coordinate real general\n5000 400 {entries.nnz}\n"
    return Case(saved(folder / "a.mtx", header + entry_lines(entries), packing), entries)


def edges(folder, packing=""):
    entries = random_entries()
    present = entries.tocsr()[np.unique(entries.row)]
    return Case(saved(folder / "a.edges", entry_lines(entries), packing), present)


def svmlight(folder, packing=""):
    rows = random_entries().tolil()
    lines = (
        "1 " + " ".join(f"{j + 1}:{value!r}" for j, value in zip(columns, values, strict=True))
        for columns, values in zip(rows.rows, rows.data, strict=True)
    )
    return Case(saved(folder / "a.svm", "\n".join(lines), packing), rows.tocsr())


def parquet(folder, group_rows=30_000, parts=1, where=None):
    import pyarrow as pa
    import pyarrow.parquet as pq

    m = 30_000
    matrix = gaussian(m, 8)
    columns = {"name": [f"row {i}" for i in range(m)], "kind": ["a", "b", "c"] * (m // 3)}
    whole = pa.table(columns | {f"c{j}": matrix[:, j] for j in range(8)})
    for part in range(parts):
        rows = whole.slice(part * m // parts, m // parts)
        pq.write_table(rows, folder / f"part-{part}.parquet", row_group_size=group_rows)
    path = folder if parts > 1 else folder / "part-0.parquet"
    if where is None:
        return Case(path, matrix)
    kept = {"kind!=a": np.arange(m) % 3 != 0, "c0>0": matrix[:, 0] > 0}[where]
    return Case(path, matrix[kept], {"where": where})


CASES = {
    "csv": table,
    "csv.gz": partial(table, packing=".gz"),
    "csv.bz2": partial(table, packing=".bz2", shape=(2000, 10)),
    "csv.xz": partial(table, packing=".xz", shape=(2000, 10)),
    "csv of long lines": partial(table, shape=(20, 2000)),
    "csv in UTF-16": table_in_utf16,
    "tsv with a condition": table_with_condition,
    "csv files": many_tables,
    "csv.gz files": partial(many_tables, packing=".gz"),
    "gct": gct,
    "geo.gz": geo,
    "xlsx": workbook,
    "mtx": matrix_market,
    "mtx.gz": partial(matrix_market, packing=".gz"),
    "edges": edges,
    "edges.gz": partial(edges, packing=".gz"),
    "svmlight": svmlight,
    "svmlight.gz": partial(svmlight, packing=".gz"),
    "parquet of one row group": parquet,
    "parquet of 5 row groups": partial(parquet, group_rows=7000),
    "parquet in parts": partial(parquet, parts=40),
    "parquet with a condition on text": partial(parquet, where="kind!=a"),
    "parquet with a condition on numbers": partial(parquet, group_rows=7000, where="c0>0"),
}
