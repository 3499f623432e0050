"""A user's step as one of the pipeline's, and its record in a result.

A result holds no code. Its report has a record of each such step, and its directory the arrays
that the step learned. To repeat or undo the step, the user gives the object again.
"""

import copy
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace

import numpy as np

from distsvd._base import Array, InputError, Json
from distsvd._options import declared
from distsvd.linalg.core import double
from distsvd.matrix.changed import CACHE_PANEL
from distsvd.matrix.rows import DenseRows, Rows, SparseRows
from distsvd.matrix.terms import Terms
from distsvd.matrix.view import Means, View
from distsvd.prepare import STEPS, user_step
from distsvd.prepare.passes import Needs, Passes
from distsvd.prepare.row_step import require_entries
from distsvd.prepare.step import NewColumns, Place, SavedArray, Step
from distsvd.prepare.user_step import Arrays, Caller

# The names of the saved arrays. What the user's step learned has an underscore, and ours a hyphen.
SAVED_NAME = re.compile(rf"step\d+(_{user_step.ARRAY_NAME.pattern}|-columns|-mean)")


@dataclass(frozen=True)
class Record:
    """What the report says of a user's step."""

    step: str  # its class and its settings
    after: str | None  # the option of the built-in step that it follows; None if it follows none
    centres_again: bool = False  # it follows the centring of a pca, whose means must stay zero
    learned: list[str] = field(default_factory=list)  # the names of its arrays

    @classmethod
    def all_in(cls, report: Mapping[str, object]) -> list["Record"]:
        """Raises `ValueError` if they are damaged. The names are checked, as they name files."""
        try:
            records = [cls(**fields) for fields in report.get("steps") or ()]  # type: ignore[attr-defined]
            names = [name for record in records for name in record.learned]
            are_placed = all(r.after is None or r.after in declared(*STEPS) for r in records)
            if are_placed and all(map(user_step.ARRAY_NAME.fullmatch, names)):
                return records
        except TypeError:
            pass
        raise ValueError("its steps are not as they were written")


@dataclass(frozen=True)
class Placed:
    """A user's step with its record. A loaded result has only the record at first."""

    record: Record
    step: user_step.Step | None = None


def position_after(option: str | None) -> int:
    """The index in `STEPS` of the last built-in step that has this option.

    With no option, it is that of the last step which must come before any of a user's.
    """
    if option is None:
        return next(index for index, kind in enumerate(STEPS) if "missing" in declared(kind))
    return {name: index for index, kind in enumerate(STEPS) for name in declared(kind)}[option]


def with_own_steps(built_in: list[Step], placed: Sequence[Placed], center: object) -> list[Step]:
    """All the steps, in order."""
    ordered = [(float(STEPS.index(type(step))), step) for step in built_in]
    for number, one in enumerate(placed, 1):
        step = OwnStep(one, number, offsets_by_rows=center != "columns")
        ordered.append((position_after(one.record.after) + 0.5, step))
    return [step for _, step in sorted(ordered, key=lambda pair: pair[0])]


def saved_array(name: str) -> SavedArray:
    """The declaration of an array whose name matches `SAVED_NAME`."""
    return SavedArray(name, "columns" if "-" in name else None)


class OwnStep(Step):
    """It gives the user's step the entries that the earlier steps stand for, terms included."""

    def __init__(self, placed: Placed, number: int, offsets_by_rows: bool) -> None:
        super().__init__()
        self.record = placed.record
        self.user_step = placed.step
        self.prefix = f"step{number}"
        self.offsets_by_rows = offsets_by_rows  # as the step that fills gaps leaves them
        self.is_for_new_columns = False
        self.must_check_rows = False
        self.subtracted: Means | None = None
        self.made_sparse_rows_dense = False
        self._measured: tuple[View, View] | None = None  # before and after, whose means are known

    def arrays_to_save(self) -> list[SavedArray]:
        """`-columns` marks those that the step saw, among all that the result has."""
        ends = ["-columns", *(f"_{name}" for name in self.record.learned)]
        if self.record.centres_again:
            ends.append("-mean")
        return [saved_array(self.prefix + end) for end in ends]

    @property
    def caller(self) -> Caller:
        if self.user_step is None:
            raise InputError(
                f"the result was prepared by a step of your own, {self.record.step}, and a result "
                "holds no code. Give the step again, in Python: "
                "distsvd.load_result(path, steps=[...])."
            )
        return Caller(self.user_step)

    def _learned(self) -> Arrays:
        learned = {
            name: self.arrays[f"{self.prefix}_{name}"].view() for name in self.record.learned
        }
        for values in learned.values():
            values.flags.writeable = False
        return learned

    def _seen_among(self, n: int) -> Array | None:
        """Which of n columns the step applies to; None for all of them."""
        seen = self.arrays[f"{self.prefix}-columns"]
        return None if self.is_for_new_columns or seen.sum() == n else seen

    def needs(self, A: View) -> Needs:
        require_entries(A, self.caller.name)
        return Needs()

    def fit(self, A: View, passes: Passes) -> None:
        caller = self.caller
        self.must_check_rows = True
        self.made_sparse_rows_dense = A.sparse and (A.terms.L is not None or not caller.step.sparse)
        learned: Arrays = {}
        if user_step.has_method(caller.step, "sums"):
            learned = A.group.on_root(caller.learn, *self._sums(self._plain(A), passes))
        self.record = replace(self.record, learned=list(learned))
        self.arrays = {f"{self.prefix}_{name}": values for name, values in learned.items()}
        self.arrays[f"{self.prefix}-columns"] = np.ones(A.shape[1], bool)

        if self.record.centres_again:
            passes.needs = replace(passes.needs, means="columns")
            self._measured = A, self._changed(A)
            self.subtracted = passes.statistics(self._measured[1]).means
            self.arrays[f"{self.prefix}-mean"] = self.subtracted.values
        elif A.terms.L is not None:
            passes.needs = replace(passes.needs, means=None)  # so that the norm is about zero

    def _sums(self, A: View, passes: Passes) -> tuple[Arrays, int]:
        """Collective, one pass: the totals of the step's sums, and the rows that they are over."""
        caller = self.caller
        totals: Arrays | None = None
        rows = 0
        for span, panel in passes.panels(A, CACHE_PANEL):
            present = _present_part(panel, A.entries.present(span))
            if not present.shape[0]:
                continue
            rows += present.shape[0]
            sums = caller.sums(present)
            if totals is None:
                totals = {
                    name: values.astype(np.result_type(values, float))
                    for name, values in sums.items()
                }
            else:
                _require_same_shapes(caller, _shapes(totals), _shapes(sums))
                totals = {name: total + sums[name] for name, total in totals.items()}

        of_each = A.group.collect(None if totals is None else _shapes(totals))
        known = [shapes for shapes in of_each if shapes is not None]
        if not known:
            raise InputError(f"every row is missing, so {caller.name} has nothing to learn from")
        for shapes in known[1:]:
            _require_same_shapes(caller, known[0], shapes)
        summed = {}
        for name, (shape, is_complex) in sorted(known[0].items()):
            own = totals[name] if totals else np.zeros(shape, complex if is_complex else float)
            summed[name] = A.group.allreduce(np.ravel(own)).reshape(shape)
        return summed, int(A.group.allreduce(rows))

    def _plain(self, A: View) -> View:
        """The same matrix with its terms and offsets in the entries, dense if the step needs it."""
        terms = A.terms
        has_terms = any(term is not None for term in (terms.r, terms.L, terms.c))
        offset = A.offset if terms.L is None and np.ndim(A.offset) else None

        def change(span: slice, panel: Rows) -> Rows:
            if offset is not None:
                offsets = np.asarray(offset)
                spread = (
                    panel.per_row(offsets[span])
                    if self.offsets_by_rows
                    else panel.per_column(offsets)
                )
                panel = panel.with_values((panel.values() + spread).astype(panel.dtype))
            if has_terms:
                entries = terms.on(panel.dense(), span, slice(None), double(panel.dtype))
                panel = DenseRows(entries.astype(panel.dtype, copy=False))
            return panel

        bare = replace(A, terms=Terms(), norm=None, offset=0.0, observed=None, deviations=None)
        return bare.changed(change, dense=has_terms or not self.caller.step.sparse)

    def _changed(self, A: View) -> View:
        caller = self.caller
        learned = self._learned()
        seen = self._seen_among(A.shape[1])

        def transformed(panel: Rows) -> Rows:
            if self.is_for_new_columns:
                return caller.transform_new_columns(panel, learned)
            changed = caller.transform(panel, learned)
            if self.must_check_rows and panel.shape[0] > 1:
                caller.require_rows_alone(panel, changed, learned)
                self.must_check_rows = False
            return changed

        def change(span: slice, panel: Rows) -> Rows:
            return _changed_in_part(panel, A.entries.present(span), seen, transformed)

        return self._plain(A).changed(change)

    def transform(self, A: View) -> View:
        if self._measured is not None and self._measured[0] is A:
            changed = self._measured[1]
        else:
            changed = self._changed(A)
        is_masked = position_after(self.record.after) >= position_after("center")
        if is_masked and A.count_absent():  # the term for that went into the entries
            changed = changed.masked()
        if self.subtracted is not None:
            changed = changed.centred(self.subtracted, by_rows=False)
        return changed

    def invert(self, tile: Array, place: Place) -> Array:
        """The tile has whole rows."""
        caller = self.caller
        learned = self._learned()
        if self.record.centres_again:
            tile += self.arrays[f"{self.prefix}-mean"]
        rows = tile.reshape(-1, place.width)
        present = np.asarray(~np.isnan(rows).all(axis=1))

        def inverted(panel: Rows) -> Rows:
            return DenseRows(caller.invert(panel.dense(), learned).astype(rows.dtype))

        restored = _changed_in_part(
            DenseRows(rows), present, self._seen_among(place.width), inverted
        )
        return restored.dense().reshape(tile.shape)

    def report(self, A: View) -> Json:
        notes = []
        if self.made_sparse_rows_dense:
            notes.append(
                f"{self.caller.name} takes dense blocks, so the sparse matrix costs the time of a "
                "dense one. A step with sparse = True, before any centring, keeps it sparse"
            )
        return {"steps": [asdict(self.record)], "notes": notes}

    def for_new_rows(self, A: View) -> Step:
        require_entries(A, self.caller.name)
        step = copy.copy(self)
        if self.record.centres_again:
            step.subtracted = Means(self.arrays[f"{self.prefix}-mean"])
        return step

    def for_new_columns(self, A: View, columns: NewColumns) -> Step:
        step = copy.copy(self)
        step.is_for_new_columns = True
        return step


def _shapes(arrays: Arrays) -> dict[str, tuple[tuple[int, ...], bool]]:
    return {name: (values.shape, values.dtype.kind == "c") for name, values in arrays.items()}


def _require_same_shapes(caller: Caller, first: Json, second: Json) -> None:
    if first != second:
        raise InputError(
            f"sums of {caller.name} must return the same names and shapes for every block, so that "
            "they can be added up. Sum over the rows, with axis=0."
        )


def _present_part(panel: Rows, present: Array) -> Rows:
    if present.all():
        return panel
    csr = panel.as_csr()
    return (
        DenseRows(panel.dense()[present]) if csr is None else SparseRows.of(csr.native()[present])
    )


def _changed_in_part(
    panel: Rows, rows: Array, columns: Array | None, change: Callable[[Rows], Rows]
) -> Rows:
    """The panel with `change` applied to those of its rows and columns that are marked."""
    if not rows.any():
        return panel
    if rows.all() and columns is None:
        return change(panel)
    part = _present_part(panel, rows)
    is_chosen = panel.per_row(rows)
    if columns is not None:
        part = part.with_columns(columns)
        is_chosen = is_chosen & panel.per_column(columns)
    values = panel.values().copy()
    values[np.broadcast_to(is_chosen, values.shape)] = change(part).values().ravel()
    return panel.with_values(values)
