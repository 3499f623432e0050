from sklearn.utils.estimator_checks import parametrize_with_checks

from distsvd.estimators import PCA, TruncatedSVD


@parametrize_with_checks([PCA(), TruncatedSVD()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)
