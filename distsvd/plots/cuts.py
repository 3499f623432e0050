"""The user's choice of what to draw of a field: a place or a range along some coordinates."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from distsvd._base import InputError
from distsvd.labels.positions import name_and_unit
from distsvd.read.wording import listing

Slice: TypeAlias = Mapping[str, float | tuple[float, float]]


class Cuts:
    """`places` and `ranges` have the coordinates' own names. A user may leave off their units."""

    def __init__(self, given: Slice | None, names: Sequence[str]) -> None:
        known = {name_and_unit(name)[0]: name for name in names} | {name: name for name in names}
        self.places: dict[str, float] = {}
        self.ranges: dict[str, tuple[float, float]] = {}
        for name, value in (given or {}).items():
            if name not in known:
                raise InputError(
                    f"`slice` names {name!r}, but the field has only {listing(list(names))}."
                )
            ends = sorted(map(float, value)) if isinstance(value, tuple | list) else [float(value)]
            if not all(map(math.isfinite, ends)) or len(ends) not in (1, 2):
                raise InputError(f"`slice` needs a number or two for {name!r}, not {value!r}.")
            if len(ends) == 1:
                self.places[known[name]] = ends[0]
            else:
                self.ranges[known[name]] = (ends[0], ends[1])


def require_within(name: str, low: float, high: float, least: float, most: float) -> None:
    """Raise unless the range from `low` to `high` meets the coordinate's."""
    margin = 1e-6 * max(abs(least), abs(most))  # for coordinates in single precision
    if high < least - margin or low > most + margin:
        raise InputError(
            f"`slice` misses the field, in which {name} runs from {least:g} to {most:g}."
        )
