"""`distsvd export`."""

import argparse

from distsvd._base import InputError
from distsvd.apply import own_data
from distsvd.cli import arguments, output
from distsvd.parallel.group import Group
from distsvd.write import exports


def add_arguments(parser: arguments.Parser, name: str) -> None:
    arguments.add_result(parser)
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help=", ".join(exports.EXPORTS))
    add(
        "--with-data",
        action="store_true",
        help="an .h5ad or .zarr also has X, normalised and logged; the input is read again",
    )
    add("--input", nargs="+", default=[], metavar="INPUT", help="that input, if it has moved")
    add("--memory", metavar="SIZE", help="per process, such as 300M: that input stays on disk")
    output.add_overwrite(parser)


def run(args: argparse.Namespace, group: Group) -> int:
    if args.with_data:
        own_data.require_h5ad(args.files)
    elif args.input or args.memory:
        raise InputError("--input and --memory are for --with-data. Add it, or leave them out.")
    solution = arguments.result(args, group)
    inputs = [*solution.contents.inputs, *args.input]
    for path in args.files:
        exports.check_target(group, path, inputs, overwrite=args.overwrite)
    data = None
    if args.with_data:
        data = own_data.reread(solution, arguments.paths(args), args.memory)
    for path in args.files:
        if args.with_data and own_data.is_h5ad(path):
            held = own_data.attached(solution, path, data)
        else:
            held = solution.to_write()
        exports.export(path, held, overwrite=args.overwrite)
    output.show(args, group, f"Written to {', '.join(args.files)}")
    return 0
