"""`distsvd info`."""

import argparse
from dataclasses import replace

from distsvd.cli import arguments, output
from distsvd.parallel import memory
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.read.binary.variables import Undecided
from distsvd.read.inputs import open_input, type_to_read
from distsvd.read.selection.selected import Selected
from distsvd.read.sources.base import share_bytes


def add_arguments(parser: arguments.Parser, name: str) -> None:
    arguments.add_input(parser)
    parser.add_argument("-k", type=int, help="also give the memory of so many triplets")
    arguments.add_json(parser)


def _brief(names: list[str], most: int = 20) -> str:
    return ", ".join(names[:most]) + (f", … ({len(names)} in all)" if len(names) > most else "")


def run(args: argparse.Namespace, group: Group) -> int:
    request = replace(arguments.request(args, group), preview=True, missing="drop")
    try:
        source, origin, format = open_input(arguments.paths(args), request)
    except Undecided as choice:  # here, listing the choices is the answer
        text = "\n".join([*request.findings.variables, str(choice)])
        output.show(
            args, group, text, {"variables": request.findings.variables, "notes": [str(choice)]}
        )
        return 0
    dtype = type_to_read(source, request, origin.name)
    (m, n) = source.shape
    rows = Layout.even(group, source.shape[0])
    share = int(share_bytes(source, rows, dtype))
    free = int(memory.free_per_process(group))
    # A condition on the entries may have read them into memory, which --memory would not.
    can_stay_on_disk = (source.whole if isinstance(source, Selected) else source).reads_locally
    data: dict[str, object] = {"input": origin.name, "format": format, "shape": [m, n]}
    data |= {
        "shape_is_estimate": source.estimated,
        "dtype": dtype.name,
        "nonzeros": source.nonzeros,
    }
    labels = source.columns.label_run(group, 0, 0 if group.rank else n)  # for process 0 to show
    data |= {"variables": request.findings.variables, "columns": labels}
    data |= {"row_shape": source.rows.shape, "column_shape": source.columns.shape}
    data |= {"processes": group.size, "bytes_per_process": share, "bytes_available": free}
    data |= {
        "can_stay_on_disk": can_stay_on_disk,
        "read": origin.said,
        "notes": request.findings.notes,
    }

    kind = "dense" if source.nonzeros is None else f"sparse with {source.nonzeros} entries"
    kind = "packed at two bits an entry" if source.packed else kind
    each = f"{memory.format_size(share)} per process on {output.plural(group.size, 'process')}"
    lines: list[tuple[str, object]] = [
        ("input", f"{origin.name} ({format})"),
        ("matrix", f"{'about ' if source.estimated else ''}{m}×{n} {dtype}, {kind}"),
        ("taken", "; ".join(request.findings.phrases)),
        ("each column", source.rows.shape and f"a field of shape {source.rows.shape}"),
        ("each row", source.columns.shape and f"a field of shape {source.columns.shape}"),
        ("variables", _brief(request.findings.variables)),
        ("columns", _brief(labels or [])),
        ("memory", f"{each}; {memory.format_size(free)} is available to each"),
        ("factors", args.k and memory.format_size((m + n) / group.size * args.k * dtype.itemsize)),
        ("out of core", "possible with --memory" if can_stay_on_disk else "not for this input"),
        *(("note", note) for note in request.findings.notes),
    ]
    output.show(
        args, group, output.table([[name, str(text)] for name, text in lines if text], left=2), data
    )
    return 0
