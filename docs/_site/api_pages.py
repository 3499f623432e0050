"""The site's pages for the public modules, and for each name in their `__all__`."""

import importlib
import inspect

MODULES = [
    "distsvd",
    "distsvd.steps",
    "distsvd.plots",
    "distsvd.estimators",
    "distsvd.compat",
    "distsvd.bounds",
]
# Functions return these, and users never make them, so their constructors are not shown.
_ONLY_RETURNED = ["Result", "PCAResult", "Report", "ErrorEstimates"]
# Inherited methods are shown, but not those that come from Python or scikit-learn.
_FOREIGN_BASES = [
    "object",
    "tuple",
    "BaseException",
    "OSError",
    "BaseEstimator",
    "TransformerMixin",
    "ClassNamePrefixFeaturesOutMixin",
    "_MetadataRequester",
    "_SetOutputMixin",
]


def _members(module_name: str) -> dict[str, object]:
    """The public functions, and then the public classes, by their full names."""
    module = importlib.import_module(module_name)
    members = {f"{module_name}.{name}": getattr(module, name) for name in module.__all__}
    functions = {name: value for name, value in members.items() if inspect.isfunction(value)}
    classes = {name: value for name, value in members.items() if inspect.isclass(value)}
    return functions | classes


def _page_name(name: str, member: object) -> str:
    """Some file systems would take `pca` and `PCA` for one name, so a class's page is marked."""
    return f"{name}-class" if inspect.isclass(member) else name


def _title(text: str) -> str:
    return f"{text}\n{'=' * len(text)}\n\n"


def _table(module_name: str) -> str:
    rows = "".join(f"   ~{name}\n" for name in _members(module_name))
    return f".. autosummary::\n   :nosignatures:\n\n{rows}\n"


def _module_page(module_name: str) -> str:
    members = _members(module_name)
    entries = "".join(f"   {_page_name(name, member)}\n" for name, member in members.items())
    return (
        f"{_title(module_name)}.. automodule:: {module_name}\n\n.. currentmodule:: None\n\n"
        f"{_table(module_name)}.. toctree::\n   :hidden:\n\n{entries}"
    )


def _member_page(name: str, member: object) -> str:
    module_name, _, short_name = name.rpartition(".")
    head = f"{_title(short_name)}.. currentmodule:: {module_name}\n\n"
    if inspect.isfunction(member):
        return f"{head}.. autofunction:: {short_name}\n"
    # scikit-learn adds a `set_..._request` method to an estimator for each method with metadata.
    routing = [method for method in dir(member) if method.endswith("_request")]
    options = [":members:", f":inherited-members: {', '.join(_FOREIGN_BASES)}"]
    if routing:
        options.append(f":exclude-members: {', '.join(routing)}")
    signature = "()" if short_name in _ONLY_RETURNED else ""
    head += f".. autoclass:: {short_name}{signature}\n"
    return head + "".join(f"   {line}\n" for line in options)


def pages() -> dict[str, str]:
    """The text of each page, by its file's name."""
    found = {}
    for module_name in MODULES:
        found[f"{module_name}.rst"] = _module_page(module_name)
        for name, member in _members(module_name).items():
            found[f"{_page_name(name, member)}.rst"] = _member_page(name, member)
    return found


def summary() -> str:
    """Markdown with a table of the names of each module."""
    return "".join(f"\n## `{name}`\n\n```{{eval-rst}}\n{_table(name)}```\n" for name in MODULES)
