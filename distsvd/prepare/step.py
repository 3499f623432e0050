"""What a step of preparation is."""

import functools
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np

from distsvd._base import Array, InputError, Json
from distsvd._options import declared, filled, values_of
from distsvd.labels.axis import Axis
from distsvd.matrix.view import View
from distsvd.parallel.layout import Layout
from distsvd.prepare.passes import Needs, Passes


class Learned(NamedTuple):
    """One of a step's arrays, as a result holds it."""

    values: Array
    per_row: bool = False  # of this process's rows
    # The axis that runs over this process's rows of V, if it is split as those are. An array that
    # is split in neither way is the same on every process.
    column_axis: int | None = None

    def of_columns(self, layout: Layout) -> Array:
        """Of an array whose last axis runs over the columns: those of this process's rows of V."""
        return self.values[..., layout.mine] if self.column_axis is None else self.values

    def whole(self, layout: Layout) -> "Learned":
        """Collective: with all the columns, which `layout` shares out."""
        if self.column_axis is None:
            return self
        gathered = layout.allgather(np.moveaxis(self.values, self.column_axis, 0))
        return Learned(np.ascontiguousarray(np.moveaxis(gathered, 0, self.column_axis)))


@dataclass(frozen=True)
class SavedArray:
    """A descriptor for an array that a step learns, and that a result saves and loads again.

        divisors = SavedArray("scale", "columns")  # in the class; the file is scale.npy
        self.divisors = deviations  # in `fit`

    The attribute is named for the reader of the step. The file's name is fixed by the format.
    """

    name: str  # of its .npy file
    # "rows": its first axis runs over this process's rows. "columns": its last, over the owned
    # columns, which in a saved result are all of them.
    along: Literal["rows", "columns"] | None = None
    for_dropped_column: float | None = 0  # None repeats the first column's value
    nan_where_absent: bool = False  # in the rows that were left out
    mapped: bool = False  # it may be large, so a saved one is memory-mapped and not read
    required: bool = True  # a result that reports the step is damaged without it

    def fits(self, shape: tuple[int, ...], matrix: tuple[int, int]) -> bool:
        """Whether the whole array can have this shape, for a matrix of that one."""
        if self.along == "rows":
            return shape[:1] == matrix[:1]
        return self.along is None or shape[-1:] == matrix[1:]

    def __get__(self, step: "Step", kind: type) -> Array:
        try:
            return step.arrays[self.name]
        except (KeyError, AttributeError):
            raise AttributeError(f"{kind.__name__} has not learned its {self.name}") from None

    def __set__(self, step: "Step", values: Array) -> None:
        step.arrays = step.arrays | {self.name: values}  # a new table, since steps are copied


class Place(NamedTuple):
    """Where a tile lies in the matrix of a result."""

    rows: slice | None  # among this process's; None for rows that are not the result's own
    columns: slice
    width: int  # of the whole matrix
    first_row: int = 0  # the number of this process's first row in the whole matrix


@dataclass
class NewColumns:
    """What a step may need to know of a result's own columns, when it is given new ones."""

    fitted: Axis
    fitted_count: int
    notes: list[str]  # for the user, to which a step may add


@dataclass(eq=False)
class Step:
    """One stage between the matrix as it was read and the matrix that is decomposed.

    A step is a dataclass. Its fields are its options, declared with `option`, and each array that
    it learns is a `SavedArray`. A job calls `needs` of every step, and then `fit` and `transform`
    of one after another. A result makes the step again from its report and its saved arrays, so
    those must be all that `invert` and the two `for_new` methods rely on. Any other attribute
    serves `transform` and `report`, and is set by `needs` or `fit`, or by a `for_new` method on the
    copy that it returns.

    The methods that take a `View` are collective.
    """

    arrays: dict[str, Array] = field(init=False, repr=False, default_factory=dict)  # by name
    # It leaves sparse entries where they are, and reaches the columns only through `View.columns`.
    allows_split_columns: ClassVar[bool] = False
    # Set in `fit` by a step that splits its arrays along the columns in a way of its own.
    held_columns: Layout | None = field(init=False, repr=False, default=None)

    @classmethod
    def from_options(cls, options: Mapping[str, object]) -> Self | None:
        """The step, if one of its options is set. A step without options always runs.

        `options` are a job's, or the fields of a result's report. An option is set unless it is its
        default itself, so the check of a switch must make it a `bool`.
        """
        step = filled(cls, options)
        own = declared(cls)
        is_set = any(getattr(step, name) is not entry.default for name, (entry, _) in own.items())
        return step if is_set or not own else None

    @classmethod
    @functools.cache
    def saved_arrays(cls) -> list[SavedArray]:
        attributes = ChainMap(*(dict(vars(kind)) for kind in cls.__mro__))
        return [value for value in attributes.values() if isinstance(value, SavedArray)]

    def arrays_to_save(self) -> list[SavedArray]:
        """Those of its class, unless only the step itself knows which it has."""
        return self.saved_arrays()

    def needs(self, A: View) -> Needs:
        """What it needs of the pass that the steps share. It refuses a matrix that it cannot take.

        A is the matrix as it was given, of which no entry has been read.
        """
        return Needs()

    def fit(self, A: View, passes: Passes) -> None:
        """Learn from A, which is the matrix as the earlier steps have left it.

        A `RowStep` only gets ready here, and learns in the next pass. So which rows of A are
        present is known only after a pass over it.
        """

    def transform(self, A: View) -> View:
        """A after this step. It may be called again, on another view of the same matrix."""
        return A

    def invert(self, tile: Array, place: Place) -> Array:
        """Local: entries after this step as they were before it, as far as that can be known.

        The tile is in double precision, and may be overwritten.
        """
        return tile

    def report(self, A: View) -> Json:
        """Its fields of the report, with any "notes" for the user. A is the prepared matrix.

        The options belong among them, since a result finds its steps by those.
        """
        return values_of(self)

    def for_new_rows(self, A: View) -> "Step | None":
        """The step whose `transform` prepares these new rows; None if it leaves them alone."""
        self._refuse_if_learned_along("rows")
        return self

    def for_new_columns(self, A: View, columns: NewColumns) -> "Step | None":
        """The step whose `transform` prepares these new columns; None if it leaves them alone."""
        self._refuse_if_learned_along("columns")
        return self

    def _refuse_if_learned_along(self, side: str) -> None:
        for array in self.saved_arrays():
            if array.along == side:
                raise InputError(
                    f"the result's {array.name} belongs to its own {side}, so new {side} cannot be "
                    "prepared as those were. Decompose the old and the new together."
                )


@dataclass(eq=False)
class SolverStep(Step):
    """One that serves the decomposition alone. It has no options, and leaves new data alone."""

    allows_split_columns = True

    def needs(self, A: View) -> Needs:
        return Needs(can_wait=True)

    def for_new_rows(self, A: View) -> None:
        return None

    def for_new_columns(self, A: View, columns: NewColumns) -> None:
        return None
