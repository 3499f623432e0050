"""PLINK filesets, whose tables are a large part of the bytes since the samples are few."""

import gzip

import numpy as np

from read_once import Case

SAMPLES = 201  # which leaves padding in each variant's last byte, for the reader to inspect


def fileset(stem, variants, chromosome=1):
    rng = np.random.default_rng(chromosome)
    calls = rng.integers(256, size=(variants, SAMPLES // 4 + 1), dtype=np.uint8)
    calls[:, -1] &= 0b11
    stem.with_suffix(".bed").write_bytes(b"\x6c\x1b\x01" + calls.tobytes())
    lines = (f"{chromosome}\trs{chromosome}_{j}\t0\t{j + 1}\tA\tG\n" for j in range(variants))
    stem.with_suffix(".bim").write_text("".join(lines))
    stem.with_suffix(".fam").write_text("".join(f"f{i} s{i} 0 0 1 -9\n" for i in range(SAMPLES)))
    return stem.with_suffix(".bed")


def bed(folder):
    return Case(fileset(folder / "a", 30_000), None, memory="8M")


def filesets(folder):
    paths = [fileset(folder / f"chr{number}", 600 * number, number) for number in range(1, 10)]
    return Case(paths, None, memory="8M")


def compressed_bim(folder):
    case = bed(folder)
    bim = folder / "a.bim"
    (folder / "a.bim.gz").write_bytes(gzip.compress(bim.read_bytes(), 1))
    bim.unlink()
    return case


CASES = {"bed": bed, "bed-filesets": filesets, "bed-compressed-bim": compressed_bim}
