"""The figure of a sum of Kronecker products."""

from typing import Any

import numpy as np

from .._core.algebra.arrays import Array
from .._fitting.fit import Fit
from .._fitting.names import Names
from .._messages import listed
from .canvas import BESIDE, label_across, literal, open_frame, panels

#: Up to this many columns each get a bar and a label.
_MOST_BARS = 48


def shares(fit: Fit, found: dict[Any, Array], ax: Any) -> Any:
    """`found` holds each component's, in the user's order. What is not identified stays blank."""
    grid, names = fit.problem.grid, Names(fit.problem.grid)
    parts = {name: grid.place(own) for name, own in found.items() if not np.isnan(own).any()}
    if fit.common_factors:
        parts["common factors"] = (fit.matrix.loadings**2).sum(axis=0) / fit.matrix.diagonal
    size, width = fit.problem.panel.size, fit.problem.panel.size // grid.dims[0]
    is_grouped = len(grid.dims) > 1
    places = np.arange(size) + np.arange(size) // width * is_grouped * (0.6 + size / 100)
    is_timed = not is_grouped and size > _MOST_BARS and grid.levels[0].dtype.kind in "fiu"
    places = grid.levels[0].to_numpy(float) if is_timed else places
    (ax,) = panels(None, ax, 1, float(np.clip(2.5 + 0.3 * size, 5, 11)), 3.6)
    bottom, drawn = np.zeros(size), []
    for own in parts.values():
        if is_grouped or size <= _MOST_BARS:
            drawn.append(
                ax.bar(places, own, 0.85 if size <= _MOST_BARS else 1, bottom, linewidth=0)
            )
        else:
            drawn.append(ax.fill_between(places, bottom, bottom + own, linewidth=0))
        bottom = bottom + own
    if is_grouped and size <= _MOST_BARS:
        cells = np.transpose(np.unravel_index(np.arange(size), grid.dims))
        texts = [
            ", ".join(own[j] for own, j in zip(names.levels, cell, strict=True)) for cell in cells
        ]
        ax.set_xticks(places, map(literal, texts), fontsize="small", rotation=90)
        ax.set_xlabel(literal(", ".join(names.factors)))
    else:
        if not is_timed:
            label_across(ax, names.levels[0], places.reshape(-1, width).mean(axis=1))
        ax.set_xlabel(
            literal(names.factors[0] + f", each by {', '.join(names.factors[1:])}" * is_grouped)
        )
    ax.set(ylim=(0, 1), ylabel="Share of the variance")
    if blank := [name for name in found if name not in parts]:
        ax.set_title(literal(f"Not identified, and left blank: {listed(blank)}"), fontsize="medium")
    ax.legend(drawn[::-1], [*map(literal, parts)][::-1], frameon=False, **BESIDE)
    open_frame(ax)
    return ax.figure
