"""Flags that several commands share."""

import argparse
import difflib
import re
from typing import Any, NoReturn

from distsvd._base import InputError, log
from distsvd.api.job import Job
from distsvd.api.load import DTYPES, load
from distsvd.api.row_matrix import distributed
from distsvd.io.formats import FORMATS
from distsvd.io.paths import natural_key
from distsvd.matrix.distributed import Distributed

_INPUT = ("format", "variable", "undirected", "snapshot_axis", "stack", "transpose", "dtype")
_TEXT = ("header", "decimal", "encoding")


class Parser(argparse.ArgumentParser):
    """Takes no abbreviations, and reports bad usage as one short message."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        parsed, extra = super().parse_known_args(args, namespace)
        if extra:
            flag = extra[0].partition("=")[0]
            flags = list(self._option_string_actions)
            near = ["-k"] if flag in ("--k", "--rank", "--n-components", "-n") else []
            near = near or difflib.get_close_matches(flag, flags, 1)
            hint = f" (did you mean {near[0]}?)" if near and flag.startswith("-") else ""
            self.error(f"unrecognized argument {extra[0]}{hint}")
        return parsed, extra


def add_input(parser: Parser) -> None:
    parser.add_argument(
        "input", nargs="+", metavar="INPUT", help="files, a folder or a quoted glob"
    )
    add = parser.add_argument_group("input").add_argument
    add("--format", help=f"{', '.join(FORMATS)}; only edges is not recognised unaided")
    add("--variable", metavar="NAME", help="the array to read from a file that holds several")
    add("--undirected", action="store_true", help="edge lists: make the matrix symmetric")
    add("--snapshot-axis", type=int, metavar="AXIS", help="becomes the columns; the rest flatten")
    add("--stack", choices=("rows", "columns", "snapshots"), help="how to join several files")
    add("--transpose", action="store_true", help="swap rows and columns")
    add(
        "--drop-columns",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="names, or numbers from 0",
    )
    add("--dtype", choices=DTYPES, help="the precision to work in (default: the file's)")
    add("--header", action=argparse.BooleanOptionalAction, help="text: whether line 1 is names")
    add("--decimal", choices=(".", ","), metavar="MARK", help="text: the decimal mark, . or ,")
    add("--encoding", metavar="NAME", help="text: needed only if not Unicode or Latin-1")
    add("--memory", metavar="SIZE", help="per process, such as 300M: the rows stay on disk")


def add_tuning(parser: Parser, *, method: Any = None) -> None:
    """Method options, into the group `method` if given, and the preparation."""
    add = (method or parser.add_argument_group("method")).add_argument
    add("--tol", type=float, help="residuals must reach TOL·σ (default 1e-6; float32 1e-4)")
    add("--max-passes", type=int, metavar="N", help="give up after so many sweeps")
    add("--block", type=int, metavar="B", help="lanczos: vectors per step")
    add("--oversample", type=int, metavar="P", help="sketch columns beyond k")
    add("--power", type=int, metavar="Q", help="power steps (default 2)")
    add("--epsilon", type=float, help="deflation, block-power, block-krylov (default 0.5)")
    add("--seed", type=int, default=0, help="of the random sketches (default 0)")
    add = parser.add_argument_group("preparation").add_argument
    add("--center", choices=("rows", "columns"), help="subtract each row's or column's mean")
    add("--weights", metavar="FILE", help="one per row, such as cell volumes")


def add_json(parser: Parser) -> None:
    parser.add_argument("--json", action="store_true", help="print only the report, as JSON")


def paths(args: argparse.Namespace) -> list[str]:
    """The inputs; in natural order if a shell has expanded them in alphabetical order."""
    given: list[str] = args.input
    natural = sorted(given, key=natural_key)
    alike = len({re.sub("[0-9]+", "", path) for path in given}) == 1
    by_shell = given in (sorted(given), sorted(given, key=lambda path: re.sub(r"[\W_]", "", path)))
    if natural != given and alike and by_shell:
        log.info("note: the files were put in natural order: %s, %s, …", *natural[:2])
        return natural
    return given


def input_options(args: argparse.Namespace) -> dict[str, Any]:
    drop = [name.strip() for item in args.drop_columns or [] for name in item.split(",")]
    return {name: getattr(args, name) for name in _INPUT + _TEXT} | {"drop_columns": drop}


def load_input(args: argparse.Namespace) -> Distributed:
    A = distributed(load(paths(args), memory=args.memory, **input_options(args)))
    for note in A.origin.notes:
        log.info("note: %s", note)
    if (A.origin.seconds or 0) > 2:
        log.info("read %s, %d×%d, in %.0f s", A.origin.name, *A.shape, A.origin.seconds)
    return A


def job(args: argparse.Namespace) -> Job:
    """The budget is left out, because the loaded matrix carries what remains of it."""
    given = {name: getattr(args, name) for name in vars(Job()) if hasattr(args, name)}
    given.update(memory=None, replicate=False)
    return Job(**given)
