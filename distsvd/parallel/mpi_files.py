"""Which MPI library was loaded, and which one belongs to the launcher.

mpi4py looks for a library in the Python environment and on the loader's path. A site's module may
put its `mpiexec` on PATH and its library on neither, as Spack's do. Another library is then loaded,
or none. The right one lies beside the launcher, and MPI4PY_LIBMPI makes mpi4py take it.
"""

import ctypes
import os
import shlex
import shutil
import sysconfig
from contextlib import suppress
from pathlib import Path
from types import ModuleType

from distsvd.parallel import connection

# The names that mpi4py's binaries are linked against, on Linux and on macOS.
_OPEN_MPI = ("libmpi.so.40", "libmpi.40.dylib")
_MPICH = ("libmpi.so.12", "libmpi.12.dylib")
_EITHER = (*_MPICH, *_OPEN_MPI)
# The programs of which a job's processes descend, and the libraries that each goes with.
_PROGRAMS = {
    "orterun": _OPEN_MPI,
    "orted": _OPEN_MPI,
    "prterun": _OPEN_MPI,
    "prte": _OPEN_MPI,
    "prted": _OPEN_MPI,
    "hydra_pmi_proxy": _MPICH,
    "mpiexec.hydra": _MPICH,
    "mpiexec": _EITHER,
    "mpirun": _EITHER,
}


class _SymbolInfo(ctypes.Structure):
    """`Dl_info` of dladdr(3)."""

    _fields_ = (
        ("file", ctypes.c_char_p),
        ("file_address", ctypes.c_void_p),
        ("symbol", ctypes.c_char_p),
        ("symbol_address", ctypes.c_void_p),
    )


def loaded_library(MPI: ModuleType) -> str | None:
    """The file from which `mpi4py.MPI` has its functions."""
    info = _SymbolInfo()
    with suppress(AttributeError, OSError):
        function = ctypes.CDLL(MPI.__file__).MPI_Get_version
        if ctypes.CDLL(None).dladdr(function, ctypes.byref(info)):
            return os.path.realpath(os.fsdecode(info.file))
    return None


def launcher_program() -> str | None:
    """The launcher that started this process, where Linux tells that; or else the one on PATH."""
    with suppress(OSError):
        for process in connection.ancestors():
            program = os.readlink(process / "exe")
            if os.path.basename(program) in _PROGRAMS:
                return program
    return shutil.which("mpiexec") or shutil.which("mpirun")


def libraries_beside(program: str) -> list[Path]:
    """The MPI libraries that were installed together with a launcher."""
    real = Path(program).resolve()
    prefix = real.parent.parent
    # Intel MPI has used lib/release, and Debian has a folder for each architecture.
    folders = ["lib", "lib64", "lib/release", f"lib/{sysconfig.get_config_var('MULTIARCH')}"]
    names = _PROGRAMS.get(real.name, _EITHER)
    paths = (prefix / folder / name for folder in folders for name in names)
    return [path for path in paths if path.is_file()]


def cure(loaded: str | None) -> str | None:
    """How to load the launcher's library; None if that is `loaded`, or cannot be found."""
    program = launcher_program()
    libraries = [] if program is None else libraries_beside(program)
    if not libraries or loaded in [os.path.realpath(path) for path in libraries]:
        return None
    return (
        f"The launcher {program} has a library of its own, which was not loaded. To use that:\n"
        f"    export MPI4PY_LIBMPI={shlex.quote(str(libraries[0]))}"
    )
