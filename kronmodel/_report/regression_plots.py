"""Figures of a regression."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array
from .._fitting.fit import Fit
from .._fitting.marginal import Margins
from .._fitting.problem import Problem
from .._input.order import is_alphabetical, is_text
from .._input.readings import readings_of
from .canvas import BESIDE, BLUE, RED, label_across, literal, open_frame, panels

_MARKERS = "osD^vP*X"


def _combinations(margins: Margins, names: list[Any]) -> list[str]:
    return [literal(", ".join(own)) for own in product(*map(margins.words, names))]


def _lines(ax: Any, places: Array, values: Array, labels: list[str], is_joined: bool) -> None:
    """`values` holds the estimates and the intervals' ends, for each line and place."""
    gap = np.abs(np.diff(np.sort(places))).min(initial=np.ptp(places) or 1.0)
    shifts = (np.arange(len(labels)) - (len(labels) - 1) / 2) * gap * min(0.08, 0.5 / len(labels))
    for j, (own, shift) in enumerate(zip(values, shifts, strict=True)):
        estimates, ends = own[:, 0], np.abs(own[:, 1:].T - own[:, 0])
        style = _MARKERS[j % len(_MARKERS)] + "-" * is_joined
        ax.errorbar(places + shift, estimates, ends, fmt=style, markersize=5, linewidth=1.3)
    ax.set_xlim(places.min() - gap / 2, places.max() + gap / 2)


def _in_time_order(levels: pd.Index) -> Any:
    """Sorted text puts "End of treatment" before "Week 2", and a line would follow that."""
    is_sorted_text = is_text(levels) and is_alphabetical(levels)
    readings = readings_of(levels) if is_sorted_text else []
    return np.argsort(readings[0].keys, kind="stable") if readings else slice(None)


def means(
    frame: pd.DataFrame, margins: Margins, problem: Problem, alpha: float, fig: Any, ax: Any
) -> Any:
    names = list(margins.levels)
    sizes = dict(zip(problem.grid.names, problem.grid.dims, strict=True))
    factors = sorted((name for name in sizes if name in names), key=sizes.__getitem__)
    *apart, across = factors or names[-1:]
    lines = [name for name in names if name not in (*apart, across)]
    titles, labels = _combinations(margins, apart), _combinations(margins, lines)
    values = frame[["estimate", "lower", "upper"]].to_numpy().reshape(*margins.shape, 3)
    values = values.transpose(*map(names.index, [*apart, *lines, across]), -1)
    levels = margins.levels[across]
    is_number = levels.dtype.kind in "fiu" and across not in margins.differences
    places = levels.to_numpy(float) if is_number else np.arange(len(levels), dtype=float)
    order = _in_time_order(levels) if factors and across not in margins.differences else slice(None)
    words, values = np.array(margins.words(across))[order].tolist(), values[..., order, :]
    axes = panels(fig, ax, len(titles), 5.8 if len(titles) == 1 else 4.6, 3.8)
    what = "Difference in" if margins.differences else "Least-squares mean of"
    response, values = (
        literal(problem.panel.response),
        values.reshape(len(titles), len(labels), -1, 3),
    )
    for panel, title, own in zip(axes, titles, values, strict=True):
        before = len(panel.containers)
        _lines(panel, places, own, labels, bool(factors or lines or is_number))
        if margins.differences:
            panel.axhline(0, color="grey", linewidth=0.8, zorder=0)
        if len(levels) <= 16 or not is_number:
            label_across(panel, words, places)
        panel.set(title=title, xlabel=literal(across))
        open_frame(panel)
        if panel is axes[-1] and lines:
            heading = literal(", ".join(map(str, lines)))
            panel.legend(panel.containers[before:], labels, title=heading, frameon=False, **BESIDE)
    kind = "adjusted intervals" if margins.adjustment else "intervals"
    axes[0].set_ylabel(f"{what} {response}\nwith {100 * (1 - alpha):g}% {kind}")
    return axes[0].figure


def residuals(fit: Fit, white: Array, fig: Any, ax: Any) -> Any:
    cells, law = fit.problem.panel.cells, fit.law
    assert cells is not None
    scatter, quantiles = panels(fig, ax, 2, 4.2, 3.8)
    is_crowded = len(white) > 2000
    style = {"s": 4 if is_crowded else 12, "color": BLUE, "linewidths": 0, "rasterized": is_crowded}
    scatter.scatter(fit.coefficients @ cells.regressors, white, alpha=0.5, **style)
    scatter.axhline(0, color=RED, linewidth=1)
    scatter.set(title="Residuals against fit", xlabel="Fitted value", ylabel="Whitened residual")
    expected = law.quantiles((np.arange(len(white)) + 0.5) / len(white))
    quantiles.scatter(expected, np.sort(white), **style)
    quantiles.plot(expected[[0, -1]], expected[[0, -1]], color=RED, linewidth=1)
    name = "normal" if law.is_normal else f"{law.name}({law.shape:.3g})"
    quantiles.set(title="Q-Q plot", xlabel=f"Quantile of {name}", ylabel="Whitened residual")
    for panel in (scatter, quantiles):
        open_frame(panel)
    return scatter.figure
