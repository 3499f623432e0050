"""Generated files on which to try the guides: `python -m distsvd.practice climate`.

Only that command is public. Each function writes into the current folder. The numbers in them are
made up, and were chosen to give a clear picture.
"""

import argparse
import contextlib
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

import numpy as np
from scipy import io, ndimage, sparse

from distsvd._base import Array, InputError, import_extra


def write_lines(path: str, lines: Iterable[str]) -> None:
    Path(path).write_text("".join(f"{line}\n" for line in lines))


def _write_field(path: str, name: str, unit: str, field: Array, lat: Array, lon: Array) -> None:
    """`field` has a map for each month from January 1960."""
    netCDF4 = import_extra("netCDF4", "io", "writing NetCDF")
    dates = [datetime(1960 + month // 12, month % 12 + 1, 1) for month in range(len(field))]
    units = {"time": "days since 1950-01-01", "lat": "degrees_north", "lon": "degrees_east"}
    lines = {"time": netCDF4.date2num(dates, units["time"]), "lat": lat, "lon": lon}
    with netCDF4.Dataset(path, "w") as file:
        for dimension, values in lines.items():
            file.createDimension(dimension, len(values))
            file.createVariable(dimension, "f8", (dimension,))[:] = values
            file[dimension].units = units[dimension]
        file.createVariable(name, "f4", tuple(lines))[:] = field
        file[name].units = unit


def pressure(rng: np.random.Generator) -> None:
    """Monthly sea-level pressure, with a seesaw between Iceland and the Azores."""
    months = 60 * 12
    lat = np.arange(90, -1, -2.5)
    lon = np.arange(0, 360, 2.5)

    def centre(north: float, east: float, height: float, width: float) -> Array:
        across = (lon - east + 180) % 360 - 180
        return np.exp(-(((lat[:, None] - north) / height) ** 2) - (across / width) ** 2)

    weather = rng.standard_normal((months, len(lat), len(lon)))
    field = 1012 + 45 * ndimage.gaussian_filter(weather, (0, 3, 6), mode="wrap")
    for pattern in (
        4.5 * centre(41, -18, 11, 42) - 7 * centre(67, -15, 12, 45),
        5 * centre(53, -28, 11, 24),
        4.5 * centre(62, 25, 11, 24),
    ):
        field += np.multiply.outer(rng.standard_normal(months), pattern)
    _write_field("slp.mon.mean.nc", "slp", "hPa", field, lat, lon)


def ocean(rng: np.random.Generator) -> None:
    """Monthly sea surface temperature with seasons and one continent, as three separate runs."""
    lat = np.arange(-77.5, 80, 5)
    lon = np.arange(2.5, 360, 5)
    north = lat[:, None]
    months = np.arange(20 * 12)
    seasons = np.multiply.outer(np.cos(2 * np.pi * months / 12), -north / 15)
    pacific = np.exp(-(((north - 40) / 12) ** 2) - ((lon - 180) / 35) ** 2)
    is_land = (np.abs(north - 25) < 35) & (np.abs(lon - 75) < 35)
    for path in ("sst.nc", "sst.mnmean.nc", "run.mnmean.nc"):
        weather = rng.standard_normal((len(months), len(lat), len(lon)))
        field = 28 * np.cos(np.radians(north)) + seasons
        field = field + 3 * ndimage.gaussian_filter(weather, (0, 2, 3), mode="wrap")
        field += np.multiply.outer(rng.standard_normal(len(months)), pacific)
        field[:, is_land] = np.nan
        _write_field(path, "sst", "degC", field, lat, lon)


def _vortex_street(z: Array, times: Array) -> Array:
    """u + iv at the points z = x + iy, of Lamb-Oseen vortices behind a cylinder of diameter 1."""
    spacing = 4.2
    velocity = np.tile(1 - 0.25 / z.conj() ** 2, (len(times), 1))
    for number in range(-10, 8):
        side = (-1) ** number
        x = (0.84 * times[:, None] + number * spacing / 2).clip(0)
        offset = z - x - 0.45j * side
        strength = -side * 0.45 * np.tanh(x / 2) ** 2 * np.exp(-x / 25)
        core = 1 - np.exp(-(np.abs(offset) ** 2) / (0.25 + 0.05 * x))
        velocity += 1j * strength * core / offset.conj()
    return np.asarray(velocity * np.tanh(4 * (np.abs(z) - 0.5)))


def wake(rng: np.random.Generator) -> None:
    """A simulation of the street, on cells that grow away from the cylinder."""
    h5py = import_extra("h5py", "io", "writing HDF5")
    rings = np.geomspace(0.5, 12, 100)[:, None] * np.exp(2j * np.pi * np.arange(240) / 240)
    z = rings[(rings.real > -2) & (rings.real < 10) & (np.abs(rings.imag) < 2.5)]
    times = 0.13 * np.arange(154)
    velocity = _vortex_street(z, times)
    with h5py.File("wake.h5", "w") as file:
        file.update(u=velocity.real, v=velocity.imag, x=z.real, y=z.imag, time=times)
        file["volume"] = np.abs(z) ** 2


def piv(rng: np.random.Generator) -> None:
    """A noisy measurement of the street, as a table for each snapshot."""
    z = np.add.outer(1j * np.linspace(-2.5, 2.5, 30), np.linspace(-2, 10, 72)).ravel()
    Path("piv").mkdir()
    for number, velocity in enumerate(_vortex_street(z, 0.26 * np.arange(77))):
        table = np.column_stack([z.real, z.imag, velocity.real, velocity.imag])
        table[:, 2:] += rng.normal(0, 0.005, (len(z), 2))
        table[np.abs(z) < 0.5, 2:] = np.nan
        header = "x [m],y [m],u [m/s],v [m/s]"
        np.savetxt(f"piv/frame_{number:03}.txt", table, "%.5f", ",", header=header, comments="")


def cells(rng: np.random.Generator) -> None:
    """Counts of six types of cell in two lineages, as a 10x folder, with some to filter out."""
    genes = 3000
    types = rng.choice(6, 4000, p=[0.3, 0.2, 0.15, 0.15, 0.12, 0.08])
    programs = rng.normal(0, 1, (8, genes)) * (rng.random((8, genes)) < 0.08)
    rates = np.exp(rng.normal(-1.5, 1.3, genes) + programs[:6] + 0.8 * programs[[6, 6, 6, 7, 7, 7]])
    depths = rng.lognormal(0, 0.35, (len(types), 1))
    depths[:100] = 0.05  # nearly empty droplets
    depths[100:140] = 30  # clumps of cells
    expected = rates[types] * depths
    expected[140:260, :13] *= 50  # dying cells, rich in the mitochondrial genes
    expected[:, -60:] *= 1e-5  # genes that are all but silent
    counts = rng.poisson(expected)
    Path("pbmc").mkdir()
    io.mmwrite("pbmc/matrix.mtx", sparse.coo_array(counts.T))
    write_lines("pbmc/barcodes.tsv", (f"cell{i}" for i in range(len(types))))
    symbols = [f"MT-{j}" if j < 13 else f"GENE{j}" for j in range(genes)]
    write_lines("pbmc/genes.tsv", (f"id{j}\t{symbol}" for j, symbol in enumerate(symbols)))
    write_lines("types.txt", (f"cell{i} type {kind + 1}" for i, kind in enumerate(types)))


def _write_fileset(stem: str, copies: Array, families: list[str]) -> None:
    """`copies` has a row for each sample, with -1 for a missing call."""
    codes = np.array([3, 2, 0, 1], np.uint8)[copies.T]
    codes = np.pad(codes, ((0, 0), (0, -len(copies) % 4)))
    packed = np.bitwise_or.reduce([codes[:, i::4] << 2 * i for i in range(4)])
    Path(f"{stem}.bed").write_bytes(b"\x6c\x1b\x01" + packed.tobytes())
    write_lines(f"{stem}.fam", (f"{name} {stem}{i} 0 0 0 -9" for i, name in enumerate(families)))
    write_lines(f"{stem}.bim", (f"1 rs{j} 0 {j + 1} A G" for j in range(len(codes))))


def genotypes(rng: np.random.Generator) -> None:
    """Six mixtures of three ancestries, and ancient samples that lack most of their calls.

    The cohort has something for each of the guide's filters to remove.
    """
    variants = 12_000
    common = rng.uniform(0.1, 0.9, variants)
    common[7::40] = 0.003  # rare variants
    ancestries = rng.beta(40 * common, 40 * (1 - common), (3, variants))
    ancestries[:, 1::10] = ancestries[:, ::10]  # pairs of neighbours that are fully linked
    mixtures = np.array([[8, 1, 1], [1, 8, 1], [1, 1, 8], [5, 4, 1], [1, 4, 5], [4, 2, 4]]) / 10
    populations = np.arange(600) % 6
    shares = np.array([rng.dirichlet(150 * mixtures[j]) for j in populations])
    copies = rng.binomial(2, shares @ ancestries)
    copies[:, 1::10] = copies[:, ::10]
    missing_rates = np.full(copies.shape, 0.005)
    missing_rates[:, 3::60] = 0.25  # poorly called variants
    missing_rates[:8] = 0.25  # poorly called samples
    copies[rng.random(copies.shape) < missing_rates] = -1
    _write_fileset("cohort", copies, [f"pop{j + 1}" for j in populations])
    write_lines("unrelated.txt", (f"cohort{i}" for i in range(580)))
    write_lines("high-ld.txt", ["1 5000 5500"])
    cline = np.linspace([0.95, 0.05, 0], [0.3, 0, 0.7], 24)
    ancient = 2 * rng.binomial(1, cline @ ancestries)
    ancient[rng.random(ancient.shape) < 0.6] = -1
    _write_fileset("ancient", ancient, ["ancient"] * len(cline))


TOPICS = (
    "orbit launch rocket moon satellite shuttle mission planet telescope probe",
    "goal team season league coach match score player keeper final",
    "patient dose trial symptom doctor therapy vaccine clinic infection drug",
    "kernel compiler memory thread cache driver buffer server file disk",
)


def documents(rng: np.random.Generator) -> None:
    """Short texts on four topics. Each also has a word that all share, and a rare one."""
    words = " ".join(TOPICS).split()
    topics = rng.choice(len(TOPICS), 2000, p=[0.34, 0.28, 0.22, 0.16])
    is_on_topic = topics[:, None] == np.arange(len(words)) // 10
    counts = rng.poisson(np.where(is_on_topic, 1.2, 0.06) * rng.uniform(0.4, 1.6, len(words)))
    Path("posts").mkdir()
    for number, row in enumerate(counts):
        others = [f"word{j}" for j in rng.integers(200, size=2)]
        others += ["posted", f"author{number // 4}"]
        write_lines(f"posts/post{number}.txt", [" ".join([*np.repeat(words, row), *others])])


def graph(rng: np.random.Generator) -> None:
    """Six communities in a ring, with more links between neighbours than between the rest."""
    groups = rng.integers(6, size=2500)
    ends = rng.integers(len(groups), size=(200_000, 2))
    apart = (groups[ends[:, 0]] - groups[ends[:, 1]]) % 6
    is_edge = rng.random(len(ends)) < np.array([0.9, 0.12, 0.02, 0.02, 0.02, 0.12])[apart]
    edges = np.unique(np.sort(ends[is_edge & (ends[:, 0] != ends[:, 1])]), axis=0)
    write_lines("friends.csv", ["source,target", *(f"{a},{b}" for a, b in edges)])
    write_lines("communities.txt", (f"{node},community {g + 1}" for node, g in enumerate(groups)))


def survey(rng: np.random.Generator) -> None:
    """People who work three kinds of shift: their age, and five measures with a few gaps."""
    people, surveyed = 320, 300
    shifts = rng.choice(3, people)
    names = np.array(["day shift", "late shift", "night shift"])[shifts]
    ages = rng.integers(20, np.array([68, 62, 50])[shifts])
    sexes = rng.choice(["female", "male"], people)
    usual = np.array([[7.6, 4.1, 9500, 1.5, 62], [7, 3.6, 6000, 2, 72], [5.7, 2.9, 8500, 4, 69]])
    values = usual[shifts] + rng.normal(0, [0.5, 0.45, 1300, 0.6, 4], (people, 5))
    answers = np.char.mod("%.1f", values)
    answers[rng.random(answers.shape) < 0.02] = ""
    header = "id,shift,sex,age,sleep,mood,steps,coffee,pulse"
    rows = [
        ",".join([f"p{i}", names[i], sexes[i], str(ages[i]), *answers[i]]) for i in range(people)
    ]
    write_lines("survey.csv", [header, *rows[:surveyed]])
    write_lines("new.csv", [header, *rows[surveyed:]])
    write_lines("shifts.txt", names[:surveyed])


def embeddings(rng: np.random.Generator) -> None:
    """Vectors of length 64 whose variance lies mostly in a few directions."""
    mixing = rng.standard_normal((64, 64)) / np.arange(1, 65)[:, None]
    Path("shards").mkdir()
    for number in range(3):
        np.save(f"shards/part{number}.npy", rng.standard_normal((200, 64)) @ mixing)
    np.save("queries.npy", rng.standard_normal((5, 64)) @ mixing)


GUIDES = {
    "climate": (pressure, ocean),
    "flow": (wake, piv),
    "cells": (cells,),
    "genotypes": (genotypes,),
    "tables": (survey, embeddings),
    "text": (documents,),
    "graphs": (graph,),
}


def write(guide: str) -> None:
    """All the files of one guide, the same every time."""
    for generate in GUIDES[guide]:
        generate(np.random.default_rng(0))


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        "python -m distsvd.practice",
        description="Write generated files for one guide into the new folder GUIDE-practice.",
    )
    parser.add_argument("guide", choices=GUIDES)
    guide = parser.parse_args(arguments).guide
    folder = Path(f"{guide}-practice")
    try:
        folder.mkdir(exist_ok=True)
        if any(folder.iterdir()):
            raise InputError(f"{folder} already holds files. Use those, or move the folder away.")
        with contextlib.chdir(folder):
            write(guide)
    except (InputError, OSError) as error:
        parser.exit(2, f"error: {error}\n")
    print(f"Wrote {', '.join(sorted(path.name for path in folder.iterdir()))} in {folder}")


if __name__ == "__main__":
    main()
