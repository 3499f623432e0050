"""The arrays that the steps learn, as a result holds them: by the names of their files."""

import itertools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from distsvd._base import Array
from distsvd.prepare import STEPS, own_step, steps_for, user_step
from distsvd.prepare.genotypes import ALLELES
from distsvd.prepare.step import Learned, SavedArray, Step


def every_array() -> dict[str, SavedArray]:
    """All that any result may have. Of two steps that use one name, the later is given."""
    arrays = [array for kind in STEPS for array in kind.saved_arrays()]
    return {array.name: array for array in [*arrays, ALLELES]}


def placed_steps(
    report: Mapping[str, object], own: Sequence[user_step.Step] = ()
) -> list[own_step.Placed]:
    """The user's own steps that a report names, with their objects if `own` has those."""
    records = own_step.Record.all_in(report)
    return [own_step.Placed(*pair) for pair in itertools.zip_longest(records, own)]


def _reported_steps(report: Mapping[str, object], own: Sequence[user_step.Step] = ()) -> list[Step]:
    placed = placed_steps(report, own)
    return own_step.with_own_steps(steps_for(report), placed, report.get("center"))


def expected_arrays(report: Mapping[str, object]) -> dict[str, SavedArray]:
    """Those of the steps that a result's report names."""
    arrays = [array for step in _reported_steps(report) for array in step.arrays_to_save()]
    return {array.name: array for array in arrays}


def names_along_columns(steps: Iterable[Step]) -> list[str]:
    arrays = (array for step in steps for array in step.arrays_to_save())
    return [array.name for array in arrays if array.along == "columns"]


def arrays_of(steps: Iterable[Step], present: Array) -> dict[str, Learned]:
    """The steps' own arrays, not copies. Rows that are not `present` may become NaN in them."""
    learned = {}
    for step in steps:
        for array in step.arrays_to_save():
            if array.name not in step.arrays and not array.required:
                continue
            values = step.arrays[array.name]
            if array.nan_where_absent:
                values[~present] = np.nan
            learned[array.name] = Learned(values, per_row=array.along == "rows")
    return learned


def restored_steps(
    report: Mapping[str, object], learned: Mapping[str, Learned], own: Sequence[user_step.Step] = ()
) -> list[Step]:
    """The steps that a result's report names, with the arrays that they learned.

    A step without its arrays is passed over, such as the filling of genotypes. A result that lacks
    a `required` one never gets here: `write/results.py` refuses it as damaged.
    """
    steps = []
    for step in _reported_steps(report, own):
        declared = step.arrays_to_save()
        names = [array.name for array in declared if array.name in learned]
        lacks_one = any(array.required and array.name not in names for array in declared)
        if not lacks_one and (names or not declared):
            step.arrays = {name: learned[name].values for name in names}
            steps.append(step)
    return steps


def widened(learned: Mapping[str, Learned], kept: Array) -> dict[str, Learned]:
    """Whole arrays of the columns for which `kept` is true, spread over all the columns."""
    declared = every_array()
    wide = dict(learned)
    for name, (values, per_row, _) in learned.items():
        array = declared.get(name) or own_step.saved_array(name)
        if per_row or array.along != "columns" or values.shape[-1] == len(kept):
            continue
        spread = np.empty((*values.shape[:-1], len(kept)), values.dtype)
        spread[...] = (
            values[..., :1] if array.for_dropped_column is None else array.for_dropped_column
        )
        spread[..., kept] = values
        wide[name] = Learned(spread)
    return wide
