"""What a condition can name on each side of a matrix, and what it then keeps."""

import functools
from contextlib import suppress
from dataclasses import replace

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels import calendar
from distsvd.labels.annotations import Annotation
from distsvd.labels.axis import Axis
from distsvd.labels.grid import Coordinate
from distsvd.labels.split import SplitAnnotations
from distsvd.parallel.layout import Layout
from distsvd.read.request import Request
from distsvd.read.selection import compare, fields, lists
from distsvd.read.selection.choice import Choice
from distsvd.read.selection.compare import Match
from distsvd.read.selection.conditions import SIDES, Condition
from distsvd.read.selection.tally import tell
from distsvd.read.sources.base import Source
from distsvd.read.wording import listing

_DIRECTIONS = ("x", "y", "z")


class Side:
    """The rows or the columns of a source, and the `choice` among them so far.

    The methods are collective. Each process compares its share of the labels and annotations, and
    a `Match` has a Boolean for each of that share.
    """

    def __init__(self, name: str, source: Source, request: Request) -> None:
        self.name = name
        self.source = source
        self.request = request
        self.group = request.group
        self.axis = source.rows if name == "row" else source.columns
        self.total = source.shape[SIDES.index(name)]
        self.share = Layout.even(self.group, self.total)
        self.everything = Choice.everything(self.axis, self.total, name)
        self.choice = self.everything

    @functools.cached_property
    def labels(self) -> list[str] | None:
        """This process's share of all of them."""
        if self.name == "column":
            return self.axis.labels_in(self.share)
        return self.source.row_axis(self.share.start, self.share.stop).labels

    @property
    def has_labels(self) -> bool:
        if self.name == "column":
            return self.axis.has_labels
        return self.source.row_axis(0, 0).labels is not None

    @functools.cached_property
    def _annotated(self) -> Axis:
        """The axis, on which annotations that come only whole are read once."""
        whole = self.axis.annotations
        if whole is None or isinstance(whole, SplitAnnotations):
            return self.axis
        return replace(self.axis, annotations=functools.cache(whole))

    @functools.cached_property
    def _annotation_names(self) -> list[str]:
        return self._annotated.annotation_names(self.group)

    def _annotation(self, condition: Condition) -> Annotation:
        """This process's share of the one that is named."""
        found = self._annotated.annotations_in(self.share, [condition.name])
        if not found:
            raise condition.error(f"names {condition.name!r}, which cannot be read from the file.")
        return found[condition.name]

    @functools.cached_property
    def _has_dates_for_labels(self) -> bool:
        labels = self.labels
        are_dates = labels is not None and (not labels or calendar.time_of(Axis(labels)))
        return self.group.all(are_dates)

    def has(self, name: str, *, by_meaning: bool) -> bool:
        """`by_meaning`, `lat` is any latitude and `time` any time."""
        if any(fields.find(part, name, by_meaning) for part in self.choice.parts):
            return True
        if by_meaning:
            return name == "time" and self._has_dates_for_labels
        return self._position(name) is not None or name in self._annotation_names

    def _position(self, name: str) -> Array | None:
        """Local: this process's share of a coordinate of points that form no grid."""
        positions = self.axis.positions
        if positions is None:
            return None
        if name not in positions.names and name in _DIRECTIONS[: len(positions.names)]:
            spelt = [own for own in positions.names if own.lower() == name]
            is_free = not set(_DIRECTIONS) & {own.lower() for own in positions.names}
            in_order = [positions.names[_DIRECTIONS.index(name)]] if is_free else []
            name = next(iter(spelt + in_order), name)
        return positions[self.share.mine].coordinate(name)

    def values_in_words(self, own: Array) -> str:
        """For a message: the range of some numbers, of which each process has its `own`."""
        known = own[~np.isnan(own)]
        extremes = [known.min(), known.max()] if len(known) else []
        ends = [end for theirs in self.group.collect(extremes) for end in theirs]
        return f"values from {min(ends):g} to {max(ends):g}" if ends else "no values"

    def names(self) -> list[str]:
        found = [name for part in self.choice.parts for name in fields.names(part)]
        found += self.axis.positions.names if self.axis.positions else ()
        found += self._annotation_names
        if self._has_dates_for_labels:
            found.append("time")
        return list(dict.fromkeys(found))

    def position_of(self, label: str) -> int | None:
        """In the source, of the only one that has this label."""
        mine = [i for i, own in enumerate(self.labels or (), self.share.start) if own == label]
        found = [place for theirs in self.group.collect(mine) for place in theirs]
        return found[0] if len(found) == 1 else None

    def first_labels(self) -> str:
        """For a message."""
        if self.labels is None:
            return f"the numbers 0 to {self.total - 1}"
        ends = self.group.collect(self.labels if len(self.labels) < 13 else self.labels[:12])
        first = [label for labels in ends for label in labels][:12]
        return listing(first, 12) + (", …" if self.total > len(first) else "")

    def labels_like(self, pattern: str) -> Array:
        """A Boolean for each of the source's."""
        numbers = range(self.share.start, self.share.stop)
        labels = [*map(str, numbers)] if self.labels is None else self.labels
        return self.share.allgather(compare.named_by(pattern, labels))

    def apply(self, condition: Condition) -> None:
        """Narrow the choice by a condition on its labels, coordinates or annotations."""
        name = condition.name
        listed = self.group.on_root(lists.read_list, condition) if condition.list_path else None
        if listed == []:
            self.request.warn(f"the list {condition.list_path} is empty")
        is_coordinate = any(fields.find(part, name, False) for part in self.choice.parts)
        if not name:
            match = self._by_labels(condition, listed)
        elif not is_coordinate and (values := self._position(name)) is not None:
            match = self._by_position(condition, values, listed)
        elif not is_coordinate and name in self._annotation_names:
            match = self._by_annotation(condition, listed)
        elif is_coordinate or any(fields.find(part, name, True) for part in self.choice.parts):
            parts, match = fields.narrowed(self.choice.parts, condition, listed)
            self._adopt_match(condition, replace(self.choice, parts=parts), match)
            return
        else:  # `time`, of labels that are dates
            match = self._by_labels(condition, listed)
        self._adopt_match(condition, self.choice.meeting(self.share, match.met), match)

    def adopt(
        self, condition: Condition, choice: Choice, there_is: str, match: Match | None = None
    ) -> None:
        """Make this the choice, and count it for the report. The rest is as for `tell`."""
        tell(self.request, condition, self.name, self.choice.count, choice.count, there_is, match)
        self.choice = choice

    def _adopt_match(self, condition: Condition, choice: Choice, match: Match) -> None:
        needs_words = bool(match.unknown) or not choice.count
        self.adopt(condition, choice, self._there_is(condition) if needs_words else "", match)

    def _by_position(self, condition: Condition, values: Array, listed: list[str] | None) -> Match:
        single = values.astype(np.float32)
        were_single = self.group.all(np.array_equal(single, values))
        return self._agreed(compare.measures(condition, single if were_single else values, listed))

    def _agreed(self, own: Match) -> Match:
        """With, as unknown, only what no process knows."""
        offered = self.group.broadcast(own.unknown)
        unknown = set(own.unknown)
        counts = self.group.allreduce(np.array([item in unknown for item in offered], np.int64))
        everywhere = [offered[i] for i in np.flatnonzero(counts == self.group.size)]
        return replace(own, unknown=everywhere)

    def _there_is(self, condition: Condition) -> str:
        name = condition.name
        if (values := self._position(name)) is not None:
            return self.values_in_words(values)
        if name and name in self._annotation_names:
            return self._annotation_in_words(condition)
        for by_meaning in (False, True):
            for part in self.choice.parts:
                if name and (found := fields.find(part, name, by_meaning)):
                    return fields.in_words(found)
        return self.first_labels()

    def _annotation_in_words(self, condition: Condition) -> str:
        own = self.choice.picks.between(self.share.start, self.share.stop) - self.share.start
        about = self._annotation(condition).picked(own)
        values = about.values if about.categories is None else about.as_text()
        parts = self.group.deliver({0: _distinct(values[~about.unknown()])})
        return self.group.on_root(lambda: compare.in_words(np.concatenate(list(parts.values()))))

    def _by_annotation(self, condition: Condition, listed: list[str] | None) -> Match:
        about = self._annotation(condition)
        if about.categories is not None:  # which are compared, and are the same everywhere
            return compare.annotation(condition, about, listed)
        known = about.values[~about.unknown()]
        others = np.concatenate(self.group.collect(compare.witnesses_among(condition, known)))
        missing = np.append(about.unknown(), np.zeros(len(others), bool))
        padded = Annotation(np.concatenate([about.values, others]), missing=missing)
        match = None
        with suppress(InputError):
            match = compare.annotation(condition, padded, listed)
        if self.group.any(match is None):  # the message lists the values of all the processes
            parts = self.group.deliver({0: _distinct(known)})
            self.group.on_root(
                lambda: compare.annotation(
                    condition, Annotation(np.concatenate(list(parts.values()))), listed
                )
            )
        match = match or compare.annotation(condition, padded, listed)
        match.met = match.met[: self.share.count]
        return self._agreed(match)

    def _by_labels(self, condition: Condition, listed: list[str] | None) -> Match:
        ids = {c.name: c.values for grid in self.axis.grids for c in grid.coordinates}
        mine = self.share.mine
        if self.labels is None and (own := self._own_coordinate()) and not _are_numbers(own):
            match = compare.coordinate(condition, own, listed)
            return replace(match, met=match.met[mine])
        if self.labels is None:
            match = compare.numbers(condition, np.arange(mine.start, mine.stop), listed)
        elif listed is not None and {"FID", "IID"} <= ids.keys():
            met, unknown = lists.samples_in(listed, self.labels, ids["FID"][mine], ids["IID"][mine])
            match = Match(~met if condition.operator == "!=" else met, unknown)
        else:
            everyone = self.group.collect(compare.witnesses(condition, self.labels))
            others = [label for labels in everyone for label in labels if label]
            match = compare.texts(condition, self.labels + others, listed)
            match.met = match.met[: self.share.count]
        return self._agreed(match)

    def _own_coordinate(self) -> Coordinate | None:
        """That of a line, which stands in for labels."""
        if not self.axis.is_line:
            return None
        return self.axis.grids[0].along(self.axis.grids[0].dims[0])


def _distinct(values: Array) -> Array:
    """In the order in which they first come."""
    return np.asarray(values[np.sort(np.unique(values, return_index=True)[1])])


def _are_numbers(along: Coordinate) -> bool:
    return along.values.dtype.kind in "iuf"


def side_named(condition: Condition, rows: Side, columns: Side) -> Side | None:
    """Collective: the side whose labels, coordinate or annotation it names, if either's."""
    sides = [side for side in (rows, columns) if condition.side in (None, side.name)]
    if not condition.name:
        return sides[0]
    for by_meaning in (False, True):
        found = [side for side in sides if side.has(condition.name, by_meaning=by_meaning)]
        if len(found) > 1:
            raise ambiguous(condition)
        if found:
            return found[0]
    return None


def ambiguous(condition: Condition) -> InputError:
    return condition.error(
        f"is ambiguous: both the rows and the columns have {condition.name!r}. Write "
        f"row.{condition.name} or column.{condition.name}."
    )


def unknown_name(condition: Condition, rows: Side, columns: Side) -> InputError:
    """Collective."""
    of_rows = list(dict.fromkeys([*rows.request.findings.other_columns, *rows.names()]))
    lines = [
        f"The {side}s have {listing(names, 40)}."
        for side, names in (("row", of_rows), ("column", columns.names()))
        if names
    ]
    if columns.labels is not None:
        lines.append(f"A column's label stands for its entries: {columns.first_labels()}.")
    return condition.error(
        f"names {condition.name!r}, which is not known. {' '.join(lines)} Any matrix has row and "
        "column, each with .nonzero, .sum, .missing and .share(LABELS)."
    )


def kept_by_name(condition: Condition, source: Source, request: Request) -> tuple[str, Array]:
    """Collective: the side that a condition names, and the positions that it keeps there.

    It is for a source that makes its own cuts. The condition is counted for the report.
    """
    rows, columns = (Side(name, source, request) for name in SIDES)
    side = side_named(condition, rows, columns)
    if side is None:
        raise unknown_name(condition, rows, columns)
    side.apply(condition)
    return side.name, side.choice.without_mask().picks.positions()
