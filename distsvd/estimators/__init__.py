"""scikit-learn estimators on distributed rows. They need the ``sklearn`` extra.

``fit`` is collective over ``comm``, and each process gives its own rows: an array, a sparse matrix
or a `distsvd.RowMatrix`. The fitted attributes are the same on every process. ``transform`` and
``score`` are local. The parameters are checked by ``fit``, as is usual in scikit-learn.
"""

from distsvd._base import import_extra

import_extra("sklearn", "sklearn", "distsvd.estimators")

from distsvd.estimators.incremental import IncrementalPCA  # noqa: E402
from distsvd.estimators.pca import PCA  # noqa: E402
from distsvd.estimators.truncated_svd import TruncatedSVD  # noqa: E402

__all__ = ["PCA", "IncrementalPCA", "TruncatedSVD"]

for _estimator in (PCA, IncrementalPCA, TruncatedSVD):
    _estimator.__module__ = __name__  # which its pickles name, wherever the class is defined
