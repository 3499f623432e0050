"""Options as the command line spells them. The layers below name them as Python keywords."""

import logging

from distsvd._options import declared, respell
from distsvd.prepare import STEPS
from distsvd.read.request import Request
from distsvd.solve.job import Job

# The declared options, and those arguments of the commands that messages also name.
_NAMES = {*declared(Job, Request, *STEPS), "overwrite", "time_limit", "rows", "with_data"}
_NAMES |= {"components", "color", "projected", "slice"}
# The fields of a command's JSON that hold messages. Others may hold the user's own text.
_MESSAGE_FIELDS = ("notes", "read", "skipped")


def flag(name: str) -> str:
    return "-k" if name == "k" else "--" + name.replace("_", "-")


def _typed(name: str, value: object) -> str | None:
    """What a user types to give this option this value."""
    if name not in _NAMES:
        return None
    if value is None or value is True:
        return flag(name)
    if value is False:
        return flag(f"no_{name}")
    if isinstance(value, list):
        return f"{flag(name)} {','.join(map(str, value))}"
    return f"{flag(name)} {value}"


def as_flags(message: str) -> str:
    """The message with `center='rows'` as --center rows, and so for every option in it."""
    return respell(message, _typed)


def json_with_flags(data: object, holds_messages: bool = False) -> object:
    """A copy of what a command prints as JSON, with flags in its messages."""
    if isinstance(data, dict):
        return {key: json_with_flags(v, key in _MESSAGE_FIELDS) for key, v in data.items()}
    if isinstance(data, list):
        return [json_with_flags(item, holds_messages) for item in data]
    if isinstance(data, str) and holds_messages:
        return as_flags(data)
    return data


class FlagFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return as_flags(super().format(record))
