"""Tabulate and plot the reports that scaling.sbatch left in a folder."""

import json
import sys
from pathlib import Path

from matplotlib.figure import Figure

folder = Path(sys.argv[1])
reports = [json.loads(path.read_text()) for path in folder.glob("*.json")]
runs = sorted((r["processes"], r["seconds"], r["bytes_sent"]) for r in reports)
processes, seconds, _ = zip(*runs, strict=True)
ideal = [seconds[0] * processes[0] / count for count in processes]

print("processes   seconds  efficiency  bytes sent")
for (count, taken, sent), best in zip(runs, ideal, strict=True):
    print(f"{count:9}  {taken:8.2f}  {best / taken:10.0%}  {sent:10}")

axes = Figure(layout="constrained").subplots()
axes.loglog(processes, seconds, "o-", label="measured", base=2)
axes.loglog(processes, ideal, "--", label="ideal", base=2)
axes.set(xlabel="processes", ylabel="seconds")
axes.legend()
axes.figure.savefig(folder / "scaling.png")
