"""NumPy's `.npy`, in either memory order."""

from distsvd.io.arrays import ArraySource
from distsvd.io.raw import open_npy
from distsvd.io.source import Request, Source


def read(path: str, request: Request) -> Source:
    array = open_npy(path)
    return ArraySource(array, path, request, reverse=array.reversed)
