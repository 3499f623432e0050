"""`distsvd svd` and `distsvd pca`."""

import argparse
import os
from dataclasses import replace
from pathlib import Path

from distsvd._base import InputError, log
from distsvd.cli import arguments, output, summary
from distsvd.cli.flags import as_flags
from distsvd.matrix.distributed import Distributed, Origin
from distsvd.parallel.group import Group
from distsvd.prepare import STEPS
from distsvd.read.binary.mapping import input_watch
from distsvd.solve.decompose import decompose
from distsvd.solve.hints import why_not_converged
from distsvd.solve.job import SIZE, Job
from distsvd.solve.solution import Solution
from distsvd.write import checkpoints, exports, results
from distsvd.write.exports import EXPORTS
from distsvd.write.files import staging


def add_arguments(parser: arguments.Parser, name: str) -> None:
    arguments.add_options(parser, [Job], SIZE)
    arguments.add_input(parser)
    groups = (
        "method",
        "preparation",
        *(["pca"] if name == "pca" else []),
        "fields",
        "counts",
        "genotypes",
        "graphs",
        "signs and scores",
        "checkpoints",
        "output",
    )
    section = arguments.add_options(parser, [Job, *STEPS], *groups)
    add = section.add_argument
    add("-o", "--output", metavar="DIR", help="write U.npy, s.npy, Vh.npy and report.json here")
    add("--export", action="append", default=[], metavar="FILE", help=", ".join(EXPORTS))
    add(
        "--with-data",
        action="store_true",
        help="an .h5ad or .zarr also has X, normalised and logged",
    )
    output.add_overwrite(section, also="a result in that directory, or ")
    arguments.add_json(parser)
    parser.set_defaults(analysis=name, center="columns" if name == "pca" else None)


def _check_targets(args: argparse.Namespace, group: Group, job: Job) -> None:
    """Before hours of work, and not only after."""
    if args.with_data:
        from distsvd.apply import own_data

        own_data.require_h5ad(args.export)
    inputs = [name for name in args.input if not os.path.isdir(name)] + job.files()
    if args.output is not None:
        target = results.check_target(group, args.output, args.overwrite, inputs)
        if args.checkpoint and Path(args.checkpoint).resolve().is_relative_to(target):
            raise InputError("the checkpoint cannot lie inside the result. Put it beside it.")
        staging.check_shared(group, target)
        if target.suffix.lower() in EXPORTS:
            log.info(
                "note: -o makes a directory, whatever its name. For a file, use --export %s",
                args.output,
            )
    for folder in filter(None, [args.output, args.checkpoint]):
        if any(Path(folder).resolve().is_relative_to(Path(p).resolve()) for p in args.export):
            raise InputError(
                f"{folder} cannot be both a directory and an export. Give it another name."
            )
    for path in args.export:
        suffix = exports.check_target(group, path, inputs, overwrite=args.overwrite)
        if suffix == ".eigenvec" and job.analysis != "pca":
            from distsvd.write.exports import eigenvec

            raise InputError(eigenvec.NOT_GENOTYPES)
        staging.check_shared(group, path)


def _require_axes(suffix: str, origin: Origin, job: Job) -> None:
    """Refuse an export for which the input lacks the labels or the positions."""
    if suffix == ".eigenvec":
        from distsvd.write.exports import eigenvec

        eigenvec.sample_ids(origin.rows, job.analysis)
    if suffix == ".vtu":
        from distsvd.write.exports.vtu_places import require_positions

        require_positions(origin.rows, origin.columns)


def _export(path: str, solution: Solution, A: Distributed, args: argparse.Namespace) -> None:
    """Collective."""
    with solution.rows.group.together():
        held = solution.to_write()
        if args.with_data:
            from distsvd.apply import own_data

            if own_data.is_h5ad(path):
                held = held._replace(data=A)
        exports.export(path, held, overwrite=args.overwrite)


def run(args: argparse.Namespace, group: Group) -> int:
    job = arguments.job(args)
    job.check()
    group.on_root(job.check_files)
    _check_targets(args, group, job)
    # A job with checkpoints is long enough for a copy to cost nothing, and must not save a state
    # that came from a changing file.
    watching = input_watch.watching(group, whole_shares=args.checkpoint is None)
    with checkpoints.guarding(group, args.checkpoint), watching:
        asked = replace(arguments.request(args, group), shared_labels=not args.with_data)
        A = arguments.load_input(args, group, asked)
        if args.output is not None:
            results.check_target(group, args.output, args.overwrite, A.origin.files)
        for path in args.export:
            suffix = exports.check_target(group, path, A.origin.files, overwrite=args.overwrite)
            _require_axes(suffix, A.origin, job)
        if args.with_data:
            from distsvd.apply import own_data

            own_data.require_numbers(A)
        solution = decompose(A, job, whole_columns=args.with_data)
    report = solution.report
    report.notes = [as_flags(note) for note in report.notes]  # as they are to be saved
    report.read = [as_flags(phrase) for phrase in report.read]
    text = summary.summary(report)
    if args.json:
        log.info("%s", summary.what_was_read(report.read))
    for note in report.notes[len(A.origin.notes) :]:
        log.info("note: %s", note)
    if args.output is not None:
        solution.save(args.output, overwrite=args.overwrite)
    for path in args.export:
        _export(path, solution, A, args)
    written = ", ".join(filter(None, [args.output, *args.export]))
    text += f"\nWritten to {written}" if written else "\nNot saved; -o DIR saves U, s and Vh."
    output.show(args, group, text, report.to_dict())
    if report.converged is False:
        log.warning("distsvd: %s", why_not_converged(report))
        return 3
    if (args.json or args.quiet) and summary.is_poor(report):
        log.warning("%s", summary.accuracy(report))
    return 0
