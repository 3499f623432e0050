"""New data in the coordinates of a result."""

from dataclasses import replace

from distsvd._base import InputError
from distsvd._options import choice
from distsvd.apply.new_columns import project_columns
from distsvd.apply.new_rows import project_rows
from distsvd.apply.projection import Projection
from distsvd.apply.variants import project_samples
from distsvd.matrix.cohort import Cohort
from distsvd.matrix.distributed import Distributed
from distsvd.parallel import cores
from distsvd.prepare.season import seasonal_means
from distsvd.solve.solution import Solution

GAP_RULES = ("error", "drop", "mean", "fit")


def for_reading(missing: str | None) -> str | None:
    """The rule for gaps as a reader knows it. To let them through is all that 'fit' asks of one."""
    return "mean" if missing == "fit" else missing


def project(
    solution: Solution, new: Distributed, *, rows: bool = False, missing: str | None = None
) -> Projection:
    """Collective: the scores of new rows for `pca` or with `rows`, else new columns' coefficients.

    Without `missing`, gaps are treated as the new matrix was read, or else as the result's were.
    """
    group = new.group
    with group.together(), cores.limited_threads(group.node):
        if solution.rows.group.size > 1 and solution.rows.group is not group:
            raise InputError("the new matrix must be on the communicator of the result")
        group.agree(rows=bool(rows), missing=missing)
        if missing is not None:
            choice("missing", missing, GAP_RULES)
        missing = missing or new.origin.reading.get("missing")
        seasons = None
        if solution.report.season is not None:
            new = seasons = seasonal_means(new, solution.report.season)
        if isinstance(new, Cohort):
            found = project_samples(new, solution, missing)
        elif rows or solution.report.analysis == "pca":
            found = project_rows(new, solution, missing or solution.report.missing)
        else:
            found = project_columns(new, solution, missing or solution.report.missing)
            return replace(found, seasons=seasons)
        return replace(found, values=solution.scoring.of_products(found.values))
