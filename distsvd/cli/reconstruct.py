"""`distsvd reconstruct`."""

import argparse

from distsvd.apply.reconstruct import Reconstruction
from distsvd.cli import arguments, output
from distsvd.parallel import cores
from distsvd.parallel.group import Group
from distsvd.write import exports, matrices
from distsvd.write.files import stores

SUFFIXES = (".npy", ".nc", ".zarr", ".csv", ".parquet", ".pvd")


def add_arguments(parser: arguments.Parser, name: str) -> None:
    arguments.add_result(parser)
    parser.add_argument("-k", type=int, help="the number of triplets to use (default: all)")
    parser.add_argument("-o", "--output", metavar="FILE", required=True, help=", ".join(SUFFIXES))
    output.add_overwrite(parser)
    arguments.add_json(parser)


def run(args: argparse.Namespace, group: Group) -> int:
    solution = arguments.result(args, group)
    suffix = exports.check_target(
        group, args.output, solution.contents.inputs, SUFFIXES, overwrite=args.overwrite
    )
    stores.require_xarray_layout(args.output)
    held = solution.to_write()
    tiles = Reconstruction(solution, args.k)
    with (
        cores.limited_threads(group.node),
        exports.new_output(group, args.output, overwrite=args.overwrite) as new,
    ):
        if suffix == ".npy":
            shape = matrices.write_npy(new, held, tiles)
        elif suffix in (".nc", ".zarr"):
            shape = matrices.write_dataset(new, held, tiles, suffix)
        elif suffix == ".pvd":
            from distsvd.write.exports import vtu

            index = vtu.write_series(args.output, held, tiles, overwrite=args.overwrite)
            group.on_root(new.write_text, index, "utf-8")
            shape = held.rows.total, held.columns.total
        else:
            shape = matrices.write_table(new, held, tiles, suffix)
    k = tiles.U.shape[1]
    text = (
        f"Written to {args.output}: {'×'.join(map(str, shape))}, from {output.plural(k, 'triplet')}"
    )
    output.show(args, group, text, {"output": args.output, "shape": shape, "k": k})
    return 0
