"""`distsvd.compat` and the estimators, beside the libraries that they stand in for."""

import inspect

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from scipy.sparse import linalg
from sklearn import decomposition
from sklearn.utils import extmath
from support import gaussian, lapack, my_rows, split, stacked, with_spectrum

import distsvd
from distsvd import compat, estimators

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(120)]
X = with_spectrum(120, 12, [40, 25, 9, 5]) + 0.1 * gaussian(120, 12, seed=3) + np.arange(12)


@pytest.mark.parametrize(
    "ours, theirs",
    [(compat.svds, linalg.svds), (compat.randomized_svd, extmath.randomized_svd)]
    + [(getattr(estimators, name), getattr(decomposition, name)) for name in estimators.__all__],
)
def test_every_parameter_is_taken_in_its_place(ours, theirs):
    mine, wanted = (inspect.signature(item).parameters for item in (ours, theirs))
    by_position = [name for name, p in wanted.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert set(wanted) <= set(mine)
    if "random_state" not in by_position:  # as it is before SciPy 1.15
        assert list(mine)[: len(by_position)] == by_position


@pytest.mark.parametrize("which, part", [("LM", slice(3)), ("SM", slice(-3, None))])
@pytest.mark.parametrize("kind, shape", [("sparse", (400, 150)), ("operator", (30, 40))])
def test_svds_ascends_to_rounding_level(kind, shape, which, part):
    A = gaussian(*shape)
    u, s, vh = compat.svds(split(A, kind), 3, which=which, rng=np.random.default_rng(1))
    assert np.allclose(s, lapack(A)[part][::-1], rtol=1e-12, atol=0)
    assert np.allclose(A.T @ stacked(u), vh.T * s, rtol=0, atol=1e-11)


@pytest.mark.parametrize("shape", [(9, 6), (6, 9)])
def test_svds_leaves_out_the_vectors_that_scipy_does(shape):
    A = gaussian(*shape)
    assert compat.svds(split(A), 2, return_singular_vectors=False).shape == (2,)
    for wanted in ("u", "vh"):
        mine = compat.svds(split(A), 2, return_singular_vectors=wanted)
        absent = [wanted == "vh" and shape[0] > shape[1], wanted == "u" and shape[0] <= shape[1]]
        assert [part is None for part in mine[::2]] == absent


def test_svds_fails_as_its_callers_expect():
    A = split(sparse.diags_array(np.linspace(1, 2, 900), format="csr"))
    with pytest.raises(linalg.ArpackNoConvergence, match="Raise maxiter"):
        compat.svds(A, 2, maxiter=1)
    with pytest.warns(distsvd.ConvergenceWarning):
        compat.svds(A, 2, maxiter=1, solver="lobpcg")
    for bad in ({"k": 0}, {"which": "LA"}, {"tol": -1}, {"v0": np.ones(3)}, {"ncv": 2}):
        with pytest.raises(distsvd.InputError, match=f"{next(iter(bad))} must be"):
            compat.svds(A, **bad)


@pytest.mark.parametrize("A, normalizer", [(X, "auto"), (X.T, "LU")])
def test_randomized_svd_has_the_same_order_and_signs(A, normalizer):
    U, s, Vh = compat.randomized_svd(split(A), 4, power_iteration_normalizer=normalizer)
    for mine, theirs in zip((stacked(U), s, Vh), extmath.randomized_svd(A, 4), strict=True):
        assert np.allclose(mine, theirs, atol=1e-8)


@pytest.mark.parametrize("k", [0, 3, 12, "mle"])
def test_the_gaussian_model_is_scikit_learns(k):
    mine = estimators.PCA(k, svd_solver="full", copy=False, tol=0).fit(X[my_rows(120)])
    theirs = decomposition.PCA(k, svd_solver="full").fit(X)
    assert mine.n_components_ == theirs.n_components_
    assert mine.noise_variance_ == pytest.approx(theirs.noise_variance_)
    assert np.allclose(mine.get_covariance(), theirs.get_covariance())
    assert np.allclose(mine.get_precision(), theirs.get_precision())
    for rows in (X, sparse.csr_array(X)):
        assert np.allclose(mine.score_samples(rows), theirs.score_samples(X))
    assert mine.score(X) == pytest.approx(theirs.score(X))
    assert np.allclose(mine.transform(X), theirs.transform(X))


def test_the_likelihood_is_that_of_the_input_however_it_is_scaled():
    model = estimators.PCA(3, scale=True, whiten=True).fit(X[my_rows(120)])
    covariance = model.get_covariance()
    assert np.trace(covariance / np.outer(model.scale_, model.scale_)) == pytest.approx(12)
    assert np.allclose(covariance @ model.get_precision(), np.eye(12))
    law = stats.multivariate_normal(model.mean_, covariance)
    assert np.allclose(model.score_samples(X), law.logpdf(X))


@pytest.mark.parametrize("seed", range(6))
def test_minkas_dimension_where_it_is_a_close_call(seed):
    A = gaussian(60, 15, seed=seed) * 0.9 ** (np.arange(15) * (0.5 + seed / 3))
    mine = estimators.PCA("mle").fit(A[my_rows(60)])
    assert mine.n_components_ == decomposition.PCA("mle").fit(A).n_components_


@pytest.mark.parametrize("k", [3, None])
def test_partial_fit_is_scikit_learns(k):
    mine, theirs = estimators.IncrementalPCA(k), decomposition.IncrementalPCA(k)
    for batch in (X[:50], X[50:52], X[52:]):
        mine.partial_fit(batch[my_rows(len(batch))])
        theirs.partial_fit(batch)
    names = "components singular_values explained_variance explained_variance_ratio mean var"
    for name in [*names.split(), "noise_variance", "n_samples_seen"]:
        assert np.allclose(getattr(mine, f"{name}_"), getattr(theirs, f"{name}_")), name


def test_batches_that_keep_everything_give_the_exact_answer():
    rows = sparse.csr_array(X[my_rows(120)])
    model = estimators.IncrementalPCA(batch_size=13).fit(rows)
    assert np.allclose(model.singular_values_, lapack(X - X.mean(axis=0)))
    with pytest.raises(distsvd.InputError, match="start afresh"):
        model.set_params(n_components=2).partial_fit(rows)


@pytest.mark.parametrize(
    "model, message",
    [
        (estimators.PCA(svd_solver="quick"), "svd_solver must be"),
        (estimators.PCA("mle"), "as many samples"),
        (estimators.TruncatedSVD(algorithm="quick"), "algorithm must be"),
        (estimators.IncrementalPCA(9), "first batch of 8×12"),
    ],
)
def test_bad_parameters(model, message):
    with pytest.raises(distsvd.InputError, match=message):
        model.fit(X[my_rows(8)])


def test_a_frame_keeps_all_its_columns(group):
    if group.size > 1:
        pytest.skip("a plain matrix is for one process")
    frame = pd.DataFrame({"id": np.arange(120), "year": 1900 + np.arange(120), "x": X[:, 0]})
    truth = lapack(frame.to_numpy())[:2]
    np.testing.assert_allclose(compat.svds(frame, 2)[1][::-1], truth)
    np.testing.assert_allclose(compat.randomized_svd(frame, 2)[1], truth)


@pytest.mark.parametrize(
    "model", [estimators.PCA(2, whiten=True), estimators.TruncatedSVD(2)], ids=repr
)
def test_scores_of_another_width_are_refused(model):
    model.fit(distsvd.RowMatrix(gaussian(20, 4)))
    with pytest.raises(distsvd.InputError, match="X has 1 columns, but there are 2 components"):
        model.inverse_transform(np.ones((3, 1)))
