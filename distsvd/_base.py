"""What every layer shares: the exceptions, the log, the array type and optional imports."""

import importlib
import logging
from types import ModuleType
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
log = logging.getLogger("distsvd")


class InputError(ValueError):
    """The input or an option cannot be used. Raised on every process, with the same text."""


class ConvergenceWarning(UserWarning):
    """A run ended before its residuals met the tolerance."""


class Interrupted(Exception):
    """A signal stopped the run after it had saved a checkpoint. The same call resumes it."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, which cannot be imported ({error}). "
            f'Install it with: pip install "distsvd[{extra}]"'
        ) from error
