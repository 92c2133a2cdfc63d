"""What all figures share. matplotlib is imported only when one is drawn."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.algebra.arrays import Array
from .._messages import missing_extra

BLUE, RED = "#2166ac", "#b2182b"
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


def one_axes(ax: Any, width: float, height: float) -> Any:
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


def _shortened(labels: Sequence[str]) -> list[str]:
    """Long ones would crowd out a heatmap. They stay whole if two would read the same."""
    short = [own if len(own) <= 18 else f"{own[:11]}…{own[-6:]}" for own in labels]
    return short if len(set(short)) == len(set(labels)) else list(labels)


def label_levels(
    ax: Any, labels: Sequence[str], width: int = 1, across: Sequence[str] | None = None
) -> None:
    """Each stands at the middle of its `width` cells."""
    labels, across = _shortened(labels), _shortened(across or ())
    places = (np.arange(max(len(labels), len(across))) + 0.5) * width - 0.5
    label_across(ax, across or labels, places)
    ax.set_yticks(*_ticks(labels, places), fontsize="small")
    ax.tick_params(length=0)
