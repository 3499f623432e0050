"""The passes over the matrix that fitting takes. Steps that need statistics share one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from distsvd._base import InputError
from distsvd.matrix.base import Work
from distsvd.matrix.prepared import Prepared
from distsvd.matrix.rows import Panel, Rows
from distsvd.matrix.view import RowWeights, View
from distsvd.prepare.statistics import Statistics, StatisticsSweep, statistics_by_products


@dataclass(frozen=True)
class Needs:
    """What a step asks for before any is fitted."""

    means: str | None = None  # of the "rows" or the "columns", about which the norm is then taken
    deviations: bool = False  # of the columns
    row_moments: bool = False  # each row's mean and deviation; not with the columns' means
    weights: RowWeights | None = None  # for the norm
    bytes_per_row: int = 0  # of what it learns
    centres_rows: bool = False  # it leaves each row with a mean of zero
    # It only sets terms that can be applied to a product afterwards. If all steps can wait, a
    # one-pass method takes the statistics in its own pass.
    can_wait: bool = False

    @staticmethod
    def of_all(each: Sequence["Needs"]) -> "Needs":
        sides = {needs.means for needs in each if needs.means}
        if len(sides) > 1:
            raise InputError(
                "one step of preparation needs the means of the rows, and another those of the "
                "columns. Leave one of them out."
            )
        return Needs(
            means=next(iter(sides), None),
            deviations=any(needs.deviations for needs in each),
            row_moments=any(needs.row_moments for needs in each),
            weights=next((needs.weights for needs in each if needs.weights), None),
            bytes_per_row=sum(needs.bytes_per_row for needs in each),
            centres_rows=any(needs.centres_rows for needs in each),
            can_wait=all(needs.can_wait for needs in each),
        )


class Passes:
    """How a step looks at the matrix. Each pass is counted in `work`. Methods are collective."""

    def __init__(self, needs: Needs, work: Work, memory_left: int | None) -> None:
        self.needs = needs  # of all the steps
        self.work = work
        self.memory_left = memory_left  # of the budget, in bytes; a step that keeps more lowers it
        self._statistics: dict[Rows, Statistics] = {}

    def statistics(self, A: View) -> Statistics:
        """Of the entries of A, without its terms. Only changed entries take another pass."""
        if A.entries not in self._statistics:
            self._statistics[A.entries] = self._measure(A)
        return self._statistics[A.entries]

    def ensure_every_row_is_fitted(self, A: View) -> None:
        """Make the shared pass now, unless it has been made.

        As the rows go by, each `RowStep` learns of them and the missing ones are marked.
        """
        self.statistics(A)

    def _measure(self, A: View) -> Statistics:
        needs = self.needs
        if not A.stored:
            plain = self.products(View.of(A.source))
            return statistics_by_products(plain, needs.means, needs.deviations)
        needs_only_the_norm = not (needs.means or needs.weights or needs.row_moments)
        if A.entries.squares is not None and needs_only_the_norm:
            return Statistics(math.sqrt(A.group.allreduce(A.entries.squares)))
        sweep = self.start_statistics(A)
        for span, panel in self.panels(A):
            sweep.add(span, panel)
        return sweep.finish(self.work)

    def start_statistics(self, A: View) -> StatisticsSweep:
        """For a pass that someone else makes, and who then calls `finish_statistics`."""
        needs = self.needs
        weights = None if needs.weights is None else needs.weights.relative
        return StatisticsSweep(A, needs.means, weights, of_each_row=needs.row_moments)

    def finish_statistics(self, sweep: StatisticsSweep) -> None:
        self._statistics[sweep.A.entries] = sweep.finish(self.work)

    def panels(self, A: View, nbytes: int | None = None) -> Iterator[Panel]:
        """A pass of the step's own over the entries of A, without its terms."""
        self.work.passes += 1
        return A.entries.panels(nbytes)

    def products(self, A: View) -> Prepared:
        """A as a matrix to multiply by, which is the only way to look at an operator."""
        matrix = Prepared(A)
        matrix.work = self.work
        return matrix
