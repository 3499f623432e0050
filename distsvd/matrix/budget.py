"""The memory that a method may use beside the matrix."""

from distsvd._base import InputError
from distsvd.matrix.base import Matrix
from distsvd.matrix.prepared import Prepared
from distsvd.parallel import memory


def as_budget(nbytes: float) -> str:
    """As a user writes it, rounded up."""
    return f"{int(nbytes / 2**20) + 1}M"


class Budget:
    """What the machine has free or, if there is a `limit` in bytes per process, at most that."""

    def __init__(self, A: Prepared, limit: int | None) -> None:
        self.A = A
        self.limit = limit
        self.group = A.rows.group
        self.advice = ""  # that ends a refusal
        # Of a limit, what the libraries' own buffers and the smallest panels take.
        self._overhead = (
            0.0 if limit is None else min(limit / 8, 2**25) + A.store.least_buffer_bytes
        )

    def need(self, A: Matrix, left: float, right: float, block: int, small: float = 0) -> float:
        """Bytes for so many columns of left, right and gathered blocks, and small entries."""
        whole = self.A.store.shape[1] * 2 * block
        tall = A.rows.count * left + A.cols.count * right + whole
        return tall * A.dtype.itemsize + small * (16 if A.dtype.kind == "c" else 8)

    def fits(self, nbytes: float) -> bool:
        """Collective: whether `require` would surely pass."""
        largest = float(self.group.allreduce(float(nbytes + self._overhead), "MAX"))
        if self.limit is not None:
            return largest <= self.limit
        return largest < memory.TRIVIAL or largest <= memory.free_per_process(self.group)

    def set_aside(self, nbytes: float) -> bool:
        """Collective: take bytes for something optional, if they are a small part of those free."""
        if is_granted := self.fits(8 * nbytes):
            self._overhead += nbytes
        return is_granted

    def require(self, nbytes: float, what: str) -> None:
        """Collective: refuse the run unless the method can allocate `nbytes`."""
        memory.require(self.group, nbytes, what, "Use more nodes, a smaller k or another method.")
        if self.limit is None:
            return
        if not self.fits(nbytes):
            enough = self.enough_for(nbytes)
            with self.group.together():
                raise InputError(
                    f"{what} needs {memory.format_size(enough)} per process for its factors and "
                    f"panels, but the memory budget is {memory.format_size(self.limit)}. Raise it "
                    f"to {as_budget(enough)}, use more processes, or ask for a smaller k. "
                    f"{self.advice}".rstrip()
                )
        self.A.store.limit_buffers(
            self.limit - nbytes - self._overhead + self.A.store.least_buffer_bytes
        )

    def enough_for(self, nbytes: float) -> float:
        """Collective: a limit that leaves `nbytes` after its overhead, under 22% or 35 MiB."""
        nbytes = float(self.group.allreduce(float(nbytes), "MAX"))
        three_rows = 3 * self.A.shape[1] * self.A.dtype.itemsize if self.A.on_disk else 0
        return min(nbytes / 0.78, nbytes + 35 * 2**20) + three_rows
