"""Pictures of a whole result, such as `load_result` gives, and of a comparison."""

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
