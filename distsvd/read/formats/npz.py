"""`.npz` archives: SciPy's sparse matrices, and NumPy's named arrays."""

import math
import zipfile
from collections.abc import Sequence

from distsvd._base import InputError
from distsvd.matrix.rows import working_type
from distsvd.parallel.layout import Layout
from distsvd.read.binary.boxes import Stored
from distsvd.read.binary.checksummed import Checksummed
from distsvd.read.binary.streams import inflated_member
from distsvd.read.binary.variables import Catalogue, say_variable
from distsvd.read.binary.zip_members import Member, read_runs
from distsvd.read.request import Request
from distsvd.read.sources.array import ArraySource
from distsvd.read.sources.base import Outline, Source, require_sides
from distsvd.read.sources.csr import ByColumns, CompressedSource
from distsvd.read.sources.parsed import Parsed
from distsvd.read.wording import listing

_COMPRESSED_PARTS = ("indptr", "indices", "data")
_LARGEST_SNAPSHOT = 2**23  # entries of a stored array that one process reads alone


def _refuse_other_archives(path: str, names: list[str]) -> None:
    if any(name.startswith("xl/") for name in names):
        raise InputError(f"{path} is an Excel workbook. Save the sheet as CSV.")
    if any(name.endswith("/data.pkl") for name in names):
        raise InputError(
            f"{path} is a PyTorch pickle, which is never loaded. Save it as safetensors."
        )
    if not any(name.endswith(".npy") for name in names):
        raise InputError(f"{path} is a zip archive that holds no .npy array. Unzip it first.")


def _contents(path: str) -> tuple[dict[str, Member], Catalogue, InputError | None]:
    """Local: the members that can be read, the others, and why the last of those cannot."""
    members = {}
    found = Catalogue()
    refused = None
    with zipfile.ZipFile(path) as archive:
        _refuse_other_archives(path, archive.namelist())
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            try:
                members[name[:-4]] = Member(path, archive, name)
            except InputError as error:  # matters only if nothing else will do
                refused = error
                found.unread[name[:-4]] = "pickled or damaged"
    return members, found, refused


def read(path: str, request: Request) -> Source:
    members, found, refused = request.group.on_root(_contents, path)
    if {"format", "shape"} <= members.keys() and not refused:
        return _sparse(path, members, request)
    # One of a matrix's vectors can still be asked for by its own name.
    matrices = {} if request.position.variable in members else _take_matrices(members)
    for name, parts in matrices.items():
        found.shapes[name] = _shape(path, parts["shape"])
    for name, member in members.items():
        if member.dtype.kind in "biufc":
            found.shapes[name] = member.shape
        elif member.dtype.names:
            found.unread[name] = f"records with the fields {listing(member.dtype.names)}"
    if refused and ("format" in members or not found.shapes):
        raise refused
    # A dense matrix is the usual choice, since sparse ones beside it tend to be its graph.
    dense = [name for name in found.with_axes(2) if name not in matrices]
    name = found.choose(path, request, usual=dense[0] if len(dense) == 1 and matrices else None)
    if name in matrices:
        return _named_matrix(path, name, matrices[name], request)
    member = members[name]
    say_variable(request, name)
    return ArraySource(_dense(member, request), path, request, reverse=member.fortran)


def _dense(member: Member, request: Request) -> Stored:
    """Collective: the entries, which are compared with their checksum, if possible as they come."""
    shape = member.shape[::-1] if member.fortran else member.shape
    is_snapshot = request.position.is_one_of_many and member.count <= _LARGEST_SNAPSHOT
    if not member.is_stored or is_snapshot or request.preview:
        return inflated_member(member.path, member.name, member.offset, shape, member.dtype)
    if request.findings.later_checks is None:
        member.verify(request.group)
        return member.in_place(shape)
    array = Checksummed(member.in_place(shape))

    def check() -> None:
        if array.crc_as_read(request.group, array.offset - member.offset) != member.crc:
            member.verify(request.group)

    request.findings.later_checks.append(check)
    return array


def _require_parts(path: str, members: dict[str, Member], parts: Sequence[str]) -> None:
    for part in parts:
        if part not in members or not members[part].shape:
            raise InputError(
                f"{path} is damaged: its sparse matrix lacks the array {part!r}. Copy it again."
            )


def _shape(path: str, member: Member) -> tuple[int, int]:
    sides = member.whole().ravel().tolist()
    if len(sides) != 2 or member.dtype.kind not in "iu" or min(sides) < 0:
        raise InputError(f"{path} holds a sparse array of shape {tuple(sides)}, not a matrix")
    return sides[0], sides[1]


def _compressed(
    path: str, parts: dict[str, Member], shape: tuple[int, int], request: Request, *, by_rows: bool
) -> Source:
    _require_parts(path, parts, _COMPRESSED_PARTS)
    group = request.group
    source = CompressedSource(
        path,
        group,
        shape if by_rows else shape[::-1],
        *(parts[part] for part in _COMPRESSED_PARTS),
        joint_read=read_runs if group.size > 1 else None,
    )
    source.reads_locally = False  # each panel would inflate the archive from its start
    return source if by_rows else ByColumns(source, request.group)


def _take_matrices(members: dict[str, Member]) -> dict[str, dict[str, Member]]:
    """Remove and return the sparse matrices that were saved as NAME_data, NAME_indices and so on.

    Any separator may follow the name, and a lone matrix needs no name.
    """
    matrices = {}
    for key in [key for key in members if key.endswith("indptr")]:
        prefix = key.removesuffix("indptr")
        if all(prefix + part in members for part in (*_COMPRESSED_PARTS, "shape")):
            parts = [p for p in (*_COMPRESSED_PARTS, "shape", "format") if prefix + p in members]
            name = prefix.rstrip("_-./") or "matrix"
            matrices[name] = {part: members.pop(prefix + part) for part in parts}
    return matrices


def _named_matrix(path: str, name: str, parts: dict[str, Member], request: Request) -> Source:
    """One of `_take_matrices`. Unless it names its format, the length of `indptr` tells."""
    m, n = shape = _shape(path, parts["shape"])
    if "format" in parts:
        kind = "".join(parts["format"].whole().astype(str).flat)
        if not kind.lower().startswith(("csr", "csc")):
            raise InputError(
                f"{name} in {path} has the format {kind!r}, and a named matrix must be csr or csc. "
                "Convert it with tocsr(), or save it alone with scipy.sparse.save_npz."
            )
        by_rows = kind.lower().startswith("csr")
    else:
        by_rows = parts["indptr"].shape == (m + 1,)
        if m == n:
            request.warn(
                f"{name} is taken as compressed by rows; if by columns, add `transpose=True`"
            )
    say_variable(request, name, f" (sparse {'CSR' if by_rows else 'CSC'})")
    return _compressed(path, parts, shape, request, by_rows=by_rows)


def _sparse(path: str, members: dict[str, Member], request: Request) -> Source:
    """A matrix as `scipy.sparse.save_npz` writes it."""
    group = request.group
    kind = "".join(members["format"].whole().astype(str).flat)
    shape = _shape(path, members["shape"])
    require_sides(group, shape, path)
    request.say(f"SciPy's sparse {kind.upper()}")
    if kind in ("csr", "csc"):
        return _compressed(path, members, shape, request, by_rows=kind == "csr")
    _require_parts(path, members, ("row", "col", "data") if "row" in members else ("data",))
    data = members["data"]
    dtype = working_type(data.dtype)
    if request.preview:
        return Outline(shape, dtype, math.prod(data.shape))
    if kind == "coo" and "row" in members:
        lists = [members["row"], members["col"], data]
        if min(member.count for member in lists) < data.shape[0]:
            raise InputError(f"{path} is damaged: it has more entries than positions for them")
        share = Layout.even(group, data.shape[0])
        rows, columns, values = read_runs(group, lists, share.start, share.stop)
        if ((rows < 0) | (rows >= shape[0]) | (columns < 0) | (columns >= shape[1])).any():
            raise InputError(f"{path} is damaged: it has entries outside its shape")
        return Parsed.from_entries(group, shape, rows, columns, values.astype(dtype, copy=False))
    if group.rank:
        return Parsed.from_root(group, None)
    from scipy import sparse

    whole = sparse.load_npz(path)  # which never unpickles
    if kind == "bsr":
        whole.check_format(full_check=True)
    return Parsed.from_root(group, whole.tocsr().astype(dtype, copy=False))
