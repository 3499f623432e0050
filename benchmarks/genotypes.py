"""From a .bed to .eigenvec and .eigenval, against PLINK 2 on the same cores."""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import harness
import numpy as np
import workloads

K = 10
MAF = 0.01
WINDOW = 500
R2 = 0.2
LINKED_RUN = 20  # variants, between two of which a haplotype carries on with the chance below
LINKED_CHANCE = 0.92


class Case(NamedTuple):
    samples: int
    variants: int
    populations: int
    is_linked: bool = False  # and so is pruned
    variations: tuple[str, ...] = ()


CASES = {
    "pruned": Case(10_000, 100_000, 12, is_linked=True, variations=("--memory 100M",)),
    "many-samples": Case(10_000, 20_000, 12),
    "few-samples": Case(1_000, 200_000, 12),
    # Five populations leave six of the ten components to noise.
    "noise": Case(4_000, 50_000, 5, variations=("--tol 1e-3",)),
}


class Outcome(NamedTuple):
    name: str
    stem: str  # of its .eigenvec and .eigenval
    kept: str | None  # the file that lists the variants it used, unless it used all
    runs: list[tuple[float, float]]  # seconds and peak bytes
    solving: list[float]  # seconds, by its own reports


# A small parent, since a child's peak memory starts from its parent's.
TIMER = """import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def independent_codes(rng, p, kind):
    """A code for each variant and sample. `p` has the frequencies in each `kind` of sample."""
    draws = rng.integers(2**16, size=(len(p), len(kind)), dtype=np.uint16)
    edges = [(2**16 * 0.99 * e).astype(np.uint16)[:, kind] for e in (p**2, 2 * p - p**2)]
    codes = (draws >= edges[0]) * np.uint8(2) + (draws >= edges[1])
    codes[draws >= int(2**16 * 0.99)] = 1
    return codes


def linked_codes(rng, p, kind):
    """The same, where the alleles of a haplotype mostly come from one draw in each run."""
    shape = (len(p), 2, len(kind))
    draws = rng.integers(256, size=shape, dtype=np.uint8)
    carries_on = rng.integers(256, size=shape, dtype=np.uint8) < int(256 * LINKED_CHANCE)
    for j in range(len(p)):
        if j % LINKED_RUN:
            draws[j] += (draws[j - 1] - draws[j]) * carries_on[j]
    has_allele = draws < (256 * p).astype(np.uint8).take(kind, axis=1)[:, None]
    first, second = has_allele[:, 0], has_allele[:, 1]
    codes = ~(first & second) * np.uint8(2) + ~(first | second)
    codes.flat[rng.integers(codes.size, size=codes.size // 100)] = 1
    return codes


def generate(stem, samples, variants, populations, is_linked):
    """Balding and Nichols' model on a tree: three continents, whose populations drift further.

    A tenth of the samples are mixtures of two populations, and 1% of the calls are missing.
    """
    rng = np.random.default_rng(0)
    shares = rng.uniform(1, 3, populations)
    mixtures = np.eye(populations)[rng.integers(populations, size=(2, 60))]
    part = rng.uniform(0.1, 0.9, (60, 1))
    ancestry = np.vstack([np.eye(populations), part * mixtures[0] + (1 - part) * mixtures[1]])
    chances = np.append(0.9 * shares / shares.sum(), np.full(60, 0.1 / 60))
    kind = rng.choice(len(ancestry), samples, p=chances)

    def drifted(p, fst):
        return rng.beta(p * (1 / fst - 1), (1 - p) * (1 / fst - 1)).clip(1e-3, 1 - 1e-3)

    with open(f"{stem}.partial", "wb") as file:
        file.write(b"\x6c\x1b\x01")
        for start in range(0, variants, 200):
            p = rng.uniform(0.05, 0.5, (min(200, variants - start), 1))
            p = drifted(p, np.array([0.03, 0.05, 0.08]))[:, np.arange(populations) % 3]
            p = drifted(p, np.geomspace(0.003, 0.02, populations)) @ ancestry.T
            codes = (linked_codes if is_linked else independent_codes)(rng, p, kind)
            file.write(sum(codes[:, i::4] << 2 * i for i in range(4)).tobytes())
    names = [f"pop{j + 1}" if j < populations else "mixed" for j in kind]
    stem.with_suffix(".fam").write_text(
        "".join(f"{name} s{i} 0 0 0 -9\n" for i, name in enumerate(names))
    )
    lines = (f"{1 + 22 * j // variants}\trs{j}\t0\t{j + 1}\tA\tG\n" for j in range(variants))
    stem.with_suffix(".bim").write_text("".join(lines))
    os.replace(f"{stem}.partial", f"{stem}.bed")


def fileset(case):
    linked = "-linked" if case.is_linked else ""
    stem = workloads.CACHE / f"genotypes-{case.samples}-{case.variants}-{case.populations}{linked}"
    if not stem.with_suffix(".bed").exists():
        stem.parent.mkdir(parents=True, exist_ok=True)
        generate(stem, case.samples, case.variants, case.populations, case.is_linked)
    return stem.resolve()


def measured(line, processes, source=None):
    """Seconds, and the peak bytes of the largest process times their number."""
    threads, cores = (
        str(harness.CORES // processes),
        sorted(os.sched_getaffinity(0))[: harness.CORES],
    )
    env = os.environ | {"OMP_NUM_THREADS": threads, "OPENBLAS_NUM_THREADS": threads}
    if source:
        env["PYTHONPATH"] = str(source)
    done = subprocess.run(
        [sys.executable, "-S", "-c", TIMER, *map(str, line)],
        env=env,
        cwd=source,
        preexec_fn=lambda: os.sched_setaffinity(0, cores),
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds, kilobytes = map(float, done.stdout.split())
    return seconds, kilobytes * 1024 * processes


def residual(stem, outcome):
    """The number of variants used, and the largest ‖Gu − λu‖/λ for their relationship matrix G."""
    U = np.loadtxt(f"{outcome.stem}.eigenvec", usecols=range(2, 2 + K))
    values = np.loadtxt(f"{outcome.stem}.eigenval")
    calls = np.memmap(f"{stem}.bed", np.uint8, "r", 3).reshape(-1, len(U) // 4)
    if outcome.kept:
        calls = calls[[int(name[2:]) for name in Path(outcome.kept).read_text().split()]]
    codes = np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3
    copies = np.array([2.0, 0, 1, 0])[codes]
    called = 1.0 * (codes != 1)
    GU = np.zeros_like(U)
    for start in range(0, len(calls), 64):
        Z, seen = (
            t.take(calls[start : start + 64], axis=0).reshape(-1, len(U)) for t in (copies, called)
        )
        mean = (Z.sum(axis=1) / seen.sum(axis=1))[:, None]
        Z -= np.multiply(seen, mean, out=seen)
        variance = mean * (1 - mean / 2)
        GU += Z.T @ (Z @ U / np.where(variance > 0, variance, 1))
    return len(calls), (np.linalg.norm(GU / len(calls) - U * values, axis=0) / values).max()


def by_plink(case):
    """It is slow, so it runs once. Pruning takes a command of its own."""
    stem = fileset(case)
    out = f"{stem}-plink"
    line = ["plink2", "--bfile", stem, "--threads", harness.CORES, "--seed", 1, "--out", out]
    pca = ["--pca", K, "approx"]
    if not case.is_linked:
        return Outcome("`plink2 --pca approx`", out, None, [measured([*line, *pca], 1)], [])
    kept = f"{out}.prune.in"
    pruning = measured([*line, "--maf", MAF, "--indep-pairwise", WINDOW, 1, R2], 1)
    solving = measured([*line, "--extract", kept, *pca], 1)
    run = (pruning[0] + solving[0], max(pruning[1], solving[1]))
    return Outcome("`plink2 --indep-pairwise`, then `--pca approx`", out, kept, [run], [])


def by_distsvd(case, rounds, source):
    """The commands take turns. Another copy of distsvd at `source` joins in the case of noise."""
    stem = fileset(case)
    pruning = f"--maf {MAF} --ld-prune {WINDOW},{R2}" if case.is_linked else ""
    commands = [(f"{pruning} {extra}".split(), None) for extra in ("", *case.variations)]
    if source and case.populations < K:
        commands.append(([], source))
    outcomes = []
    for i, (flags, other) in enumerate(commands):
        name = f"`{' '.join(['distsvd pca', *flags])}`" + (f", {other.name}" if other else "")
        kept = f"{stem}-{i}/columns.txt" if case.is_linked else None
        outcomes.append(Outcome(name, f"{stem}-{i}", kept, [], []))
    launcher = ["mpiexec", "-n", harness.CORES, sys.executable, "-m", "distsvd"]
    for _ in range(rounds):
        for (flags, other), outcome in zip(commands, outcomes, strict=True):
            outputs = ["-o", outcome.stem, "--export", f"{outcome.stem}.eigenvec", "--overwrite"]
            line = [*launcher, "pca", f"{stem}.bed", "-k", K, *flags, *outputs]
            outcome.runs.append(measured(line, harness.CORES, other))
            report = json.loads(Path(outcome.stem, "report.json").read_text())
            outcome.solving.append(report["seconds"])
    return outcomes


def rows(case, rounds, source):
    theirs = by_plink(case)
    title = f"{case.samples:,} × {case.variants:,}, {case.populations} populations"
    for outcome in (theirs, *by_distsvd(case, rounds, source)):
        seconds, peaks = np.transpose(outcome.runs)
        used, worst = residual(fileset(case), outcome)
        is_plink = outcome is theirs
        yield [
            title if is_plink else "",
            outcome.name,
            f"{np.median(seconds):.3g}",
            "" if is_plink else f"{np.median(outcome.solving):.3g}",
            "" if is_plink else f"**{harness.ratio(theirs.runs[0][0], seconds)}**",
            f"{peaks.max() / 1e6:,.0f}",
            f"{used:,}",
            f"{worst:.1e}",
        ]


def shrunk(case, factor):
    """The number of samples stays a multiple of four, as `generate` needs."""
    return case._replace(samples=case.samples // factor // 4 * 4, variants=case.variants // factor)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--source", type=Path, help="a folder with an earlier release, built")
    parser.add_argument("--shrink", type=int, default=1, help="divide both sides by this")
    parser.add_argument("--write", action="store_true", help="update docs/field-benchmarks.md")
    args = parser.parse_args()
    source = args.source and args.source.resolve()
    head = ["Samples × variants", "Command", "Seconds", "Solving", "Lead", "Peak MB"]
    head += ["Variants used", "Residual"]
    cases = [shrunk(CASES[name], args.shrink) for name in args.cases]
    found = [row for case in cases for row in rows(case, args.rounds, source)]
    harness.publish("field-benchmarks.md", "genotypes", harness.table([head, *found]), args.write)
