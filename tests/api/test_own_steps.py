"""A user's own step, against NumPy."""

import copy
import json
import pickle

import numpy as np
import pytest
from scipy import sparse
from support import command, gaussian, lapack, my_rows, split, stacked, world, write

import distsvd
from distsvd import steps

pytestmark = pytest.mark.mpi

X = np.random.default_rng(0).poisson(np.exp(gaussian(50, 30) - 0.5)).astype(float)
NEW = X[::-5] * 2


class Power(steps.Step):
    def __init__(self, power=0.5):
        self.power = power

    def transform(self, block, learned):
        block **= self.power
        return block

    def invert(self, block, learned):
        return np.abs(block) ** (1 / self.power)


class Squash(steps.Step):
    def transform(self, block, learned):
        return np.arcsinh(block + 1)

    def invert(self, block, learned):
        return np.sinh(block) - 1


class OverRms(steps.Step):
    sparse = True

    def sums(self, block):
        assert sparse.issparse(block)
        return {"squares": block.power(2).sum(axis=0), "entries": block.nnz}

    def learn(self, sums, rows):
        return {"rms": np.sqrt(sums["squares"] / rows)}

    def transform(self, block, learned):
        return block @ sparse.diags_array(1 / learned["rms"])

    def invert(self, block, learned):
        return block @ sparse.diags_array(learned["rms"])


class DropOnes(steps.Step):
    sparse = True

    def transform(self, block, learned):
        block.data[block.data == 1] = 0
        block.eliminate_zeros()
        return block


def step_of(transform, **more):
    methods = {"transform": lambda self, block, learned: transform(block)}
    return type("Mine", (steps.Step,), methods | more)()


def rms(A):
    return np.sqrt((A**2).mean(axis=0))


def centred(A, like):
    return A - like.mean(axis=0)


def standardised(A, like):
    return centred(A, like) / like.std(axis=0, ddof=1)


def in_turn(*functions):
    """X and NEW after functions of (some rows, X as it is by then)."""
    old, new = X, NEW
    for function in functions:
        old, new = function(old, old), function(new, old)
    return old, new


def squashed(A, like):
    return np.arcsinh(A + 1)


def over_rms(A, like):
    return A / rms(like)


CASES = {
    "first": ([Power()], {"scale": True}, [lambda A, _: A**0.5, standardised]),
    "sparse": ([steps.Log1p(), OverRms()], {}, [lambda A, _: np.log1p(A), over_rms, centred]),
    "two": ([Power(), OverRms()], {}, [lambda A, _: A**0.5, over_rms, centred]),
    "centred": (
        [steps.Center("columns"), Squash(), OverRms(), steps.Scale()],
        {},
        [centred, squashed, over_rms, standardised],
    ),
    "scaled": ([steps.Scale(), Squash()], {}, [standardised, squashed, centred]),
}


def stored(kind, folder, A=X):
    if kind != "disk":
        return split(A, kind)
    write(np.save, folder / "x.npy", A)
    return distsvd.load(folder / "x.npy", memory="20M")


@pytest.mark.parametrize("kind", ["dense", "sparse", "disk"])
@pytest.mark.parametrize("case", CASES)
def test_a_step_is_fitted_saved_repeated_and_undone(case, kind, folder):
    listed, keywords, functions = CASES[case]
    old, new = in_turn(*functions)
    before = pickle.dumps(listed)
    model = distsvd.pca(stored(kind, folder), 30, steps=listed, **keywords)
    assert pickle.dumps(listed) == before
    assert np.allclose(model.s, lapack(old))
    assert model.report.frobenius_norm == pytest.approx(np.linalg.norm(old))

    for _ in range(2):  # the second replaces the step's files
        model.save(folder / "model", overwrite=True)
    loaded = distsvd.load_result(folder / "model", steps=listed)
    scores = new @ model.Vh.T
    for one in (model, loaded, copy.deepcopy(model), pickle.loads(pickle.dumps(loaded))):
        assert np.allclose(one.transform(NEW), scores)
        assert np.allclose(one.transform(sparse.csr_array(NEW)), scores)
        assert np.allclose(one.inverse_transform(scores), NEW, atol=1e-6)
    assert np.allclose(stacked(model.project(split(NEW))), scores)
    assert np.allclose(stacked(model.reconstruct()), X, atol=1e-6)
    assert distsvd.estimate_error(split(X), loaded).relative < 1e-12


@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_a_step_sees_only_the_features_that_were_kept(kind):
    listed = [steps.Log1p(), steps.VariableFeatures(12), OverRms()]
    model = distsvd.pca(split(X, kind), 12, steps=listed)
    kept = np.abs(model.Vh).sum(axis=0) > 0
    logs = np.log1p(X[:, kept])
    assert kept.sum() == 12
    assert np.allclose(model.s, lapack(centred(logs / rms(logs), logs / rms(logs))))
    assert np.allclose(model.transform(X), stacked(model.scores))
    assert np.allclose(stacked(model.reconstruct())[:, kept], X[:, kept])


def test_a_sparse_step_keeps_the_matrix_sparse_and_may_drop_entries():
    result = distsvd.svd(split(X, "sparse"), 3, steps=[DropOnes(), steps.Log1p()])
    assert np.allclose(result.s, lapack(np.log1p(X * (X != 1)))[:3])
    assert not any("dense blocks" in note for note in result.report.notes)
    dense = distsvd.svd(split(X, "sparse"), 3, steps=[Power()])
    assert any("dense blocks" in note for note in dense.report.notes)


@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_gaps_are_dropped_or_filled_before_a_step(kind):
    A = X + (kind == "dense")
    A[[3, 40], [2, 7]] = np.nan
    whole = np.delete(A, [3, 40], axis=0)
    result = distsvd.svd(split(A, kind), 3, steps=[Squash(), OverRms()], missing="drop")
    B = squashed(whole, None)
    assert np.allclose(result.s, lapack(B / rms(B))[:3])

    model = distsvd.pca(split(A, kind), 3, steps=[steps.Scale(), Squash()], missing="drop")
    B = squashed(standardised(whole, whole), None)
    assert np.allclose(model.s, lapack(centred(B, B))[:3])

    model = distsvd.pca(split(A, kind), 3, steps=[steps.Missing("mean"), Squash()])
    B = squashed(np.where(np.isnan(A), np.nanmean(A, axis=0), A), None)
    assert np.allclose(model.s, lapack(centred(B, B))[:3])
    assert np.allclose(model.transform(A), stacked(model.scores), atol=1e-5)

    listed = [steps.Missing("mean"), Squash(), steps.Center("rows")]
    B = squashed(np.where(np.isnan(A), np.nanmean(A, axis=1, keepdims=True), A), None)
    result = distsvd.svd(split(A, kind), 3, steps=listed)
    assert np.allclose(result.s, lapack(centred(B.T, B.T))[:3])


def test_a_step_between_centring_and_weights_and_new_columns():
    w = np.linspace(1, 3, len(X))
    listed = [steps.Center("rows"), Squash(), steps.Weight(w[my_rows(len(X))])]
    result = distsvd.svd(split(X.astype("f4")), 4, steps=listed)
    B = squashed(centred(X.T, X.T).T, None) * np.sqrt(w)[:, None]
    assert np.allclose(result.s, lapack(B)[:4], rtol=1e-4)
    assert result.report.frobenius_norm == pytest.approx(np.linalg.norm(B), rel=1e-5)
    coefficients = result.project(split(X[:, :7]))
    assert np.allclose(coefficients, result.s[:, None] * result.Vh[:, :7], atol=1e-2)


@pytest.mark.parametrize("step", [OverRms(), step_of(lambda b: b - b.max(axis=1, keepdims=True))])
def test_new_columns_are_refused_unless_each_entry_stands_alone(step):
    result = distsvd.svd(split(X), 2, steps=[step])
    with pytest.raises(distsvd.InputError, match="does not treat each entry by itself"):
        result.project(split(X))
    assert np.allclose(result.project(split(X), rows=True), result.scores, atol=1e-4)


def fail_on_the_last_process(block):
    if world().rank == world().size - 1:
        raise KeyError("gone")
    return block


def same(block):
    return block


@pytest.mark.parametrize(
    "step, message",
    [
        (step_of(fail_on_the_last_process), "Mine failed in .*KeyError: 'gone'"),
        (step_of(lambda block: block[:, 1:]), "keeps the shape"),
        (step_of(lambda block: None), "block of numbers, not NoneType"),
        (step_of(lambda block: block * 1j), "complex"),
        (step_of(np.log), "made NaN or infinite"),
        (step_of(lambda block: block - block.mean(axis=0)), "differently in different blocks"),
        (step_of(lambda block: block.toarray() + 1, sparse=True), "made numbers of zeros"),
        (step_of(same, sums=lambda self, block: block.sum()), "must return a dictionary"),
        (step_of(same, sums=lambda self, block: {"../a": 1}), "must return a dictionary"),
        (step_of(same, sums=lambda self, block: {"a": np.nan}), "not finite"),
        (step_of(same, sums=lambda *_: {}, learn=lambda *_: 1 / 0), "ZeroDivisionError"),
        (step_of(same, learn=lambda *_: {}), "needs a method sums"),
        (steps.Step(), "needs a method transform"),
    ],
    ids=range(13),
)
def test_a_fault_in_a_step_gives_one_message_everywhere(step, message):
    for kind in ("dense", "sparse"):
        with pytest.raises(distsvd.InputError, match=message) as caught:
            distsvd.pca(split(X, kind), 2, steps=[step])
        assert len(set(world().collect(str(caught.value)))) == 1


@pytest.mark.parametrize("method", ["lanczos", "gram", "exact", "rsvd", "sketchy"])
def test_a_step_that_fails_in_a_later_pass_stops_every_process(method):
    calls = []

    def tiring(block):
        calls.append(None)
        return block if len(calls) <= 2 else fail_on_the_last_process(block)

    with pytest.raises(distsvd.InputError, match="KeyError"):
        distsvd.svd(split(X), 2, steps=[step_of(tiring)], method=method)


@pytest.mark.parametrize(
    "listed, message",
    [
        ([steps.Weight(np.ones(50)), Power()], "cannot come after Weight"),
        ([steps.Log1p(), Power(), steps.VariableFeatures(5)], "between Log1p and Variable"),
        ([steps.Scale(), Power(), steps.Clip(3)], "between Center and Clip"),
        ([Power(), steps.Missing("drop")], "cannot come before Missing"),
    ],
)
def test_a_place_that_the_order_does_not_have_is_refused(listed, message):
    with pytest.raises(distsvd.InputError, match=message):
        distsvd.pca(split(X), 2, steps=listed)


def test_a_saved_result_needs_its_step_again(folder):
    saved = folder / "model"
    model = distsvd.pca(split(X), 2, steps=[Power(), DropOnes()])
    model.save(saved)
    with pytest.raises(distsvd.InputError, match="DropOnes cannot be undone"):
        model.reconstruct()
    loaded = distsvd.load_result(saved)
    assert np.allclose(loaded.scores, stacked(model.scores))
    with pytest.raises(distsvd.InputError, match=r"Power\(power=0.5\).*load_result\(path, steps="):
        loaded.transform(NEW)
    with pytest.raises(distsvd.InputError, match="same settings"):
        distsvd.load_result(saved, steps=[Power(2), DropOnes()])

    write(np.save, folder / "new.npy", NEW)
    for words in (["project", saved, folder / "new.npy"], ["reconstruct", saved]):
        status, _, errors = command(*words, "-o", folder / "out.npy")
        assert status == 2 and "Give the step again, in Python" in errors
        assert not (folder / "out.npy").exists()
    assert command("export", saved, folder / "scores.csv")[0] == 0


def test_a_damaged_record_is_refused(folder):
    distsvd.pca(split(X), 2, steps=[OverRms()]).save(folder / "model")
    file = folder / "model/report.json"
    report = world().on_root(lambda: json.loads(file.read_text()))
    report["steps"][0]["learned"] = ["../rms"]
    write(file.write_text, json.dumps(report))
    with pytest.raises(distsvd.InputError, match="its steps are not as they were written"):
        distsvd.load_result(folder / "model")


@pytest.mark.filterwarnings("ignore::distsvd.ConvergenceWarning")
def test_a_checkpoint_notices_a_changed_step(folder):
    A = split(np.abs(gaussian(200, 120)))
    options = {"method": "lanczos", "checkpoint": folder / "state", "checkpoint_every": 0}
    distsvd.svd(A, 3, steps=[Power(), step_of(np.sqrt)], max_passes=4, **options)
    for listed, message in (
        ([Power(0.4), step_of(np.sqrt)], r"power=0\.5.* is now .*power=0\.4"),
        ([Power(), step_of(np.cbrt)], "changes the data in another way"),
        ([], "steps was"),
    ):
        with pytest.raises(distsvd.InputError, match=message):
            distsvd.svd(A, 3, steps=listed, **options)
    resumed = distsvd.svd(A, 3, steps=[Power(), step_of(np.sqrt)], **options)
    assert resumed.report.resumed_passes and resumed.report.converged
