"""`distsvd compare`."""

import argparse
import os
from dataclasses import asdict
from pathlib import Path

from distsvd import plots
from distsvd._base import InputError, import_extra
from distsvd.cli import arguments, output, plot, summary
from distsvd.parallel.group import Group
from distsvd.parallel.memory import format_size
from distsvd.prepare import STEPS
from distsvd.solve.compare import Entry, best, compare, trials
from distsvd.solve.job import Job
from distsvd.solve.report import Report
from distsvd.write.files import targets

_HEADINGS = ["method", "Frobenius", "/best", "spectral", "/best"]
_HEADINGS += ["seconds", "passes", "sent", "memory"]


def add_arguments(parser: arguments.Parser, name: str) -> None:
    add = parser.add_argument
    add("-k", type=int, required=True, help="the rank of the approximations")
    arguments.add_input(parser)
    skip = "method core which start"
    groups = "method", "preparation", "fields", "genotypes", "graphs"
    arguments.add_options(parser, [Job, *STEPS], *groups, skip=skip)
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
    output.add_overwrite(parser)
    arguments.add_json(parser)


def _row(entry: Entry) -> list[str]:
    if entry.skipped:
        return [entry.name, f"skipped: {entry.skipped}"]
    errors = [entry.frobenius_error, entry.frobenius_ratio]
    errors += [entry.spectral_error, entry.spectral_ratio]
    costs = [f"{entry.seconds:.3f}", str(entry.passes)]
    costs += [format_size(entry.bytes_sent or 0), format_size(entry.peak_memory or 0)]
    return [entry.name, *("-" if value is None else f"{value:#.6g}" for value in errors), *costs]


def _table(optimum: Report, entries: list[Entry]) -> str:
    errors = [f"{optimum.frobenius_error:#.6g}", "", f"{optimum.spectral_error:#.6g}"]
    target = [f"best rank {optimum.k}", *errors, "", "", "", "", ""]
    return output.table([_HEADINGS, target, *map(_row, entries)])


def run(args: argparse.Namespace, group: Group) -> int:
    job = arguments.job(args)
    for _, trial in trials(job):  # so that a bad value is an error and not a skip
        trial.check()
    if args.output:
        import_extra("matplotlib", "plot", "the plot")
        path = Path(args.output)
        path = path if path.suffix.lower() in plot.SUFFIXES else path / "compare.png"
        named = [name for name in args.input if not os.path.isdir(name)] + job.files()
        targets.check(group, path, plot.SUFFIXES, named, overwrite=args.overwrite)
    if not args.time_limit >= 0:
        raise InputError("--time-limit must be a number of seconds")
    group.on_root(job.check_files)
    A = arguments.load_input(args, group)
    if args.output:
        targets.check(group, path, plot.SUFFIXES, A.origin.files, overwrite=args.overwrite)
    optimum = best(A, job)
    entries = list(compare(A, job, optimum, args.time_limit))
    text = f"{summary.what_was_read(A.origin.said)}\n{_table(optimum, entries)}"
    if args.output:
        written = group.on_root(lambda: plot.save(plots.comparison(entries), path, args.overwrite))
        text += f"\nWrote {written}"
    errors = {name: getattr(optimum, name) for name in ("frobenius_error", "spectral_error")}
    data = {"shape": A.shape, "k": job.k, "processes": group.size, "best": errors}
    methods = [asdict(entry) for entry in entries]
    output.show(args, group, text, data | {"read": A.origin.said, "methods": methods})
    return 0
