"""From a source and conditions to the source that is left."""

from dataclasses import replace
from functools import partial

from distsvd._base import Json
from distsvd.matrix.distributed import Origin, Uncut
from distsvd.read.request import Request
from distsvd.read.selection import entries, names, surroundings, tally
from distsvd.read.selection.cohorts import select_calls
from distsvd.read.selection.conditions import SIDES, Condition
from distsvd.read.selection.entries import Entries
from distsvd.read.selection.names import Side
from distsvd.read.selection.saved import Fitted, key_of, record_of
from distsvd.read.selection.selected import Selected
from distsvd.read.sources.base import Source
from distsvd.read.sources.filesets import Filesets


def select(source: Source, origin: Origin, request: Request) -> Source:
    """Collective: apply the request's conditions, and note in `origin` what they kept."""
    for condition in request.conditions:
        if condition.looks_like_percentage:
            request.warn(
                f"{condition.text} compares a share, which is not a percentage. For "
                f"{condition.value}%, write {float(condition.value) / 100:g}"
            )
    if isinstance(source, Filesets):  # for `project`, variants are matched by their ids
        left: Source = select_calls(source, request) if request.where else source
    elif request.selects:
        left = _select(source, origin, request)
    else:
        return source
    origin.rows = left.rows
    origin.columns = left.columns
    origin.conditions = [*origin.conditions, *request.findings.conditions]
    origin.said += tally.in_words(request)
    if left.shape != source.shape:
        origin.said.append(f"which leaves {left.shape[0]}×{left.shape[1]}")
    return left


def _select(source: Source, origin: Origin, request: Request) -> Source:
    rows, columns = (Side(name, source, request) for name in SIDES)
    kept = Entries(rows, columns, origin.name, request)
    for run in entries.passes(request.conditions):
        if run[0].is_on_entries:
            entries.apply_pass(run, kept)
        else:
            _apply_named(run[0], rows, columns)
    for fitted in request.fitted_sides:
        _repeat(fitted, rows if fitted.side == "row" else columns, origin)
    is_whole = rows.choice.is_everything and columns.choice.is_everything
    if is_whole and kept.current() is source:
        return source
    uncut = replace(origin, said=[], notes=[])
    _record(rows, columns, origin)

    field = rows.choice
    columns.choice = columns.choice.without_mask()
    if source.nonzeros is not None or columns.choice.count == 1:  # a lone NaN would be a gap
        rows.choice = field.without_mask()
    left = kept.current()
    if left.reads_own_rows_only and not field.is_everything:
        left = kept.in_memory(left) or kept.rebalanced(left)  # so that the rows are shared anew
    if not rows.choice.is_everything:
        origin.uncut = Uncut(uncut, source.shape[0], rows.choice.picks.positions)
    if origin.whole or surroundings.are_cut(source, field):
        origin.whole = partial(surroundings.read, source, uncut, field, columns.choice, request)
    return Selected(source, left, rows.choice, columns.choice, request.group)


def _apply_named(condition: Condition, rows: Side, columns: Side) -> None:
    """By labels, a coordinate or an annotation; or else by the entries that have this label."""
    if side := names.side_named(condition, rows, columns):
        side.apply(condition)
        return
    found = []
    for side, other in ((rows, columns), (columns, rows)):
        if condition.side in (None, side.name):
            position = other.position_of(condition.name)
            if position is not None:
                found.append((side, other, position))
    if not found:
        raise names.unknown_name(condition, rows, columns)
    if len(found) > 1:
        raise names.ambiguous(condition)
    entries.apply_to_line(condition, *found[0])


def _repeat(fitted: Fitted, side: Side, origin: Origin) -> None:
    """Put a result's own choice in place of any other on that side, if it fits."""
    choice = fitted.choice_among(side.everything)
    if choice is None:
        return
    if not side.choice.is_everything:
        side.request.note(
            f"the {side.name}s are the result's, whatever the conditions keep of them"
        )
    side.choice = replace(choice, labelling="own" if fitted.has_names else "none")
    if not choice.is_everything:
        origin.said.append(f"the result's {choice.count} of {side.total} {side.name}s")


def _record(rows: Side, columns: Side, origin: Origin) -> None:
    """Keep the choices among the things that a result remembers of its reading."""
    inferred: Json = dict(origin.reading.get("inferred", {}))
    for side in (rows, columns):
        if not side.choice.is_everything:
            key = key_of(side.name)
            record = side.group.on_root(record_of, side.choice, side.has_labels)
            inferred[key] = [*inferred.get(key, []), record]
    origin.reading = origin.reading | {"inferred": inferred}
