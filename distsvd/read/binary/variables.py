"""Choosing one array from a file that holds several."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from distsvd._base import InputError
from distsvd.read.binary.cf_decoding import Attributes
from distsvd.read.request import Request

_MOST_OFFERED = 30


class Undecided(InputError):
    """The file offers a choice that the user has not made."""


class Absent(InputError):
    """The file has no variable of the name that was asked for."""


@dataclass
class Catalogue:
    """What a file holds."""

    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)
    # What may hold numbers but cannot be read, and what it is: "a cell array".
    unread: dict[str, str] = field(default_factory=dict)

    def with_axes(self, count: int) -> list[str]:
        """The arrays that have at least so many axes longer than one."""
        return [n for n, shape in self.shapes.items() if sum(s > 1 for s in shape) >= count]

    def choose(self, path: str, request: Request, usual: str | None = None) -> str:
        """The array that the user named, or the `usual` one, or the only one like a matrix."""
        request.findings.variables = [f"{name} {shape}" for name, shape in self.shapes.items()]
        choices = offer(request)
        if request.position.variable is not None:
            return self._named(path, request.position.variable, choices)
        if usual is not None and usual in self.shapes:
            return usual
        unread = ", ".join([f"{name} is {what}" for name, what in self.unread.items()][:5])
        candidates = self.with_axes(2)
        if unread and not candidates:  # a vector beside it is hardly what is meant
            problem = (
                f"{path} holds no matrix that distsvd can read: {unread}. Save the matrix as a "
                f"plain array."
            )
            if self.shapes:
                raise Undecided(f"{problem} Or: {choices}")
            raise InputError(problem)
        candidates = candidates or self.with_axes(1) or list(self.shapes)
        if len(candidates) > 1:
            raise Undecided(f"{path} holds several arrays. {choices}")
        if not candidates:
            raise InputError(f"{path} holds no numeric array")
        if unread:
            request.warn(f"not read: {unread}")
        return candidates[0]

    def _named(self, path: str, wanted: str, choices: str) -> str:
        spellings = (wanted, wanted.strip("/"), wanted.replace(".", "/"), wanted.replace("/", "."))
        for name in spellings:
            if name in self.shapes:
                return name
            if name in self.unread:
                raise InputError(
                    f"{name} in {path} is {self.unread[name]}, which distsvd cannot read. Save the "
                    "matrix as a plain array."
                )
        raise Absent(f"{path} has no numeric variable {wanted!r}. {choices}")


def offer(request: Request) -> str:
    more = len(request.findings.variables) - _MOST_OFFERED
    names = ", ".join(request.findings.variables[:_MOST_OFFERED]) or "none"
    if more > 0:
        names += f", and {more} more"
    return f"Choose with `variable` from: {names}"


def say_variable(
    request: Request, name: str, detail: str = "", dimensions: Collection[str] = ()
) -> None:
    """The coordinates of the variable's `dimensions` are not counted among the other choices."""
    listed = [entry.rpartition(" (")[0] for entry in request.findings.variables]  # "lat (37,)"
    count = sum(other not in dimensions for other in listed)
    among = f", one of {count} arrays" if count > 1 else ""
    request.say(f"variable {name}{detail}{among}")


def without_coordinates(attributes: Mapping[str, Attributes]) -> list[str]:
    """The variables that no other names as its coordinates, bounds or cell measures."""
    keys = ("coordinates", "bounds", "climatology", "cell_measures", "grid_mapping")
    listed = " ".join(str(own.get(key, "")) for own in attributes.values() for key in keys)
    named = {path.rpartition("/")[2].removesuffix(":") for path in listed.split()}
    rest = [name for name in attributes if name.rpartition("/")[2] not in named]

    def is_bounds(name: str) -> bool:  # the attribute that names them is often lost
        stem, _, end = name.rpartition("_")
        return end == "bnds" or (end == "bounds" and stem in attributes)

    return [name for name in rest if not is_bounds(name)] or rest
