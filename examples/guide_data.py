"""Generated inputs for the figures of the guides. Each function writes into the current folder."""

from datetime import datetime
from pathlib import Path

import h5py
import netCDF4
import numpy as np
from scipy import io, ndimage, sparse


def write_lines(path, lines):
    Path(path).write_text("".join(f"{line}\n" for line in lines))


def pressure(rng):
    """Monthly sea-level pressure, with a seesaw between Iceland and the Azores."""
    dates = [datetime(year, month, 1) for year in range(1960, 2020) for month in range(1, 13)]
    lat = np.arange(90, -1, -2.5)
    lon = np.arange(0, 360, 2.5)

    def centre(north, east, height, width):
        across = (lon - east + 180) % 360 - 180
        return np.exp(-(((lat[:, None] - north) / height) ** 2) - (across / width) ** 2)

    weather = rng.standard_normal((len(dates), len(lat), len(lon)))
    field = 1012 + 45 * ndimage.gaussian_filter(weather, (0, 3, 6), mode="wrap")
    for pattern in (
        4.5 * centre(41, -18, 11, 42) - 7 * centre(67, -15, 12, 45),
        5 * centre(53, -28, 11, 24),
        4.5 * centre(62, 25, 11, 24),
    ):
        field += np.multiply.outer(rng.standard_normal(len(dates)), pattern)
    units = {"time": "days since 1950-01-01", "lat": "degrees_north", "lon": "degrees_east"}
    lines = {"time": netCDF4.date2num(dates, units["time"]), "lat": lat, "lon": lon}
    with netCDF4.Dataset("slp.nc", "w") as file:
        for name, values in lines.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
            file[name].units = units[name]
        file.createVariable("slp", "f4", tuple(lines))[:] = field
        file["slp"].units = "hPa"


def wake(rng):
    """A street of Lamb-Oseen vortices behind a cylinder, on cells that grow away from it."""
    rings = np.geomspace(0.5, 12, 100)[:, None] * np.exp(2j * np.pi * np.arange(240) / 240)
    z = rings[(rings.real > -2) & (rings.real < 10) & (np.abs(rings.imag) < 2.5)]
    times = 0.13 * np.arange(154)
    spacing = 4.2
    velocity = np.tile(1 - 0.25 / z.conj() ** 2, (len(times), 1))
    for number in range(-10, 8):
        side = (-1) ** number
        x = (0.84 * times[:, None] + number * spacing / 2).clip(0)
        offset = z - x - 0.45j * side
        strength = -side * 0.45 * np.tanh(x / 2) ** 2 * np.exp(-x / 25)
        core = 1 - np.exp(-(np.abs(offset) ** 2) / (0.25 + 0.05 * x))
        velocity += 1j * strength * core / offset.conj()
    velocity *= np.tanh(4 * (np.abs(z) - 0.5))
    with h5py.File("run.h5", "w") as file:
        file.update(u=velocity.real, v=velocity.imag, x=z.real, y=z.imag, time=times)
    np.save("volumes.npy", np.abs(z) ** 2)


def cells(rng):
    """Counts of six types of cell in two lineages, as a 10x folder."""
    genes = 3000
    types = rng.choice(6, 4000, p=[0.3, 0.2, 0.15, 0.15, 0.12, 0.08])
    programs = rng.normal(0, 1, (8, genes)) * (rng.random((8, genes)) < 0.08)
    rates = np.exp(rng.normal(-1.5, 1.3, genes) + programs[:6] + 0.8 * programs[[6, 6, 6, 7, 7, 7]])
    counts = rng.poisson(rates[types] * rng.lognormal(0, 0.35, (len(types), 1)))
    Path("counts").mkdir()
    io.mmwrite("counts/matrix.mtx", sparse.coo_array(counts.T))
    write_lines("counts/barcodes.tsv", (f"cell{i}" for i in range(len(types))))
    write_lines("counts/genes.tsv", (f"id{j}\tGENE{j}" for j in range(genes)))
    write_lines("types.txt", (f"cell{i} type {kind + 1}" for i, kind in enumerate(types)))


def _write_fileset(stem, copies, families):
    """`copies` has a row for each sample, with -1 for a missing call."""
    codes = np.array([3, 2, 0, 1], np.uint8)[copies.T]
    codes = np.pad(codes, ((0, 0), (0, -len(copies) % 4)))
    packed = sum(codes[:, i::4] << 2 * i for i in range(4))
    Path(f"{stem}.bed").write_bytes(b"\x6c\x1b\x01" + packed.tobytes())
    write_lines(f"{stem}.fam", (f"{name} {stem}{i} 0 0 0 -9" for i, name in enumerate(families)))
    write_lines(f"{stem}.bim", (f"1 rs{j} 0 {j + 1} A G" for j in range(len(codes))))


def genotypes(rng):
    """Six mixtures of three ancestries, and ancient samples that lack most of their calls."""
    variants = 12_000
    common = rng.uniform(0.1, 0.9, variants)
    ancestries = rng.beta(40 * common, 40 * (1 - common), (3, variants))
    mixtures = np.array([[8, 1, 1], [1, 8, 1], [1, 1, 8], [5, 4, 1], [1, 4, 5], [4, 2, 4]]) / 10
    populations = np.arange(600) % 6
    shares = np.array([rng.dirichlet(150 * mixtures[j]) for j in populations])
    copies = rng.binomial(2, shares @ ancestries)
    _write_fileset("cohort", copies, [f"pop{j + 1}" for j in populations])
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


def documents(rng):
    """A table of the counts of words in documents on four topics."""
    words = " ".join(TOPICS).split()
    topics = rng.choice(len(TOPICS), 1500, p=[0.34, 0.28, 0.22, 0.16])
    is_on_topic = topics[:, None] == np.arange(len(words)) // 10
    counts = rng.poisson(np.where(is_on_topic, 1.2, 0.06) * rng.uniform(0.4, 1.6, len(words)))
    rows = (f"doc{i}," + ",".join(map(str, row)) for i, row in enumerate(counts))
    write_lines("documents.csv", ["document," + ",".join(words), *rows])


def graph(rng):
    """Six communities in a ring, with more links between neighbours than between the rest."""
    groups = rng.integers(6, size=2500)
    ends = rng.integers(len(groups), size=(200_000, 2))
    apart = (groups[ends[:, 0]] - groups[ends[:, 1]]) % 6
    is_edge = rng.random(len(ends)) < np.array([0.9, 0.12, 0.02, 0.02, 0.02, 0.12])[apart]
    edges = np.unique(np.sort(ends[is_edge & (ends[:, 0] != ends[:, 1])]), axis=0)
    write_lines("edges.csv", ["source,target", *(f"{a},{b}" for a, b in edges)])
    write_lines("groups.txt", (f"{node},community {g + 1}" for node, g in enumerate(groups)))


def survey(rng):
    """Five measures of people who work three kinds of shift."""
    shifts = rng.choice(3, 300)
    usual = np.array([[7.6, 4.1, 9500, 1.5, 62], [7, 3.6, 6000, 2, 72], [5.7, 2.9, 8500, 4, 69]])
    values = usual[shifts] + rng.normal(0, [0.5, 0.45, 1300, 0.6, 4], (len(shifts), 5))
    rows = (f"p{i}," + ",".join(f"{v:.1f}" for v in row) for i, row in enumerate(values))
    write_lines("survey.csv", ["id,sleep,mood,steps,coffee,pulse", *rows])
    write_lines("shifts.txt", np.array(["day shift", "late shift", "night shift"])[shifts])
