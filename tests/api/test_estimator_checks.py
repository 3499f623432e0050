from sklearn.utils.estimator_checks import parametrize_with_checks

from distsvd.estimators import PCA, IncrementalPCA, TruncatedSVD


@parametrize_with_checks([PCA(), IncrementalPCA(), TruncatedSVD()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)
