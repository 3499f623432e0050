"""`distsvd plot`."""

import argparse
import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from distsvd import plots
from distsvd._base import InputError
from distsvd._options import integer
from distsvd.api.result import Result
from distsvd.cli import arguments, output
from distsvd.parallel.group import Group
from distsvd.plots import maps, sides
from distsvd.plots.cuts import Slice
from distsvd.solve.solution import saved_solution
from distsvd.write.files import targets

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each kind of plot, and the flags that only some kinds use.
KINDS = {
    "spectrum": (),
    "variance": (),
    "energy": (),
    "modes": ("components", "slice"),
    "mean": ("slice",),
    "regression": ("components", "slice"),
    "correlation": ("components", "slice"),
    "scores": ("components", "color", "projected"),
    "coefficients": ("components",),
    "phase": ("components",),
}
SUFFIXES = (".png", ".pdf", ".svg")


def _numbers(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"give numbers such as 1,2, not {text!r}") from None


def _cut(text: str) -> Slice:
    name, _, place = text.rpartition("=")
    low, colon, high = place.partition(":")
    try:
        return {name.strip(): (float(low), float(high)) if colon else float(low)}
    except ValueError:
        raise argparse.ArgumentTypeError(f"give z=0.5 or x=-1:8, not {text!r}") from None


def add_arguments(parser: arguments.Parser, name: str) -> None:
    add = parser.add_argument
    add("result", metavar="DIR", help="a directory that svd or pca wrote")
    add("--kind", choices=KINDS, help="default: all that suit the result")
    add(
        "--modes", type=int, metavar="N", help="how many modes to draw (default 6; 1 as regression)"
    )
    add(
        "--components",
        type=_numbers,
        metavar="I,J",
        help="which modes to draw, from 1; for scores and phase, in pairs",
    )
    add(
        "--color",
        metavar="NAME",
        help="for scores: an annotation of the rows, a column, or @FILE of the rows' groups",
    )
    add("--projected", metavar="FILE", help="for scores: new rows, as project wrote them")
    add(
        "--slice",
        type=_cut,
        action="append",
        metavar="NAME=AT",
        help="for a field: a place such as z=0.5, or a range such as x=-1:8; may be repeated",
    )
    add("--flip", action="store_true", help="without coordinates: the first row at the bottom")
    add(
        "-o",
        "--output",
        metavar="PATH",
        help="a folder (default DIR), or a .png, .pdf or .svg file",
    )
    output.add_overwrite(parser)


def save(figure: "Figure", path: Path, overwrite: bool) -> str:
    """Local."""
    with (
        targets.new_file(Group.alone(), path, overwrite=overwrite) as new,
        warnings.catch_warnings(),
    ):
        # `with_fonts` has said it once, with the hint.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        # Matplotlib's PDF writer raises other errors while it cleans up after a failed write.
        picture = io.BytesIO()
        figure.savefig(picture, format=path.suffix[1:].lower())
        new.write_bytes(picture.getvalue())
    return str(path)


def _suitable(result: Result) -> list[str]:
    """The kinds that are drawn when none is named."""
    is_field = sides.is_field(sides.mode_side(result).axis)
    is_on_a_map = sides.is_on_a_map(result)
    has_samples = (
        result.report.analysis == "pca" or sides.is_of_documents(result) or sides.is_graph(result)
    )
    suits = {
        "spectrum": True,
        "variance": is_on_a_map and bool(result.report.frobenius_norm),
        "energy": not sides.is_graph(result),
        "modes": not sides.is_graph(result),
        "mean": is_field and maps.has_mean(result),
        "regression": is_on_a_map and maps.has_regression(result),
        "scores": has_samples,
        "coefficients": sides.has_snapshots(result),
        "phase": is_field and not is_on_a_map and not has_samples and len(result.s) > 1,
    }
    return [kind for kind in KINDS if suits.get(kind)]


def _kinds(args: argparse.Namespace, result: Result, is_one_file: bool) -> list[str]:
    given = [
        flag
        for flag in ("color", "projected", "slice", "components")
        if getattr(args, flag) is not None
    ]
    if args.kind:
        kinds = [args.kind]
    elif args.color is not None or args.projected is not None:
        kinds = ["scores"]
    else:
        kinds = [kind for kind in _suitable(result) if set(given) <= set(KINDS[kind])] or ["modes"]
        if args.components and len(args.components) % 2:
            kinds = [kind for kind in kinds if kind not in ("scores", "phase")] or kinds
    for flag in given:
        if flag not in KINDS[kinds[0]]:
            users = ", ".join(kind for kind, flags in KINDS.items() if flag in flags)
            raise InputError(f"--{flag} does not apply to {kinds[0]}. It is for --kind {users}.")
    return kinds[:1] if is_one_file else kinds


def _figure(kind: str, args: argparse.Namespace, result: Result) -> "Figure":
    options = {flag: getattr(args, flag) for flag in KINDS[kind] if getattr(args, flag) is not None}
    if "slice" in KINDS[kind]:
        options["slice"] = {
            name: at for cut in args.slice or () for name, at in cut.items()
        } or None
        options["upwards"] = args.flip
    if args.modes is not None and kind in ("modes", "regression", "correlation", "coefficients"):
        options["count"] = args.modes
    if kind == "correlation":
        return plots.regression(result, correlation=True, **options)
    return getattr(plots, kind)(result, **options)


def _draw(args: argparse.Namespace) -> list[str]:
    solution = saved_solution(args.result, Group.alone())
    result = Result(solution)
    target = Path(args.output or args.result)
    if args.modes is not None:
        integer("--modes", args.modes, 1, 100)
    is_one_file = target.suffix.lower() in SUFFIXES
    if target.is_file() and not is_one_file:
        raise InputError(
            f"{target} is a file. Give a folder, or a name ending in .png, .pdf or .svg."
        )
    kinds = _kinds(args, result, is_one_file)
    paths = {kind: target if is_one_file else target / f"{kind}.png" for kind in kinds}
    for path in paths.values():
        inputs = solution.contents.inputs
        targets.check(Group.alone(), path, SUFFIXES, inputs, overwrite=args.overwrite)
    return [save(_figure(kind, args, result), path, args.overwrite) for kind, path in paths.items()]


def run(args: argparse.Namespace, group: Group) -> int:
    output.show(args, group, "\n".join(f"Wrote {path}" for path in group.on_root(_draw, args)))
    return 0
