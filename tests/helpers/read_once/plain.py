"""The plainest input, which shows that the counting works."""

import numpy as np
from support import gaussian

from read_once import Case


def npy(folder):
    matrix = gaussian(20_000, 50)
    np.save(folder / "a.npy", matrix)
    return Case(folder / "a.npy", matrix)


CASES = {"npy": npy}
