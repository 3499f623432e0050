"""A file whose header is read by one process, which tells the others."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from distsvd._base import InputError
from distsvd.parallel.group import Group
from distsvd.parallel.one_copy import made_once
from distsvd.read.binary.variables import Absent, Undecided
from distsvd.read.findings import Findings
from distsvd.read.request import Request

T = TypeVar("T")


def examined_once(examine: Callable[[str, Request], T], path: str, request: Request) -> T:
    """Collective: what `examine` gives on process 0, and what it had to say.

    A source must hold no open file, nor its entries. Its coordinates are shared within a node.
    """
    if request.group.size == 1:
        return examine(path, request)

    def alone() -> tuple[T | InputError, Findings]:
        own = replace(request.for_trial(), group=Group.alone())
        try:
            return examine(path, own), own.findings
        except (Absent, Undecided) as refusal:  # after which a caller may go on
            return refusal, own.findings

    found, findings = made_once(request.group, alone)
    adopt(findings, request)
    if isinstance(found, InputError):
        raise found
    return found


def adopt(findings: Findings, request: Request) -> None:
    """Take over what another process found in a file."""
    request.findings.variables = findings.variables
    request.findings.hint_for_counts = findings.hint_for_counts
    for note in findings.notes:
        request.note(note)
    for phrase in findings.phrases:
        request.say(phrase)
