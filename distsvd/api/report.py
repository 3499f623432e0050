"""The evidence that goes with a result."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any

from distsvd._version import __version__
from distsvd.io.results import FORMAT_VERSION


@dataclass(kw_only=True)
class Report:
    """The fields of `report.json`, the same on every process. docs/results.md explains each."""

    format_version: int = FORMAT_VERSION
    version: str = __version__
    analysis: str = "svd"
    shape: tuple[int, int]
    dtype: str
    k: int
    processes: int
    method: str
    options: dict[str, Any] = field(default_factory=dict)
    seed: int
    center: str | None = None
    scale: bool = False
    weighted: bool = False
    masked_rows: int = 0
    row_shape: tuple[int, ...] | None = None
    column_shape: tuple[int, ...] | None = None

    singular_values: list[float]
    explained_variance: list[float] | None = None
    explained_variance_ratio: list[float] | None = None
    residuals: list[float] | None = None
    converged: bool | None = None
    stop_reason: str
    energy: float | None = None
    relative_error: float | None = None
    relative_error_is_estimate: bool = False
    frobenius_error: float | None = None
    frobenius_norm: float | None = None
    frobenius_norm_is_estimate: bool = False
    spectral_error: float | None = None
    spectral_bound: float | None = None

    products: int = 0
    passes: int = 0
    resumed_passes: int = 0
    validation_products: int = 0
    validation_passes: int = 0
    assessment_products: int = 0
    assessment_passes: int = 0
    collectives: int = 0
    messages: int = 0
    bytes_sent: int = 0
    seconds: float = 0.0
    read_seconds: float | None = None
    write_seconds: float | None = None
    threads: int = 1
    kernels: str = "blas"
    out_of_core: bool = False
    notes: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """The report as plain values, ready for `json.dumps`."""
        return asdict(self)

    @classmethod
    def _from_dict(cls, saved: dict[str, Any]) -> "Report":
        known: dict[str, Any] = {
            item.name: saved[item.name] for item in fields(cls) if item.name in saved
        }
        shapes: dict[str, Any] = {
            name: tuple(v) for name, v in known.items() if name.endswith("shape") and v
        }
        return cls(**(known | shapes))
