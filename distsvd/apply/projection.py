"""What projecting gives."""

from dataclasses import dataclass, field

from distsvd._base import Array
from distsvd.matrix.distributed import Distributed


@dataclass
class Projection:
    """This process's scores of new rows, or all the coefficients of new columns, with errors."""

    values: Array
    errors: Array | None = None
    notes: list[str] = field(default_factory=list)
    variants: dict[str, int] | None = None  # of genotypes: how many matched, and how many did not
    seasons: Distributed | None = None  # the seasonal means, if those were projected
