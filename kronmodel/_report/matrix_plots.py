"""Figures of a fitted correlation matrix."""

from collections.abc import Sequence
from itertools import product
from textwrap import fill
from typing import Any

import numpy as np

from .._core.algebra.arrays import Array
from .._core.limits import require_memory
from .._fitting.fit import Fit
from .._fitting.names import Names
from .canvas import BLUE, RED, label_levels, literal, open_frame, panels

_DIVERGING = "RdBu_r"


def _heatmap(ax: Any, matrix: Array, reach: float = 1, **options: Any) -> Any:
    """NaN shows as grey, since white is zero."""
    ax.set_facecolor("darkgrey")
    return ax.imshow(matrix, cmap=_DIVERGING, vmin=-reach, vmax=reach, **options)


def _loadings(ax: Any, fit: Fit, names: Names, position: int) -> None:
    """The columns' correlations with a common factor: the first factor down, the rest across."""
    matrix = fit.matrix
    values = (matrix.loadings[position] / np.sqrt(matrix.diagonal)).reshape(
        len(names.levels[0]), -1
    )
    _heatmap(ax, values, aspect="auto")
    across = [", ".join(cell) for cell in product(*names.levels[1:])]
    label_levels(ax, names.levels[0], across=across)
    ax.set_box_aspect(1)
    ax.set(title=f"Common factor {position + 1}", ylabel=literal(names.factors[0]))
    ax.set_xlabel(literal(", ".join(names.factors[1:])))


def _write_entries(ax: Any, matrix: Array) -> None:
    for (i, k), value in np.ndenumerate(matrix) if len(matrix) <= 10 else ():
        ax.text(
            k,
            i,
            "1" if i == k else f"{value:.2f}".replace("0.", ".").replace("nan", ""),
            ha="center",
            va="center",
            color="white" if abs(value) > 0.6 else "black",
            fontsize="medium" if len(matrix) <= 4 else "small" if len(matrix) <= 6 else "x-small",
        )


def _factor(ax: Any, matrix: Array, name: str, levels: Sequence[str]) -> Any:
    image = _heatmap(ax, matrix)
    ax.set_title(literal(fill(name, 24)))
    label_levels(ax, levels)
    _write_entries(ax, matrix)
    return image


def factors(fit: Fit, fig: Any, ax: Any) -> Any:
    matrices, count, names = fit.correlations(), fit.common_factors, Names(fit.problem.grid)
    side = 3.8 if max(map(len, matrices)) > 4 else 2.4
    axes = panels(fig, ax, len(matrices) + count, side, side)
    for position, panel in enumerate(axes[len(matrices) :]):
        _loadings(panel, fit, names, position)
    for own in zip(axes, matrices, names.factors, names.levels, strict=False):
        image = _factor(*own)
    axes[0].figure.colorbar(image, ax=axes, label="Correlation", shrink=0.8, aspect=25)
    return axes[0].figure


def _on_grid(ax: Any, matrix: Array, reach: float, fit: Fit, names: Names) -> Any:
    """An n x n matrix, with lines between the levels of the first factor."""
    image = _heatmap(ax, matrix, reach)
    width = fit.problem.layout.copies[0]
    edges = np.arange(width, len(matrix), width) - 0.5
    style = {"color": "black", "linewidth": 0.8 if len(edges) < 8 else 0.2}
    for edge in edges if len(edges) < 40 and width > 1 else ():
        ax.axhline(edge, **style)
        ax.axvline(edge, **style)
    label_levels(ax, names.levels[0], width)
    ax.set_xlabel(literal(names.factors[0]))
    return image


def _sample_and_fitted(fit: Fit, is_weighted: bool = False) -> tuple[Array, Array]:
    """The sample is NaN for a pair that no row has, where it would only repeat the fit."""
    size, residuals = fit.problem.panel.size, fit.residuals
    require_memory(10 * size**2, f"A figure of {size} columns", "Use overid_test()")
    sample = (residuals.matched if is_weighted else residuals.sample).correlation()
    if fit.problem.panel.n_missing:
        seen = fit.problem.grid.place(~fit.problem.panel.absent).astype(np.float32)
        sample = np.where(seen.T @ seen > 0, sample, np.nan)
    return sample, fit.identified(fit.matrix.correlation())


def beside_sample(fit: Fit, fig: Any, ax: Any) -> Any:
    problem, names = fit.problem, Names(fit.problem.grid)
    sample, fitted = _sample_and_fitted(fit, is_weighted=True)
    has_factors = not problem.specification.components and len(problem.grid.dims) > 1
    matrices = fit.correlations() if has_factors else []
    axes = panels(fig, ax, 2 + len(matrices), 3.0, 3.4)
    first = "Sample" + ", completed by the fit" * bool(problem.panel.n_missing)
    first += ",\noutliers weighted down" * (not fit.law.is_normal)
    for panel, matrix, title in zip(axes, (sample, fitted), (first, "Fitted"), strict=False):
        image = _on_grid(panel, matrix, 1, fit, names)
        panel.set_title(title)
        if not has_factors:
            _write_entries(panel, matrix)
    for panel, matrix, name, levels in zip(
        axes[2:], matrices, names.factors, names.levels, strict=False
    ):
        _factor(panel, matrix, f"Factor: {name}", levels)
    axes[0].figure.colorbar(image, ax=axes, label="Correlation", shrink=0.7, aspect=20, pad=0.02)
    return axes[0].figure


def _sample_against_fitted(ax: Any, sample: Array, fitted: Array, rmse: float) -> None:
    pairs = np.triu(~np.isnan(sample - fitted), 1)
    x, y = fitted[pairs], sample[pairs]
    low, high = min(x.min(), y.min()) - 0.05, max(x.max(), y.max()) + 0.05
    if len(x) <= 2000:
        ax.scatter(x, y, s=12, color=BLUE, alpha=0.6, linewidths=0)
    else:
        ax.hexbin(x, y, gridsize=70, bins="log", mincnt=1, extent=(low, high) * 2, linewidths=0.1)
    ax.plot([low, high], [low, high], color=RED, linewidth=1)
    ax.set(xlim=(low, high), ylim=(low, high), xlabel="Fitted", ylabel="Sample")
    ax.set_title(f"Correlations (RMSE {rmse:.3f})")


def _residual_map(ax: Any, residual: Array, fit: Fit, names: Names) -> None:
    reach = max(np.nanquantile(np.abs(residual), 0.999), 1e-3)
    image = _on_grid(ax, residual, reach, fit, names)
    ax.set_title("Sample minus fitted")
    ax.figure.colorbar(image, cax=ax.inset_axes([1.03, 0, 0.04, 1]))


def _marchenko_pastur_quantiles(size: int, dof: int) -> Array:
    """Where the nonzero eigenvalues of the sample covariance of white noise lie, largest first."""
    ratio, count = size / dof, min(size, dof)
    angles = (np.arange(4000) + 0.5) * np.pi / 4000
    values = 1 + ratio + 2 * np.sqrt(ratio) * np.cos(angles)
    mass = np.cumsum(np.sin(angles) ** 2 / values)
    return np.interp((np.arange(count) + 0.5) / count, mass / mass[-1], values)


def _whitened_eigenvalues(ax: Any, fit: Fit) -> None:
    sample = fit.residuals.matched
    white = fit.matrix.whiten(sample.real.root * np.sqrt(sample.variances))
    expected = _marchenko_pastur_quantiles(sample.real.size, sample.dof)
    values = np.linalg.svd(white, compute_uv=False)[: len(expected)] ** 2 * sample.nobs / sample.dof
    values = values[values > 1e-10]
    size = 4 if len(values) <= 60 else 2
    ax.plot(np.arange(1, len(values) + 1), values, "o", color=BLUE, markersize=size, label="Sample")
    ax.plot(
        np.arange(1, len(expected) + 1), expected, color=RED, linewidth=1, label="Marchenko-Pastur"
    )
    if values[0] > 30 * values[-1]:
        ax.set_yscale("log")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(title="Whitened eigenvalues", xlabel="Rank")
    ax.legend(frameon=False)


def diagnostics(fit: Fit, fig: Any, ax: Any) -> Any:
    (sample, fitted), names = _sample_and_fitted(fit), Names(fit.problem.grid)
    axes = panels(fig, ax, 3, 3.8, 3.7)
    _sample_against_fitted(axes[0], sample, fitted, fit.rmse)
    _residual_map(axes[1], sample - fitted, fit, names)
    _whitened_eigenvalues(axes[2], fit)
    for panel in axes[::2]:
        panel.set_box_aspect(1)
        open_frame(panel)
    return axes[0].figure
