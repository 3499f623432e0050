"""The headline benchmark: the whole command at its defaults, against peers, on large files.

Every contender starts Python, reads the same file from the page cache, solves to residuals of 1e-6
of each value (1e-4 in float32) on the same cores, and saves U, s and Vh. The saved factors of every
run are checked, and a wrong peer does not count. The lead is the fastest peer's time over distsvd's.

The first round on a workload screens all the peers, the likeliest winner first, and stops each when
it has taken as long as the best so far. If more rounds follow, it waits a tenth longer, and they
race the fastest peer and any that came so close. The outcome is kept in DISTSVD_BENCHMARK_CACHE,
beside the matrices, for later runs. So is the table, after each workload: `--resume` continues it.

The peers' scripts are in headline_peers/. On Debian, SLEPc and PRIMME are installed apart:

    apt-get install python3-slepc4py-real openmpi-bin libopenblas-dev
    python -m venv peers && peers/bin/pip install primme
    export DISTSVD_BENCHMARK_PRIMME=$PWD/peers/bin/python
"""

import argparse
import compileall
import json
import subprocess
import sys
import tempfile
from dataclasses import asdict, dataclass, field
from pathlib import Path

import large_workloads
import numpy as np
import saved_factors
import whole_jobs
from harness import CORES, HERE, publish, ratio, table
from large_workloads import CACHE, WORKLOADS, Dense, Ratings
from timed_commands import Failed, distsvd_command, peer_command

# Of the best right peer's time: a second peer within it races on, since noise may swap the two.
CLOSE_FACTOR = 1.1
FIRST_PEER_FACTOR = 30  # of distsvd's time: the limit while no peer has been right
# A peer's `tol` starts at the residual wanted, which is what its own convergence test bounds.
# It is tightened only if the factors fall short.
TIGHTENINGS = (1, 0.3, 0.1, 0.01)
# What the screening has found on the machine of docs/performance.md, for `--known-peers`.
KNOWN_FASTEST = dict.fromkeys(["tall", "snapshots", "embeddings"], ("Gram",))
KNOWN_FASTEST |= dict.fromkeys(["square", "social", "directed"], ("SLEPc trlanczos",))
KNOWN_FASTEST["ratings"] = ("SLEPc cross",)
CROSS_WINS_ABOVE_K = 25  # on ratings, between the 18 and the 33 of `--drawn 1`
WARM_UP = Dense(400, 100, k=3, decay=1.0, rank=100)


@dataclass
class Run:
    """One timed command. `fault` is empty if its factors are right."""

    contender: str
    seconds: float
    tol: float | None = None
    fault: str = ""
    error: float | None = None
    kernel: str = ""
    values: list = field(default_factory=list)

    def __str__(self):
        line = f"{self.contender:16} {self.seconds:7.2f} s"
        if self.error is not None:
            line += f"  residual {self.error:.1e}, BLAS {self.kernel}"
        if self.tol is not None:
            line += f", tol {self.tol:.0e}"
        return f"{line}  {self.fault}".rstrip()


class Race:
    """The runs on one workload."""

    def __init__(self, name, workload, source):
        self.name = name
        self.workload = workload
        self.source = source
        self.target = 1e-4 if workload.dtype == "float32" else 1e-6
        self.path = large_workloads.prepare(name, workload)
        self.matrix = saved_factors.open_matrix(self.path)
        self.largest_values = np.zeros(workload.k)
        self.warmed_up = set()
        self.record = CACHE / f"{name}-screening.json"
        self.record_key = f"{workload!r} on {CORES} cores"

    def execute(self, contender, path, k, tol, folder, limit=None):
        if contender == "distsvd":
            command = distsvd_command(self.source, path, k, folder / "result")
        else:
            (folder / "result").mkdir()
            command = peer_command(contender, path, k, tol, folder / "result")
        return command.run(folder, limit)

    def warm_up(self, contender):
        """Bring the contender's libraries and the matrix into the page cache."""
        if contender not in self.warmed_up:
            small = large_workloads.prepare("warm-up", WARM_UP)
            # The small matrix is not symmetric, and `svds` loads the same libraries as `eigsh`.
            stand_in = "SciPy ARPACK" if contender == "SciPy eigsh" else contender
            with tempfile.TemporaryDirectory(dir=CACHE) as folder:
                self.execute(stand_in, small, WARM_UP.k, 1e-6, Path(folder))
            self.warmed_up.add(contender)
        whole_jobs.cached(self.path)

    def run(self, contender, tol=None, limit=None):
        k = self.workload.k
        with tempfile.TemporaryDirectory(dir=CACHE) as name:
            folder = Path(name)
            try:
                self.warm_up(contender)
                seconds, kernel = self.execute(contender, self.path, k, tol, folder, limit)
            except subprocess.TimeoutExpired:
                run = Run(contender, limit, tol, fault="stopped")
            except (Failed, FileNotFoundError) as error:
                run = Run(contender, np.nan, tol, fault=f"failed: {error}")
            else:
                values, error = saved_factors.measure(self.matrix, k, folder / "result")
                run = Run(contender, seconds, tol, "", error, kernel, values.tolist())
                if not error <= self.target:
                    run.fault = "inaccurate"
        self.compare_values([run])
        print(f"{self.name:12} {run}", flush=True)
        return run

    def compare_values(self, runs):
        """Mark the runs that missed a value which another found.

        Small residuals show that values are singular values, but not that they are the largest.
        Two right values each lie within `target` of the truth.
        """
        right = [run for run in runs if not run.fault]
        for run in right:
            self.largest_values = np.maximum(self.largest_values, run.values)
        for run in right:
            if np.any(run.values < (1 - 2 * self.target) * self.largest_values):
                run.fault = "missed a value"

    def screen(self, limit, peers, stop_factor):
        """A peer is stopped at `stop_factor` times the best time, or at `limit` if there is none."""
        runs = []
        for peer in peers:
            for tightening in TIGHTENINGS:
                best = finalists(runs)
                patience = stop_factor * best[0].seconds if best else limit
                runs.append(self.run(peer, tightening * self.target, patience))
                self.compare_values(runs)
                if runs[-1].fault != "inaccurate" or peer == "Gram":  # Gram has no tolerance
                    break
        return runs

    def remember(self, screening):
        saved = {"workload": self.record_key, "runs": [asdict(run) for run in screening]}
        self.record.write_text(json.dumps(saved, indent=1))

    def earlier_screening(self):
        if not self.record.exists():
            return []
        saved = json.loads(self.record.read_text())
        if saved["workload"] != self.record_key:
            return []
        runs = [Run(**run) for run in saved["runs"]]
        self.compare_values(runs)
        return runs


def likely_fastest_first(workload):
    peers = ["SLEPc trlanczos", "SLEPc cross", "SciPy PROPACK", "SciPy ARPACK", "PRIMME"]
    if isinstance(workload, Ratings) and workload.k > CROSS_WINS_ABOVE_K:
        peers[:2] = ["SLEPc cross", "SLEPc trlanczos"]
    if workload.symmetric:
        peers.insert(1, "SciPy eigsh")
    if not isinstance(workload, Dense):  # a sparse workload's Gram matrix is too large to form
        return peers
    if min(workload.rows, workload.columns) <= 4000:
        return ["Gram", *peers]
    return [*peers, "Gram"]


def finalists(runs):
    """The fastest right run, and the next if it is close."""
    right = sorted((run for run in runs if not run.fault), key=lambda run: run.seconds)
    return [run for run in right[:2] if run.seconds <= CLOSE_FACTOR * right[0].seconds]


def compete(race, options):
    """distsvd's runs, and the runs of each finalist, taken in turns."""
    screening = [] if options.screen_again else race.earlier_screening()
    ours = []
    peers = {}
    for _ in range(options.rounds):
        ours.append(race.run("distsvd"))
        if ours[-1].fault.startswith("failed"):
            break
        if options.only_distsvd:
            peers = {run.contender: [run] for run in finalists(screening)}
        elif screening:
            for finalist in finalists(screening):
                run = race.run(finalist.contender, finalist.tol)
                peers.setdefault(run.contender, []).append(run)
        else:
            known = KNOWN_FASTEST.get(race.name) if options.known_peers else None
            candidates = known or likely_fastest_first(race.workload)
            stop_factor = CLOSE_FACTOR if options.rounds > 1 else 1
            screening = race.screen(FIRST_PEER_FACTOR * ours[-1].seconds, candidates, stop_factor)
            if not known:
                race.remember(screening)
            peers = {run.contender: [run] for run in finalists(screening)}
    race.compare_values(ours + [run for runs in peers.values() for run in runs])
    return ours, list(peers.values())


def times(runs):
    return [run.seconds for run in runs]


def summary(race, ours, peers):
    """The workload's row of the table."""
    row = [f"`{race.name}`", race.workload, race.workload.k]
    faults = [run.fault for run in ours if run.fault]
    if faults:
        return [*row, faults[0], "", "", "none"]
    row.append(f"{np.median(times(ours)):.3g}")
    right = [runs for runs in peers if not any(run.fault for run in runs)]
    if not right:
        return [*row, "none", "", ""]
    best = min(right, key=lambda runs: np.median(times(runs)))
    lead = ratio(times(best), times(ours))
    return [*row, best[0].contender, f"{np.median(times(best)):.3g}", f"**{lead}**"]


def kernel_note(runs):
    users = {}
    for run in runs:
        if run.kernel:
            users.setdefault(run.kernel, set()).add(run.contender)
    parts = [f"`{kernel}` for {', '.join(sorted(names))}" for kernel, names in users.items()]
    return f"OpenBLAS ran the kernel {'; '.join(parts)}."


def parse_options():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add(
        "workloads",
        nargs="*",
        help=f"of {', '.join(WORKLOADS)}, or drawn-SEED-0 to -9 (default: all)",
    )
    add("--rounds", type=int, default=3, help="runs of each contender (default: 3)")
    add("--only-distsvd", action="store_true", help="take the peers' times from the screening")
    add("--screen-again", action="store_true", help="ignore the saved screening")
    add("--known-peers", action="store_true", help="skip the screening, and race its usual winners")
    add("--source", type=Path, default=HERE.parent, metavar="DIR", help="the checkout to time")
    add("--drawn", type=int, metavar="SEED", help="ten random matrices, each deleted after use")
    add("--shrink", type=int, default=1, metavar="N", help="for a trial: N times fewer entries")
    add("--resume", action="store_true", help="keep the rows that an interrupted run had finished")
    add("--write", action="store_true", help="put the table in docs/performance.md")
    options = parser.parse_args()

    known = WORKLOADS if options.drawn is None else large_workloads.drawn(options.drawn)
    unknown = [name for name in options.workloads if name not in known]
    if unknown:
        parser.error(f"no workload is called {unknown[0]}; choose from {', '.join(known)}")
    if options.rounds < 1 or options.shrink < 1:
        parser.error("--rounds and --shrink must be at least 1")
    if not (options.source / "distsvd" / "__init__.py").exists():
        parser.error(f"{options.source} holds no package distsvd")
    if options.write and (options.workloads or options.only_distsvd or options.shrink > 1):
        parser.error("--write needs every workload at full size, with the peers run in turn")
    options.workloads = {name: known[name] for name in options.workloads or known}
    return options


class Table:
    """The finished rows. They are saved as they come, so that an interrupted run loses none."""

    def __init__(self, name, resume):
        self.path = CACHE / f"{name}-table.json"
        self.finished = {}  # for each workload, its row and the runs that count
        if resume and self.path.exists():
            self.finished = json.loads(self.path.read_text())

    def add(self, name, row, runs):
        cells = [str(cell) for cell in row]
        self.finished[name] = {"row": cells, "runs": [asdict(run) for run in runs]}
        unfinished = self.path.with_suffix(".part")
        unfinished.write_text(json.dumps(self.finished, indent=1))
        unfinished.replace(self.path)
        self.path.with_suffix(".md").write_text(f"{self}\n")
        print(" | ".join(cells), flush=True)

    def runs(self):
        return [Run(**run) for entry in self.finished.values() for run in entry["runs"]]

    def __str__(self):
        head = ["Workload", "Matrix", "k", "distsvd, s", "Fastest peer", "s", "Lead"]
        rows = [entry["row"] for entry in self.finished.values()]
        return f"{table([head, *rows])}\n\n{kernel_note(self.runs())}"


def main():
    options = parse_options()
    # An installed package has its bytecode, as the peers do. A checkout may not.
    compileall.compile_dir(options.source / "distsvd", quiet=1)
    title = "headline" if options.drawn is None else f"drawn-{options.drawn}"
    if options.shrink > 1:
        title = f"{title}-shrunk-{options.shrink}"
    if options.only_distsvd:
        title = f"{title}-only-distsvd"
    results = Table(title, options.resume)
    for name, workload in options.workloads.items():
        if options.shrink > 1:
            name = f"{name}-shrunk-{options.shrink}"
            workload = workload.shrunk(options.shrink)
        if name in results.finished:
            continue
        race = Race(name, workload, options.source.resolve())
        try:
            ours, peers = compete(race, options)
        finally:
            if options.drawn is not None:
                race.path.unlink()
        results.add(name, summary(race, ours, peers), ours + [r for runs in peers for r in runs])
        del race  # its matrix would stay in memory while the next is made

    text = str(results)
    if options.only_distsvd:
        text += " The peers' times are from an earlier screening."
    publish("performance.md", "headline" if options.drawn is None else "drawn", text, options.write)
    if any(run.fault for run in results.runs() if run.contender == "distsvd"):
        sys.exit("distsvd failed or was wrong")


if __name__ == "__main__":
    main()
