"""The figures of the guides, drawn by each guide's own commands on its practice files.

Run it on one process, in a clone. `eof_masked.py` draws the figure of the README.
"""

import argparse
import contextlib
import re
import shlex
import sys
import tempfile
from glob import glob
from pathlib import Path

from PIL import Image

from distsvd import practice
from distsvd.cli import main

DOCS = Path(__file__).resolve().parents[1] / "docs"
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)

# For each guide: the name of each figure, and the file in which the guide's commands leave it.
FIGURES = {
    "climate": {"nao.png": "nao.png", "ocean-eofs.png": "eofs/modes.png"},
    "flow": {"pod.png": "pod.png", "pod-phase.png": "pod-phase.png"},
    "cells": {"cells.png": "cells.png"},
    "genotypes": {"genotypes.png": "pcs.png"},
    "text": {"text.png": "terms.png"},
    "graphs": {"graph.png": "graph.png"},
    "tables": {"table.png": "model/scores.png"},
}


def run(line):
    """Run a command in this process, unless it needs an input of the reader's own."""
    command, source, *options = shlex.split(line.partition("distsvd ")[2])
    if glob(source) and (status := main([command, source, *options, "--quiet"])):
        sys.exit(status)


def follow(guide):
    """Run the guide's commands and programs, as far as its last figure."""
    text = (DOCS / f"{guide}.md").read_text("utf-8")
    for language, code in BLOCK.findall(text[: text.rindex("\n![")]):
        if language in ("sh", "bash"):
            for line in code.replace("\\\n", " ").splitlines():
                run(line)
        elif language in ("py", "python"):
            exec(code, {})


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--guide", choices=FIGURES, action="append", help="default: all")
parser.add_argument("--figures", type=Path, default="figures", help="where the plots go")
args = parser.parse_args()
folder = args.figures.absolute()
folder.mkdir(parents=True, exist_ok=True)

for guide in args.guide or FIGURES:
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        practice.write(guide)
        follow(guide)
        for name, drawn in FIGURES[guide].items():
            with Image.open(drawn) as picture:  # a palette makes the file much smaller
                small = picture.convert("RGB").quantize(256, dither=Image.Dither.NONE)
            small.save(folder / name, optimize=True)
            print("wrote", folder / name)
