"""The built-in steps as objects: they are the keywords, and their order is never changed."""

import numpy as np
import pytest
from support import gaussian

import distsvd
from distsvd import steps
from distsvd._options import declared
from distsvd.api.step_objects import BuiltIn
from distsvd.prepare import STEPS

COUNTS = np.random.default_rng(0).poisson(np.exp(gaussian(60, 90))).astype(float)
RECIPE = {"normalize_total": 100, "log1p": True, "variable_features": 40, "scale": True, "clip": 2}


def test_every_option_of_preparation_has_an_object():
    kinds = [getattr(steps, name) for name in steps.__all__ if name != "Step"]
    assert all(issubclass(kind, BuiltIn) for kind in kinds)
    assert set(declared(*STEPS)) <= {kind.option for kind in kinds} | {"flavor", "batch"}


@pytest.mark.parametrize(
    "listed, keywords",
    [
        (
            [steps.NormalizeTotal(100), steps.Log1p(), steps.VariableFeatures(40)],
            {"scale": True, "clip": 2},
        ),
        (
            (steps.VariableFeatures(40), steps.Log1p(), steps.Center("columns"), steps.Scale()),
            {"normalize_total": 100, "clip": 2},
        ),
        ([steps.Scale(), steps.Clip(2)], dict(list(RECIPE.items())[:3])),
    ],
)
def test_objects_and_keywords_are_the_same_steps(listed, keywords):
    expected = distsvd.pca(COUNTS, 3, **RECIPE)
    before = repr(listed)
    for _ in range(2):
        assert np.array_equal(distsvd.pca(COUNTS, 3, steps=listed, **keywords).s, expected.s)
    assert repr(listed) == before


@pytest.mark.parametrize(
    "listed, keywords, message",
    [
        ([steps.Log1p(), steps.NormalizeTotal(10)], {}, "NormalizeTotal comes first"),
        ([steps.Clip(2), steps.Scale()], {}, "Scale comes first"),
        ([steps.Weight(np.ones(60)), steps.Center("columns")], {}, "Center comes first"),
        ([steps.Missing("mean"), steps.Log1p()], {}, "Log1p comes first"),
        ([steps.Log1p(), steps.Missing("drop")], {}, "'drop'.* comes first"),
        ([steps.Log1p(), steps.Log1p()], {}, "twice"),
        ([steps.Log1p()], {"log1p": True}, "Give only one"),
        ([steps.Log1p], {}, r"write Log1p\(\)"),
        ([np.log1p], {}, "which is no step"),
        (steps.Log1p(), {}, "must be a list"),
        ([steps.NormalizeTotal(-1)], {}, "above 0"),
        ([steps.Center("rows")], {}, "pca removes column means"),
    ],
)
def test_a_list_that_cannot_be_followed_is_refused(listed, keywords, message):
    with pytest.raises(distsvd.InputError, match=message):
        distsvd.pca(COUNTS, 2, steps=listed, **keywords)


def test_scale_belongs_to_pca():
    with pytest.raises(distsvd.InputError, match="belongs to pca"):
        distsvd.svd(COUNTS, 2, steps=[steps.Scale()])


@pytest.mark.parametrize(
    "keyword, value, spelt",
    [
        ("season", "DJF", "Season('DJF')"),
        ("laplacian", True, "Laplacian()"),
        ("ld_prune", (500, 0.2), "LDPrune(500, 0.2)"),
        ("flavor", "vst", "VariableFeatures(..., flavor='vst')"),
    ],
)
def test_a_flag_given_as_a_keyword_leads_to_its_object(keyword, value, spelt):
    for function in (distsvd.svd, distsvd.pca):
        with pytest.raises(TypeError) as caught:
            function(COUNTS, 2, **{keyword: value})
        assert f"steps=[distsvd.steps.{spelt}]" in str(caught.value)


def test_another_unknown_keyword_is_refused_as_python_would():
    with pytest.raises(TypeError, match=r"unexpected keyword argument 'rank'$"):
        distsvd.svd(COUNTS, rank=2)


def test_a_message_names_the_object():
    with pytest.raises(distsvd.InputError, match=r"distsvd\.steps\.Laplacian\(\) needs a row"):
        distsvd.svd(COUNTS, 2, steps=[steps.Laplacian()])
