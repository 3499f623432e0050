"""Declaring an option once, as a field of the dataclass that uses it, and checking its value.

The command line's flags, the checks and the text of `help()` all come from these declarations.
"""

import ast
import dataclasses
import inspect
import math
import numbers
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar, cast

import numpy as np

from distsvd._base import InputError

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Option:
    help: str  # a short phrase, for --help
    group: str | None  # its heading in --help; None if it has no flag
    metavar: str | None
    choices: Sequence[object] | None
    check: Callable[[str, object], object] | None
    repeats: bool  # its flag may be given several times, which makes a list
    kind: str | None  # its type in a docstring, if that is not the set of its choices
    doc: str  # its meaning in whole sentences, if it is a keyword of a public function


def option(
    default: T,
    group: str | None,
    help: str,
    metavar: str | None = None,
    *,
    choices: Sequence[object] | None = None,
    check: Callable[[str, object], object] | None = None,
    repeats: bool = False,
    kind: str | None = None,
    doc: str = "",
) -> T:
    """A dataclass field. Its flag takes the first type of its annotation."""
    declared = Option(help, group, metavar, choices, check, repeats, kind, doc)
    return dataclasses.field(default=default, metadata={"option": declared})


def declared(*records: type) -> dict[str, tuple[dataclasses.Field[object], Option]]:
    fields = (field for record in records for field in dataclasses.fields(record))
    return {f.name: (f, f.metadata["option"]) for f in fields if "option" in f.metadata}


def filled(record: type[T], values: Mapping[str, object]) -> T:
    """The record with those of `values` that are its options."""
    return record(**{name: values[name] for name in declared(record) if name in values})


def values_of(record: object) -> dict[str, object]:
    return {name: getattr(record, name) for name in declared(type(record))}


def values_in(holder: object, *records: type) -> dict[str, object]:
    """The options of these records that `holder`, such as a report or parsed flags, has."""
    return {name: getattr(holder, name) for name in declared(*records) if hasattr(holder, name)}


def checked_values(record: object) -> dict[str, object]:
    """The record's options, tidied. Raises `InputError` for the first bad value."""
    values = values_of(record)
    for name, (field, about) in declared(type(record)).items():
        if values[name] is not None or field.default is not None:
            if about.check:
                values[name] = about.check(name, values[name])
            elif about.choices:
                choice(name, values[name], about.choices)
    return values


def check_values(record: object) -> None:
    """Raise `InputError` for the first bad value, or else tidy them all in place."""
    for name, value in checked_values(record).items():
        setattr(record, name, value)


def documented(*records: type) -> Callable[[T], T]:
    """Explain a function's options, in NumPy's style, where its docstring says {options}.

    Of two records that declare the same name, the later one counts.
    """

    def fill(function: T) -> T:
        parameters = inspect.signature(cast(Callable[..., object], function)).parameters
        options = declared(*records)
        entries = [
            _entry(parameter, options[name][1])
            for name, parameter in parameters.items()
            if name in options
        ]
        text = inspect.cleandoc(function.__doc__ or "")
        function.__doc__ = text.replace("{options}", "\n".join(entries))
        return function

    return fill


def _entry(parameter: inspect.Parameter, about: Option) -> str:
    kind = about.kind or "{" + ", ".join(map(_literal, about.choices or ())) + "}"
    meaning = textwrap.indent(inspect.cleandoc(about.doc).rstrip(), "    ")
    return f"{parameter.name} : {kind}, default={_literal(parameter.default)}\n{meaning}"


def _literal(value: object) -> str:
    return f'"{value}"' if isinstance(value, str) else repr(value)


def integer(name: str, value: object, low: int, high: float = math.inf, reason: str = "") -> int:
    if isinstance(value, numbers.Integral) and value is not True and value is not False:  # noqa: SIM102
        if low <= int(value) <= high:
            return int(value)
    span = f"from {low} to {high}" if high < math.inf else f"of at least {low}"
    raise InputError(f"{name} must be an integer {span}{reason}, not {value!r}")


def at_least(low: int) -> Callable[[str, object], int]:
    return lambda name, value: integer(name, value, low)


def fraction(name: str, value: object, *, closed: bool = False) -> float:
    """A number above 0 and below 1, or up to 1 if `closed`."""
    if not isinstance(value, numbers.Real) or not (0 < float(value) < 1 or (closed and value == 1)):
        limit = "at most" if closed else "below"
        raise InputError(f"{name} must be a number above 0 and {limit} 1, not {value!r}")
    return float(value)


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    if isinstance(value, numbers.Real) and (0 < float(value) < math.inf or (or_zero and not value)):
        return float(value)
    raise InputError(f"{name} must be a number {'from' if or_zero else 'above'} 0, not {value!r}")


def switch(name: str, value: object) -> bool:
    if isinstance(value, numbers.Integral | np.bool_):
        return bool(value)
    raise InputError(f"{name} must be True or False, not {value!r}")


def choice(name: str, value: T, allowed: Sequence[object]) -> T:
    if not any(isinstance(value, type(item)) and value == item for item in allowed):
        listed = ", ".join(repr(item) for item in allowed if item is not None)
        raise InputError(f"{name} must be one of {listed}, not {value!r}")
    return value


def respell(message: str, spelling: Callable[[str, object], str | None]) -> str:
    """The message with its options as another interface spells them, such as the command line.

    Messages put options between backquotes, as a Python caller writes them: `tol`, `center='rows'`
    or `format='mtx', transpose=True`. `spelling` is given each name and its value, or None for a
    bare name. If it returns None, the text is no option that it knows, and stays as it is.
    """

    def respelt(match: re.Match[str]) -> str:
        words = [spelling(name, value) for name, value in _arguments(match[1])]
        if not words or None in words:
            return match[0]
        return " ".join(map(str, words))

    return re.sub(r"`([a-z][a-z0-9_]*(?:=[^`\n]+)?)`", respelt, message)


def _arguments(text: str) -> list[tuple[str, object]]:
    """The names and values in `a=1, b='x'`, or nothing if the text has another form."""
    if text.isidentifier():
        return [(text, None)]
    try:
        call = ast.parse(f"f({text})", mode="eval").body
        keywords = call.keywords if isinstance(call, ast.Call) else []
        return [(str(keyword.arg), ast.literal_eval(keyword.value)) for keyword in keywords]
    except (SyntaxError, ValueError, TypeError):
        return []
