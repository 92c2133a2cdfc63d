"""A table of returns for a backtest: in order of time, and not prices."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._messages import warn
from .screening import incomplete_rows, refuse_misread, refuse_totals, screen_responses
from .table import Table, as_table
from .time_order import read_time_order, runs_backwards, unknown_order
from .wording import Wording


def read_returns(returns: Any, needed: int, missing: str | None) -> Table:
    data = as_table(returns, "returns")
    words = Wording("returns", data.columns)
    incomplete_rows(data, words, None if missing == "raise" else "fiml")
    if len(data.values) < needed or data.values.shape[1] < 2:
        raise ValueError(
            f"returns needs 2 columns and window + horizon = {needed} rows, but has shape "
            f"{data.values.shape}. Use a shorter window."
        )
    refuse_totals(data, "returns")
    screen_responses(data, words)
    refuse_misread(data, "returns")
    order, doubt = read_time_order(data.index)
    if order is not None or (data.index is not None and runs_backwards(data.index)):
        raise ValueError(
            "The rows are not in order of time, which would look ahead. Use sort_index(), after "
            "pd.to_datetime() if the dates are text."
        )
    if doubt:
        if isinstance(data.index, pd.DatetimeIndex | pd.PeriodIndex):
            raise ValueError(f"{doubt} That would look ahead. Use sort_index().")
        warn(unknown_order(doubt, "the backtest, which may look ahead,"), ValueWarning)
    # Returns change from row to row by more than their spread; prices by far less.
    roughness = np.ma.masked_invalid(np.diff(data.values, axis=0)).var(axis=0) / np.nanvar(
        data.values, axis=0
    )
    if np.ma.median(roughness) < 0.4 or not (data.values <= 0).any():
        warn(
            "returns looks like prices: its columns are all positive or move slowly. Pass "
            "prices.pct_change().dropna().",
            ValueWarning,
        )
    return data
