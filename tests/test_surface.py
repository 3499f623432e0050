"""What users may rely on, and the rules that keep the layers apart."""

import ast
import dataclasses
import inspect
import re

import pytest
from support import ROOT

import distsvd
from distsvd import compat, estimators, plots
from distsvd._options import declared
from distsvd.cli import build_parser
from distsvd.prepare import STEPS
from distsvd.read.request import Request
from distsvd.solve.job import Job

# From the bottom up. A folder inside a layer, such as read/infer, belongs to that layer.
LAYERS = ["_version", "_base", "_options", "parallel", "linalg", "labels", "matrix", "prepare"]
LAYERS += ["methods", "read", "write", "solve", "apply", "api", "practice"]
LAYERS += ["steps", "bounds", "estimators", "compat", "plots", "cli", "__init__", "__main__"]
MADE_BY_USERS = ("RowMatrix", "Sketch", "PCA", "IncrementalPCA", "TruncatedSVD")
ONLY_AS_OBJECTS = ["season", "remove_global_mean", "standardize", "ld_prune", "flavor", "batch"]
ONLY_AS_OBJECTS += ["tfidf", "laplacian"]
OF_BOTH = {"snapshot_axis": None, "where": None, "steps": None}  # svd and pca
RELEASED = (ROOT / "tests/fixtures/surface.txt").read_text().splitlines()


def imports():
    for path in (ROOT / "distsvd").rglob("*.py"):
        layer = path.relative_to(ROOT / "distsvd").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((layer, (prefix + alias.name).split(".")) for alias in node.names)


def test_imports_point_down_and_only_parallel_knows_mpi():
    for layer, name in imports():
        assert name[0] != "mpi4py" or layer == "parallel"
        assert name[0] != "distsvd" or LAYERS.index(name[1]) <= LAYERS.index(layer), (layer, name)


def storage_questions(source):
    """What a piece of code asks about the way in which a matrix is held."""
    found = re.findall(r"\.(sparse|on_disk|stored?)\b|dtype\.(kind|name)\b|\b(is_single)\b", source)
    return {"".join(groups) for groups in found}


def test_only_the_cost_rules_of_the_methods_look_at_storage():
    cost_rules = {"auto", "tuning", "smallest_costs"}
    exceptions = {
        "criterion": {"is_single"},  # the default tolerance of each type
        "gram": {"stored"},  # an operator has no entries to form the Gram matrix from
        "square_forms": {"stored"},  # nor rows to take a panel at a time
    }
    files = (ROOT / "distsvd/methods").rglob("*.py")
    asked = [(path.stem, storage_questions(path.read_text())) for path in files]
    others = [(stem, names) for stem, names in asked if names and stem not in cost_rules]
    assert sorted(others) == sorted(exceptions.items())


@pytest.mark.parametrize("name", ["sparse", "on_disk", "store", "stored"])
def test_each_question_about_storage_is_noticed(name):
    assert storage_questions(f"if A.{name}: pass") == {name}


def test_only_the_convergence_check_says_converged():
    files = (ROOT / "distsvd").rglob("*.py")
    saying = re.compile(r'(Status\(|stop_reason=)"converged"')
    assert [path.stem for path in files if saying.search(path.read_text())] == ["check"]


def test_only_the_loop_changes_the_state_of_the_iteration():
    assignment = re.compile(r"^ *(\w+, )*state\.[\w.]+ [-+]?= ", re.MULTILINE)
    files = (ROOT / "distsvd/methods/iterative").glob("*.py")
    assert [path.stem for path in files if assignment.search(path.read_text())] == ["loop"]


def signature(function):
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(bare))


def surface():
    for module in (distsvd, distsvd.bounds, distsvd.steps, estimators, compat, plots):
        for name in module.__all__:
            item, label = getattr(module, name), f"{module.__name__}.{name}"
            yield label + (signature(item) if inspect.isfunction(item) else "")
            if dataclasses.is_dataclass(item):
                yield from (f"{label}.{field.name}" for field in dataclasses.fields(item))
            made_by_users = name in MADE_BY_USERS
            inherited = vars(distsvd.Result) if item is distsvd.PCAResult else {}
            for member in [*vars(item), *inherited] if inspect.isclass(item) else ():
                value = getattr(item, member)
                if (
                    member[0] != "_" or (member == "__init__" and made_by_users)
                ) and inspect.isroutine(value):
                    yield f"{label}.{member}{signature(value)}"
                elif isinstance(value, property):
                    yield f"{label}.{member}"
    yield from (
        f"distsvd.Result.{name}"
        for name in vars(distsvd.load_result(ROOT / "tests/fixtures/result-1"))
        if name[0] != "_"
    )
    for command, parser in build_parser()._subparsers._group_actions[0].choices.items():
        yield from (f"{command} {flag}" for flag in parser._option_string_actions)


def parameters(line):
    """Those that may be given by position, in order, and those that may not; with defaults."""
    text = re.split(r"(?:^|, )\*(?:, |$)", line.partition("(")[2][:-1])
    positional, *keywords = (list(filter(None, part.split(", "))) for part in text)
    return positional, {name for part in keywords for name in part}


def still_works(old, new):
    """Whether every call of the old signature means the same to the new one."""
    (positional, keywords), (now, named) = parameters(old), parameters(new)
    later = named | set(now[len(positional) :])
    optional = all("=" in name or name[0] == "*" for name in later - keywords)
    return now[: len(positional)] == positional and keywords <= later and optional


def broken(released, current):
    now = {line.partition("(")[0]: line for line in current}
    pairs = ((line, now.get(line.partition("(")[0])) for line in released)
    return [old for old, new in pairs if new is None or not still_works(old, new)]


def test_nothing_that_was_released_is_removed_or_changed():
    assert broken(RELEASED, surface()) == []


@pytest.mark.parametrize(
    "current, fine",
    [
        (["f(a, b=1, *, c=2)", "svd -k", "g()", "svd --new"], True),
        (["f(a, b=1, d=0, *, e=None, c=2)", "svd -k"], True),
        (["f(a, b=1, *, c=2)"], False),
        (["f(a, b=1)", "svd -k"], False),
        (["f(a, b=1, *, c=3)", "svd -k"], False),
        (["f(a, *, b=1, c=2)", "svd -k"], False),
        (["f(a, d=0, b=1, *, c=2)", "svd -k"], False),
        (["f(a, b=1, *, c=2, d)", "svd -k"], False),
    ],
)
def test_additions_pass_and_changes_fail(current, fine):
    assert (broken(["f(a, b=1, *, c=2)", "svd -k"], current) == []) == fine


@pytest.mark.parametrize(
    "function, records, differences",
    [
        (distsvd.svd, (Job, *STEPS), {"scale": "absent", "clip": "absent", **OF_BOTH}),
        (distsvd.pca, (Job, *STEPS), {"center": "columns", **OF_BOTH}),
        (distsvd.load, (Request,), {}),
    ],
)
def test_the_signatures_are_the_declared_options(function, records, differences):
    defaults = {name: field.default for name, (field, _) in declared(*records).items()}
    differences = differences | dict.fromkeys(ONLY_AS_OBJECTS, "absent")
    expected = {name: v for name, v in (defaults | differences).items() if v != "absent"}
    taken = inspect.signature(function).parameters
    assert {
        n: p.default for n, p in taken.items() if n not in ("A", "path", "comm", "unknown")
    } == expected


def test_the_docs_name_every_flag_and_report_field():
    docs = " ".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    names = [line.split()[1] for line in surface() if re.fullmatch(r"\w+ --[\w-]+", line)]
    names += [f"`{field.name}`" for field in dataclasses.fields(distsvd.Report)]
    assert {name for name in names if name not in docs} == set()
