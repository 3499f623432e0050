"""One request for a decomposition, and the declarations of its options."""

import functools
import math
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from distsvd import _options as options
from distsvd._base import DType, InputError, Path
from distsvd._options import at_least, fraction, option, positive, switch
from distsvd.methods import METHODS, TOLERANCE
from distsvd.methods.convergence.criterion import StoppingCriterion, default_tol
from distsvd.parallel.group import Group
from distsvd.parallel.memory import parse_size
from distsvd.prepare import STEPS
from distsvd.prepare.own_step import Placed
from distsvd.read.paths import expand
from distsvd.write import results

NAMED_WEIGHTS = ("coslat", "volume")  # each stands for a rule, unless a file has that name
SIZE = "size (one of)"
METHOD_OPTIONS = tuple(dict.fromkeys(n for method in METHODS.values() for n in method.defaults))


def _energy(name: str, value: object) -> float:
    return fraction(f"{name} (a fraction, such as 0.95)", value, closed=True)


def _frequency(name: str, value: object) -> float:
    if isinstance(value, numbers.Real) and 0 <= float(value) <= 0.5:
        return float(value)
    raise InputError(f"{name} must be a frequency from 0 to 0.5, such as 0.01, not {value!r}")


@dataclass
class Job:
    """The options of the steps are declared with them, and their values are in `preparation`.

    That also has the user's own steps, if there are any, under "steps".
    """

    k: int | str | None = option(
        None,
        SIZE,
        "how many triplets or components, or auto: those above the noise",
        kind='int or "auto"',
        doc="""
            The number of singular triplets, or of components, from 1 to min(m, n). "auto" keeps
            those above the noise, by the threshold of Gavish and Donoho, and at least one. Give
            exactly one of `k`, `energy` and `max_error`.
        """,
    )
    energy: float | None = option(
        None,
        SIZE,
        "the fewest that hold this much of ‖A‖²_F, as 0.99",
        "FRACTION",
        check=_energy,
        kind="float",
        doc="""
            Keep the fewest triplets that hold this fraction of the prepared matrix's sum of
            squares. It is above 0 and at most 1, such as 0.99.
        """,
    )
    max_error: float | None = option(
        None,
        SIZE,
        "the fewest with this relative Frobenius error",
        "RELATIVE",
        check=fraction,
        kind="float",
        doc="""
            Keep the fewest triplets that leave at most this relative error in the Frobenius norm.
            It is between 0 and 1.
        """,
    )
    noise: float | None = option(
        None,
        SIZE,
        "with k auto: the prepared entries' noise (default: estimated)",
        "SIGMA",
        check=positive,
        kind="float",
        doc="""
            With ``k="auto"``, the standard deviation of the noise in the prepared entries. By
            default it is estimated from the median singular value.
        """,
    )
    which: str = option(
        "largest",
        "method",
        "which k triplets; the smallest also come in descending order",
        choices=("largest", "smallest"),
        doc="""
            The end of the spectrum to find. The smallest values also come in descending order. They
            need an integer `k`, and a method that runs to a tolerance or "exact".
        """,
    )
    start: str | object = option(
        None,
        "method",
        "a result, or right vectors, as a first guess; it changes only the time",
        "DIR",
        kind="Result, path or array_like",
        doc="""
            A first guess at the right singular vectors: an earlier result, its directory, or an n×j
            array with the likeliest vectors first, whole or split by rows. A wrong guess costs only
            time. Only the methods "auto" and "lanczos" take one.
        """,
    )
    method: str = option(
        "auto",
        "method",
        f"auto, which runs to tol the cheapest way, or {', '.join(METHODS)}",
        "NAME",
        check=lambda name, value: options.choice(name, value, ("auto", *METHODS)),
        kind="str",
        doc="""
            The algorithm. An option that it does not use is refused.

            - "auto" picks whichever of the next four it expects to be cheapest.
            - "lanczos", "davidson" and "gram" run until the residuals meet `tol`.
            - "exact" factors the whole matrix, and is accurate to rounding level.
            - "rsvd", "lu-power", "sor", "block-krylov", "block-power" and "deflation" are
              randomized methods that make a fixed number of passes over the matrix.
            - "sketchy", "single-pass" and "tsr" are randomized methods that make one pass.

            The randomized methods need an integer `k`, and promise no accuracy.
        """,
    )
    tol: float | None = option(
        None,
        "method",
        "residuals must reach tol·σ (default 1e-6; float32 1e-4)",
        check=fraction,
        kind="float",
        doc="""
            The run has converged when the residual of each triplet, the larger of ‖Av − σu‖ and
            ‖Aᴴu − σv‖, is at most `tol` times its σ or at rounding level, and no value was passed
            over. The default is 1e-6, or 1e-4 in single precision. It is for the methods "auto",
            "lanczos", "davidson" and "gram".
        """,
    )
    max_passes: int | None = option(
        None,
        "method",
        "give up after so many",
        "N",
        check=at_least(1),
        kind="int",
        doc="""
            The number of passes over the matrix after which a method that runs to `tol` gives up.
            The default is 50,000.
        """,
    )
    block: int | None = option(
        None,
        "method",
        "lanczos: vectors a step, 2 up",
        "B",
        check=at_least(2),
        kind="int",
        doc="""
            For "lanczos", the number of vectors in each step, at least 2. By default it is chosen
            from `k` and from the matrix's shape and sparsity.
        """,
    )
    oversample: int | None = option(
        None,
        "method",
        "columns beyond k",
        "P",
        check=at_least(0),
        kind="int",
        doc="""
            For every randomized method but "sketchy", the number of random vectors beyond `k`. The
            default is 10 for "rsvd", "lu-power" and "sor", k + 10 for "single-pass" and "tsr", and
            0 for the others.
        """,
    )
    power: int | None = option(
        None,
        "method",
        "power steps (default 2)",
        "Q",
        check=at_least(0),
        kind="int",
        doc="""
            For "rsvd", "lu-power" and "sor", the number of power steps. Each costs two more passes
            and improves the accuracy. The default is 2.
        """,
    )
    epsilon: float | None = option(
        None,
        "method",
        "deflation, block-power, block-krylov (default 0.5)",
        check=positive,
        kind="float",
        doc="""
            For "block-krylov", "block-power" and "deflation", the ε that sets the number of steps.
            The block methods aim at an error within 1 + ε times the best. The default is 0.5.
        """,
    )
    core: str | None = option(
        None,
        "method",
        "sor: exact or estimated; single-pass: joint or best",
        kind="str",
        doc="""
            How the small core matrix is found. For "sor" it is "exact", the default, or
            "estimated", which saves a pass. For "single-pass" it is "joint", the default, or
            "best".
        """,
    )
    seed: int = option(
        0,
        "method",
        "of the random vectors, which the number of processes does not change",
        check=at_least(0),
        kind="int",
        doc="The seed of the random vectors. They are the same on any number of processes.",
    )
    maf: float | None = option(
        None,
        "genotypes",
        "leave out variants with a rarer allele",
        "FREQUENCY",
        check=_frequency,
        kind="float",
        doc="""
            For genotypes, leave out the variants whose minor allele frequency is below this number,
            which is from 0 to 0.5.
        """,
    )
    positive_at: str | Mapping[str, object] | None = option(
        None,
        "signs and scores",
        "make each mode positive at lat=65,lon=-20, or at a label",
        "PLACE",
        kind="str or dict",
        doc="""
            Give every mode a positive sign at this place, such as "lat=65,lon=-20", ``{"lat": 65,
            "lon": -20}``, "row=0" or a label. By default, the first entry in each row of Vh that is
            within 0.1% of the largest magnitude is made positive.
        """,
    )
    negative_at: str | Mapping[str, object] | None = option(
        None,
        "signs and scores",
        "make each mode negative there",
        "PLACE",
        kind="str or dict",
        doc="The same for a negative sign. Give at most one of the two.",
    )
    whiten: bool = option(
        False,
        "signs and scores",
        "divide each column of scores by its deviation",
        check=switch,
        kind="bool",
        doc="""
            Whether to divide each column of the scores by its sample standard deviation. U, s and
            Vh do not change.
        """,
    )
    unit_scores: bool = option(
        False,
        "signs and scores",
        "then give each row of scores the length 1",
        check=switch,
        kind="bool",
        doc="""
            Whether to give each row of the scores the length 1, after any whitening, so that the
            product of two rows is their cosine.
        """,
    )
    replicate: bool = option(
        True,
        None,
        "if False, Vh is None and V is held only as V_local",
        kind="bool",
        doc="""
            Whether every process gets the whole of Vh. If False, ``Vh`` is None, and each process
            has only its share of V, as ``V_local``.
        """,
    )
    assess: bool | None = option(
        None,
        "output",
        "report residuals (default: yes, but for one pass on disk)",
        kind="bool",
        doc="""
            Whether to measure the residuals for the report. By default they are measured, except
            after a one-pass method on a matrix that stays on disk.
        """,
    )
    estimate: bool = option(
        False,
        "output",
        "estimate the spectral error sharply (more passes)",
        kind="bool",
        doc="Whether to make further passes for a sharp estimate of ``report.spectral_error``.",
    )
    memory: str | int | None = option(
        None,
        None,
        "a budget per process for the working blocks; the default is that of load",
        kind="str or int",
        doc="""
            A budget for each process's working blocks, in bytes or as text such as "2G". The
            default is the budget that was given to `load`, if any.
        """,
    )
    checkpoint: Path | None = option(
        None,
        "checkpoints",
        "save the iteration in this directory, and resume from it",
        "DIR",
        kind="path",
        doc="""
            A directory in which the iteration is saved from time to time. The same call resumes
            from it. "exact" and the one-pass methods have no checkpoints.
        """,
    )
    checkpoint_every: float | None = option(
        None,
        "checkpoints",
        "default 600",
        "SECONDS",
        check=functools.partial(positive, or_zero=True),
        kind="float",
        doc="The seconds between two checkpoints. The default is 600.",
    )
    analysis: str = "svd"
    preparation: dict[str, object] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, values: Mapping[str, object], analysis: str = "svd") -> "Job":
        """From any of its own options and the steps'. Other names are ignored."""
        steps = options.declared(*STEPS).items()
        preparation = {name: values.get(name, entry.default) for name, (entry, _) in steps}
        preparation["steps"] = values.get("steps")
        return replace(options.filled(cls, values), analysis=analysis, preparation=preparation)

    def check(self) -> None:
        """Local: raise for what is wrong whatever the matrix."""
        if sum(size is not None for size in (self.k, self.energy, self.max_error)) != 1:
            raise InputError("give exactly one of `k`, `energy` and `max_error`")
        options.check_values(self)
        self._check_size()
        for step in (options.filled(kind, self.preparation) for kind in STEPS):
            self.preparation |= options.checked_values(step)
        if self.preparation["clip"] is not None and not self.preparation["scale"]:
            raise InputError("`clip` counts in deviations, so it needs `scale=True` too")
        if self.positive_at is not None and self.negative_at is not None:
            raise InputError("give only one of `positive_at` and `negative_at`")
        if self.analysis == "pca":
            self._centre_columns()
        if self.memory is not None:
            parse_size(self.memory)
        self._check_method()
        if self.checkpoint_every is not None and self.checkpoint is None:
            raise InputError("`checkpoint_every` needs a directory: give `checkpoint` too")
        if self.checkpoint is not None and (self.one_pass or self.method == "exact"):
            raise InputError(f"method {self.method!r} makes one pass, so it has no checkpoints")

    def files(self) -> list[str]:
        """Local: the file of weights, if there is one, without the NAME of FILE:NAME."""
        weights = self.preparation["weights"]
        if not isinstance(weights, str | os.PathLike):
            return []
        given = os.path.expanduser(weights)
        if given in NAMED_WEIGHTS and not os.path.isfile(given):
            return []
        path = given.rpartition(":")[0]
        return [path if os.path.exists(path) and not os.path.exists(given) else given]

    def check_files(self) -> None:
        """Local: raise if a file that an option names is missing, or a start is no result."""
        expand(self.files())
        if isinstance(self.start, str | os.PathLike):
            results.read_right_vectors(self.start, Group.alone())

    def _check_size(self) -> None:
        if isinstance(self.k, str) and not self.finds_k:
            raise InputError(f"k must be an integer or 'auto', not {self.k!r}")
        if self.noise is not None and not self.finds_k:
            raise InputError(
                "noise only sets the threshold of an automatic k. Add `k='auto'`, or drop it."
            )
        if self.which == "smallest" and (self.k is None or self.finds_k):
            raise InputError("which='smallest' needs a number of triplets: give `k`.")

    def _centre_columns(self) -> None:
        if self.preparation["center"] == "rows":
            raise InputError(
                "pca removes column means. For row means use svd with `center='rows'`."
            )
        if self.preparation["center"] is None:
            self.notes = ["pca always removes the column means; svd leaves them in"]
        self.preparation["center"] = "columns"

    def _check_method(self) -> None:
        method = METHODS.get(self.method)
        if (self.k is None or self.finds_k) and method and not method.adaptive:
            raise InputError(
                f"method {self.method!r} needs k. For energy, max_error or k='auto' use the method "
                "auto, lanczos, davidson, gram or exact."
            )
        if self.which == "smallest" and method and not method.adaptive:
            raise InputError(
                f"method {self.method!r} finds only the largest values. For the smallest use auto, "
                "lanczos, davidson, gram or exact."
            )
        if self.start is not None and self.method not in ("auto", "lanczos"):
            raise InputError(
                f"method {self.method!r} does not use `start`. Leave it out, or choose a method "
                "that does: auto, lanczos."
            )
        for name in self.given():
            if name not in (method.defaults if method else TOLERANCE):
                users = ", ".join(key for key, entry in METHODS.items() if name in entry.defaults)
                raise InputError(
                    f"method {self.method!r} does not use `{name}`. Leave it out, or choose a "
                    f"method that does: {users}."
                )
        if method and self.core is not None:
            options.choice("core", self.core, method.cores)

    def given(self) -> dict[str, object]:
        """The method's options that the user set."""
        return {n: getattr(self, n) for n in METHOD_OPTIONS if getattr(self, n) is not None}

    def options_for(self, method: str, criterion: StoppingCriterion) -> dict[str, object]:
        """Every option of the method that runs."""
        defaults = METHODS[method].defaults
        derived = {
            "tol": criterion.tol,
            "max_passes": criterion.max_passes,
            "oversample": (criterion.k or 0) + 10,
        }
        values = derived | {n: v for n, v in defaults.items() if v is not None} | self.given()
        return {name: values[name] for name in defaults if name in values}

    @property
    def finds_k(self) -> bool:
        return isinstance(self.k, str) and self.k == "auto"

    @property
    def one_pass(self) -> bool:
        return self.method in METHODS and METHODS[self.method].one_pass

    def criterion(self, shape: tuple[int, int], dtype: DType, usable: int) -> StoppingCriterion:
        """`usable` counts the rows that are neither missing nor weightless."""
        m, n = not_empty(shape)
        if not usable:
            raise InputError(
                "every row is missing or has zero weight, so there is nothing to decompose. If one "
                "column is empty, leave it out with `drop_columns`, or give `missing='mean'`."
            )
        criterion = StoppingCriterion(max_k=min(usable, n), tol=self.tol or default_tol(dtype))
        criterion = replace(criterion, max_passes=self.max_passes or criterion.max_passes)
        if self.finds_k:
            return criterion  # whose threshold comes from the prepared matrix
        if self.k is not None:
            reason = f" for this {m}×{n} matrix"
            if usable < m:
                reason += f" with {usable} usable rows"
            k = options.integer("k", self.k, 1, criterion.max_k, reason)
            return replace(
                criterion, k=k, smallest=self.which == "smallest" and k < criterion.max_k
            )
        error = self.max_error or math.sqrt(1 - (self.energy or 0))
        return replace(criterion, error=error, is_energy=self.energy is not None)

    def facts(self) -> dict[str, object]:
        """What the processes must agree on, in a form whose text shows it."""
        values = options.values_of(self) | self.preparation | {"analysis": self.analysis}
        values["checkpoint"] = self.checkpoint and os.fspath(self.checkpoint)
        values["start"] = self.start is not None
        if placed := cast(Sequence[Placed], values.get("steps")):
            values["steps"] = [
                f"{p.record.step} after {p.record.after or 'reading'}" for p in placed
            ]
        values["weights"] = values.get("weights") is not None
        return {name: v.item() if isinstance(v, np.generic) else v for name, v in values.items()}

    def problem(self) -> dict[str, object]:
        """What a checkpoint belongs to. `max_passes` and `start` are free to change."""
        groups = SIZE, "method", "preparation", "fields", "genotypes", "graphs"
        own = [n for n, (_, o) in options.declared(Job).items() if o.group in groups]
        facts = self.facts()
        if self.which == "smallest":  # a checkpoint from before `which` has only k to differ in
            facts["k"] = f"the smallest {facts['k']}"
        return {n: facts[n] for n in (*own, *self.preparation) if n not in (*TOLERANCE, "start")}


def not_empty(shape: tuple[int, int]) -> tuple[int, int]:
    if 0 in shape:
        raise InputError(
            f"the matrix is empty ({shape[0]}×{shape[1]}): k must be from 1 to min(m, n), "
            "which is 0"
        )
    return shape
