"""The algorithms, and the table of their names and options."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from distsvd.methods import fallbacks
from distsvd.methods.direct.exact import exact
from distsvd.methods.factors import Factors


@dataclass(frozen=True)
class Method:
    """`function(A, k, run, **options)`; an adaptive one takes a stopping criterion for k."""

    function: Callable[..., Factors]
    defaults: dict[str, object]  # None where the default depends on the problem
    cores: tuple[str, ...] = ()
    adaptive: bool = False
    one_pass: bool = False


def _randomized(name: str) -> Callable[..., Factors]:
    """The function of this name in `randomized/<name>.py`, which is imported when it is called."""

    def method(*arguments: object, **options: object) -> Factors:
        module = importlib.import_module(f"{__name__}.randomized.{name}")
        found: Factors = getattr(module, name)(*arguments, **options)
        return found

    return method


TOLERANCE: dict[str, object] = {"tol": None, "max_passes": None}
_POWER: dict[str, object] = {"oversample": 10, "power": 2}
_MUSCO: dict[str, object] = {"epsilon": 0.5, "oversample": 0}

METHODS = {
    "lanczos": Method(
        partial(fallbacks.solve, method="lanczos"), TOLERANCE | {"block": None}, adaptive=True
    ),
    "davidson": Method(partial(fallbacks.solve, method="davidson"), TOLERANCE, adaptive=True),
    "gram": Method(partial(fallbacks.solve, method="gram"), TOLERANCE, adaptive=True),
    "exact": Method(exact, {}, adaptive=True),
    "rsvd": Method(_randomized("rsvd"), _POWER),
    "lu-power": Method(_randomized("lu_power"), _POWER),
    "sor": Method(_randomized("sor"), {**_POWER, "core": "exact"}, ("exact", "estimated")),
    "tsr": Method(_randomized("tsr"), {"oversample": None}, one_pass=True),
    "single-pass": Method(
        _randomized("single_pass"),
        {"oversample": None, "core": "joint"},
        ("joint", "best"),
        one_pass=True,
    ),
    "sketchy": Method(_randomized("sketchy"), {}, one_pass=True),
    "deflation": Method(_randomized("deflation"), _MUSCO),
    "block-power": Method(_randomized("block_power"), _MUSCO),
    "block-krylov": Method(_randomized("block_krylov"), _MUSCO),
}
