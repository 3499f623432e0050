"""A report in plain words."""

from distsvd.cli.output import plural, table
from distsvd.linalg.core import is_single
from distsvd.parallel.memory import format_size
from distsvd.solve.report import Report

# A fixed-budget triplet whose residual exceeds this fraction of its value is called poor.
_POOR = 1e-2
_SHOWN = 20


def _values(report: Report) -> str:
    rows = [["", "singular value", "cumulative", "residual/σ₁"]]
    captured = 0.0
    norm = report.frobenius_norm
    for index, value in enumerate(report.singular_values):
        captured += (value / (norm or 1)) ** 2 if norm else 0
        residual = f"{report.residuals[index]:.1e}" if report.residuals else "-"
        digits = 7 if is_single(report.dtype) else 10
        rows.append(
            [str(index + 1), f"{value:#.{digits}g}", f"{captured:.2%}" if norm else "-", residual]
        )
    if report.laplacian_eigenvalues is not None:
        rows[0].insert(2, "Laplacian's eigenvalue")
        for row, value in zip(rows[1:], report.laplacian_eigenvalues, strict=True):
            row.insert(2, f"{value:#.6g}")
    if report.k > _SHOWN:
        rows[_SHOWN - 4 : -4] = [["…", *[""] * (len(rows[0]) - 1)]]
    return table(rows, left=0)


def _against_values(report: Report) -> list[float]:
    """Each residual over its own value; zero at rounding level."""
    largest = report.singular_values[0]
    floor = 1e-5 if is_single(report.dtype) else 1e-13
    pairs = zip(report.residuals or [], report.singular_values, strict=False)
    return [r * largest / s if s and r > floor else float(r > floor) for r, s in pairs]


def is_poor(report: Report) -> bool:
    return report.converged is None and any(ratio > _POOR for ratio in _against_values(report))


def accuracy(report: Report) -> str:
    """In plain words, whether the result can be trusted."""
    if report.converged:
        tol = report.options.get("tol")
        level = f"within {tol:g} of its singular value, or " if tol else ""
        return f"Converged: every residual is {level}at rounding level."
    if report.converged is False:
        wrong = (
            "the target was missed"
            if report.stop_reason == "target"
            else "these values may be wrong"
        )
        return f"NOT CONVERGED: {wrong}."
    if report.residuals is None:
        return "Not assessed: the accuracy of these triplets is unknown. --assess measures it."
    ratios = _against_values(report)
    poor = sum(ratio > _POOR for ratio in ratios)
    if not poor:
        return f"Fixed budget: the residuals are at most {max(ratios):.1e} of their values."
    more = next((f"--{name}" for name in ("power", "oversample") if name in report.options), "-k")
    hint = "lower --epsilon" if "epsilon" in report.options else f"raise {more}"
    return (
        f"POOR ACCURACY: {poor} of {report.k} triplets have a residual above {_POOR:.0%} of their "
        f"value (the worst is {max(ratios):.0%}).\n"
        f"Use --method auto to run to a tolerance, or {hint}."
    )


def what_was_read(phrases: list[str]) -> str:
    return "Read " + "; ".join(phrases)


def summary(report: Report) -> str:
    kind = "PCA" if report.analysis == "pca" else "SVD"
    lines = [what_was_read(report.read)] if report.read else []
    lines += [
        f"{kind} of a {report.shape[0]}×{report.shape[1]} {report.dtype} matrix, "
        f"{'the smallest ' if report.which == 'smallest' else ''}k = {report.k}, "
        f"by {report.method} on {plural(report.processes, 'process')}",
        "",
        _values(report),
        "",
        accuracy(report),
    ]
    if report.variable_features is not None:
        lines.append(
            f"Variable features: {report.variable_features} of the {report.shape[1]} columns "
            "were chosen"
        )
    if report.threshold is not None:
        mark = " (estimated)" if report.threshold_is_estimate else ""
        above = sum(value > report.threshold for value in report.singular_values)
        lines.append(
            f"Threshold {report.threshold:.6g}{mark}, for noise of deviation {report.noise:.4g}: "
            f"{plural(above, 'value') if above else 'no value'} above it"
        )
    if report.relative_error is not None:
        mark = " (estimated)" if report.relative_error_is_estimate else ""
        line = f"Frobenius error {report.frobenius_error:.6g}, relative {report.relative_error:.6g}"
        spectral = report.spectral_error
        lines.append(
            line + mark + ("" if spectral is None else f"; spectral error about {spectral:.4g}")
        )
    resumed = f" ({report.resumed_passes} before the checkpoint)" if report.resumed_passes else ""
    lines.append(
        f"{report.seconds:.2f} s, {plural(report.passes, 'pass')}{resumed}"
        f"{' from disk' if report.out_of_core else ''}, {format_size(report.bytes_sent)} sent"
    )
    return "\n".join(lines)
