"""The commands and programs on the pages of a manual."""

import functools
import re
import shlex
import subprocess

from support import ROOT

from manual import guides

RELEASES = {
    "1.0.0": "c7474f58f77643d29d54bbcb5cf90df182b9524b",
    "1.1.0": "9e670c3556f62cd7c4b2ed6bb848d59ebf9d2336",
}
_BLOCK_OR_LINE = re.compile(r"^```(\w*)\n(.*?)^```|^[^\n]+", re.MULTILINE | re.DOTALL)
_SPAN = re.compile(r"`([^`]+)`")
# These install things or need a scheduler. slurm/check and test_network.py run their like.
_NEEDS_A_SITE = re.compile(r"(\w+=\S+ )*(launch/|sbatch |module |pip )")
# Entries of the "Give" tables that lean on the words before them.
_SPELT_OUT = {
    "grid.nc:area": "--weights grid.nc:area",
    "cells.csv:volume": "--weights cells.csv:volume",
    "--columns u,v": "'step_*.csv' --stack snapshots --columns u,v",
}


@functools.cache
def manual(release=None):
    """Each page's text by its name, as it is now or was in a release. None without the history."""
    if release is None:
        paths = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
        return {path.name: path.read_text() for path in paths}

    def git(*arguments):
        line = ["git", "-C", ROOT, *arguments]
        return subprocess.run(line, capture_output=True, encoding="utf-8", check=True).stdout

    commit = RELEASES[release]
    try:
        paths = git("ls-tree", "--name-only", commit, "README.md", "docs/").split()
        pages = [path for path in paths if path.endswith(".md")]
        return {path.removeprefix("docs/"): git("show", f"{commit}:{path}") for path in pages}
    except (OSError, subprocess.CalledProcessError):
        return None


def programs(text, *languages):
    blocks = (match.groups() for match in _BLOCK_OR_LINE.finditer(text))
    return [code for language, code in blocks if language in languages]


def commands(text):
    """The shell commands of blocks, tables and sentences, in the order in which they are read."""
    found = []
    prefix = None  # from a table's header, "After `mpiexec -n 8 distsvd`"
    for match in _BLOCK_OR_LINE.finditer(text):
        language, code = match.groups()
        line = match.group()
        if language in ("sh", "bash"):
            lines = code.replace("\\\n", " ").splitlines()
            found += [line for line in lines if line.strip() and not _NEEDS_A_SITE.match(line)]
        elif language is not None:
            continue
        elif header := re.match(r"\|.*\| After `([^`]+)` \|", line):
            prefix = header[1]
        elif prefix and line.startswith("|"):
            found += [f"{prefix} {span}" for span in _SPAN.findall(line)]
        else:
            prefix = None
            found += filter(_is_whole_command, _SPAN.findall(line))
    return found


def _is_whole_command(span):
    """Not a command's name alone, nor a synopsis such as `distsvd info FILE`."""
    names_an_input = re.match(r"(mpiexec -n \d+ )?distsvd \w+ [^-]", span)
    return bool(names_an_input) and not re.search(r" [A-Z]+\b", span)


def variations(text):
    """The page's first decomposition, changed as each row of its "Give" table says."""
    table = re.search(r"^\| \w+ \| Give \|\n(\|.*\n)+", text, re.MULTILINE)
    if table is None:
        return {}
    first = next(line for line in commands(text) if re.search(r"distsvd (svd|pca) ", line))
    words = shlex.split(first[first.index("distsvd") :], comments=True)
    spelt_out = _SPELT_OUT | guides.table("SPELT_OUT")
    found = {}
    for change, replaced in re.findall(r"`([^`]+)`(?: in place of `([^`]+)`)?", table.group()):
        options = shlex.split(spelt_out.get(change, change))
        changed = _without(words, replaced)
        if "--stack" in options:
            changed = _without(changed, "--snapshot-axis")
        if "--columns" in options:
            changed = _without(changed, "--variable")
        if "*" in options[0]:
            changed[2] = options.pop(0)
        elif not options[0].startswith("-"):
            continue  # a whole command, which `commands` finds
        found[change] = shlex.join(changed + options)
    return found


def _without(words, flag):
    """The command without this flag and its value."""
    if flag not in words:
        return list(words)
    start = words.index(flag)
    return words[:start] + words[start + 2 :]
