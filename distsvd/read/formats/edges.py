"""Edge lists: source, target and an optional weight on each line."""

from functools import partial

import numpy as np

from distsvd._base import InputError
from distsvd.labels.axis import Axis
from distsvd.parallel import memory
from distsvd.parallel.group import Group
from distsvd.read.description import EdgeListDescription
from distsvd.read.formats.graph_files import refuse_other_graphs
from distsvd.read.formats.sampling import sample_of
from distsvd.read.infer.edges import describe_edges
from distsvd.read.request import Request
from distsvd.read.sources.base import Outline, Source
from distsvd.read.sources.parsed import Parsed
from distsvd.read.text.edge_ids import Ids, number
from distsvd.read.text.edge_rows import Edges, parse
from distsvd.read.text.file import TextFile, open_text
from distsvd.read.text.records import parse_shares
from distsvd.read.wording import shorten

_BYTES_PER_BYTE_OF_TEXT = 8  # the memory that is set aside for parsing and numbering
_ZERO = 5e-324  # the least float stands for a weight of 0, to tell it from no edge
_SUM_OF_ZEROS = 1e-315  # a sum of 1e8 of those is still below this


def read(path: str, request: Request) -> Source:
    text = open_text(path, request)
    refuse_other_graphs(text)
    listed = describe_edges(sample_of(text), request.for_inference())
    request.record(listed.reasons)
    if request.undirected:
        request.say("undirected")
    if request.preview and (lines := text.estimated_lines()) is not None:
        request.note("only the start was read; the shape is a bound, since ids may repeat")
        most_ids = 2 * lines if request.undirected else lines
        return Outline((most_ids, most_ids), np.float64, most_ids, estimated=True)
    text.require_memory(_BYTES_PER_BYTE_OF_TEXT)
    matrix, rows, columns = _adjacency(text, listed, request)
    _label(matrix, rows, columns, request)
    text.note_encoding(request)
    if not text.head_is_whole_file:
        memory.release_freed()
    return matrix


def _adjacency(
    text: TextFile, listed: EdgeListDescription, request: Request
) -> tuple[Parsed, Ids, Ids]:
    """Collective: the matrix, and the ids of its rows and of its columns."""
    group = request.group
    parse_all = partial(parse, listed=listed, undirected=request.undirected)
    start = text.offset_of(listed.first_line)
    source_codes, target_codes, (i, j, weights) = parse_shares(
        text, start, parse_all, listed.dialect
    )
    if request.undirected:
        rows, (i, j) = number(group, source_codes, [i, j])
        columns = rows
    else:
        rows, (i,) = number(group, source_codes, [i])
        columns, (j,) = number(group, target_codes, [j])
    del source_codes, target_codes
    shape = rows.layout.total, columns.layout.total
    if listed.fields.weight is None:
        if request.undirected:
            i, j = np.append(i, j), np.append(j, i)
        matrix = Parsed.from_pattern(group, shape, i, j)
        _note_repeats(matrix, len(i), request)
    elif request.undirected:
        matrix = _symmetric(group, rows, Edges(i, j, weights), text.path)
    else:
        matrix = Parsed.from_entries(group, shape, i, j, weights)
    return matrix, rows, columns


def _symmetric(group: Group, ids: Ids, edges: Edges, path: str) -> Parsed:
    """Collective: each weighted edge once in each direction, and each loop once."""
    from scipy import sparse

    i, j, weights = edges
    count = len(weights)
    n = ids.layout.total
    # The real part sums the weights that are listed as (i, j), and the imaginary part as (j, i).
    both = np.zeros(2 * count, complex)
    both.real[:count] = both.imag[count:] = np.where(weights == 0, _ZERO, weights)
    summed = Parsed.from_entries(group, (n, n), np.append(i, j), np.append(j, i), both)
    _require_one_weight(group, ids, summed, path)
    local = summed.local
    forth = local.data.real
    back = local.data.imag
    weights = np.where(abs(forth) > abs(back), forth, back)
    weights[abs(weights) < _SUM_OF_ZEROS] = 0
    rows = sparse.csr_array((weights, local.indices, local.indptr), local.shape)
    return Parsed(group, rows, keeps_layout=True)


def _require_one_weight(group: Group, ids: Ids, summed: Parsed, path: str) -> None:
    """Collective: refuse an edge that is listed in both directions with different weights."""
    local = summed.local
    forth = local.data.real
    back = local.data.imag
    twice = np.flatnonzero((forth != 0) & (back != 0))
    clashes = twice[~np.isclose(forth[twice], back[twice], rtol=1e-12, atol=_SUM_OF_ZEROS)]
    clash = None
    if len(clashes):
        at = clashes[0]
        row = summed.held.start + np.searchsorted(local.indptr, at, "right") - 1
        clash = row, local.indices[at], forth[at], back[at]
    if (clash := group.first(clash)) is None:
        return
    row, column, *weights = clash
    a, b = (shorten(ids.labels(end, end + 1)[0]) for end in (row, column))
    one, other = (0 if abs(weight) < _SUM_OF_ZEROS else weight for weight in weights)
    raise InputError(
        f"{path} gives the edge {a}–{b} the weight {one:g} in one direction and {other:g} in the "
        "other. Make them equal, or leave out `undirected=True`."
    )


def _note_repeats(matrix: Parsed, listed: int, request: Request) -> None:
    """Collective: say how many of the unweighted entries that were `listed` added nothing."""
    repeats = listed - matrix.local.nnz
    if request.undirected:  # each edge was listed twice, but a loop is held once
        repeats -= np.count_nonzero(matrix.local.diagonal(matrix.held.start))
    repeats = int(request.group.allreduce(repeats))
    if request.undirected:
        repeats //= 2
    if repeats:
        request.note(f"{repeats} repeated edge(s) were merged: without weights, each counts once")


def _label(matrix: Parsed, rows: Ids, columns: Ids, request: Request) -> None:
    """Collective."""
    matrix.rows = Axis(rows.labels(matrix.held.start, matrix.held.stop))
    if request.shared_labels and not (request.transpose or request.drop_columns):
        if request.undirected:
            matrix.columns = Axis(share=matrix.rows.labels)
        else:
            matrix.columns = Axis(share=columns.labels(columns.layout.start, columns.layout.stop))
    elif request.undirected and request.group.size == 1:
        matrix.columns = matrix.rows
    else:
        matrix.columns = Axis(columns.labels(0, columns.layout.total))
    has_hashtags = rows.local.dtype == object and any(id_[0] in "#%" for id_ in rows.local)
    if request.group.allreduce(int(has_hashtags)):
        request.note("ids that start with # or % were read as ids, not as comments")
