"""The record of what was read, which the readers fill in as they go."""

from collections.abc import Callable
from dataclasses import dataclass, field

from distsvd._base import Json
from distsvd.read.wording import shorten

_MOST_PHRASES = 8  # in the line that says how the input was read
_MOST_NOTES = 20  # and as many warnings


class Caution(str):
    """A note about numbers that were left out, reordered or doubted. Python users are warned."""

    __slots__ = ()


_FURTHER_NOTES = "further notes were left out"
_FURTHER_WARNINGS = Caution("further warnings were left out")


@dataclass
class Findings:
    notes: list[str] = field(default_factory=list)
    phrases: list[str] = field(default_factory=list)  # of the line that says how it was read
    inferred: Json = field(default_factory=dict)  # what was decided unasked; the result keeps it
    variables: list[str] = field(default_factory=list)  # what the file offers, for `info`
    hint_for_counts: str = ""  # set by a reader that knows the cells to be its columns
    snapshot_axis: str | None = None  # a DataArray's time, if that was made the columns unasked
    other_columns: list[str] = field(default_factory=list)  # of a table, which are not its matrix
    conditions: list[Json] = field(default_factory=list)  # what each one of `where` kept
    # Collective checks that are cheaper once the rows are read. It is None, also in a copy, unless
    # the caller is going to run them.
    later_checks: list[Callable[[], None]] | None = field(default=None, init=False)

    def add_note(self, text: str) -> None:
        """Add it unless it is there already, or there are too many."""
        # Warnings are counted apart, so that no number of plain notes can crowd one out.
        is_warning = isinstance(text, Caution)
        of_its_kind = [note for note in self.notes if isinstance(note, Caution) == is_warning]
        if text in of_its_kind:
            return
        if len(of_its_kind) >= _MOST_NOTES:
            text = _FURTHER_WARNINGS if is_warning else _FURTHER_NOTES
        if text not in of_its_kind:
            self.notes.append(text)

    def add_phrase(self, text: str) -> None:
        """Add it unless it is there already. An ellipsis stands for those that are too many."""
        text = shorten(text, 200) if len(self.phrases) < _MOST_PHRASES else "…"
        if text not in self.phrases:
            self.phrases.append(text)
