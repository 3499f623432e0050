"""The reference: every public name is documented in NumPy's style, and its examples are true."""

import ast
import dataclasses
import doctest
import inspect
import re

import numpy as np
import pytest

import distsvd
from distsvd import bounds, compat, estimators, plots, steps
from distsvd._options import documented, option

# Users get these from distsvd, so their constructors are not public.
NOT_MADE_BY_USERS = (distsvd.Result, distsvd.Report, distsvd.ErrorEstimates, Exception)
# Users write these methods, and the class has one example of them all.
HOOKS = (steps.Step.sums, steps.Step.learn, steps.Step.transform, steps.Step.invert)
NEVER_RAISE = (steps.Step.sums, steps.Step.learn, distsvd.Report.to_dict)
CHECK_THEIR_ARGUMENTS = (distsvd.RowMatrix, distsvd.Sketch)


def own_members(cls):
    """The public methods and properties, without those that come from another library."""
    for name in dir(cls):
        member = inspect.getattr_static(cls, name)
        function = getattr(member, "fget", None) or getattr(member, "__func__", member)
        is_ours = inspect.isfunction(function) and function.__module__.startswith("distsvd")
        # A built-in step's `options` is how distsvd itself reads it.
        if is_ours and not name.startswith("_") and name != "options":
            yield function.__qualname__, getattr(cls, name)


def public_names():
    found = {}
    for module in (distsvd, bounds, compat, estimators, plots, steps):
        for name in module.__all__:
            item = getattr(module, name)
            if callable(item):
                found[f"{module.__name__}.{name}"] = item
            if inspect.isclass(item):
                found.update(own_members(item))
    return found


PUBLIC = public_names()
CALLABLE = [name for name, item in PUBLIC.items() if callable(item)]


def sections(item):
    """The text under each heading. What comes before the first is under "Summary"."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(item.__doc__ or ""), flags=re.M)
    return dict(zip(["Summary", *parts[1::2]], parts[::2], strict=True))


def entries(section):
    """The type of each name in a section, if a description follows it."""
    found = re.findall(r"^(\S.*?)(?: : (.+))?\n    \S", section, flags=re.M)
    return {name.lstrip("*"): kind for names, kind in found for name in names.split(", ")}


def parameters_of(item):
    if inspect.isclass(item) and issubclass(item, NOT_MADE_BY_USERS):
        return {}
    parameters = inspect.signature(item).parameters
    return {name: parameter for name, parameter in parameters.items() if name != "self"}


def needed_sections(item):
    needed = set()
    if parameters_of(item):
        needed.add("Parameters")
    if item not in HOOKS:
        needed.add("Examples")
    if inspect.isroutine(item) and item.__annotations__["return"] is not None:
        needed.add("Returns")
    if (inspect.isroutine(item) and item not in NEVER_RAISE) or item in CHECK_THEIR_ARGUMENTS:
        needed.add("Raises")
    return needed


def test_methods_and_properties_are_among_the_public_names():
    assert {"Sketch.load", "Result.scores", "PCA.transform", "GaussianModel.score"} <= PUBLIC.keys()


def test_every_public_name_begins_with_one_sentence():
    first = {name: sections(item)["Summary"].split("\n\n")[0] for name, item in PUBLIC.items()}
    assert [name for name, text in first.items() if not re.fullmatch(r".+\.\n?", text)] == []


@pytest.mark.parametrize("name", CALLABLE)
def test_a_public_name_has_its_sections_and_explains_each_parameter(name):
    item = PUBLIC[name]
    found = sections(item)
    assert needed_sections(item) <= found.keys()
    if inspect.isroutine(item):
        assert re.search(r"call\s+is\s+(collective|local)", found["Summary"])

    described = entries(found.get("Parameters", ""))
    parameters = parameters_of(item)
    assert described.keys() == parameters.keys()
    for key, parameter in parameters.items():
        kind, _, default = described[key].partition(", default=")
        assert kind or parameter.kind is parameter.VAR_KEYWORD, key
        assert (ast.literal_eval(default) if default else parameter.empty) == parameter.default, key


def instances():
    X = np.random.default_rng(0).standard_normal((20, 4))
    result = distsvd.svd(X, 2)
    yield result
    yield distsvd.estimate_error(X, result)
    yield result.report
    for name in estimators.__all__:
        yield getattr(estimators, name)(2).fit(X)


@pytest.fixture
def one_process(group):
    if group.size > 1:
        pytest.skip("the examples are written for one process")


def test_every_attribute_is_explained(one_process):
    for instance in instances():
        cls = type(instance)
        if dataclasses.is_dataclass(cls):
            attributes = {field.name for field in dataclasses.fields(cls)}
        else:
            attributes = {name for name in vars(instance) if not name.startswith("_")}
        described = entries(sections(cls)["Attributes"]).keys() - {"feature_names_in_"}
        assert described == attributes - parameters_of(cls).keys(), cls


@pytest.mark.parametrize("name", [name for name in CALLABLE if PUBLIC[name] not in HOOKS])
def test_an_example_runs_by_itself_and_prints_what_it_shows(
    name, one_process, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    text = PUBLIC[name].__doc__
    example = doctest.DocTestParser().get_doctest(text, {"__name__": "example"}, name, None, 0)
    assert any(line.want for line in example.examples)
    complaints = []
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=complaints.append)
    assert not outcome.failed, "".join(complaints)


def test_an_option_is_explained_from_its_declaration_with_the_default_of_the_signature():
    @dataclasses.dataclass
    class Options:
        side: str | None = option(None, None, "", choices=("rows", "columns"), doc="The side.")
        count: int = option(1, None, "", kind="int", doc="\n    How many,\n    at most.\n    ")

    @documented(Options)
    def function(matrix, count=1, *, side="rows"):
        """Do it.

        {options}
        """

    assert function.__doc__.splitlines() == [
        "Do it.",
        "",
        "count : int, default=1",
        "    How many,",
        "    at most.",
        'side : {"rows", "columns"}, default="rows"',
        "    The side.",
    ]
