"""The text of a condition, taken apart. It is never evaluated as code."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from distsvd._base import InputError

SIDES = ("row", "column")
STATISTICS = ("nonzero", "sum", "missing", "share")
_OPERATOR = re.compile(r"!=|==|<=|>=|=|<|>")
_SHARE = re.compile(r"((?:row|column)\.share)\((.*)\)\s*(?=[!=<>]|$)")
_EXAMPLES = "such as lat=25:80, tissue=lung,liver, row.nonzero>=200 or row=@keep.txt"


@dataclass(frozen=True)
class Condition:
    """`[SIDE.]NAME OPERATOR VALUE`. What the value means depends on what is named."""

    text: str  # as it was given
    side: str | None  # "row" or "column", if it says which
    name: str  # empty for the side's own labels, as in `row=@keep.txt`
    operator: str  # one of = != < <= > >=, or empty for a bare name
    value: str
    pattern: str = ""  # the labels of `share(...)`

    @property
    def is_on_entries(self) -> bool:
        return self.side is not None and self.name in STATISTICS

    @property
    def list_path(self) -> str | None:
        """The file that `@FILE` names."""
        return self.value[1:] if self.value.startswith("@") else None

    @property
    def is_order(self) -> bool:
        return self.operator in ("<", "<=", ">", ">=")

    @property
    def looks_like_percentage(self) -> bool:
        """Whether it compares a share with a number above 1."""
        if not (self.is_on_entries and self.name in ("share", "missing")):
            return False
        try:
            return float(self.value) > 1
        except ValueError:
            return False

    @property
    def items(self) -> list[str]:
        """The alternatives between the commas of the value."""
        return [unquoted(item) for item in self.value.split(",")]

    def error(self, problem: str) -> InputError:
        return InputError(f"the condition {self.text!r} {problem}")

    def lacks_comparison(self, example: str) -> InputError:
        return self.error(
            f"has nothing to compare with. Write it as in '{self.text}{example}', with the quotes: "
            "a shell takes a bare < or > for a redirection."
        )


def unquoted(text: str) -> str:
    text = text.strip()
    is_quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "\"'"
    return text[1:-1] if is_quoted and text[0] not in text[1:-1] else text


def parse(text: str) -> Condition:
    """Raises `InputError` for what cannot be a condition on any input."""
    text = text.strip()
    share = _SHARE.match(text)
    found = _OPERATOR.search(text, share.end() if share else 0)
    subject = unquoted(text[: found.start()] if found else text)
    operator = found[0].replace("==", "=") if found else ""
    value = text[found.end() :].strip() if found else ""
    side, _, name = (share[1] if share else subject).partition(".")
    if side in SIDES:
        pattern = unquoted(share[2]) if share else ""
        condition = Condition(text, side, unquoted(name), operator, value, pattern)
    else:
        condition = Condition(text, None, subject, operator, value)
    if not subject or (operator and not value):
        raise condition.error(f"is not complete. Give a name and a value, {_EXAMPLES}.")
    _check(condition)
    return condition


def _check(condition: Condition) -> None:
    if _OPERATOR.match(condition.value):
        raise condition.error("has no known operator. Use one of = != < <= > >=.")
    if not condition.operator and (condition.is_on_entries or not condition.name):
        raise condition.lacks_comparison(">=1")
    if condition.is_on_entries and condition.name == "share" and not condition.pattern:
        raise condition.error("must say whose share, as in row.share(MT-*)<0.05.")
    if condition.list_path == "":
        raise condition.error("names no file after its @.")
    if condition.list_path and condition.is_order:
        raise condition.error("compares with a list, which takes = or != alone.")


def checked_texts(name: str, value: object) -> list[str] | None:
    """The option's value as a list of conditions that parse."""
    texts = [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"{name} takes a condition as text, or a list of them, {_EXAMPLES}")
    return [parse(str(text)).text for text in texts] or None
