"""Counting what each condition keeps, for the report."""

from distsvd.read.request import Request
from distsvd.read.selection.compare import Match
from distsvd.read.selection.conditions import Condition
from distsvd.read.wording import listing


def tell(
    request: Request,
    condition: Condition,
    side: str,
    before: int,
    kept: int,
    there_is: str = "",
    match: Match | None = None,
) -> None:
    """Record that it keeps so many rows or columns, or raise if that is none.

    `there_is` says in words which values the condition met.
    """
    offer = f" There are {there_is}." if there_is else ""
    if not kept:
        earlier = any(entry["side"] == side for entry in request.findings.conditions)
        left = " that the earlier conditions left" if earlier else ""
        raise condition.error(f"keeps none of the {before} {side}s{left}.{offer}")
    entry = {"condition": condition.text, "side": side, "kept": kept, "dropped": before - kept}
    request.findings.conditions.append(entry)
    if match and match.note:
        request.note(match.note)
    if match and match.unknown and condition.list_path:
        request.note(
            f"{len(match.unknown)} line(s) of {condition.list_path} match no {side}: "
            f"{listing(match.unknown)}"
        )
    elif match and match.unknown:
        request.warn(f"in {condition.text}, no {side} has {listing(match.unknown)}.{offer}"[:-1])


def in_words(request: Request) -> list[str]:
    """A phrase for each condition so far."""
    return [
        f"{entry['condition']} keeps {entry['kept']} of {entry['kept'] + entry['dropped']} "
        f"{entry['side']}s"
        for entry in request.findings.conditions
    ]
