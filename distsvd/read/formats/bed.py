"""PLINK's .bed, with its .bim and .fam; one fileset, or several of the same samples."""

import os
import zlib
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from distsvd._base import Array, InputError
from distsvd.labels.annotations import Annotation
from distsvd.labels.variants import Variants
from distsvd.matrix.cohort import MISSING
from distsvd.parallel.layout import Layout
from distsvd.read import species
from distsvd.read.columns import find_columns
from distsvd.read.request import Request
from distsvd.read.sources.filesets import HEADER, Filesets
from distsvd.read.text.bim_shares import Bim, read_variants
from distsvd.read.text.plink_tables import Samples, read_samples
from distsvd.read.wording import excerpt, listing

_AGAIN = "Write the fileset again with plink2 --make-bed."
_GIVE_CHR_SET = "For another species, give its number of autosomes with `chr_set`"


def _beside(path: str, suffix: str) -> str:
    stem = os.path.splitext(path)[0]
    names = (stem + ending for ending in (suffix, suffix.upper(), suffix + ".gz"))
    if found := next(filter(os.path.isfile, names), None):
        return found
    raise InputError(f"{path} needs {stem}{suffix}, which is not there. Put it beside it.")


def _check_header(path: str) -> None:
    with open(path, "rb") as file:
        start = file.read(len(HEADER))
    if start == HEADER[:2] + b"\0":
        raise InputError(f"{path} is stored by samples, as early PLINK did. {_AGAIN}")
    if start != HEADER:
        raise InputError(
            f"{path} does not begin as a PLINK .bed does. Give only .bed files, and copy a "
            "damaged one again."
        )


def _check_padding_bits(path: str, count: int, total: int, fam: str) -> None:
    """A .fam that lacks up to three lines fits the size, but leaves calls in the padding."""
    if count % 4 == 0 or total < 32:
        return
    lines = np.unique(np.linspace(0, total - 1, 256).astype(np.int64))
    ends = len(HEADER) + (lines + 1) * (count // 4 + 1)
    with open(path, "rb", buffering=0) as file:
        last_bytes = b"".join(os.pread(file.fileno(), 1, end - 1) for end in ends.tolist())
    used_bits = 2 * (count % 4)  # of each variant's last byte, from its low end
    first_padding = (np.frombuffer(last_bytes, np.uint8) >> used_bits) & 0b11
    codes = np.bincount(first_padding, minlength=4)
    # Other writers than PLINK leave one code there, or noise, of which a quarter is missing.
    if codes[MISSING] < len(lines) / 16 and np.count_nonzero(codes) > 1:
        raise InputError(
            f"{path} has calls for more samples than the {count} in {fam}. Restore the "
            "lines that it lacks, and leave samples out with `where`."
        )


def _check_calls(path: str, samples: int, variants: int) -> None:
    """Local: that a .bed has as many as its two tables say."""
    fam = _beside(path, ".fam")
    bim = _beside(path, ".bim")
    size = os.path.getsize(path)
    variant_bytes = (samples + 3) // 4  # four calls to a byte
    expected = len(HEADER) + variant_bytes * variants
    if size != expected:
        raise InputError(
            f"{path} has {size} bytes, but the {samples} samples of {fam} and the {variants} "
            f"variants of {bim} need {expected}. One of the three is cut short, or belongs to "
            "another fileset. Copy them again."
        )
    _check_padding_bits(path, samples, variants, fam)


def _other_samples(first_path: str, first: Samples, path: str, other: Samples) -> str | None:
    """A message, if two filesets differ in their samples."""
    ours, theirs = (
        [*zip(s.families.tolist(), s.ids.tolist(), s.founders.tolist(), strict=True)]
        for s in (first, other)
    )
    if ours == theirs:
        return None
    how = f"they have {len(ours)} and {len(theirs)}"
    if len(ours) == len(theirs):
        at = next(i for i, sample in enumerate(ours) if sample != theirs[i])
        a, b = (excerpt(" ".join(samples[at][:2])) for samples in (ours, theirs))
        how = f"{a} has parents in only one" if a == b else f"number {at + 1} is {a} and {b}"
    return (
        f"{_beside(first_path, '.fam')} and {_beside(path, '.fam')} list different "
        f"samples: {how}. Filesets are joined by variants, so give them the same samples in the "
        "same order, or merge them with PLINK."
    )


def _require_distinct(files: list[str], firsts: Array, variants: Variants) -> None:
    """Collective: a merged fileset may lie beside those of its chromosomes.

    A few ids can repeat by chance. Equal variants meet on the process that their checksum names.
    """
    if len(files) < 2:
        return
    group = variants.layout.group
    numbers = np.searchsorted(firsts, variants.places, "right") - 1
    pairs = np.sort(variants.alleles, axis=1).T.tolist()
    parcels: dict[int, dict[int, list[bytes]]] = {}
    for number, name, first, second in zip(numbers.tolist(), variants.ids, *pairs, strict=True):
        key = b" ".join([name.encode(), first, second])
        parcels.setdefault(zlib.crc32(key) % group.size, {}).setdefault(number, []).append(key)
    received = group.deliver(parcels).values()
    seen = set[bytes]()
    counts = np.zeros((len(files), 3), np.int64)
    for number in range(len(files)):
        own = {key for parcel in received for key in parcel.get(number, ())}
        counts[number] = len(own & seen), len(own), len(seen)
        seen |= own
    for path, (repeated, distinct, before) in zip(files, group.allreduce(counts), strict=True):
        if repeated > min(distinct, before) / 2:
            raise InputError(
                f"{path} repeats {repeated} of the variants of the filesets before it, which "
                "would count twice. Give each variant once or, if they differ, their own ids."
            )


class _Tables(NamedTuple):
    """What is known of a fileset before its variants are read."""

    bim: Bim
    samples: int
    fault: str | None  # if those are not the first fileset's


def _open(files: list[str], encoding: str | None) -> tuple[Samples, list[_Tables]]:
    """Local: the samples of the first fileset, and the tables of each."""
    first = None
    tables = []
    for number, path in enumerate(files):
        if any(os.path.samefile(path, earlier) for earlier in files[:number]):
            raise InputError(
                f"{path} is given twice, so its variants would count twice. Give it once."
            )
        _check_header(path)
        fam = _beside(path, ".fam")
        bim = _beside(path, ".bim")
        samples = read_samples(fam, encoding)
        fault = None
        if first is None:
            first = samples
        else:
            fault = _other_samples(files[0], first, path, samples)
        tables.append(_Tables(Bim.of(bim, encoding), len(samples.ids), fault))
    assert first is not None
    return first, tables


def _check_all(files: list[str], tables: list[_Tables], firsts: Array) -> None:
    """Local. A .fam that does not fit its own .bed is the likelier cause of other samples."""
    for path, found, variants in zip(files, tables, np.diff(firsts).tolist(), strict=True):
        _check_calls(path, found.samples, variants)
        if found.fault:
            raise InputError(found.fault)


def _read_tables(files: list[str], request: Request) -> tuple[Samples, Variants, Array]:
    """Collective: the samples, every variant, and the place of each fileset's first."""
    group = request.group
    if group.rank == 0:
        samples, tables = _open(files, request.encoding)
        group.broadcast((samples._replace(details=samples.details[:0]), tables))
    else:
        samples, tables = group.broadcast(cast(tuple[Samples, list[_Tables]], None))
    variants, firsts = read_variants([found.bim for found in tables], request.encoding, group)
    group.on_root(_check_all, files, tables, firsts)
    return samples, variants, firsts


def _numbers_left_out(
    parts: list[species.Fileset], request: Request
) -> tuple[list[int], str | None]:
    """Local: the numbers that are taken for X, Y and MT, and any doubt about them."""
    if request.chr_set:
        species.require_within(parts, request.chr_set)
        return species.numbers_left_out(request.chr_set), None
    if species.exceeds(parts, species.HUMAN_AUTOSOMES) or request.fitted.get("all_numbered"):
        return [], (
            "chromosomes above 26 are not human, so every numbered one was kept, even if it "
            "stands for X, Y or MT"
        )
    return species.numbers_left_out(species.HUMAN_AUTOSOMES), species.doubt_about_human(parts)


def _without_unused_chromosomes(variants: Variants) -> Variants:
    """Collective."""
    codes, names = variants.chromosomes[:2]
    assert names is not None
    is_used = variants.layout.group.allreduce(np.bincount(codes, minlength=len(names))) > 0
    new_codes = np.cumsum(is_used, dtype=np.int32) - 1
    chromosomes = Annotation(new_codes[codes], names[is_used])
    return replace(variants, about=variants.about | {"chromosome": chromosomes})


def _are_chosen(labels: list[str], request: Request) -> Array:
    """Local: which of all the variants `columns` and `drop_columns` keep."""
    n = len(labels)
    if any(":" in label for label in labels):  # then 1:500 is a position, and no range
        items = map(str, (*(request.columns or ()), *(request.drop_columns or ())))
        if unknown := {item for item in items if ":" in item}.difference(labels):
            item = min(unknown)
            raise InputError(
                f"there is no variant {item!r} on the autosomes. Give ids of the .bim."
            )
    is_kept = np.zeros(n, bool)
    is_kept[find_columns(request.columns, labels, n, "use") or slice(None)] = True
    is_kept[find_columns(request.drop_columns, labels, n, "drop")] = False
    return is_kept


def _chosen(source: Filesets, request: Request) -> Filesets:
    """Collective. A range runs from one id to another, so process 0 looks through them all."""
    group = request.group
    n = source.shape[1]
    labels = source.columns.label_run(group, 0, 0 if group.rank else n) or []
    is_kept = np.zeros(0, bool) if group.rank else _are_chosen(labels, request)
    own = source.variants.layout
    fewer = source.picked(
        Layout.from_count(group, len(is_kept)).fetch(is_kept, own.start, own.stop)
    )
    request.say(f"{fewer.shape[1]} of {n} variants chosen")
    return fewer


def read_all(files: list[str], request: Request) -> Filesets:
    """Collective: the filesets side by side. Process 0 reads the samples' tables."""
    if request.stack not in (None, "columns"):
        raise InputError(
            "filesets are joined by variants. Leave out `stack`, or merge them with PLINK."
        )
    if np.dtype(request.dtype).kind == "c":
        raise InputError("genotypes are real numbers. Give `dtype='float32'` or `dtype='float64'`.")
    group = request.group
    samples, variants, firsts = _read_tables(files, request)
    parts = species.outlines(files, firsts, len(samples.ids), variants)
    left_out, doubt = group.on_root(_numbers_left_out, parts, request)
    is_autosomal = species.on_autosomes(variants, left_out)
    is_placed = variants.positions >= 0
    unplaced = int(group.allreduce(np.count_nonzero(is_autosomal & ~is_placed)))
    variants = _without_unused_chromosomes(variants.picked(is_autosomal & is_placed))
    _require_distinct(files, firsts, variants)
    source = Filesets(files, firsts, samples, variants)

    numbers = f" ({listing(left_out)})" if left_out else ""
    used = source.shape[1]
    total = int(firsts[-1])
    request.say(f"{source.shape[0]} samples, of which {source.founders.sum()} are founders")
    request.say(f"{total} variants")
    if others := total - used - unplaced:
        request.say(f"left out {others} on X, Y or MT{numbers}")
    if doubt:
        request.warn(f"{doubt}. {_GIVE_CHR_SET}")
    if not left_out:
        request.findings.inferred["all_numbered"] = True
    if unplaced:
        request.say(f"left out {unplaced} with a negative position")
    if total and not used:
        raise InputError(
            f"{files[0]} has no variants but those on X, Y or MT{numbers} or at negative "
            f"positions, which are left out. Give the other chromosomes. {_GIVE_CHR_SET}."
        )
    return _chosen(source, request) if request.columns or request.drop_columns else source


def read(path: str, request: Request) -> Filesets:
    if request.position.is_one_of_many:
        raise InputError(f"{path} is a PLINK .bed. To join filesets, give their names that ending.")
    return read_all([path], request)
