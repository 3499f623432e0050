"""A result's labels: one to a line, and in `labels.json` those that a line cannot hold."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from distsvd._base import Array
from distsvd.labels.split import StoredLabels
from distsvd.parallel.group import Group
from distsvd.parallel.layout import Layout
from distsvd.write import integrity
from distsvd.write.files import shared_files

_EXACT = "labels.json"
# Lines are counted in blocks of so many bytes, so the counts are a thousandth of the file.
_BLOCK = 2**13


def write(group: Group, folder: Path, sides: dict[str, list[str]]) -> None:
    """Collective. `sides` has this process's run of the labels of the "rows" or "columns"."""
    exact: dict[str, dict[int, str]] = {}
    for side, labels in sides.items():
        layout = Layout.from_count(group, len(labels))
        text = "\n".join([*labels, ""])
        changed = {}
        if text.splitlines() != labels:
            lines = [" ".join(label.splitlines()) for label in labels]
            text = "\n".join([*lines, ""])
            changed = {layout.start + i: x for i, x in enumerate(labels) if x != lines[i]}
        shared_files.write_text(folder / f"{side}.txt", layout, text)
        parts = group.deliver({0: changed} if changed else {}).values()
        exact[side] = {i: label for part in parts for i, label in part.items()}
    if group.any(any(exact.values())):
        text = "" if group.rank else json.dumps(exact, indent=1) + "\n"
        shared_files.write_text(folder / _EXACT, Layout.even(group, 0), text)


def read(folder: Path, side: str, count: int) -> list[str] | None:
    """Local: all the labels of the "rows" or "columns", if they have any."""
    file = folder / f"{side}.txt"
    if not file.exists():
        return None
    try:
        *labels, unfinished = file.read_text("utf-8").split("\n")
    except UnicodeDecodeError as error:
        raise integrity.damaged(file, error) from error
    if unfinished or len(labels) != count:
        raise _wrong_count(file, len(labels), count)
    return _restored(labels, 0, _exact_labels(folder, side))


def _wrong_count(file: Path, lines: int, count: int) -> Exception:
    return integrity.damaged(file, f"it has {lines} whole lines for {count} labels")


def _exact_labels(folder: Path, side: str) -> dict[int, str]:
    """Local: those that a line cannot hold, by their numbers."""
    if not (folder / _EXACT).exists():
        return {}
    try:
        exact = json.loads((folder / _EXACT).read_text("utf-8")).get(side, {})
        if not all(isinstance(label, str) for label in exact.values()):
            raise ValueError("a label is no text")
        return {int(key): label for key, label in exact.items()}
    except (ValueError, AttributeError) as error:
        raise integrity.damaged(folder / _EXACT, error) from error


def _restored(lines: list[str], start: int, exact: dict[int, str]) -> list[str]:
    """The labels from number `start` on, in place of their lines."""
    for number, label in exact.items():
        index = number - start
        # An earlier release leaves the file behind when it replaces the result.
        if 0 <= index < len(lines) and lines[index] == " ".join(label.splitlines()):
            lines[index] = label
    return lines


@dataclass(frozen=True, eq=False)
class _Lines:
    """Reads any run of the labels. `before[b]` lines end before block b of the file."""

    file: Path
    before: Array
    exact: dict[int, str]

    def __call__(self, start: int, stop: int) -> list[str]:
        first = max(int(np.searchsorted(self.before, start)) - 1, 0)
        end = int(np.searchsorted(self.before, stop))
        with open(self.file, "rb") as file:
            file.seek(first * _BLOCK)
            lines = file.read((end - first) * _BLOCK).split(b"\n")
        wanted = lines[start - self.before[first] : stop - self.before[first]]
        try:
            labels = [line.removesuffix(b"\r").decode() for line in wanted]
        except UnicodeDecodeError as error:
            raise integrity.damaged(self.file, error) from error
        return _restored(labels, start, self.exact)


def stored(group: Group, folder: Path, side: str, count: int) -> StoredLabels | None:
    """Collective: as `read`, but they stay in their file. Each process counts some lines."""
    path = folder.absolute() / f"{side}.txt"
    size = group.on_root(lambda: path.stat().st_size if path.exists() else None)
    if size is None:
        return None
    blocks = Layout.even(group, -(-size // _BLOCK))
    ends = np.zeros(blocks.count, np.int64)
    block = b"\n"
    with open(path, "rb") as file:
        file.seek(blocks.start * _BLOCK)
        for number in range(blocks.count):
            block = file.read(_BLOCK)
            ends[number] = block.count(b"\n")
    before = np.append(0, np.cumsum(blocks.allgather(ends)))
    is_unfinished = blocks.stop == blocks.total and not block.endswith(b"\n")
    if is_unfinished or before[-1] != count:
        raise _wrong_count(folder / path.name, int(before[-1]), count)
    return StoredLabels(count, _Lines(path, before, group.on_root(_exact_labels, folder, side)))
