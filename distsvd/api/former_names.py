"""The modules and classes that the pickles of earlier releases name, and where they are now.

A pickle finds a class by importing its module. So a module that has gone is stood in for, and one
that has lost a class is given it back. The pickles of this release name only public classes.
"""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

# For an internal class, of which only the attributes are wanted. `pickles` reads them by the names
# that they had then, so these lines stay as they are however the class is moved or changed.
_RECORD = "types:SimpleNamespace"

# What a release's pickles say, and what stands for it now. When a class on the right is moved or
# renamed, change it there. The left never changes.
FORMER_NAMES = {
    "distsvd.api.report:Report": "distsvd:Report",
    "distsvd.api.result:PCAResult": "distsvd:PCAResult",
    "distsvd.api.result:Result": "distsvd:Result",
    "distsvd.estimators.incremental:IncrementalPCA": "distsvd.estimators:IncrementalPCA",
    "distsvd.estimators.pca:PCA": "distsvd.estimators:PCA",
    "distsvd.estimators.truncated_svd:TruncatedSVD": "distsvd.estimators:TruncatedSVD",
    "distsvd.io.results:Contents": _RECORD,
    "distsvd.linalg.space:Space": _RECORD,
    "distsvd.matrix.axis:Axis": _RECORD,
    "distsvd.matrix.axis:Dimension": _RECORD,
    "distsvd.matrix.grid:Coordinate": _RECORD,
    "distsvd.matrix.grid:Grid": _RECORD,
    "distsvd.parallel.cores:Node": _RECORD,
    "distsvd.parallel.group:Group": _RECORD,
    "distsvd.parallel.layout:Layout": _RECORD,
    "distsvd.parallel.transport:Traffic": _RECORD,
    "distsvd.prepare.step:Learned": "distsvd.prepare.step:Learned",
    "distsvd.solve.report:Report": "distsvd:Report",
    "distsvd.solve.solution:Solution": _RECORD,
    "distsvd.write.results:Contents": _RECORD,
}
_MODULES = {name.partition(":")[0] for name in FORMER_NAMES}


def _add_former_names(module: ModuleType) -> None:
    def find(name: str) -> object:
        if (now := FORMER_NAMES.get(f"{module.__name__}:{name}")) is None:
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        path, _, attribute = now.partition(":")
        assert path != module.__name__, f"{now} has moved, and FORMER_NAMES does not say where"
        return getattr(importlib.import_module(path), attribute)

    vars(module).setdefault("__getattr__", find)


class _StandIns:
    """It comes last among the finders, so it is asked only for a module that has gone.

    It is its own loader. The base classes in `importlib.abc` would add 8 ms to every start.
    """

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        is_package = any(module.startswith(f"{fullname}.") for module in _MODULES)
        if is_package or fullname in _MODULES:
            return ModuleSpec(fullname, self, is_package=is_package)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """The usual kind of module will do."""

    def exec_module(self, module: ModuleType) -> None:
        _add_former_names(module)


def add_stand_ins() -> None:
    """Stand in for the modules that have gone."""
    sys.meta_path.append(_StandIns())


def install() -> None:
    """Give modules the classes that they have lost. Call it once a result's are imported."""
    for name in _MODULES & sys.modules.keys():
        _add_former_names(sys.modules[name])
