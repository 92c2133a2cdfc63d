"""Figures. matplotlib is imported only when one is drawn."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array
from .._core.limits import require_memory
from .._fitting.fit import Fit
from .._fitting.names import Names
from .._messages import missing_extra

BLUE, RED = "#2166ac", "#b2182b"
_DIVERGING = "RdBu_r"
#: The place of a legend that covers nothing.
BESIDE = {"loc": "upper left", "bbox_to_anchor": (1, 1)}


def _figure(fig: Any, width: float, height: float) -> Any:
    if fig is not None:
        return fig
    try:
        from matplotlib import pyplot
    except ImportError:
        raise missing_extra("matplotlib", "plot") from None
    return pyplot.figure(figsize=(width, height), layout="constrained")


def _axes(ax: Any, width: float, height: float) -> Any:
    return _figure(None, width, height).add_subplot() if ax is None else ax


def panels(fig: Any, ax: Any, count: int, width: float, height: float) -> list[Any]:
    """The caller's axes, or new ones, at most four to a row."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if fig is not None or len(axes) != count:
            raise ValueError(f"Pass either fig, or in ax one axes for each of the {count} panels.")
        return axes
    columns = min(count, 4)
    rows = -(-count // columns)
    fig = _figure(fig, width * columns + 0.6, height * rows)
    return [fig.add_subplot(rows, columns, j + 1) for j in range(count)]


def literal(text: Any) -> str:
    return str(text).replace("$", r"\$")


def open_frame(ax: Any) -> None:
    ax.spines[["top", "right"]].set_visible(False)


def _ticks(labels: Sequence[str], places: Array) -> tuple[Array, list[str]]:
    """Of at most 16 levels."""
    shown = range(0, len(labels), 1 if len(labels) <= 16 else -(-len(labels) // 10))
    return places[shown], [literal(labels[j]) for j in shown]


def label_across(ax: Any, labels: Sequence[str], places: Array) -> None:
    places, texts = _ticks(labels, places)
    slanted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    crowded = max(map(len, texts)) * len(texts) > 28
    ax.set_xticks(places, texts, fontsize="small", **(slanted if crowded else {}))


def _label_levels(
    ax: Any, labels: Sequence[str], width: int = 1, across: Sequence[str] | None = None
) -> None:
    """Each stands at the middle of its `width` cells."""
    places = (np.arange(max(len(labels), len(across or ()))) + 0.5) * width - 0.5
    label_across(ax, across or labels, places)
    ax.set_yticks(*_ticks(labels, places), fontsize="small")
    ax.tick_params(length=0)


def _loadings(ax: Any, fit: Fit, names: Names, position: int) -> None:
    """The columns' correlations with a common factor: the first factor down, the rest across."""
    matrix = fit.matrix
    values = (matrix.loadings[position] / np.sqrt(matrix.diagonal)).reshape(
        len(names.levels[0]), -1
    )
    ax.imshow(values, cmap=_DIVERGING, vmin=-1, vmax=1, aspect="auto")
    across = [", ".join(cell) for cell in product(*names.levels[1:])]
    _label_levels(ax, names.levels[0], across=across)
    ax.set_box_aspect(1)
    ax.set(title=f"Common factor {position + 1}", ylabel=literal(names.factors[0]))
    ax.set_xlabel(literal(", ".join(names.factors[1:])))


def factors(fit: Fit, fig: Any, ax: Any) -> Any:
    matrices, count, names = fit.correlations(), fit.common_factors, Names(fit.problem.grid)
    side = 3.8 if max(map(len, matrices)) > 4 else 2.4
    axes = panels(fig, ax, len(matrices) + count, side, side)
    for position, panel in enumerate(axes[len(matrices) :]):
        _loadings(panel, fit, names, position)
    for panel, matrix, name, levels in zip(
        axes, matrices, names.factors, names.levels, strict=False
    ):
        image = panel.imshow(matrix, cmap=_DIVERGING, vmin=-1, vmax=1)
        panel.set_title(literal(name))
        _label_levels(panel, levels)
        for (i, k), value in np.ndenumerate(matrix) if len(matrix) <= 10 else ():
            panel.text(
                k,
                i,
                "1" if i == k else f"{value:.2f}".replace("0.", "."),
                ha="center",
                va="center",
                color="white" if abs(value) > 0.6 else "black",
                fontsize="medium" if len(matrix) <= 4 else "small",
            )
    axes[0].figure.colorbar(image, ax=axes, label="Correlation", shrink=0.8, aspect=25)
    return axes[0].figure


def _sample_against_fitted(ax: Any, sample: Array, fitted: Array, rmse: float) -> None:
    pairs = np.triu_indices(len(sample), 1)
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
    reach = max(np.quantile(np.abs(residual), 0.999), 1e-3)
    image = ax.imshow(residual, cmap=_DIVERGING, vmin=-reach, vmax=reach)
    width = fit.problem.layout.copies[0]
    edges = np.arange(width, len(residual), width) - 0.5
    style = {"color": "black", "linewidth": 0.8 if len(edges) < 12 else 0.2}
    for edge in edges if len(edges) < 40 else ():
        ax.axhline(edge, **style)
        ax.axvline(edge, **style)
    _label_levels(ax, names.levels[0], width)
    ax.set(title="Sample minus fitted", xlabel=literal(names.factors[0]))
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
    size, names = fit.problem.panel.size, Names(fit.problem.grid)
    require_memory(10 * size**2, f"The diagnostics of {size} columns", "Use overid_test()")
    sample, fitted = fit.residuals.sample.correlation(), fit.matrix.correlation()
    axes = panels(fig, ax, 3, 3.8, 3.7)
    _sample_against_fitted(axes[0], sample, fitted, fit.rmse)
    _residual_map(axes[1], sample - fitted, fit, names)
    _whitened_eigenvalues(axes[2], fit)
    for panel in axes[::2]:
        panel.set_box_aspect(1)
        open_frame(panel)
    return axes[0].figure


def ranking(
    candidates: pd.Series, references: pd.Series, ic: str, ax: Any, errors: Any = None
) -> Any:
    rows = pd.concat([candidates, references])
    ax = _axes(ax, 6, 1 + 0.25 * len(rows))
    colours = [RED] + [BLUE] * (len(candidates) - 1) + ["grey"] * len(references)
    places = np.arange(len(rows)) + 0.5 * (np.arange(len(rows)) >= len(candidates))
    ends = (0, rows) if errors is None else (rows - 2 * errors, rows + 2 * errors)
    ax.hlines(places, *map(np.asarray, ends), color=colours, linewidth=1)
    ax.scatter(rows.to_numpy(), places, color=colours, s=24, zorder=3)
    ax.axvline(0, color="black", linewidth=0.8)
    if 0 < 10 * candidates.max() < rows.abs().max():
        # Far references would squash the candidates, so the scale turns logarithmic past those.
        ax.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(candidates.max())), linscale=3)
    ax.set_yticks(places, [literal(label) for label in rows.index])
    label = f"{ic.upper()} less that of the best"
    if errors is not None:
        label = "Held-out loss per row against the best, ± 2 standard errors"
    ax.set(ylim=(places[-1] + 0.7, -0.7), xlabel=label)
    open_frame(ax)
    return ax.figure


def backtest(volatility: pd.DataFrame, ax: Any) -> Any:
    ax = _axes(ax, 7.5, 3.8)
    dates = volatility.index
    dates = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
    timed = isinstance(dates, pd.DatetimeIndex) or pd.api.types.is_numeric_dtype(dates)
    places = dates if timed else np.arange(len(dates))
    names = [literal(name) for name in volatility]
    # matplotlib hides a label that starts with an underscore, so those are set afterwards.
    for name, column in zip(names, volatility.to_numpy().T, strict=True):
        ax.plot(places, column, linewidth=1.2, label=name if name[:1] not in "_" else " ")
    if not timed:
        step = -(-len(dates) // 6)
        ax.set_xticks(places[::step], [literal(date) for date in dates[::step]])
    ax.set(
        ylabel="Realised standard deviation", xlabel="Start of the holding period", ylim=(0, None)
    )
    texts = ax.legend(frameon=False).get_texts()
    for text, name in zip(texts[-len(names) :], names, strict=True):
        text.set_text(name)
    open_frame(ax)
    return ax.figure
