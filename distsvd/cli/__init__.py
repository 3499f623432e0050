"""The command line: parse, call the API, print."""

import argparse
import gc
import importlib
import logging
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from io import StringIO
from types import ModuleType

from distsvd._base import ConvergenceWarning, InputError, Interrupted, log
from distsvd._version import __version__
from distsvd.cli.arguments import Parser
from distsvd.cli.flags import FlagFormatter, as_flags
from distsvd.parallel import extensions, runtime
from distsvd.parallel.group import Group
from distsvd.parallel.signals import ignore_stopping, stop_request

# Each command's module in this folder, and its summary.
COMMANDS = {
    "svd": ("decompose", "truncated SVD"),
    "pca": ("decompose", "the same with column means removed; rows are samples"),
    "project": ("project", "new rows or columns in the coordinates of a saved result"),
    "reconstruct": ("reconstruct", "the matrix that a saved result stands for"),
    "export": ("export", "a saved result as a file for another tool"),
    "compare": ("compare", "every method side by side: errors, time, passes, memory"),
    "info": ("info", "what would be read, and the memory per process"),
    "plot": ("plot", "pictures of a saved result"),
    "generate": ("generate", "write a test matrix of known spectrum"),
    "doctor": ("doctor", "check the launcher, MPI library, threads and core binding"),
}


def _command(module: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{module}")


def build_parser(only: str | None = None) -> Parser:
    """The parser of every command, or of `only` one, which spares importing the others."""
    parser = Parser(
        prog="distsvd",
        description="Truncated SVD and PCA on MPI. With no command, runs a built-in example.",
        epilog="Example: mpiexec -n 8 python -m distsvd svd data.npy -k 50 -o out. Exit status: "
        "0 done, 2 bad usage or input, 3 tolerance not reached, 75 checkpointed, 1 anything else.",
    )
    parser.add_argument("--version", action="version", version=f"distsvd {__version__}")
    parser.set_defaults(module="example", json=False, quiet=False)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, (module, summary) in COMMANDS.items():
        if only not in (None, name):
            continue
        command = commands.add_parser(name, help=summary, description=summary)
        _command(module).add_arguments(command, name)
        command.add_argument("--quiet", action="store_true", help="print errors only")
        command.set_defaults(module=module)
    return parser


def _parse(argv: Sequence[str], first: bool) -> argparse.Namespace:
    if argv and argv[0] not in COMMANDS and os.path.exists(argv[0]):
        raise InputError(f"a command comes before the file, as in: distsvd svd {argv[0]} -k 10")
    with redirect_stdout(sys.stdout if first else StringIO()):  # for --help
        named = argv[0] if argv and argv[0] in COMMANDS else None
        return build_parser(named).parse_args(argv)


def _set_up_output(first: bool, quiet: bool) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # batch logs: whole lines, and whatever the locale
            stream.reconfigure(line_buffering=True, errors="replace")
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(FlagFormatter())
    log.handlers[:] = [handler]
    log.propagate = False
    log.setLevel(logging.CRITICAL if not first else logging.WARNING if quiet else logging.INFO)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command on every process, and return the exit status."""
    first = runtime.speaks_for_the_job()
    # Python's own handler would wait for a long BLAS or MPI call to end, then print a traceback.
    if argv is None:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        runtime.call_from_one_thread()
    group = None
    try:
        args = _parse(sys.argv[1:] if argv is None else argv, runtime.launcher_rank() == 0)
        if argv is None:
            gc.freeze()  # the modules stay, so no collection need visit them, not even at exit
            gc.enable()
        _set_up_output(first, args.quiet)
        saves = getattr(args, "checkpoint", None) is not None
        if saves and argv is None:  # once the run is over, a signal must not change its status
            ignore_stopping()
        with (
            stop_request.listening(saves),
            warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
        ):
            group = Group.of(None)
            first = group.rank == 0
            _set_up_output(first, args.quiet)
            if args.module != "doctor":  # which lists it among the problems
                extensions.warn_if_missing(group)
            with group.together():
                status: int = _command(args.module).run(args, group)
                if status and argv is None:
                    ignore_stopping()
        return status
    except SystemExit as stop:  # --help and --version
        return int(stop.code or 0)
    except Exception as error:
        if argv is None:  # srun --kill-on-bad-exit sends SIGTERM when the first process exits
            ignore_stopping()
        return _fail(error, first, group)


def _fail(error: Exception, first: bool, group: Group | None) -> int:
    expected = isinstance(error, InputError | Interrupted | OSError | MemoryError)
    if not expected and error.__traceback__ and not str(error).startswith("process "):
        traceback.print_exception(error)  # a fault of ours, on the process that met it
    elif first:
        kind = "" if isinstance(error, Interrupted) else "error: "
        print(
            f"distsvd: {kind}{as_flags(str(error)) or 'out of memory'}", file=sys.stderr, flush=True
        )
    # A launcher ends the whole job when one process exits, so let the message out first.
    if group is not None:
        group.barrier()
    elif not first:
        runtime.let_first_process_finish()
    return 2 if isinstance(error, InputError) else 75 if isinstance(error, Interrupted) else 1
