"""The singular values, and the comparison of methods."""

import math
from typing import TYPE_CHECKING

import numpy as np

from distsvd._base import Array, InputError
from distsvd.api.result import Result
from distsvd.plots.canvas import BLUE, new_figure, without_box
from distsvd.plots.sides import has_snapshots, is_graph, is_on_a_map
from distsvd.solve.compare import Entry
from distsvd.write.exports.dataset import north_errors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NORTH = "North's sampling error"


def _by_index(values: Array, label: str, scale: str = "linear") -> "Figure":
    axes = (figure := new_figure(5.5, 3.6)).subplots()
    axes.plot(np.arange(1, len(values) + 1), values, "o-", markersize=4, color=BLUE)
    axes.set(xlabel="index", ylabel=label, yscale=scale)
    axes.locator_params("x", integer=True)
    axes.grid(alpha=0.3)
    without_box(axes)
    return figure


def spectrum(result: Result) -> "Figure":
    """Draw the singular values, or for a graph its Laplacian's eigenvalues. The call is local.

    For centred data and for snapshots, bars show the sampling errors of North et al., which take
    the samples to be independent.

    Parameters
    ----------
    result : Result
        A whole result, from one process or from `distsvd.load_result`.

    Returns
    -------
    matplotlib.figure.Figure
        The picture, which is neither shown nor saved.

    Raises
    ------
    InputError
        If Matplotlib is not installed.

    References
    ----------
    North, G. R., Bell, T. L., Cahalan, R. F. and Moeng, F. J. (1982). "Sampling errors in the
    estimation of empirical orthogonal functions."

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd import plots, svd
    >>> result = svd(np.random.default_rng(0).standard_normal((30, 20)), 4, center="rows")
    >>> plots.spectrum(result).axes[0].get_ylabel()
    'singular value'
    """
    s = result.s
    report = result.report
    if is_graph(result):
        return _by_index(2 - s, "eigenvalue of the normalised Laplacian")
    figure = _by_index(s, "singular value", "log" if s[0] > 10 * s[-1] else "linear")
    if report.center or has_snapshots(result):
        fractions, errors = north_errors(report.to_dict() | {"frobenius_norm": s[0] or 1})
        share = errors[0] / (fractions[0] or 1)  # of a square
        bars = np.outer([1 - math.sqrt(max(1 - share, 0)), math.sqrt(1 + share) - 1], s)
        figure.axes[0].errorbar(
            np.arange(1, len(s) + 1), s, bars, fmt="none", label=_NORTH, color=BLUE
        )
        figure.axes[0].legend(frameon=False, fontsize=8)
    return figure


def _sum_of_squares(result: Result) -> str:
    """What the field calls it."""
    return "variance" if result.report.analysis == "pca" or is_on_a_map(result) else "energy"


def variance(result: Result) -> "Figure":
    """Draw each mode's share of the sum of squares. The call is local.

    For snapshots, bars show the sampling errors of North et al.

    Parameters
    ----------
    result : Result
        A whole result, from one process or from `distsvd.load_result`.

    Returns
    -------
    matplotlib.figure.Figure
        The picture, which is neither shown nor saved.

    Raises
    ------
    InputError
        If the total is unknown or zero, or Matplotlib is not installed.

    References
    ----------
    North, G. R., Bell, T. L., Cahalan, R. F. and Moeng, F. J. (1982). "Sampling errors in the
    estimation of empirical orthogonal functions."

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd import plots, svd
    >>> result = svd(np.random.default_rng(0).standard_normal((30, 20)), 4, center="rows")
    >>> plots.variance(result).axes[0].get_ylabel()
    'share of the energy (%)'
    """
    if not result.report.frobenius_norm:
        raise InputError("the total variance is unknown or zero. Draw the spectrum instead.")
    fractions, errors = north_errors(result.report.to_dict())
    figure = _by_index(100 * fractions, f"share of the {_sum_of_squares(result)} (%)")
    axes = figure.axes[0]
    if has_snapshots(result):
        numbers = np.arange(1, len(fractions) + 1)
        axes.errorbar(
            numbers, 100 * fractions, 100 * errors, fmt="none", color=BLUE, capsize=3, label=_NORTH
        )
        axes.legend(frameon=False, fontsize=8)
    axes.set_xlabel("component" if result.report.analysis == "pca" else "mode")
    axes.set_ylim(bottom=0)
    return figure


def energy(result: Result) -> "Figure":
    """Draw the share of the sum of squares that the first modes hold. The call is local.

    If the total is unknown, the shares are of the k modes together.

    Parameters
    ----------
    result : Result
        A whole result, from one process or from `distsvd.load_result`.

    Returns
    -------
    matplotlib.figure.Figure
        The picture, which is neither shown nor saved.

    Raises
    ------
    InputError
        If Matplotlib is not installed.

    Examples
    --------
    >>> import numpy as np
    >>> from distsvd import plots, svd
    >>> result = svd(np.random.default_rng(0).standard_normal((30, 20)), 4, center="rows")
    >>> plots.energy(result).axes[0].get_ylabel()
    'cumulative energy (%)'
    """
    norm = result.report.frobenius_norm
    label = f"cumulative {_sum_of_squares(result)} (%{'' if norm else ' of these k'})"
    shares = (result.s / (norm or math.hypot(*result.s) or 1)) ** 2
    return _by_index(100 * np.cumsum(shares), label)


def comparison(entries: list[Entry]) -> "Figure":
    """Draw each method's errors, time and memory, as ``distsvd compare`` does. The call is local.

    Parameters
    ----------
    entries : list
        A record for each method, with the attributes ``name``, ``frobenius_ratio`` and
        ``spectral_ratio`` (its errors over the best), ``seconds``, ``peak_memory`` (in bytes) and
        ``skipped``. A record whose ``skipped`` gives a reason is left out.

    Returns
    -------
    matplotlib.figure.Figure
        The picture, which is neither shown nor saved.

    Raises
    ------
    InputError
        If Matplotlib is not installed.

    Examples
    --------
    >>> from types import SimpleNamespace
    >>> from distsvd import plots
    >>> errors = {"frobenius_ratio": 1.1, "spectral_ratio": 1.2}
    >>> entry = SimpleNamespace(name="rsvd", seconds=2.0, peak_memory=10**6, skipped=None, **errors)
    >>> len(plots.comparison([entry]).axes)
    4
    """
    ran = [entry for entry in entries if not entry.skipped][::-1]
    names = [entry.name for entry in ran]
    panels = {
        "Frobenius error / best": [entry.frobenius_ratio or math.nan for entry in ran],
        "spectral error / best": [entry.spectral_ratio or math.nan for entry in ran],
        "seconds": [entry.seconds for entry in ran],
        "peak MiB per process": [(entry.peak_memory or 1) / 2**20 for entry in ran],
    }
    figure = new_figure(11, 0.3 * len(ran) + 1)
    for axes, (label, values) in zip(
        figure.subplots(1, 4, sharey=True), panels.items(), strict=True
    ):
        axes.plot(values, names, "o")
        spread = np.array(values, float)
        axes.set(xlabel=label, xscale="log" if spread.max() > 10 * spread.min() else "linear")
        axes.grid(alpha=0.3)
    return figure
