"""Figures that set models side by side."""

from typing import Any

import numpy as np
import pandas as pd

from .canvas import BLUE, RED, literal, one_axes, open_frame


def ranking(
    candidates: pd.Series, baselines: pd.Series, ic: str, ax: Any, errors: Any = None
) -> Any:
    rows = pd.concat([candidates, baselines])
    ax = one_axes(ax, 6, 1 + 0.25 * len(rows))
    colours = [RED] + [BLUE] * (len(candidates) - 1) + ["grey"] * len(baselines)
    places = np.arange(len(rows)) + 0.5 * (np.arange(len(rows)) >= len(candidates))
    ends = (0, rows) if errors is None else (rows - 2 * errors, rows + 2 * errors)
    ax.hlines(places, *map(np.asarray, ends), color=colours, linewidth=1)
    ax.scatter(rows.to_numpy(), places, color=colours, s=24, zorder=3)
    ax.axvline(0, color="black", linewidth=0.8)
    if 0 < 10 * candidates.max() < rows.abs().max():
        # Far baselines would squash the candidates, so the scale turns logarithmic.
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(candidates.max())), linscale=2)
        ax.xaxis.set_major_formatter("{x:g}")
    ax.set_yticks(places, [literal(label) for label in [*candidates.index, *baselines.index]])
    label = f"{ic.upper()} less that of the best"
    if errors is not None:
        label = "Held-out loss per row against the best, ± 2 standard errors"
    ax.set(ylim=(places[-1] + 0.7, -0.7), xlabel=label)
    open_frame(ax)
    return ax.figure


def backtest(volatility: pd.DataFrame, ax: Any) -> Any:
    ax = one_axes(ax, 7.5, 3.8)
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
