"""Pictures of a result, and of a comparison of methods. They need the ``plot`` extra.

Every function is local, and takes a whole result: one from a run on one process, or from
`distsvd.load_result`. It returns a Matplotlib figure, which needs no display and is unknown to
pyplot. Write it to a file with its ``savefig``.

The modes are the columns of U, or the rows of Vh if the matrix's rows are samples or documents, or
if its field lies along the columns. On a map they are called empirical orthogonal functions (EOFs),
and their coefficients in time principal components (PCs).
"""

from distsvd.plots.charts import comparison, energy, spectrum, variance
from distsvd.plots.maps import mean, modes, regression
from distsvd.plots.scatter import scores
from distsvd.plots.series import coefficients, phase

__all__ = [
    "coefficients",
    "comparison",
    "energy",
    "mean",
    "modes",
    "phase",
    "regression",
    "scores",
    "spectrum",
    "variance",
]
