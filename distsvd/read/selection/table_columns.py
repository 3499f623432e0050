"""The columns of a table that are no part of its matrix, as annotations of its rows."""

from collections.abc import Collection, Sequence

from distsvd.read.request import Request

_MOST_COLUMNS = 32  # so that choosing a few columns of a wide table stays cheap


def named_in_conditions(
    names: Sequence[str] | None, data: Collection[int], request: Request
) -> dict[str, int]:
    """The places of those that a condition names. They are read whatever they hold.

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


def possible_groups(
    names: Sequence[str] | None, data: Collection[int], request: Request
) -> dict[str, int]:
    """The places of the first others, which a result keeps if they sort its rows into groups.

    Stacked files have none, since each would decide for itself. Nor have the points of a field.
    """
    is_field = request.coordinates or request.variable or request.snapshot_axis is not None
    if not names or is_field or request.preview or request.position.is_one_of_many:
        return {}
    used = set(data)
    named = {condition.name for condition in request.conditions}
    others = [(name, j) for j, name in enumerate(names) if name and j not in used]
    return {name: j for name, j in others[:_MOST_COLUMNS] if name not in named}
