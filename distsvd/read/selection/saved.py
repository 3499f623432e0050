"""A choice as a result keeps it, so that new data get the same rows or columns.

A record has the positions themselves. It depends neither on the entries that were counted nor on
any list that was read.
"""

import base64
import zlib
from dataclasses import dataclass, replace

import numpy as np

from distsvd._base import Array, InputError, Json
from distsvd.labels.axis import Axis
from distsvd.read.binary import grids
from distsvd.read.selection.choice import Choice, Part
from distsvd.read.sources.subset import Subset

_STEP = 2**16  # numbers that are encoded at a time


def _encoded(numbers: Array | Subset) -> str:
    """Base64 of the zlib stream of their differences, as little-endian 64-bit integers."""
    packer = zlib.compressobj(1)
    packed = []
    last = 0
    for start in range(0, len(numbers), _STEP):
        stop = min(start + _STEP, len(numbers))
        part = (
            numbers.positions(start, stop) if isinstance(numbers, Subset) else numbers[start:stop]
        )
        packed.append(packer.compress(np.diff(part, prepend=last).astype("<i8").tobytes()))
        last = part[-1]
    return base64.b64encode(b"".join(packed) + packer.flush()).decode()


def _decoded(text: str) -> Array:
    return np.cumsum(np.frombuffer(zlib.decompress(base64.b64decode(text)), "<i8"))


def record_of(choice: Choice, has_labels: bool) -> Json:
    def of_part(part: Part) -> Json:
        record: Json = {
            "shape": list(part.pick.shape),
            "indices": [None if kept is None else _encoded(kept) for kept in part.pick.indices],
            "longitudes": [list(frame) for frame in part.frames],
        }
        if part.mask is not None:
            masked = _encoded(np.flatnonzero(~part.mask))
            record |= {"mask_shape": list(part.mask.shape), "masked": masked}
        return record

    return {"labelled": has_labels, "parts": [*map(of_part, choice.parts)]}


def _replayed_part(part: Part, record: Json) -> Part:
    for axis, text in enumerate(record["indices"]):
        if text is not None:
            part = part.along(axis, _decoded(text))
    for frame in record["longitudes"]:
        part = part.turned(*frame)
    if "masked" in record:
        mask = np.ones(record["mask_shape"], bool)
        mask.flat[_decoded(record["masked"])] = False
        part = part.masked(mask)
    return part


def _replayed(choice: Choice, record: Json) -> Choice | None:
    """None if it was made among other rows or columns than `choice` has left."""
    shapes = [tuple(part["shape"]) for part in record["parts"]]
    if shapes == [part.grid.shape for part in choice.parts]:
        return replace(choice, parts=tuple(map(_replayed_part, choice.parts, record["parts"])))
    if not choice.is_line or choice.count != sum(int(np.prod(shape)) for shape in shapes):
        return None
    fields = _replayed(Choice.of_shapes(shapes), record)  # a field that was given flattened
    assert fields
    return replace(choice, parts=(choice.parts[0].along(0, fields.picks.positions()),))


@dataclass(frozen=True)
class Fitted:
    """The side of a result that new data must share, and the records of how it was chosen."""

    side: str
    axis: Axis
    total: int
    records: list[Json]

    @property
    def has_names(self) -> bool:
        """Whether its labels are the input's own, and not the numbers of what was kept."""
        return bool(self.records[0]["labelled"])

    def choice_among(self, everything: Choice) -> Choice | None:
        """Local: None if these are not what it was chosen from, nor what was chosen."""
        if (named := self._by_name(everything)) is not None:
            return named
        ours = self.axis.grids
        theirs = everything.whole.grids
        differs = len(ours) == len(theirs) and any(map(grids.difference, ours, theirs))
        if everything.count == self.total and not differs:
            return everything
        choice = everything
        try:
            for record in self.records:
                choice = _replayed(choice, record) or choice
        except (ValueError, LookupError, TypeError, zlib.error) as error:
            raise InputError(
                f"the selection in the result's source.json is damaged ({error}). Copy it again."
            ) from error
        return None if choice is everything else choice

    def _by_name(self, everything: Choice) -> Choice | None:
        theirs = everything.whole.labels
        if not (self.side == "column" and self.has_names and self.axis.labels and theirs):
            return None
        places = {label: j for j, label in enumerate(theirs)}
        if len(places) < len(theirs) or not places.keys() >= set(self.axis.labels):
            return None
        if not everything.is_line:
            return None
        kept = np.array([places[label] for label in self.axis.labels])
        return replace(everything, parts=(everything.parts[0].along(0, kept),))


def fitted_sides(reading: Json, side: str, axis: Axis, total: int) -> tuple[Fitted, ...]:
    """For `Request.fitted_sides`, from a result's options of reading and one of its two axes."""
    records = reading.get("inferred", {}).get(key_of(side))
    return (Fitted(side, axis, total, records),) if records else ()


def key_of(side: str) -> str:
    """Under which the records lie, among what was inferred."""
    return f"selected_{side}s"
