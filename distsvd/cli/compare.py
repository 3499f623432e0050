"""`distsvd compare`."""

import argparse
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from distsvd import plots
from distsvd._base import InputError, import_extra
from distsvd.api.compare import Entry, best, compare
from distsvd.api.options import METHOD_OPTIONS
from distsvd.cli import arguments, output, plot
from distsvd.methods import METHODS
from distsvd.parallel.group import Group
from distsvd.parallel.memory import format_size


def add_arguments(parser: arguments.Parser, name: str) -> None:
    add = parser.add_argument
    add("-k", type=int, required=True, help="the rank of the approximations")
    arguments.add_input(parser)
    arguments.add_tuning(parser)
    add(
        "--time-limit",
        type=float,
        default=60,
        metavar="SECONDS",
        help="skip a method expected to take longer",
    )
    add(
        "-o",
        "--output",
        metavar="PATH",
        help="draw the plot: a .png, .pdf or .svg file, or a folder",
    )
    arguments.add_json(parser)


def _row(entry: Entry) -> list[str]:
    name = f"{entry.method} {entry.options.get('core', '')}"
    if entry.skipped:
        return [name, f"skipped: {entry.skipped}"]
    figures = (
        entry.frobenius_error,
        entry.frobenius_ratio,
        entry.spectral_error,
        entry.spectral_ratio,
    )
    return [
        name,
        *("-" if value is None else f"{value:#.6g}" for value in figures),
        f"{entry.seconds:.3f}",
        str(entry.passes),
        format_size(entry.bytes_sent or 0),
        format_size(entry.peak_memory or 0),
    ]


def run(args: argparse.Namespace, group: Group) -> int:
    job = arguments.job(args)
    for name, method in METHODS.items():  # so that a bad value is an error and not a skip
        unused = dict.fromkeys(set(METHOD_OPTIONS) - set(method.defaults))
        replace(job, method=name, **unused).check()  # type: ignore[arg-type]
    if args.output:
        import_extra("matplotlib", "plot", "the plot")
    if not args.time_limit >= 0:
        raise InputError("--time-limit must be a number of seconds")
    A = arguments.load_input(args)
    optimum = best(A, job)
    entries = list(compare(A, job, optimum, args.time_limit))
    rows = [
        ["method", "Frobenius", "/best", "spectral", "/best", "seconds", "passes", "sent", "memory"]
    ]
    rows.append(
        [
            f"best rank {job.k}",
            f"{optimum.frobenius_error:#.6g}",
            "",
            f"{optimum.spectral_error:#.6g}",
            *[""] * 5,
        ]
    )
    text = output.table(rows + [_row(entry) for entry in entries])
    if args.output:
        path = Path(args.output)
        path = path if path.suffix.lower() in plot.SUFFIXES else path / "compare.png"
        text += f"\nWrote {group.once(lambda: plot.save(plots.comparison(entries), path))}"
    data: dict[str, Any] = {"shape": A.shape, "k": job.k, "processes": group.size}
    data["best"] = {
        "frobenius_error": optimum.frobenius_error,
        "spectral_error": optimum.spectral_error,
    }
    output.show(args, group, text, data | {"methods": [asdict(entry) for entry in entries]})
    return 0
