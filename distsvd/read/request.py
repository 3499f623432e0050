"""What the user asks of a reader, and the declarations of those options."""

import codecs
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from distsvd._base import InputError, Json
from distsvd._options import at_least, checked_values, choice, integer, option, switch
from distsvd.parallel.group import Group
from distsvd.read.findings import Caution, Findings
from distsvd.read.selection.conditions import Condition, checked_texts, parse

if TYPE_CHECKING:
    from distsvd.read.description import Reason
    from distsvd.read.infer.options import Options

if TYPE_CHECKING:
    from distsvd.read.selection.saved import Fitted
    from distsvd.read.text.content import Content

DTYPES = ("float32", "float64", "complex64", "complex128")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def _separator(name: str, value: object) -> str:
    mark = _SEPARATOR_NAMES.get(str(value).lower(), str(value))
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '.+-"\r\n\0':
        raise InputError(
            f"{name} must be tab, space, or one ASCII mark that is no part of a number, such as "
            f"';', not {value!r}"
        )
    return mark


def _codec(name: str, value: object) -> str:
    try:
        return codecs.lookup(str(value)).name
    except LookupError:
        raise InputError(f"unknown encoding {value!r}. Try utf-8 or cp1252.") from None


def _dtype(name: str, value: object) -> str:
    try:
        value = np.dtype(value).name  # type: ignore[call-overload]
    except TypeError:
        value = str(value)
    return choice(name, str(value), DTYPES)


def _names(name: str, value: object) -> list[str]:
    names = [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)
    if not names or not all(isinstance(item, str) for item in names):
        raise InputError(f"{name} takes a name, or a list of names, not {value!r}")
    return list(dict.fromkeys(map(str, names)))


def _axis(name: str, value: object) -> str | int:
    if isinstance(value, str):
        return int(value) if re.fullmatch(r"[-+]?[0-9]{1,9}", value) else value
    return integer(name, value, -32)


def _column(name: str, value: object) -> str | int:
    if isinstance(value, str | Integral):
        return str(value) if isinstance(value, str) else int(value)
    raise InputError(f"{name} takes a column's name or its number from 0, not {value!r}")


def _columns(name: str, value: object) -> list[str | int]:
    if isinstance(value, str):
        return [item.strip() for item in value.split(",")]
    return [_column(name, item) for item in (value if isinstance(value, Iterable) else [value])]


@dataclass
class Position:
    """Where the reading stands, among the variables and the files. `inputs` moves it on."""

    variable: str | None = None  # that is being read, if the user named any
    is_one_of_many: bool = False  # the file that is being read
    is_not_first: bool = False  # of those files
    content: "Content | None" = None  # the text that has just been recognised, on process 0


@dataclass(frozen=True)
class Request:
    format: str | None = option(
        None,
        "input",
        "only an edge list (edges) is not recognised unaided",
        kind="str",
        doc="""
            The file's format, such as "npy", "hdf5", "netcdf", "zarr", "parquet", "mtx", "table" or
            "10x". By default it is recognised from the content. Only an edge list always needs it,
            as "edges".
        """,
    )
    variable: str | Sequence[str] | None = option(
        None,
        "input",
        "the array to read, of several in a file; u,v puts one above the other",
        "NAME",
        check=_names,
        repeats=True,
        kind="str or sequence of str",
        doc="""
            The array to read, if the input has several. Several names put those arrays one above
            another. The default is ``X`` of AnnData, or the only array with two or more axes.
        """,
    )
    undirected: bool = option(
        False,
        "input",
        "edge lists: make the matrix symmetric",
        check=lambda _, v: bool(v),
        kind="bool",
        doc="For an edge list, whether to make the matrix symmetric.",
    )
    snapshot_axis: str | int | None = option(
        None,
        "input",
        "the dimension, by name or number, that becomes the columns; the others flatten",
        "AXIS",
        check=_axis,
        kind="str or int",
        doc="""
            The dimension of a field, by name or by number from 0, that becomes the columns. The
            others are flattened into the rows, in C order. For a DataArray the default is the
            dimension whose coordinate holds dates, except that `pca` leaves a two-dimensional one
            as it is. `svd` and `pca` take this option only with a DataArray.
        """,
    )
    stack: str | None = option(
        None,
        "input",
        "how to join several files",
        choices=("rows", "columns", "snapshots"),
        doc="""
            How to join several files: one above another, side by side, or each flattened into one
            column. By default, pictures and vectors become one column each, and files with a
            `snapshot_axis` are joined along it.
        """,
    )
    transpose: bool = option(
        False,
        "input",
        "swap rows and columns",
        kind="bool",
        doc="Whether to swap the rows and the columns.",
    )
    drop_columns: Sequence[str | int] | None = option(
        None,
        "input",
        "names, or numbers from 0",
        "NAME",
        check=_columns,
        kind="str or sequence of str or int",
        doc="""
            The columns to leave out, as names, numbers from 0, or ranges such as "2:9", which
            include both ends. A single string is split at its commas.
        """,
    )
    columns: Sequence[str | int] | None = option(
        None,
        "input",
        "the columns to use, or ranges such as 2:9; for edges: source, target, weight",
        "NAME",
        check=_columns,
        kind="str or sequence of str or int",
        doc="""
            The columns to keep, in the order given, and written as for `drop_columns`. For an edge
            list they are the source, the target and the weight.
        """,
    )
    where: str | Sequence[str] | None = option(
        None,
        "selection",
        "keep only what meets it, as in lat=25:80, 'row.nonzero>=200' or row=@keep.txt; repeatable",
        "CONDITION",
        check=checked_texts,
        repeats=True,
        kind="str or sequence of str",
        doc="""
            Conditions on the rows and columns to keep, such as "lat=25:80", "tissue=lung",
            "row.nonzero>=200" or ``"row=@keep.txt"``. Each acts on what the earlier ones left,
            before any preparation. Given to `load`, they spare reading the rest where the format
            allows.
        """,
    )
    coordinates: Sequence[str | int] | None = option(
        None,
        "input",
        "the columns or variables that hold the position of each point, such as x,y",
        "NAME",
        check=_columns,
        kind="str or sequence of str or int",
        doc="""
            The columns or arrays that hold the position of each point, such as "x,y".
        """,
    )
    label_column: str | int | None = option(
        None,
        "input",
        "tables: the column that labels the rows",
        "NAME",
        check=_column,
        kind="str or int",
        doc="The column of a table that labels the rows. By default it is inferred.",
    )
    dtype: str | DTypeLike | None = option(
        None,
        "input",
        "the precision to work in (default: the file's)",
        choices=DTYPES,
        check=_dtype,
        kind="data type",
        doc="""
            The type to work in: float32, float64, complex64 or complex128. By default it follows
            the type of the input.
        """,
    )
    header: bool | None = option(
        None,
        "input",
        "text: whether line 1 is names",
        choices=(True, False),
        kind="bool",
        doc="""
            Whether the first line of a table holds the columns' names. By default it is inferred.
        """,
    )
    decimal: str | None = option(
        None,
        "input",
        "text: . or ,",
        "MARK",
        choices=(".", ","),
        doc="The decimal mark of a text file. By default it is inferred.",
    )
    encoding: str | None = option(
        None,
        "input",
        "text: if not Unicode or Latin-1",
        "NAME",
        check=_codec,
        kind="str",
        doc="The encoding of a text file, if it is neither Unicode nor Latin-1.",
    )
    separator: str | None = option(
        None,
        "input",
        "text: one character, tab, or space for any blanks",
        "MARK",
        check=_separator,
        kind="str",
        doc="""
            What separates the fields of a text file: one character, "tab", or "space" for any
            blanks. By default it is inferred.
        """,
    )
    as_is: bool = option(
        False,
        "input",
        "take every number for data, and an edge's fields in order",
        check=switch,
        kind="bool",
        doc="""
            Whether to take every column of numbers for data whatever its name, an edge's fields in
            their order, and the snapshots of a mesh without matching their points.
        """,
    )
    ignore_valid_range: bool = option(
        False,
        "input",
        "NetCDF and the like: keep values outside valid_range",
        check=switch,
        kind="bool",
        doc="""
            For NetCDF, HDF5 and Zarr, whether to keep the values that lie outside the declared
            valid range. Otherwise they count as missing.
        """,
    )
    chr_set: int | None = option(
        None,
        "input",
        "genotypes: the number of autosomes (default: 22)",
        "N",
        check=at_least(1),
        kind="int",
        doc="""
            For genotypes, the number of autosomes of the species, as in PLINK. The default is 22.
        """,
    )
    memory: str | int | None = option(
        None,
        "input",
        "per process, such as 300M: the rows stay on disk",
        "SIZE",
        kind="str or int",
        doc="""
            A budget for each process, in bytes or as text such as "300M". With it, the rows stay on
            disk and are read at every pass, if the format allows that.
        """,
    )
    missing: str | None = option(
        None,
        None,
        "drop or mean: read a table's gaps too, and have svd and pca treat them so",
        choices=("error", "drop", "mean"),
        doc="""
            What to do about a table's gaps. By default they are refused. "drop" and "mean" let them
            through, and `svd` and `pca` then treat them by that rule.
        """,
    )

    # What the caller needs, beyond the user's options.
    expected: list[str] | None = None  # the columns to take from a table that has them all
    fitted: Json = field(default_factory=dict)  # for new rows: what was inferred for the result
    fitted_sides: "Sequence[Fitted]" = ()  # a result's own selection, to be repeated
    time_as_columns: bool = False  # also in a DataArray of two dimensions, which pca leaves be
    counts: bool = False  # they are to be prepared as counts, so cells are wanted as rows
    group: Group = field(default_factory=Group.alone)
    preview: bool = False  # the shape is wanted, and an estimate will do for a large text file
    shared_labels: bool = False  # the column labels will only be saved, so none need hold them all

    # The only parts that change. A copy by `dataclasses.replace` shares them; see `for_trial`.
    position: Position = field(default_factory=Position)
    findings: Findings = field(default_factory=Findings)

    def checked(self) -> "Request":
        """With its options tidied. Raises `InputError` for the first bad one."""
        tidied: Json = checked_values(self)
        return replace(self, **tidied)

    def for_trial(self) -> "Request":
        """A copy for a reading whose notes and phrases are not to reach the user."""
        findings = replace(self.findings, notes=[], phrases=[])
        return replace(self, position=replace(self.position), findings=findings)

    @property
    def axis_number(self) -> int | None:
        """The snapshot axis, for an input whose dimensions have no names."""
        if isinstance(self.snapshot_axis, str):
            raise InputError(
                f"the input does not name its dimensions, so none is {self.snapshot_axis!r}. Give "
                "`snapshot_axis` a number, counting from 0."
            )
        return self.snapshot_axis

    @property
    def allows_gaps(self) -> bool:
        """With conditions, a gap is judged only if they keep it."""
        return self.missing in ("drop", "mean") or self.selects

    @property
    def selects(self) -> bool:
        return bool(self.where or self.fitted_sides)

    @property
    def conditions(self) -> list[Condition]:
        return [parse(text) for text in checked_texts("where", self.where or ()) or ()]

    def is_set(self, option: str) -> bool:
        """Whether the user gave this option, which otherwise has the class's default."""
        return getattr(self, option) is not getattr(Request, option)

    def for_inference(self) -> "Options":
        """The options that bear on the guesses about a table or an edge list."""
        from distsvd.read.infer.options import Options

        return Options(
            as_is=self.as_is,
            header=self.header,
            separator=self.separator,
            decimal=self.decimal,
            columns=self.columns,
            drop_columns=self.drop_columns,
            label_column=self.label_column,
            expected=self.expected,
            fitted_label_column=self.fitted.get("label_column"),
            undirected=self.undirected,
            allows_gaps=self.allows_gaps,
        )

    def record_label_column(self, names: Sequence[str] | None, label: int | None) -> None:
        """Keep for the result which column labels the rows: its name, or else its position."""
        if label is not None:
            name = names[label] if names else ""
            self.findings.inferred.setdefault("label_column", name or label)

    def record(self, reasons: "Iterable[Reason]") -> None:
        """Tell the user what was guessed."""
        tell = {"summary": self.say, "note": self.note, "warning": self.warn}
        for reason in reasons:
            tell[reason.level](reason.text)

    def note(self, text: str) -> None:
        """Add a note to the report. Every process notes the same."""
        self.findings.add_note(text)

    def warn(self, text: str) -> None:
        """Add a note that is also a `ReadWarning`: numbers were left out, reordered or doubted."""
        self.note(Caution(text))

    def say(self, text: str) -> None:
        """State in a short phrase what was taken from the file. Every process says the same."""
        self.findings.add_phrase(text)
