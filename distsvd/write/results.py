"""The result directory."""

import functools
import json
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from tokenize import TokenError
from typing import Literal, NamedTuple

import numpy as np

from distsvd._base import Array, InputError, Json
from distsvd.labels.axis import Axis
from distsvd.labels.grid import Grid
from distsvd.matrix.distributed import Distributed
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.prepare import own_step, saved, user_step
from distsvd.prepare.fitted import Preparation
from distsvd.prepare.step import Learned
from distsvd.write import integrity, labels, positions, provenance
from distsvd.write.files import seals, shared_files, staging
from distsvd.write.scores import Scoring

FORMAT_VERSION = 1
_OURS = re.compile(
    r"(U|s|Vh|scores)\.npy|(rows|columns)\.(txt|npz)|(report|source|checksums|labels)\.json"
    r"|coordinates\.npz|(spectrum|variance|energy|modes|mean|regression|correlation)\.png"
    r"|(scores|coefficients|phase)\.png"
    rf"|{positions.FILES}|{own_step.SAVED_NAME.pattern}\.npy"
)
# The names that release 1.1.0 took, and the two records. A user may have taken any of the others.
_RESERVED = re.compile(
    r"(U|s|Vh|scores|mean|scale|weights|alleles|climatology|seasons|trend|fill)\.npy"
    r"|(totals|target|log1p|features|bounds)\.npy|(rows|columns)\.(txt|npz)|coordinates\.npz"
    r"|(report|source|checksums|labels)\.json|(spectrum|energy|modes|scores|coefficients)\.png"
)


def _is_ours(name: str) -> bool:
    """Whether a file of this name in a result's directory is one that distsvd writes."""
    return bool(_OURS.fullmatch(name)) or name in (f"{n}.npy" for n in saved.every_array())


@dataclass
class Contents:
    """What a result holds. Arrays with one entry per row hold this process's rows."""

    U: Array
    s: Array
    V: Array
    learned: dict[str, Learned]  # by the steps of preparation
    rows: Axis
    columns: Axis
    inputs: Sequence[str] = ()  # the files that were read, which nothing may replace
    reading: Json = field(default_factory=dict)  # the options that they were read with
    files: Sequence[str] = ()  # those of the inputs that hold the matrix
    own_steps: Sequence[user_step.Step] = ()  # the user's objects, which are never saved


class Held(NamedTuple):
    """A result as the processes hold it."""

    contents: Contents
    report: Json
    rows: Layout
    columns: Layout
    data: Distributed | None = None  # the matrix itself, for an export that is to hold it

    @property
    def preparation(self) -> Preparation:
        return Preparation(self.report, self.contents.learned, self.contents.own_steps)

    @property
    def scoring(self) -> Scoring:
        return Scoring(self.report, self.contents.s)


def is_result(path: Path) -> bool:
    try:
        fields = json.loads((path / "report.json").read_text("utf-8"))
    except (OSError, ValueError):
        return False
    return isinstance(fields, dict) and {"format_version", "singular_values"} <= fields.keys()


def _lookalikes(folder: Path) -> set[str]:
    """Local: the user's own files in a result that have names which distsvd also uses."""
    if not is_result(folder):
        return set()
    written = integrity.listed_names(folder)
    if written is None and "whiten" not in json.loads((folder / "report.json").read_text("utf-8")):
        written = set()  # the result is of release 1.0.0 or 1.1.0, which had no such field

    def is_users(file: Path) -> bool:
        if file.suffix == ".png":  # a plot is added later, so no record has it
            is_readable = file.is_file() and os.access(file, os.R_OK)
            return not is_readable or seals.state_of(file) is not seals.Seal.INTACT
        return written is not None and file.name not in written

    files = (f for f in folder.iterdir() if _is_ours(f.name) and not _RESERVED.fullmatch(f.name))
    return {file.name for file in files if is_users(file)}


def _publish(new: Path, target: Path, overwrite: bool) -> None:
    """Local. A user's file stays, unless the new result needs its name."""
    kept = {name for name in _lookalikes(target) if not (new / name).exists()}
    staging.publish(new, target, overwrite, lambda name: _is_ours(name) and name not in kept)


def _check_inputs(target: Path, inputs: Sequence[str]) -> None:
    """Local: raise if replacing the result at `target` would remove a file that was read."""
    read = [Path(os.path.realpath(name)) for name in inputs if os.path.exists(name)]
    if target / "report.json" in read:  # it is this very result, saved again
        return
    for file in read:
        # The new result has the weights that were read, under the same name.
        if file.parent == target and _is_ours(file.name) and file.name != "weights.npy":
            raise InputError(
                f"{file} is an input, and replacing {target} would remove it. Choose another path."
            )


def check_target(
    group: Group, path: str | os.PathLike[str], overwrite: bool, inputs: Sequence[str] = ()
) -> Path:
    """Collective: the resolved path, if a result may be written there."""
    with group.together():
        target = Path(group.on_root(os.path.realpath, path))
        group.on_root(staging.check_target, target, overwrite, "result", is_result)
        group.on_root(_check_inputs, target, inputs)
    return target


def _write_learned(folder: Path, name: str, array: Learned, rows: Layout, columns: Layout) -> None:
    """Collective. Each process writes the values of its own rows of U, or of V."""
    file = folder / f"{name}.npy"
    declared = saved.every_array().get(name)
    if array.per_row:
        shared_files.write_rows(file, rows, array.values)
    elif array.column_axis == 0:
        shared_files.write_rows(file, columns, array.values)
    elif declared is None or declared.along != "columns":
        shared_files.write_whole(file, rows, array.values)
    elif array.values.ndim == 1:
        shared_files.write_rows(file, columns, array.of_columns(columns))
    else:
        shared_files.write_adjoint(file, columns, array.of_columns(columns).conj().T)


def _own_labels(contents: Contents, columns: Layout) -> dict[str, list[str]]:
    """Collective: this process's run of the labels of each side that has any."""
    sides = {}
    if contents.rows.labels is not None:
        sides["rows"] = contents.rows.labels
    if (own := contents.columns.labels_in(columns)) is not None:
        sides["columns"] = own
    return sides


def write(
    path: str | os.PathLike[str],
    contents: Contents,
    report: Callable[[], Json],
    rows: Layout,
    columns: Layout,
    overwrite: bool,
) -> None:
    """Collective. `report()` gives the fields of `report.json`, once the arrays are written."""
    group = rows.group
    first = rows.group.rank == 0
    target = check_target(group, path, overwrite, contents.inputs)
    fields = report()
    with staging.staged(group, target) as stage:
        new = stage / "result"
        group.on_root(new.mkdir)
        shared_files.write_rows(new / "U.npy", rows, contents.U)
        shared_files.write_whole(new / "s.npy", rows, contents.s)
        shared_files.write_adjoint(new / "Vh.npy", columns, contents.V)
        scoring = Scoring(fields, contents.s)
        if fields["analysis"] == "pca" or scoring.is_scaled:
            shared_files.write_rows(new / "scores.npy", rows, scoring.of_vectors(contents.U))
        for name, array in contents.learned.items():
            _write_learned(new, name, array, rows, columns)
        labels.write(group, new, _own_labels(contents, columns))
        axes = contents.rows, contents.columns
        positions.write(new, axes, rows, columns, fields)
        group.on_root(
            provenance.write, new, axes, contents.inputs, contents.reading, contents.files
        )
        provenance.write_annotations(new, axes, (rows, columns))
        group.barrier()
        fields = report()
        integrity.write(group, new, fields)
        text = json.dumps(fields, indent=1, allow_nan=False) + "\n"
        shared_files.write_text(new / "report.json", rows, text if first else "")
        check_target(group, target, overwrite)  # another job may have finished meanwhile
        group.on_root(_publish, new, target, overwrite)


def _check_report(file: Path, fields: Json) -> None:
    """The fields that every release has written, and without which nothing can be read."""
    kinds = {"shape": list, "k": int, "singular_values": list, "dtype": str, "processes": int}
    kinds |= {"method": str, "seed": int, "stop_reason": str}
    for name, kind in kinds.items():
        if not isinstance(fields.get(name), kind):
            raise integrity.damaged(file, f"it has no proper {name}")
    if not all(isinstance(value, int | float) for value in fields["singular_values"]):
        raise integrity.damaged(file, "a singular value is no number")
    if len(fields["shape"]) != 2 or len(fields["singular_values"]) != fields["k"]:
        raise integrity.damaged(file, "its shape, k and singular values do not agree")
    try:
        own_step.Record.all_in(fields)
    except ValueError as error:
        raise integrity.damaged(file, error) from None


def _read_array(folder: Path, name: str, mode: Literal["r"] | None = None) -> Array:
    file = folder / f"{name}.npy"
    try:
        return np.load(file, mode, allow_pickle=False)
    except (OSError, ValueError, EOFError, SyntaxError, TypeError, TokenError) as error:
        raise integrity.damaged(file, error) from error


def _read_learned(
    folder: Path, fields: Json, lookalikes: set[str], *, mapped: bool
) -> dict[str, Learned]:
    """What the steps of preparation saved. Some arrays are always `mapped` rather than read."""
    m, n = fields["shape"]
    expected = saved.expected_arrays(fields)
    learned = {}
    for name, array in (saved.every_array() | expected).items():
        file = folder / f"{name}.npy"
        is_saved = file.exists() and file.name not in lookalikes
        if not is_saved and not (name in expected and array.required):
            continue
        values = _read_array(folder, name, "r" if mapped or array.mapped else None)
        if not array.fits(values.shape, (m, n)):
            raise integrity.damaged(file, f"its shape is {values.shape}")
        learned[name] = Learned(values, per_row=array.along == "rows")
    return learned


def _read_report(folder: Path) -> Json:
    """Local."""
    if not is_result(folder):
        if (folder / "U.npy").exists() and (folder / "report.json").exists():
            raise integrity.damaged(folder / "report.json", "it is not a result's report")
        why = "it has no readable report.json" if folder.exists() else "there is no such folder"
        raise InputError(
            f"{folder} is not a distsvd result: {why}. Give the "
            "directory that -o or Result.save wrote."
        )
    fields = json.loads((folder / "report.json").read_text("utf-8"))
    if fields["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{folder} has result format {fields['format_version']}, and this release reads "
            f"format {FORMAT_VERSION}. Upgrade distsvd."
        )
    _check_report(folder / "report.json", fields)
    return fields


def _checked_report(folder: Path, group: Group) -> Json:
    """Collective: the report, once the files are known to be as they were written."""
    fields = group.on_root(_read_report, folder)
    integrity.check_quickly(group, folder, fields)
    return fields


def mapped_Vh(folder: Path, fields: Json) -> Array:
    """Local."""
    Vh = _read_array(folder, "Vh", "r")
    if Vh.shape != (fields["k"], fields["shape"][1]):
        raise _wrong_shapes(folder)
    return Vh


def _wrong_shapes(folder: Path) -> InputError:
    return InputError(f"{folder} is damaged: its arrays do not have the shapes in report.json")


def _even_share(Vh: Array, group: Group) -> Array:
    """This process's rows of V. Real ones are not copied."""
    return Vh[:, Layout.even(group, Vh.shape[1]).mine].conj().T


def read_right_vectors(path: str | os.PathLike[str], group: Group) -> Array:
    """Collective: an even share of the rows of a result's V, and nothing else of it."""
    folder = Path(path)
    return _even_share(mapped_Vh(folder, _checked_report(folder, group)), group)


def read(path: str | os.PathLike[str], group: Group | None = None) -> tuple[Contents, Json]:
    """The whole result, with U and V mapped rather than read. It is local without a `group`.

    On several processes, the labels stay in their files, the steps' arrays are mapped too, and V
    has only an even share of its rows.
    """
    folder = Path(path)
    group = group or Group.alone()
    is_shared = group.size > 1
    fields = _checked_report(folder, group)
    (m, n) = fields["shape"]
    k = fields["k"]

    array = functools.partial(_read_array, folder)
    lookalikes = group.on_root(_lookalikes, folder)

    def axis(side: str, count: int, grids: tuple[Grid, ...]) -> Axis:
        shape = fields.get(f"{side}_shape")
        names = stored = None
        if is_shared:
            stored = labels.stored(group, folder, f"{side}s", count)
        else:
            names = labels.read(folder, f"{side}s", count)
        more = folder.absolute() / f"{side}s.npz"
        about = None
        if more.exists():
            about = functools.partial(provenance.read_annotations, more, count)
        points = None
        if "positions.json" not in lookalikes:
            points = positions.read(folder, f"{side}s", count, fields)
        return Axis(
            names,
            shape and tuple(shape),
            grids=grids,
            annotations=about,
            positions=points,
            stored=stored,
        )

    learned = _read_learned(folder, fields, lookalikes, mapped=is_shared)
    if (folder / "scores.npy").exists() and (
        fields.get("analysis") == "pca" or fields.get("whiten") or fields.get("unit_scores")
    ):
        array("scores", "r")  # which only other programs use, but which may be cut short too
    grids, inputs, reading = group.on_root(provenance.read, folder)
    factors = array("U", "r"), array("s"), _even_share(mapped_Vh(folder, fields), group)
    if [factor.shape for factor in factors[:2]] != [(m, k), (k,)]:
        raise _wrong_shapes(folder)
    if not np.allclose(factors[1], fields["singular_values"], rtol=1e-6, atol=0, equal_nan=True):
        raise InputError(f"{path} is damaged: s.npy and report.json differ in the singular values")
    axes = axis("row", m, grids[0]), axis("column", n, grids[1])
    files = (entry for entry in folder.iterdir() if entry.suffix != ".png")
    own = [os.path.abspath(entry) for entry in files if _is_ours(entry.name)]
    return Contents(
        *factors, learned, *axes, [*inputs, *own], reading, provenance.read_files(folder)
    ), fields
