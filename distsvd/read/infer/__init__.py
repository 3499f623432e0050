"""Every guess about a table or an edge list: from a sample to a description, with reasons.

Nothing here opens a file or communicates. The entry points are `table.describe_table`,
`edges.describe_edges` and, for formats whose columns have types, `columns.assign_roles`.

The *plain reading* takes every number for data, and an edge's fields in their order. The rules are:

1. What the format states is followed, such as a header's blank cell above an index.
2. The plain reading is left only where a name and the values agree. `as_is` turns this off.
3. In doubt the plain reading stands, with a warning that names the option for the other one.
4. A file is refused only if it has no plain reading, or two.

Three conventions count as names, although they are written in numbers: a row of years or
wavelengths above unlike rows, a first line that gives the exact size of the rest, and a third field
of rising Unix times. Each gets a warning.

The sample is the first 256 KiB of the text, up to 2,000 rows or 500 edges, and at least four rows
of a wide table. In a table, these need no option:

- Commas, semicolons, tabs, bars or blanks between cells, and single spaces with nothing for a gap.
- Decimal commas, separated thousands, and `True` and `False`.
- Titles, `#` and `%` comments, and a first line that gives the size, as in word2vec files.
- Names above units, headers of several levels, and names in a last comment such as `# time x y`.
- Labels that start with `#`, or that end in an inch mark.
- OpenFOAM's `(x y z)` vectors, and Fortran's `1.5D0`, `2.500-204` and numbers that touch at a
  minus sign.
- The annotations of featureCounts, BED and PLINK's `.raw`, which are set aside.

By rule 2, an `id` of whole numbers that are unlike the columns beside it is set aside. So are a
`time` that rises, a `Total` that is the exact sum, and codes with leading zeros. A first column
that only counts the rows stays in the matrix, by rule 3.

In an edge list, a header or a last comment such as `# FromNodeId ToNodeId` may overrule the order
of the fields. `target,source` and `item,user` are swapped, a `weight` is found anywhere, and a
`timestamp` or an `id` is passed over if its values agree. NetworkX's `{'weight': 2}` is read, with
1 for an edge that lacks it, and MovieLens's `::` is a separator. A source may start with `#` or
`%`, as hashtags do. A first line `NODES EDGES` or `ROWS COLUMNS EDGES` that fits is skipped.

The thresholds are judgements, not fitted values. tests/read/infer/ has files on both sides of them.
"""
