"""Starting MPI, and noticing when the launcher and the library do not belong together."""

import functools
import os
import sys
import time
from typing import Any

from distsvd._base import Comm, InputError, Json, log
from distsvd.parallel import connection, launchers

INSTALL = (
    'On a workstation run: pip install "distsvd[mpich]". On a cluster, load the site\'s MPI module.'
)
FINALIZED = "MPI has been finalized, so the processes cannot talk. Call MPI.Finalize() last."

launcher = launchers.find


def launcher_rank() -> int:
    """This process's number according to the launcher; known even when MPI cannot start."""
    found = launcher()
    if found is None or _cut_off():
        return 0
    return found.rank


def _cut_off() -> str | None:
    """Why this process cannot join the job whose variables it has inherited, if that is so."""
    found = launcher()
    MPI = sys.modules.get("mpi4py.MPI")
    if found is None or (MPI is not None and MPI.Is_initialized()):
        return None
    return connection.obstacle(by_socket=found.name == launchers.PMI)


def _runs_alone() -> bool:
    """Whether to do without MPI although a launcher's variables are set."""
    if launchers.is_lone_task():
        return True
    found = launcher()
    reason = _cut_off()
    if found is None or reason is None:
        return False
    if os.environ.get("DISTSVD_ALONE") == "1":
        return True
    # Every process of the job may be here, and all would write the same output.
    raise InputError(
        f"this process cannot join the MPI job that it was started in ({found.evidence}): "
        f"{reason}. To run it by itself, as one process, set DISTSVD_ALONE=1. To run it on all "
        "the job's processes, give each command an mpiexec or srun of its own, or call the "
        "Python functions from your MPI program."
    )


def launched_on_node() -> int:
    """How many processes the launcher put on this node, or 1 if it does not say."""
    return found.on_node if (found := launcher()) else 1


def speaks_for_the_job() -> bool:
    """Whether to print an error that arose before the processes could talk."""
    found = launcher()
    if found is not None and not found.exact and found.on_node == 1:
        # Process 0 cannot tell that there are others, and may see no error. Process 1 can.
        return launcher_rank() in (0, 1)
    return launcher_rank() == 0


def _rc() -> Any:
    import mpi4py

    return mpi4py.rc


def _setting(name: str) -> object:
    """One of `mpi4py.rc`, over which mpi4py prefers an environment variable."""
    text = os.environ.get(f"MPI4PY_RC_{name.upper()}", "").lower()
    value = text or getattr(_rc(), name)
    return False if value in ("0", "n", "no", "off", "false") else value


def call_from_one_thread() -> None:
    """For a program that is all ours. MPI may then do without its locks."""
    _rc().thread_level = "funneled"


@functools.cache
def mpi() -> Any:
    """The `mpi4py.MPI` module, perhaps not started; None with neither library nor launcher."""
    rc = _rc()
    callers_settings = rc.initialize, rc.finalize
    try:
        if _setting("initialize"):
            # MPI_Init aborts obscurely under a foreign launcher, so `world` looks before it starts.
            rc.initialize = False
            if rc.finalize is None:  # which would follow `initialize`
                rc.finalize = True
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if _several():
            raise InputError(
                f"a launcher started {_several()} processes, but mpi4py finds no MPI library. "
                + how_to_get_a_library()
            ) from error
        advice = how_to_get_a_library()
        log.warning("No MPI library was found, so this runs as one process. %s", advice)
        return None
    finally:
        rc.initialize, rc.finalize = callers_settings
    return MPI


def how_to_get_a_library() -> str:
    """For a process in which mpi4py has found none."""
    from distsvd.parallel import mpi_files

    by_hand = "If that is loaded, set MPI4PY_LIBMPI to the path of its libmpi.so."
    advice = f"{INSTALL} {mpi_files.cure(None) or by_hand}"
    if named := os.environ.get("MPI4PY_LIBMPI"):
        return f"MPI4PY_LIBMPI names {named}, which cannot be loaded. {advice}"
    return advice


def _several() -> str:
    """How many processes were launched, unless it may be one."""
    found = launcher()
    if found is None or found.size == 1:
        return ""
    return str(found.size) if found.exact else f"{found.size} or more"


def _start(MPI: Any) -> None:
    if "OMPI_COMM_WORLD_SIZE" in os.environ and "MPICH" in MPI.get_vendor()[0]:
        raise InputError(_mismatch("Open MPI's launcher started this job", MPI))
    if _setting("threads"):
        level = f"THREAD_{_setting('thread_level')}".upper()
        MPI.Init_thread(getattr(MPI, level, MPI.THREAD_MULTIPLE))
    else:
        MPI.Init()


def _mismatch(finding: str, MPI: Any) -> str:
    from distsvd.parallel import mpi_files

    path = mpi_files.loaded_library(MPI)
    loaded = ", ".join(filter(None, [MPI.get_vendor()[0], path]))
    otherwise = mpi_files.cure(path) or "To load another library, set MPI4PY_LIBMPI to its path."
    return (
        f"{finding}: the launcher does not match the MPI library ({loaded}). "
        "Use the mpiexec that came with that library; with Slurm use srun --mpi=pmi2 for MPICH "
        f"or srun --mpi=pmix for Open MPI. {otherwise}"
    )


def world() -> Comm:
    """`COMM_WORLD`, or None to run alone. Refuses to be one of several one-process jobs."""
    if "mpi4py.MPI" not in sys.modules and _runs_alone():
        return None
    if (MPI := mpi()) is None:
        return None
    if MPI.Is_finalized() or not (MPI.Is_initialized() or _setting("initialize")):
        if not _several():
            return None
        raise InputError(
            FINALIZED
            if MPI.Is_finalized()
            else "mpi4py.rc.initialize is off and MPI has not been started. Call MPI.Init() first."
        )
    if not MPI.Is_initialized():
        if _runs_alone():
            return None
        _start(MPI)
    if MPI.COMM_WORLD.size == 1 and (found := launcher()) and found.size > 1:
        finding = f"{_several()} separate one-process jobs were started ({found.evidence})"
        raise InputError(_mismatch(finding, MPI))
    return MPI.COMM_WORLD


def library() -> Json | None:
    """The loaded library's name and file, whether it is a wheel, and how to get the launcher's."""
    from distsvd.parallel import mpi_files

    MPI = mpi()
    if MPI is None:
        return None
    vendor, version = MPI.get_vendor()
    path = mpi_files.loaded_library(MPI)
    prefix = os.path.realpath(sys.prefix)
    is_conda = os.path.isdir(os.path.join(prefix, "conda-meta"))
    wheel = bool(path and path.startswith(prefix + os.sep) and prefix != "/usr" and not is_conda)
    return {
        "name": f"{vendor} {'.'.join(map(str, version))}",
        "path": path,
        "wheel": wheel,
        "cure": mpi_files.cure(path) if path else None,
    }


def let_first_process_finish() -> None:
    """Pause where processes that cannot talk to each other fail together.

    A launcher ends the job when one process exits, and process 0 may still be importing modules.
    """
    time.sleep(1.5)
