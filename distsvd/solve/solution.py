"""From a method's factors to what a result holds."""

import copy
import os
import pathlib
import time
from dataclasses import astuple, dataclass, replace

import numpy as np

from distsvd._base import Array, Json, Path
from distsvd.labels.annotations import Annotations
from distsvd.labels.split import HeldAnnotations, PickedAnnotations
from distsvd.linalg.core import real
from distsvd.linalg.space import Space
from distsvd.methods.factors import Factors
from distsvd.parallel import memory
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.parallel.transport import Traffic
from distsvd.prepare import saved
from distsvd.prepare.fitted import Preparation
from distsvd.prepare.own_step import OwnStep
from distsvd.prepare.pipeline import Pipeline
from distsvd.prepare.step import Learned
from distsvd.solve.report import Report, preparation_options
from distsvd.write import integrity, results
from distsvd.write.results import Contents, Held
from distsvd.write.scores import Scoring


@dataclass
class Solution:
    """A result as the processes hold it. `rows` shares out U, and `columns` shares out V."""

    contents: Contents
    Vh: Array | None  # whole, if every process keeps a copy
    report: Report
    rows: Layout
    columns: Layout

    def to_write(self) -> Held:
        return Held(self.contents, self.report.to_dict(), self.rows, self.columns)

    def save(self, path: Path, *, overwrite: bool) -> None:
        """Collective: write the result directory, which appears whole or not at all."""
        started = time.perf_counter()
        group = self.rows.group

        def report() -> Json:
            self.report.write_seconds = group.broadcast(time.perf_counter() - started)
            return self.report.to_dict()

        with group.together():
            group.agree(the_path=os.fspath(path), overwrite=bool(overwrite))
            results.write(path, self.contents, report, self.rows, self.columns, overwrite)

    @property
    def preparation(self) -> Preparation:
        held = self.contents
        return Preparation(preparation_options(self.report), held.learned, held.own_steps)

    @property
    def scoring(self) -> Scoring:
        return Scoring(vars(self.report), self.contents.s)

    def whole_Vh(self) -> Array:
        """Collective, unless every process has it already."""
        return self.columns.allgather(self.contents.V).conj().T if self.Vh is None else self.Vh

    def _whole_learned(self) -> dict[str, Learned]:
        """Collective."""
        return {name: array.whole(self.columns) for name, array in self.contents.learned.items()}

    def with_whole_columns(self) -> "Solution":
        """Collective: with the labels and the steps' arrays of all the columns on every process.

        A `Result` has those as attributes, and reading an attribute never communicates. Pickling
        does not either, so annotations that other processes hold are fetched now.
        """
        held = self.contents
        columns = held.columns.loaded()
        if columns.share is not None:
            labels = columns.label_run(self.columns.group, 0, self.columns.total)
            columns = replace(columns, labels=labels, share=None)
        if _are_held(columns.annotations):
            table = columns.annotations_on_first(self.columns)
            columns = replace(columns, annotations=None if self.columns.group.rank else table.copy)
        rows = held.rows
        if _are_held(rows.annotations):
            own = HeldAnnotations(rows.annotations_in(self.rows), self.rows.count, self.rows.total)
            rows = replace(rows, annotations=own)
        contents = replace(held, learned=self._whole_learned(), rows=rows, columns=columns)
        return replace(self, contents=contents)

    def widened(self, kept: Array, filler: float) -> "Solution":
        """Collective: with the columns that the solve left out, for which V holds `filler`."""
        narrow = self.contents
        columns = Layout.even(self.columns.group, len(kept))
        first = int(kept[: columns.start].sum())
        stop = int(kept[: columns.stop].sum())
        V = np.full((columns.count, narrow.V.shape[1]), filler, narrow.V.dtype)
        V[kept[columns.mine]] = self.columns.fetch(narrow.V, first, stop)
        contents = replace(narrow, V=V, learned=saved.widened(self._whole_learned(), kept))
        report = copy.copy(self.report)
        report.shape = (self.rows.total, columns.total)
        return Solution(contents, None, report, self.rows, columns)

    def narrowed(self, kept: Array) -> "Solution":
        """Collective: with only the rows of V for which `kept` is true."""
        V = self.contents.V[kept[self.columns.mine]]
        columns = Layout.from_count(self.columns.group, len(V))
        return replace(self, contents=replace(self.contents, V=V), Vh=None, columns=columns)

    def on(self, rows: Layout, columns: Layout) -> "Solution":
        """Collective: the same in other layouts. One that was loaded is whole on each process."""

        def moved(block: Array, held: Layout, wanted: Layout) -> Array:
            if held.group.size == 1:
                return block[wanted.mine]
            return held.fetch(block, wanted.start, wanted.stop)

        old = self.contents
        learned = {
            name: Learned(moved(values, self.rows, rows) if per_row else values, per_row)
            for name, (values, per_row, _) in self._whole_learned().items()
        }
        U = moved(old.U, self.rows, rows)
        V = moved(old.V, self.columns, columns)
        axis = old.rows[rows.mine] if self.rows.group.size == 1 else old.rows.labelled(None)
        if axis.positions is not None:
            positions = axis.positions.moved(lambda block: moved(block, self.rows, rows))
            axis = replace(axis, positions=positions)
        contents = replace(old, U=U, V=V, learned=learned, rows=axis)
        return Solution(contents, self.Vh, self.report, rows, columns)


def _are_held(annotations: Annotations | None) -> bool:
    while isinstance(annotations, PickedAnnotations):
        annotations = annotations.base
    return isinstance(annotations, HeldAnnotations)


def saved_solution(path: Path, group: Group, *, verify: bool = True) -> Solution:
    """Collective: a saved result, mapped rather than read, with an even share on each process.

    `verify` reads even its large files once, to compare their checksums.
    """
    contents, fields = results.read(path, group)
    if verify:
        integrity.check_large_files(group, pathlib.Path(path), fields)
    report = Report._from_dict(fields)
    m, n = report.shape
    columns = Layout.even(group, n)
    all_rows = Layout.even(Group.alone(), m)
    if group.size == 1:
        return Solution(contents, contents.V.conj().T, report, all_rows, columns)
    Vh = results.mapped_Vh(pathlib.Path(path), fields)
    return Solution(contents, Vh, report, all_rows, columns).on(Layout.even(group, m), columns)


def fix_signs(cols: Space, found: Factors) -> None:
    """Collective: make the leading entry of each right vector real and positive."""
    phases = cols.leading_phases(found.V).conj()
    found.U *= phases
    found.V = np.ascontiguousarray(found.V)
    found.V *= phases


def contents_of(A: Pipeline, found: Factors, inputs: list[str]) -> Contents:
    """Collective. This ends the use of A, whose steps hand over their arrays."""
    origin = A.given.origin
    return Contents(
        U=found.U,
        s=(found.s * A.terms.unit).astype(real(A.dtype)),
        V=found.V,
        learned=A.hand_over(),
        rows=origin.rows,
        columns=origin.columns,
        inputs=[os.path.abspath(name) for name in inputs],
        reading=origin.reading,
        files=[os.path.abspath(name) for name in origin.files],
        own_steps=[step.caller.step for step in A.steps if isinstance(step, OwnStep)],
    )


def finished(solution: Solution, replicate: bool, before: Traffic, started: float) -> Solution:
    """Collective: gather Vh if asked to, and give every process the same finished report.

    `before` is the traffic, and `started` the time, at which the job began.
    """
    group = solution.rows.group
    report = solution.report
    if report.whiten:
        report.score_deviations = solution.scoring.measure_deviations(group, solution.contents.U)
        if constant := report.score_deviations.count(0):
            report.notes.append(f"{constant} column(s) of scores do not vary, and whiten to zero")
    if replicate:
        need = solution.columns.total * report.k * solution.contents.V.itemsize
        memory.require(group, need, "a whole Vh on every process", "Pass replicate=False.")
        solution = replace(solution, Vh=solution.whole_Vh())
    if group.note:
        report.notes.append(group.note)
        group.note = None
    sent = Traffic(*group.allreduce(np.subtract(astuple(group.traffic), astuple(before)), "MAX"))
    report.collectives = int(sent.collectives)
    report.messages = int(sent.messages)
    report.bytes_sent = int(sent.bytes_sent)
    report.seconds = time.perf_counter() - started
    vars(report).update(group.broadcast(vars(report)))
    return solution
