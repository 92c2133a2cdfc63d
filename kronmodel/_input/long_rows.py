"""Columns of a long table, given where a model needs one value for each observation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Array
from .._messages import listed, warn
from .alignment import positions_of, same_labels
from .frames import as_pandas, row_labels
from .regressors import labelled_frame


@dataclass(frozen=True)
class LongRows:
    """Row i of the table has the label `index[i]`, and belongs to `observations[owners[i]]`.

    `cells` holds its place in the flattened panel, or -1 if its level was left out.
    """

    index: pd.Index
    owners: Array
    observations: pd.Index
    cells: Array

    def collapse(self, frame: pd.DataFrame, name: str) -> pd.DataFrame:
        """The one value of each observation, from a frame whose rows are the table's."""
        groups = frame.reset_index(drop=True).groupby(self.owners)
        varying = groups.nunique().to_numpy() > 1
        if varying.any():
            raise ValueError(
                f"The values of {name} {listed(frame.columns[varying.any(axis=0)])} differ between "
                f"the cells of observations {listed(self.observations[varying.any(axis=1)])}, "
                "which share them. "
                + (
                    "For regressors that vary by cell, use KroneckerGLS.from_formula()."
                    if name == "exog"
                    else "Give each observation one."
                )
            )
        return groups.first().set_axis(self.observations)

    def positions(self, index: pd.Index | None, length: int, name: str) -> Array | None:
        """Where the table's rows stand in an argument; None if it is not part of the table."""
        if index is None or same_labels(self.index, index):
            return np.arange(length) if length == len(self.index) else None
        if length < len(self.index) or not index.is_unique or not self.index.is_unique:
            return None
        positions = positions_of(self.index, index, name)
        is_table = set(index.names) == set(self.index.names) and (positions >= 0).all()
        return positions if is_table else None

    def by_observation(self, given: Any, name: str) -> Any:
        """Part of the table is collapsed. Anything else is left alone."""
        data = as_pandas(given)
        if given is None or isinstance(given, str) or not hasattr(data, "__len__"):
            return given
        index = row_labels(given, data)
        if (positions := self.positions(index, len(data), name)) is not None:
            if (frame := labelled_frame(data)) is None:
                frame = pd.DataFrame(np.asarray(data)).rename(columns=lambda j: f"x{j + 1}")
            return self.collapse(frame.take(positions), name)
        if index is None and (np.diff(pd.unique(self.owners)) < 0).any():
            warn(
                f"{name} has no labels, so it is matched to the sorted observations "
                f"({listed(self.observations, 3)}), and the table has them in another order. Pass "
                "a column of the table, or index it by observation.",
                ValueWarning,
            )
        return given
