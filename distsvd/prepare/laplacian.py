"""The normalised Laplacian of an undirected graph, turned so that its small eigenvalues lead.

With weights A and degrees D, the Laplacian is L = I − D^−½·A·D^−½, whose eigenvalues lie from 0
to 2. So 2·I − L is positive semidefinite, and its singular triplets are L's eigenpairs in reverse
(von Luxburg, A Tutorial on Spectral Clustering, 2007).
"""

import copy
from dataclasses import dataclass, replace

import numpy as np

from distsvd._base import Array, InputError, Json
from distsvd._options import option, switch
from distsvd.linalg.core import epsilon
from distsvd.matrix.changed import CACHE_PANEL, ChangedRows
from distsvd.matrix.columns import Columns, SplitColumns, touched_if_few
from distsvd.matrix.distributed import Distributed
from distsvd.matrix.rows import DenseRows, Rows, SparseRows
from distsvd.matrix.view import View
from distsvd.prepare.cache import copy_if_it_fits
from distsvd.prepare.passes import Needs, Passes
from distsvd.prepare.row_step import require_entries
from distsvd.prepare.step import NewColumns, Place, SavedArray, Step

_NAME = "`laplacian=True`"
_MAKE_SYMMETRIC = "For an edge list add `undirected=True`; otherwise give A + Aᵀ."
# Weights that were computed, such as a kernel's, differ from their mirrors by a few roundings, and
# a sum over a hub's million edges adds about a thousand more in double precision.
_ROUNDINGS = 100
_SUM_ERROR = 1e-11


@dataclass(eq=False)
class Laplacian(Step):
    """Decompose I + D^−½·A·D^−½, where A holds the weights of an undirected graph.

    The report's `laplacian_eigenvalues` are 2 − s, and the scores are U. A node's degree is the sum
    of its row, so a self-loop counts once. An isolated node has D^−½ = 0, and so the value 1.
    It takes a pass of its own, and keeps a copy of sparse weights if that fits.
    """

    laplacian: bool = option(
        False, "graphs", "the normalised Laplacian's first eigenvectors", check=switch
    )
    degrees = SavedArray("degrees", "columns")

    def __post_init__(self) -> None:
        self.copy: Distributed | None = None
        self.is_for_new_nodes = False
        self._entries: Rows | None = None  # normalised by split degrees, if there is no copy

    def needs(self, A: View) -> Needs:
        require_entries(A, _NAME)
        if A.dtype.kind == "c":
            raise InputError(f"{_NAME} needs real weights, and {A.origin.name} is complex")
        return Needs()

    def fit(self, A: View, passes: Passes) -> None:
        needs = passes.needs
        if needs.means or needs.weights or needs.centres_rows:
            raise InputError(
                f"{_NAME} gives the Laplacian's eigenvectors only if nothing is centred or "
                "weighted. Use svd, without `center`, `anomalies`, `detrend` and `weights`."
            )
        m, n = A.shape
        if m != n:
            raise InputError(
                f"{_NAME} needs a row and a column for each node, and {A.origin.name} is {m}×{n}. "
                "For an edge list add `undirected=True`, and drop the same nodes on both sides, "
                "as the conditions row=@nodes.txt and column=@nodes.txt do together."
            )
        columns = _columns_of(A)
        own_degrees = self._measure(A, columns, passes)
        if isinstance(columns, SplitColumns):
            self.held_columns = A.layout
            self.degrees = own_degrees
        else:
            self.degrees = A.layout.allgather(own_degrees)
        entries = _normalised(A, self.degrees, columns)
        self.copy = copy_if_it_fits(replace(A, entries=entries, is_copy=False), passes)
        if self.copy is None and self.held_columns:
            self._entries = entries

    def _measure(self, A: View, columns: Columns, passes: Passes) -> Array:
        """Collective: the degrees of this process's rows. It refuses what is no undirected graph.

        A·x = Aᵀ·x for a random x shows that A is symmetric, without moving an entry.
        """
        owned = np.random.default_rng(columns.first_owned).uniform(1, 2, columns.owned_count)
        own_x = columns.moved(owned, A.layout)
        x = columns.spread(owned)
        degrees = np.zeros(A.layout.count)
        outgoing = np.zeros(A.layout.count)
        incoming = np.zeros(columns.touched_count)
        loops = 0
        for span, panel in passes.panels(A, CACHE_PANEL):
            nodes = np.arange(span.start, span.stop) + A.layout.start
            _require_weights(panel, nodes, A.origin.name)
            weights = panel.values()
            degrees[span] = panel.row_sums(weights)
            narrow = columns.narrow(span, panel)
            outgoing[span] = panel.row_sums(weights * narrow.per_column(x))
            incoming += narrow.column_sums(weights, own_x[span])
            loops += int(np.count_nonzero(weights[_on_diagonal(panel, nodes)]))
        incoming = columns.moved(columns.combine(incoming), A.layout)
        tolerance = max(_ROUNDINGS * epsilon(A.dtype), _SUM_ERROR)
        differs = np.abs(outgoing - incoming) > tolerance * outgoing
        if differs.any():
            row = int(differs.argmax())
            node = A.origin.rows.labels[row] if A.origin.rows.labels else A.layout.start + row
            raise InputError(
                f"{_NAME} needs an undirected graph, and {A.origin.name} is not symmetric: the row "
                f"and the column of node {node} differ. {_MAKE_SYMMETRIC}"
            )
        self.loops = int(A.group.allreduce(loops))
        self.isolated = int(A.group.allreduce(np.count_nonzero(degrees == 0)))
        return degrees

    def _edges_of_new_nodes(self, A: View) -> View:
        factors = _inverse_roots(self.degrees)

        def change(span: slice, panel: Rows) -> Rows:
            _require_weights(panel, None, "the new matrix")
            own = _inverse_roots(panel.row_sums(panel.values()))
            return panel.with_values(
                panel.values() * panel.per_row(own) * panel.per_column(factors)
            )

        return A.changed(change)

    def transform(self, A: View) -> View:
        if self.is_for_new_nodes:
            return self._edges_of_new_nodes(A)
        if self.copy is None:
            entries = self._entries or _normalised(A, self.degrees, Columns(A.group, A.shape[1]))
            return replace(A, entries=entries, is_copy=False)
        return replace(A, source=self.copy, entries=self.copy.store, is_copy=True)

    def invert(self, tile: Array, place: Place) -> Array:
        if place.rows is None:
            raise InputError("the edges of new nodes cannot be found from their coordinates")
        nodes = np.arange(len(tile)) + place.first_row + (place.rows.start or 0)
        tile[nodes[:, None] == np.arange(place.width)[place.columns]] -= 1
        tile *= np.sqrt(np.outer(self.degrees[nodes], self.degrees[place.columns]))
        return tile

    def report(self, A: View) -> Json:
        notes = []
        if self.isolated:
            notes.append(
                f"{self.isolated} node(s) have no edge; each has the eigenvalue 1, and is zero in "
                "the vectors of all other eigenvalues"
            )
        if self.loops:
            notes.append(f"{self.loops} self-loop(s) were kept, and count once in the degrees")
        return super().report(A) | {"notes": notes}

    def for_new_rows(self, A: View) -> Step:
        """Each holds a new node's edges to the old ones. `Scoring` finishes Nyström's extension."""
        step = copy.copy(self)
        step.is_for_new_nodes = True
        return step

    def for_new_columns(self, A: View, columns: NewColumns) -> Step:
        raise InputError(
            "the result is of a graph's Laplacian. Give each new node as a row of its edges to the "
            "old nodes, and add `rows=True`."
        )


def _columns_of(A: View) -> Columns:
    """Collective: a process that has edges to few of many nodes needs only their degrees."""
    touched = touched_if_few(A.entries, A.group)
    pattern = A.entries.as_csr()
    if touched is None or pattern is None:
        return Columns(A.group, A.shape[1])
    return SplitColumns(A.layout, pattern, touched)


def _normalised(A: View, degrees: Array, columns: Columns) -> Rows:
    """Collective: I + D^−½·A·D^−½, from the degrees of the owned columns."""
    factors = _inverse_roots(degrees)
    of_rows = columns.moved(factors, A.layout)
    of_columns = columns.spread(factors)

    def change(span: slice, panel: Rows) -> Rows:
        nodes = np.arange(span.start, span.stop) + A.layout.start
        # The factors are multiplied first, so that an entry equals its mirror to the last bit.
        # The solver's route for symmetric matrices asks for that.
        values = panel.per_row(of_rows[span]) * columns.narrow(span, panel).per_column(of_columns)
        values *= panel.values()
        return _plus_identity(panel.with_values(values.astype(panel.dtype, copy=False)), nodes)

    entries = ChangedRows(A.entries, change)
    if entries.sparse:
        entries.entries += A.layout.count
    return entries


def _inverse_roots(degrees: Array) -> Array:
    return np.divide(1, np.sqrt(degrees), out=np.zeros(len(degrees)), where=degrees > 0)


def _on_diagonal(panel: Rows, nodes: Array) -> Array:
    """Which of the values are self-loops."""
    csr = panel.as_csr()
    columns = np.arange(panel.shape[1]) if csr is None else csr.indices
    return np.asarray(panel.per_row(nodes) == columns)


def _plus_identity(panel: Rows, nodes: Array) -> Rows:
    """It overwrites a dense panel."""
    csr = panel.as_csr()
    if csr is None:
        entries = panel.dense()
        entries[np.arange(len(nodes)), nodes] += 1
        return DenseRows(entries)
    from scipy import sparse

    identity = sparse.eye_array(*panel.shape, k=int(nodes[0]), dtype=panel.dtype, format="csr")
    return SparseRows.of(csr.native() + identity)


def _require_weights(panel: Rows, nodes: Array | None, name: str) -> None:
    """`nodes` are the numbers of the panel's rows, if those are known."""
    values = panel.values()
    is_weight = np.isfinite(values) & (values >= 0)
    if is_weight.all():
        return
    first = int(is_weight.argmin())
    row, column = panel.position(first)
    place = f"column {column}" if nodes is None else f"row {nodes[row]}, column {column}"
    raise InputError(
        f"{_NAME} needs weights of zero or more, and {name} has {values.flat[first]:g} at {place} "
        "(counting from 0). Give the adjacency matrix, not its Laplacian, with 0 for no edge. Of "
        "signed weights, take the absolute values or drop the negative ones."
    )


def spectrum(s: Array, converged: bool | None, tol: object) -> tuple[list[float], list[str]]:
    """The Laplacian's eigenvalues, and any note on the components that they reveal."""
    eigenvalues = np.maximum(2 - s.astype(float), 0)
    accuracy = max(tol if isinstance(tol, float) else 0, _ROUNDINGS * epsilon(s.dtype))
    zeros = np.count_nonzero(eigenvalues <= accuracy)
    notes = []
    if zeros > 1:
        count = f"at least {zeros}" if zeros == len(s) or not converged else str(zeros)
        notes.append(
            f"the eigenvalue 0 is repeated, to within {accuracy:.0e}, so the graph has {count} "
            "components that are not connected, or barely. Those vectors only tell them apart, and "
            "any rotation of them is as good. To see more, raise `k` or keep one component"
        )
    return eigenvalues.tolist(), notes
