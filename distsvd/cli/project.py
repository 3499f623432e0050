"""`distsvd project`."""

import argparse
import os
from dataclasses import replace

import numpy as np

from distsvd._base import InputError, Json, log
from distsvd._options import values_of
from distsvd.apply import variants
from distsvd.apply.matching import request_for
from distsvd.apply.project import GAP_RULES, for_reading, project
from distsvd.apply.projection import Projection
from distsvd.cli import arguments, output, summary
from distsvd.matrix.distributed import Distributed
from distsvd.parallel.group import Group
from distsvd.solve.solution import Solution
from distsvd.write import exports, projections
from distsvd.write.exports import eigenvec
from distsvd.write.files import staging, stores, targets

_SUFFIXES = (*projections.SUFFIXES, ".eigenvec")


def add_arguments(parser: arguments.Parser, name: str) -> None:
    arguments.add_result(parser)
    arguments.add_input(parser)
    add = parser.add_argument_group("projection").add_argument
    add("--rows", action="store_true", help="for a result of svd: new rows, not new columns")
    add(
        "--missing",
        choices=GAP_RULES,
        help="gaps: as in the result (default), or fit the observed entries by least squares",
    )
    add("-o", "--output", metavar="FILE", help=", ".join(_SUFFIXES))
    add("--no-saved-options", action="store_true", help="do not read as the result's input was")
    output.add_overwrite(parser)
    arguments.add_json(parser)


def _projected(
    args: argparse.Namespace, group: Group, solution: Solution
) -> tuple[Distributed, Projection]:
    """An error names the options that the user did not give."""
    given = replace(arguments.request(args, group), missing=for_reading(args.missing))
    asked = request_for(solution, given, not args.no_saved_options, rows=args.rows)
    flags = [
        "--" + name.replace("_", "-")
        for name, value in values_of(asked).items()
        if value != getattr(given, name) and name != "missing"
    ]
    try:
        new = arguments.load_input(args, group, asked)
        if args.output:
            exports.check_target(
                group, args.output, new.origin.files, _SUFFIXES, overwrite=args.overwrite
            )
        return new, project(solution, new, rows=args.rows, missing=args.missing)
    except InputError as error:
        if not flags:
            raise
        raise InputError(
            f"{str(error).rstrip('.')}. It was read with the result's options "
            f"({', '.join(flags)}); --no-saved-options leaves them out."
        ) from error


def run(args: argparse.Namespace, group: Group) -> int:
    solution = arguments.result(args, group)
    inputs = [*solution.contents.inputs, *filter(os.path.isfile, args.input)]
    if args.output:
        suffix = exports.check_target(
            group, args.output, inputs, _SUFFIXES, overwrite=args.overwrite
        )
        stores.require_xarray_layout(args.output)
        staging.check_shared(group, args.output)
    new, found = _projected(args, group, solution)
    if found.seasons is not None:
        for note in found.seasons.origin.notes[len(new.origin.notes) :]:
            log.info("note: %s", note)
        new = found.seasons
    (m, n) = new.shape
    k = solution.report.k
    for note in found.notes:
        log.info("note: %s", note)
    data: Json = {
        "analysis": solution.report.analysis,
        "shape": [m, k] if found.errors is None else [k, n],
    }
    lines = [summary.what_was_read(new.origin.said)]
    if found.variants:
        data["variants"] = found.variants
        lines.append(variants.in_words(found.variants))
    if found.errors is None:
        lines.append(f"Scores of {output.plural(m, 'row')} on {output.plural(k, 'component')}")
    else:
        errors = found.errors  # NaN for a snapshot that is missing throughout
        data["relative_errors"] = [None if np.isnan(e) else e for e in errors.tolist()]
        lines.append(f"Coefficients of {output.plural(n, 'column')} on {output.plural(k, 'mode')}")
        listed = ", ".join(f"{e:.4g}" for e in errors[:8]) + (", …" if n > 8 else "")
        if not np.isnan(errors).all():
            lines.append(
                f"Relative errors: {listed}; "
                f"median {np.nanmedian(errors):.4g}, largest {np.nanmax(errors):.4g} "
                f"in column {np.nanargmax(errors)}"
            )
    if args.output and suffix == ".eigenvec":
        scoring = solution.scoring
        analysis = solution.report.analysis
        eigenvec.sample_ids(new.origin.rows, analysis)
        with targets.new_file(group, args.output, overwrite=args.overwrite) as file:
            U = found.values if scoring.is_scaled else scoring.vectors_of(found.values)
            eigenvec.write_vectors(file, new.origin.rows, new.layout, U, analysis)
    elif args.output:
        projections.write(
            args.output,
            suffix,
            new,
            found.values,
            found.errors,
            analysis=solution.report.analysis,
            fitted=solution.to_write(),
            overwrite=args.overwrite,
        )
    lines.append(f"Written to {args.output}" if args.output else "Not saved; -o FILE saves them.")
    data |= {"read": new.origin.said, "notes": new.origin.notes + found.notes}
    output.show(args, group, "\n".join(lines), data)
    return 0
