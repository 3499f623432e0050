"""Growing, checking and restarting a Krylov basis until it holds the wanted triplets."""

import math
from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from distsvd._base import Array
from distsvd.linalg.space import multiply, subtract
from distsvd.methods import tuning
from distsvd.methods.goal import Goal, difference_is_reliable
from distsvd.methods.krylov import Basis, Ritz, Squared
from distsvd.methods.polynomial import Polynomial
from distsvd.methods.run import Run, Snapshot
from distsvd.methods.stopping import judge

_TARGET_PROBES = 32


class Verdict(NamedTuple):
    status: str  # "more", "done", "repeats" or "max_passes"
    k: int
    excess: float  # the factor by which the residuals must still fall
    error: float  # ‖A − UΣVᴴ‖_F, if the goal is an error
    ritz: Ritz  # with only the vectors that a restart keeps


class Search:
    """Collective throughout. Process 0 solves the projected problem and broadcasts a verdict."""

    def __init__(self, basis: Basis, goal: Goal, run: Run, tol: float, last_pass: int) -> None:
        self.basis, self.A, self.goal, self.run, self.tol = basis, basis.A, goal, run, tol
        self.last_pass = last_pass
        self.capacity = self.steps = self.wait = 0
        self.checked = (0, math.inf)  # the step and the excess of the last check
        self.probe: Array | None = None
        self.degree = 1  # of the polynomial that is still to be fitted
        self.estimated = goal.k is None and not difference_is_reliable(self.A, goal.error)

    def begin(self) -> None:
        basis, k = self.basis, self.goal.k
        self._make_room(k or basis.block)
        basis.start(self.run.random.gaussian(self.A.cols, basis.block))
        if k and isinstance(basis, Squared) and self.last_pass - self.A.work.passes > 50 * k:
            self.degree = tuning.best_degree(self.A, k, basis.block, self.tol)
        if self.estimated:  # sketches what lies outside the basis
            Theta = self.run.random.gaussian(self.A.rows, _TARGET_PROBES, "target")
            self.probe = self.A.adjoint(Theta)

    def _make_room(self, k: int) -> None:
        basis, A = self.basis, self.A
        wanted = tuning.capacity(A, k, basis.block)
        if wanted <= self.capacity:
            return
        copies = 2 if self.capacity else 1  # the old basis lives while the new one is filled

        def need(columns: int) -> float:
            left = copies * basis.left_columns * (columns + 2 * k) + k + 2 * basis.block
            right = copies * columns + 3 * k + 6 * basis.block
            return self.run.budget.need(A, left, right, k, 6 * columns**2)

        if not self.run.budget.fits(need(wanted)):
            wanted = max(min(wanted, k + max(4 * basis.block, k // 2)), self.capacity)
        self.run.budget.require(need(wanted), f"a Krylov basis for {k} triplets")
        self.capacity = wanted
        basis.grow(wanted)

    def iterate(self) -> Verdict:
        basis = self.basis
        while True:
            before = self.A.work.passes
            basis.step()
            self.steps, self.wait = self.steps + 1, self.wait - 1
            spent = 2 * self.A.work.passes - before > self.last_pass  # no room for another step
            full = basis.complete or basis.size + basis.width > self.capacity
            if self.degree > 1 and self.steps == tuning.PILOT_STEPS:
                self._adopt_polynomial()
            elif spent or full or (self.wait <= 0 and basis.size > (self.goal.k or 0)):
                verdict = self.run.group.once(self._verdict, self._outside())
                if verdict.status != "more":
                    return verdict
                if spent:
                    return verdict._replace(status="max_passes")
                self._go_on(verdict)
            self.run.step_done(self._progress(), self.snapshot)

    def _outside(self) -> float | None:
        """An estimate of ‖A‖²_F less the part in the basis, where subtracting will not do."""
        if self.probe is None:
            return None
        V, rest = self.basis.V[:, : self.basis.size], self.probe.copy()
        subtract(rest, V, self.A.cols.inner(V, rest))
        return float(np.mean(self.A.cols.dots(rest, rest)))

    def _verdict(self, outside: float | None) -> Verdict:
        basis = self.basis
        ritz = basis.ritz()
        if outside is None or basis.complete:
            whole = 0.0 if basis.complete else (self.A.norm or 0.0) ** 2
            outside = max(whole - float(ritz.s @ ritz.s), 0.0)
        k = self.goal.count(self.A, ritz.s, outside)
        status, excess = judge(basis, ritz, k, self.tol) if k else ("more", math.inf)
        k = k or min(basis.size, self.goal.most)
        keep = k if status != "more" else k + max(basis.block, (self.capacity - k) // 3)
        left = None if ritz.left is None else ritz.left[:, :keep]
        error = math.sqrt(outside + float(ritz.s[k:] @ ritz.s[k:]))
        return Verdict(
            status, k, excess, error, ritz._replace(right=ritz.right[:, :keep], left=left)
        )

    def _go_on(self, verdict: Verdict) -> None:
        basis, k = self.basis, verdict.k
        if basis.size + basis.width > self.capacity:
            if self.goal.k is None and 1.5 * k + 4 * basis.block > self.capacity:
                self._make_room(k)
            elif basis.polynomial.degree > 1 and verdict.ritz.diagonal[k - 1] <= 1:
                basis.polynomial = Polynomial()  # the cut was above σₖ²
                basis.start(self.run.random.gaussian(self.A.cols, basis.block))
            if basis.size + basis.width > self.capacity:
                basis.restart(verdict.ritz)
        # Wait until the residuals should be small enough, unless checks cost next to nothing.
        cost = tuning.steps_per_check(self.A, basis.size, basis.block, basis.polynomial.degree)
        step, excess = self.checked
        expected = math.inf
        if 1 < verdict.excess < excess < math.inf:
            rate = math.log(excess / verdict.excess) / (self.steps - step)
            expected = math.log(verdict.excess) / rate
        self.wait = int(min(0.7 * expected + 0.5, math.sqrt(16 * cost)))
        self.checked = self.steps, verdict.excess

    def _adopt_polynomial(self) -> None:
        """Fit a polynomial to the pilot steps, and start again on it from their best vectors."""
        basis, degree, self.degree = self.basis, self.degree, 1

        def fit() -> tuple[Polynomial, Array]:
            ritz = basis.ritz()
            start = ritz.right[: basis.block]
            fitted = tuning.fit_polynomial(
                self.A, ritz.diagonal, start, self.goal.k or 1, degree, self.tol
            )
            # The start block again, less what the pilot has found of it below the cut.
            taper = np.clip(ritz.diagonal / (fitted.cut or 1), 0, 1) ** 2
            return fitted, ritz.right * taper @ start.conj().T

        polynomial, coordinates = self.run.group.once(fit)
        if polynomial.degree > 1:
            basis.polynomial = polynomial
            basis.start(multiply(basis.V[:, : basis.size], coordinates))
            self.wait = math.ceil(1.4 * (self.goal.k or 1) / basis.block)

    def _progress(self) -> str:
        excess = self.checked[1]
        if excess == math.inf:
            return f"the basis has {self.basis.size} vectors"
        return f"residuals are {excess:.2g} times the tolerance"

    def snapshot(self) -> Snapshot:
        basis = self.basis
        right = {"V": basis.V[:, : basis.size + basis.width]}
        if self.probe is not None:
            right["probe"] = self.probe
        values = {name: getattr(self, name) for name in ("capacity", "steps", "wait", "degree")}
        values |= {name: getattr(basis, name) for name in _BASIS_STATE}
        values |= {"squared": isinstance(basis, Squared), "polynomial": astuple(basis.polynomial)}
        values["checked"] = [self.checked[0], min(self.checked[1], 1e300)]
        left = {} if isinstance(basis, Squared) else {"U": basis.U[:, : basis.size]}
        found = Snapshot(left, right, {"T": basis.T, "R": basis.R}, values)
        return found if self.A is self.run.A else found.transposed()

    def restore(self, saved: Snapshot) -> None:
        basis, values = self.basis, saved.values
        saved = saved if self.A is self.run.A else saved.transposed()
        self.capacity, self.steps = values["capacity"], values["steps"]
        self.wait, self.degree = values["wait"], values["degree"]
        self.checked = (values["checked"][0], values["checked"][1])
        for name in _BASIS_STATE:
            setattr(basis, name, values[name])
        basis.grow(self.capacity)
        basis.polynomial = Polynomial(*values["polynomial"])
        basis.T, basis.R, self.probe = saved.small["T"], saved.small["R"], saved.right.get("probe")
        basis.V[:, : basis.size + basis.width] = saved.right.pop("V")
        if "U" in saved.left:
            basis.U[:, : basis.size] = saved.left.pop("U")


_BASIS_STATE = ("block", "size", "width", "restarts", "recent")
