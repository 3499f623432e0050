"""The interface against which users write steps, and the checked calls of their methods."""

import re
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from distsvd._base import Array, Block, InputError, SparseMatrix, issparse
from distsvd.linalg.core import double
from distsvd.matrix.rows import DenseRows, Rows

T = TypeVar("T")
Arrays = dict[str, Array]
ARRAY_NAME = re.compile(r"[A-Za-z0-9_]{1,60}")  # it becomes part of a file's name
# Two results of `transform` count as the same within this share of their largest entry, which
# allows for a step that rounds to single precision in a different order.
_SAME = 1e-4


class Step:
    """A step of preparation of your own. Derive from it, and give an instance in ``steps``.

    Write `transform`, and any of the other methods that you need. distsvd calls them, and they are
    local: they must not communicate. An exception in one becomes a `distsvd.InputError` on every
    process.

    A block is some whole rows of the matrix as the earlier steps left it, in double precision, as a
    copy that a method may overwrite. Which rows make a block depends on the processes and the
    memory, so each row must be treated by itself and by what was learned. Rows that were left out
    are in no block. Gaps that are not yet filled are NaN.

    Keep the step's settings as attributes, and keep nothing else in it. distsvd holds what it
    learns, so one instance can serve many decompositions.

    Attributes
    ----------
    sparse : bool
        If True, blocks are SciPy arrays of compressed sparse rows, and `transform` may change only
        their stored entries. A sparse matrix then stays sparse. By default it is False, and blocks
        are NumPy arrays.

    Examples
    --------
    >>> import numpy as np
    >>> import distsvd
    >>> class UnitColumns(distsvd.steps.Step):
    ...     def sums(self, block):
    ...         return {"squares": (block**2).sum(axis=0)}
    ...
    ...     def learn(self, sums, rows):
    ...         return {"lengths": np.sqrt(sums["squares"])}
    ...
    ...     def transform(self, block, learned):
    ...         return block / learned["lengths"]
    ...
    ...     def invert(self, block, learned):
    ...         return block * learned["lengths"]
    >>> result = distsvd.svd(np.diag([4.0, 3.0]), 2, steps=[UnitColumns()])
    >>> result.s.round(6)
    array([1., 1.])
    >>> np.allclose(result.reconstruct(), np.diag([4.0, 3.0]))
    True
    """

    __module__ = "distsvd.steps"

    sparse = False

    def sums(self, block: Block) -> Mapping[str, object]:
        """Return one block's part of the totals that the step learns from. The call is local.

        If you write this method, one more pass adds up its values over all blocks and processes.

        Parameters
        ----------
        block : ndarray or sparse array
            Some whole rows of the matrix.

        Returns
        -------
        dict
            Numbers or arrays, under names of letters, digits and underscores.
        """
        return {}

    def learn(self, sums: Arrays, rows: int) -> Mapping[str, object]:
        """Turn the totals into the arrays that the result is to keep.

        The call is local to process 0, and is made only for a step that has `sums`.

        Parameters
        ----------
        sums : dict of ndarray
            The totals of what `sums` returned.
        rows : int
            The number of rows in all the blocks.

        Returns
        -------
        dict
            Named numbers or arrays, which the other methods get as ``learned``. By default they are
            the totals.
        """
        return sums

    def transform(self, block: Block, learned: Arrays) -> Block:
        """Apply the step to a block. The call is local, and is made in every pass.

        Parameters
        ----------
        block : ndarray or sparse array
            Some whole rows of the matrix, which may be overwritten.
        learned : dict of ndarray
            What `learn` returned. It is empty for a step without `sums`.

        Returns
        -------
        ndarray or sparse array
            The block after the step, in the same shape.

        Raises
        ------
        NotImplementedError
            Unless a subclass has written this method, as every step must.
        """
        raise NotImplementedError

    def invert(self, block: Block, learned: Arrays) -> Block:
        """Undo the step in a block. The call is local.

        Parameters
        ----------
        block : ndarray or sparse array
            Some whole rows as they would be after the step, which may be overwritten.
        learned : dict of ndarray
            What `learn` returned.

        Returns
        -------
        ndarray or sparse array
            The block as it was before `transform`, in the same shape.

        Raises
        ------
        NotImplementedError
            Unless a subclass has written this method. Without it, a result refuses to
            ``reconstruct`` and to ``inverse_transform``.
        """
        raise NotImplementedError


def has_method(step: Step, name: str) -> bool:
    return getattr(type(step), name) is not getattr(Step, name)


def description(step: Step) -> str:
    """Its class and its settings, in a text that is the same in every process and every run."""
    attributes = sorted(vars(step).items())
    settings = (f"{name}={_setting(value)}" for name, value in attributes if name[0] != "_")
    return f"{type(step).__name__}({', '.join(settings)})"


def _setting(value: object) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    if value is None or isinstance(value, str | int | float | complex):
        return repr(value)
    if isinstance(value, list | tuple):
        return _abridged(f"[{', '.join(map(_setting, value))}]")
    if isinstance(value, dict):
        items = sorted(f"{_setting(key)}: {_setting(item)}" for key, item in value.items())
        return _abridged(f"{{{', '.join(items)}}}")
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        import hashlib

        return f"<array {hashlib.sha256(value.tobytes()).hexdigest()[:12]}>"
    return f"<{getattr(value, '__name__', type(value).__name__)}>"  # a repr may hold an address


def _abridged(text: str) -> str:
    if len(text) <= 80:
        return text
    import hashlib

    return f"<values {hashlib.sha256(text.encode(errors='replace')).hexdigest()[:12]}>"


class Caller:
    """Local: calls a user's step on panels. Whatever it does wrong becomes an `InputError`."""

    def __init__(self, step: Step) -> None:
        self.step = step
        self.name = f"the step {type(step).__name__}"

    def sums(self, panel: Rows) -> Arrays:
        return self._arrays("sums", self._call(self.step.sums, self._block(panel)))

    def learn(self, sums: Arrays, rows: int) -> Arrays:
        for name, values in sums.items():
            if not np.isfinite(values).all():
                raise InputError(
                    f"{self.name} has sums {name!r} that are not finite. If the matrix has gaps, "
                    "skip them in the sums, or list Missing('drop') or Missing('mean') before it."
                )
        return self._arrays("learn", self._call(self.step.learn, sums, rows))

    def transform(self, panel: Rows, learned: Arrays) -> Rows:
        """The panel after the step, in the same type and with the same entries stored."""
        values = self._values(self.step.transform, panel, learned)
        with np.errstate(over="ignore"):
            values = values.astype(panel.dtype, copy=False)
        if not np.isfinite(values).all():
            was_finite = panel.row_sums(~np.isfinite(panel.values())) == 0
            if (panel.per_row(was_finite) & ~np.isfinite(values)).any():
                raise InputError(
                    f"{self.name} made NaN or infinite values of a row that had none. Look for a "
                    "division by zero, or a logarithm of a number that is not positive."
                )
        return panel.with_values(values)

    def invert(self, tile: Array, learned: Arrays) -> Array:
        if not has_method(self.step, "invert"):
            raise InputError(
                f"{self.name} cannot be undone, so the input's units cannot be restored. Give it "
                "an invert method, or take U·diag(s)·Vh for the matrix as it was prepared."
            )
        return self._values(self.step.invert, DenseRows(tile), learned)

    def require_rows_alone(self, panel: Rows, changed: Rows, learned: Arrays) -> None:
        """Refuse a step whose result would depend on how the rows are split."""
        half = (panel.shape[0] + 1) // 2
        alone = self.transform(panel.run(0, half), learned)
        if not _are_same(alone.values(), changed.run(0, half).values()):
            raise InputError(
                f"{self.name} changes a row differently in different blocks, so the result would "
                "depend on the processes. Take means and the like from its sums method, not from "
                "the block, and draw no random numbers."
            )

    def transform_new_columns(self, panel: Rows, learned: Arrays) -> Rows:
        """Only a step that treats each entry by itself means the same for other columns."""
        refusal = (
            f"{self.name} does not treat each entry by itself, so new columns cannot be prepared "
            "as the result's were. Decompose the old and the new together."
        )
        entries = panel.dense()
        try:
            changed = self.transform(panel, learned)
            beside_others = self.transform(DenseRows(np.hstack([entries, entries[::-1]])), learned)
        except InputError as error:
            raise InputError(f"{refusal} With them, {error}") from error
        if not _are_same(beside_others.dense()[:, : panel.shape[1]], changed.dense()):
            raise InputError(refusal)
        return changed

    def _call(self, method: Callable[..., T], *arguments: object) -> T:
        try:
            with np.errstate(all="ignore"):  # what is not finite is refused, with its cause
                return method(*arguments)
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(
                f"{self.name} failed in {method.__name__}: {type(error).__name__}: {error}"
            ) from error

    def _block(self, panel: Rows) -> Block:
        dtype = double(panel.dtype)
        if not self.step.sparse:
            return panel.dense().astype(dtype)
        from scipy import sparse

        if csr := panel.as_csr():
            parts = csr.values().astype(dtype), csr.indices.copy(), csr.indptr
            return sparse.csr_array(parts, shape=panel.shape)
        return sparse.csr_array(panel.dense(), dtype=dtype)

    def _values(self, method: Callable[..., object], panel: Rows, learned: Arrays) -> Array:
        """What the method makes of the panel, laid out as the panel's `values` are."""
        returned = self._call(method, self._block(panel), dict(learned))
        block: Block = returned if issparse(returned) else self._call(np.asarray, returned)
        what = f"{method.__name__} of {self.name}"
        if block.dtype.kind not in "biufc":
            raise InputError(
                f"{what} must return a block of numbers, not {type(returned).__name__}"
            )
        if block.shape != panel.shape:
            raise InputError(
                f"{what} returned the shape {block.shape} for a block of {panel.shape}. A step "
                "keeps the shape; `where` chooses rows and columns."
            )
        if block.dtype.kind == "c" and panel.dtype.kind != "c":
            raise InputError(
                f"{what} returned complex numbers for real ones. Load them as complex."
            )

        if not self.step.sparse or method == self.step.invert:
            return _filled_in(block)
        values = _at_stored_entries(block, panel)
        if values is None:
            raise InputError(
                f"{what} made numbers of zeros, but the step has sparse = True. Change only the "
                "stored entries, or take that line out to get dense blocks."
            )
        return values

    def _arrays(self, method: str, returned: object) -> Arrays:
        problem = InputError(
            f"{method} of {self.name} must return a dictionary of numbers or arrays of numbers, "
            "under names of letters, digits and underscores that differ in more than their case"
        )
        if not isinstance(returned, Mapping):
            raise problem
        arrays = {}
        for name, values in returned.items():
            array = self._call(_filled_in, values).copy()
            is_named = isinstance(name, str) and ARRAY_NAME.fullmatch(name)
            if not is_named or array.dtype.kind not in "biufc":
                raise problem
            arrays[name] = array
        if len({name.lower() for name in arrays}) < len(arrays):
            raise problem
        return arrays


def _filled_in(block: SparseMatrix) -> Array:
    return np.asarray(block.toarray() if issparse(block) else block)


def _at_stored_entries(block: Block, panel: Rows) -> Array | None:
    """The block's numbers, laid out as the panel's `values`. None if it has any elsewhere."""
    csr = panel.as_csr()
    if csr is None:
        values = _filled_in(block)
        return None if ((panel.dense() == 0) & (values != 0)).any() else values
    from scipy import sparse

    other = sparse.csr_array(block)
    other.sum_duplicates()
    if np.array_equal(other.indptr, csr.indptr) and np.array_equal(other.indices, csr.indices):
        return np.asarray(other.data)
    values = np.zeros(csr.entries, other.dtype)
    if csr.entries:
        values[:] = other[csr.per_row(np.arange(csr.shape[0])), csr.indices].ravel()
    return values if np.count_nonzero(values) == np.count_nonzero(other.data) else None


def _are_same(first: Array, second: Array) -> bool:
    size = float(np.abs(second[np.isfinite(second)]).max(initial=0))
    return bool(np.allclose(first, second, rtol=0, atol=_SAME * size, equal_nan=True))
