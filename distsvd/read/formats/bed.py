"""PLINK's .bed, with its .bim and .fam; one fileset, or several of the same samples."""

import os
from typing import NamedTuple

import numpy as np

from distsvd._base import InputError
from distsvd.matrix.cohort import MISSING
from distsvd.read import species
from distsvd.read.columns import find_columns
from distsvd.read.request import Request
from distsvd.read.sources.filesets import HEADER, Fileset, Filesets, read_calls
from distsvd.read.text.plink_tables import read_samples, read_variants
from distsvd.read.wording import excerpt, listing

# What PLINK writes beside a .bed.
_COMPANIONS = (".bim", ".fam", ".log", ".nosex", ".hh", ".eigenvec", ".eigenval")
_AGAIN = "Write the fileset again with plink2 --make-bed."
_GIVE_CHR_SET = "For another species, give its number of autosomes with `chr_set`"


class _Opened(NamedTuple):
    parts: list[Fileset]
    left_out: list[int]  # the numbers that were taken for X, Y and MT
    doubt: str | None  # about those numbers


def with_ending(name: str) -> str:
    """Local: a fileset may be named without its ending, as for PLINK's --bfile."""
    is_stem = not os.path.exists(name) and all(os.path.isfile(name + e) for e in (".bed", ".fam"))
    return f"{name}.bed" if is_stem else name


def note_companion(path: str, request: Request) -> None:
    """Collective: a .bim or .fam reads as a table, which is seldom what was meant."""
    stem, suffix = os.path.splitext(path)
    if suffix in (".bim", ".fam") and request.group.on_root(is_among, [f"{stem}.bed"]):
        request.note(f"{path} holds no calls. For the genotypes, give {stem}.bed.")


def without_companions(files: list[str]) -> list[str]:
    """Local: a folder or a pattern that holds filesets stands for their .bed files."""
    if len(files) == 1 or not any(file.lower().endswith(".bed") for file in files):
        return files
    parts = [os.path.splitext(file) for file in files]
    kept = [stem + suffix for stem, suffix in parts if suffix.lower() not in _COMPANIONS]
    stems = {os.path.splitext(file)[0] for file in kept}
    for stem, suffix in parts:
        if suffix.lower() in (".bim", ".fam") and stem not in stems:
            raise InputError(f"{stem}{suffix} has no {stem}.bed. Add that, or name the others.")
    return kept


def is_among(files: list[str]) -> bool:
    """Local: whether one of these files is named and begins as a .bed."""
    for path in files:
        if path.lower().endswith(".bed") and os.path.isfile(path):
            with open(path, "rb") as file:
                if file.read(2) == HEADER[:2]:
                    return True
    return False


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


def _check_padding_bits(found: Fileset, fam: str) -> None:
    """A .fam that lacks up to three lines fits the size, but leaves calls in the padding."""
    count = len(found.samples.ids)
    total = found.variants.total
    if count % 4 == 0 or total < 32:
        return
    lines = np.unique(np.linspace(0, total - 1, 256).astype(np.int64))
    calls = np.empty((len(lines), count // 4 + 1), np.uint8)
    read_calls(found.path, lines, calls)
    used_bits = 2 * (count % 4)  # of each variant's last byte, from its low end
    first_padding = (calls[:, -1] >> used_bits) & 0b11
    codes = np.bincount(first_padding, minlength=4)
    # Other writers than PLINK leave one code there, or noise, of which a quarter is missing.
    if codes[MISSING] < len(lines) / 16 and np.count_nonzero(codes) > 1:
        raise InputError(
            f"{found.path} has calls for more samples than the {count} in {fam}. Restore the "
            "lines that it lacks, and leave samples out with `where`."
        )


def _open(path: str, encoding: str | None, left_out: list[int]) -> Fileset:
    """Local."""
    _check_header(path)
    fam = _beside(path, ".fam")
    bim = _beside(path, ".bim")
    found = Fileset(path, read_samples(fam, encoding), read_variants(bim, encoding, left_out))
    samples = len(found.samples.ids)
    variants = found.variants.total
    size = os.path.getsize(path)
    variant_bytes = (samples + 3) // 4  # four calls to a byte
    expected = len(HEADER) + variant_bytes * variants
    if size != expected:
        raise InputError(
            f"{path} has {size} bytes, but the {samples} samples of {fam} and the {variants} "
            f"variants of {bim} need {expected}. One of the three is cut short, or belongs to "
            "another fileset. Copy them again."
        )
    _check_padding_bits(found, fam)
    return found


def _require_same_samples(first: Fileset, other: Fileset) -> None:
    ours, theirs = (
        [*zip(samples.families, samples.ids, samples.founders, strict=True)]
        for samples in (first.samples, other.samples)
    )
    if ours == theirs:
        return
    how = f"they have {len(ours)} and {len(theirs)}"
    if len(ours) == len(theirs):
        at = next(i for i, sample in enumerate(ours) if sample != theirs[i])
        a, b = (excerpt(" ".join(samples[at][:2])) for samples in (ours, theirs))
        how = f"{a} has parents in only one" if a == b else f"number {at + 1} is {a} and {b}"
    raise InputError(
        f"{_beside(first.path, '.fam')} and {_beside(other.path, '.fam')} list different "
        f"samples: {how}. Filesets are joined by variants, so give them the same samples in the "
        "same order, or merge them with PLINK."
    )


def _require_distinct(parts: list[Fileset]) -> None:
    """A merged fileset may lie beside those of its chromosomes. A few ids can repeat by chance."""
    if len(parts) < 2:
        return
    seen = set[tuple[str, bytes, bytes]]()
    for part in parts:
        pairs = np.sort(part.variants.alleles, axis=1).T.tolist()
        own = set(zip(part.variants.ids, *pairs, strict=True))
        count = len(own & seen)
        if count > min(len(own), len(seen)) / 2:
            raise InputError(
                f"{part.path} repeats {count} of the variants of the filesets before it, which "
                "would count twice. Give each variant once or, if they differ, their own ids."
            )
        seen |= own


def _open_parts(files: list[str], encoding: str | None, left_out: list[int]) -> list[Fileset]:
    """Local."""
    parts: list[Fileset] = []
    for path in files:
        if any(os.path.samefile(path, part.path) for part in parts):
            raise InputError(
                f"{path} is given twice, so its variants would count twice. Give it once."
            )
        parts.append(_open(path, encoding, left_out))
        _require_same_samples(parts[0], parts[-1])
        parts[-1] = parts[-1]._replace(samples=parts[0].samples)
    return parts


def _open_all(files: list[str], request: Request) -> _Opened:
    """Local."""
    left_out = species.numbers_left_out(request.chr_set or species.HUMAN_AUTOSOMES)
    parts = _open_parts(files, request.encoding, left_out)
    doubt = None
    if request.chr_set:
        species.require_within(parts, request.chr_set)
    elif species.exceeds(parts, species.HUMAN_AUTOSOMES) or request.fitted.get("all_numbered"):
        left_out = []
        parts = _open_parts(files, request.encoding, left_out)
        doubt = (
            "chromosomes above 26 are not human, so every numbered one was kept, even if it "
            "stands for X, Y or MT"
        )
    else:
        doubt = species.doubt_about_human(parts)
    _require_distinct(parts)
    return _Opened(parts, left_out, doubt)


def _chosen(source: Filesets, request: Request) -> Filesets:
    labels = source.columns.labels
    n = source.shape[1]
    if any(":" in label for label in labels or ()):  # then 1:500 is a position, and no range
        named = [
            item
            for item in (*(request.columns or ()), *(request.drop_columns or ()))
            if ":" in str(item)
        ]
        if unknown := set(map(str, named)).difference(labels or ()):
            item = min(unknown)
            raise InputError(
                f"there is no variant {item!r} on the autosomes. Give ids of the .bim."
            )
    kept = find_columns(request.columns, labels, n, "use") or np.arange(n)
    kept = np.setdiff1d(kept, find_columns(request.drop_columns, labels, n, "drop"))
    request.say(f"{len(kept)} of {n} variants chosen")
    return source.picked(kept)


def read_all(files: list[str], request: Request) -> Filesets:
    """Collective: the filesets side by side. Process 0 reads their tables."""
    if request.stack not in (None, "columns"):
        raise InputError(
            "filesets are joined by variants. Leave out `stack`, or merge them with PLINK."
        )
    if np.dtype(request.dtype).kind == "c":
        raise InputError("genotypes are real numbers. Give `dtype='float32'` or `dtype='float64'`.")
    parts, left_out, doubt = request.group.on_root(_open_all, files, request)
    source = Filesets(parts)
    numbers = f" ({listing(left_out)})" if left_out else ""
    (samples, used) = source.shape
    total = int(source.firsts[-1])
    request.say(f"{samples} samples, of which {source.founders.sum()} are founders")
    request.say(f"{total} variants")
    if others := total - used - source.unplaced:
        request.say(f"left out {others} on X, Y or MT{numbers}")
    if doubt:
        request.warn(f"{doubt}. {_GIVE_CHR_SET}")
    if not left_out:
        request.findings.inferred["all_numbered"] = True
    if source.unplaced:
        request.say(f"left out {source.unplaced} with a negative position")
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
