"""The columns of a table that are no part of its matrix, as annotations of its rows."""

from collections.abc import Collection, Sequence

from distsvd.read.request import Request


def named_in_conditions(
    names: Sequence[str] | None, data: Collection[int], request: Request
) -> dict[str, int]:
    """The places of those that a condition names. Only they are read, and kept with a result.

    The others are noted for the message about a name that is not known.
    """
    is_snapshot = request.position.is_one_of_many and request.stack in (None, "snapshots")
    if not (request.where and names) or is_snapshot:
        return {}
    used = set(data)
    others = {name: j for j, name in enumerate(names) if name and j not in used}
    request.findings.other_columns = list(others)
    wanted = {condition.name for condition in request.conditions}
    return {name: j for name, j in others.items() if name in wanted}
