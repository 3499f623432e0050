"""The figures of the guides: generated data, and the commands that lead from them to a picture.

Run it on one process. `eof_masked.py` draws the ocean's EOFs.
"""

import argparse
import contextlib
import shlex
import sys
import tempfile
from pathlib import Path

from PIL import Image

from distsvd import practice
from distsvd.cli import main

# For each guide: its commands, and the flags with which each of its figures is drawn.
GUIDES = {
    "climate": (
        [
            "svd slp.mon.mean.nc --snapshot-axis time --where lat=20:80 --where lon=-90:40 "
            "--season DJF --center rows --weights coslat --negative-at lat=65,lon=-20 "
            "-k 3 -o result"
        ],
        {"nao": "--kind regression"},
    ),
    "flow": (
        [
            "svd wake.h5 --variable u,v --snapshot-axis 0 --coordinates x,y --center rows "
            "--weights volume -k 6 -o result"
        ],
        {"pod": "--kind modes --modes 4", "pod-phase": "--kind phase --components 1,2,1,3"},
    ),
    "cells": (
        [
            "pca pbmc --normalize-total 1e4 --log1p --variable-features 1000 --scale --clip 10 "
            "-k 5 -o result"
        ],
        {"cells": "--color @types.txt"},
    ),
    "genotypes": (
        [
            "pca cohort.bed -k 2 -o result",
            "project result ancient.bed --missing fit -o ancient.eigenvec",
        ],
        {"genotypes": "--color FID --projected ancient.eigenvec"},
    ),
    "text": (
        ["svd topic_counts.csv --tfidf text -k 4 -o result"],
        {"text": "--kind modes"},
    ),
    "graphs": (
        ["svd friends.csv --format edges --undirected --laplacian -k 5 -o result"],
        {"graph": "--color @communities.txt"},
    ),
    "tables": (
        ["pca survey.csv --scale -k 2 -o result"],
        {"table": "--color @shifts.txt"},
    ),
}


def run(line):
    if status := main([*shlex.split(line), "--quiet"]):
        sys.exit(status)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--guide", choices=GUIDES, action="append", help="default: all")
parser.add_argument("--figures", type=Path, default="figures", help="where the plots go")
args = parser.parse_args()
folder = args.figures.absolute()
folder.mkdir(parents=True, exist_ok=True)

for guide in args.guide or GUIDES:
    commands, figures = GUIDES[guide]
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        practice.write(guide)
        for line in commands:
            run(line)
        for name, flags in figures.items():
            run(f"plot result {flags} -o figure.png --overwrite")
            with Image.open("figure.png") as picture:  # a palette makes the file much smaller
                small = picture.convert("RGB").quantize(256, dither=Image.Dither.NONE)
            small.save(folder / f"{name}.png", optimize=True)
            print("wrote", folder / f"{name}.png")
