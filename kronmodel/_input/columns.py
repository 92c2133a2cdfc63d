"""Arguments that hold something for each of a model's columns."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array, Dims
from .._messages import listed
from .alignment import aligned, labels_at, positions_of
from .frames import as_pandas, is_foreign
from .grid import Grid, cuts_across
from .table import as_floats, finite


@dataclass(frozen=True)
class Columns:
    """`shape` is that of one of the user's rows. Unless `strict`, unknown labels go by position."""

    labels: pd.Index | None
    shape: Dims
    grid: Grid
    strict: bool = True

    @property
    def size(self) -> int:
        return prod(self.shape)

    def _cells(self) -> pd.Index:
        """Each column's levels."""
        cells = pd.MultiIndex.from_product(self.grid.levels, names=self.grid.names)
        return cells[self.grid.restore(np.arange(self.size))]

    def align(self, given: Any, name: str, axis: int = 0) -> Any:
        """A pandas object in the order of the columns along `axis`. Arrays are left alone."""
        data, foreign = as_pandas(given), is_foreign(given)
        if not isinstance(data, pd.Series | pd.DataFrame) or (foreign and axis == 0):
            return data
        own, labels = data.axes[axis], self.labels
        flat = labels is None or labels.nlevels == 1
        if flat and own.nlevels > 1 and set(own.names) == set(self.grid.names):
            labels = self._cells()
        if labels is None:
            return data
        if foreign and own.nlevels == 1:
            labels = pd.Index([str(label) for label in labels])
        if (foreign or not self.strict) and (positions_of(labels, own, name) < 0).all():
            return data
        return aligned(data, labels, name, axis)

    def _require_shape(self, shape: Dims, name: str) -> None:
        """An array with an axis for each factor must have them in the model's order."""
        axes = tuple(size for size in shape if size > 1)
        if len(axes) < 2 or shape == self.shape:
            return
        if (shuffled := self.grid.order is not None) or cuts_across(axes, self.grid.dims):
            raise ValueError(
                f"{name} has the shape {shape}, and the columns do not stand on a grid of that "
                f"shape: theirs is {self.grid.dims}{', reordered' * shuffled}. Give it one "
                "axis, with the columns' order or labels."
            )

    def rows(self, data: Any, name: str, holes: bool = False) -> Array:
        """New rows of the same variables, m x n. A vector is one row. `holes` allows NaN."""
        axis = int(isinstance(as_pandas(data), pd.DataFrame))
        values = as_floats(self.align(data, name, axis), name)
        finite(np.where(np.isnan(values), 0.0, values) if holes else values, name)
        if values.shape in (self.shape, (self.size,)):
            return values.reshape(1, -1)
        if values.ndim < 2 or prod(values.shape[1:]) != self.size:
            raise ValueError(f"{name} needs {self.size} columns, but has shape {values.shape}.")
        self._require_shape(values.shape[1:], f"Each row of {name}")
        return values.reshape(len(values), self.size)

    def _unstacked(self, frame: pd.DataFrame) -> Any:
        """A table of one factor's levels by the other's, as a Series; else its numbers."""
        cells = pd.MultiIndex.from_product([frame.index, frame.columns])
        if len(self.grid.dims) == 2:
            known = set(cells.names) & set(self.grid.names)
            for option in (
                (cells,) if known else (cells, pd.MultiIndex(cells.levels[::-1], cells.codes[::-1]))
            ):
                positions = positions_of(self._cells(), option, "the table")
                if (positions >= 0).all():
                    return frame.to_numpy().ravel()[positions]
        return frame if self.labels is not None and self.strict else frame.to_numpy()

    def vector(self, data: Any, name: str) -> Array:
        """One number for each column, or one for all."""
        data = pd.Series(data) if isinstance(data, dict) else data
        table = as_pandas(data)
        if isinstance(table, pd.DataFrame) and len(table) == 1:
            data = self.align(data, name, axis=1)
        elif isinstance(data, pd.DataFrame) and data.shape[1] > 1:
            data = self.align(self._unstacked(data), name)
        else:
            data = self.align(data, name)
        values = as_floats(data, name)
        if values.ndim == 0:
            return np.full(self.size, values)
        if values.size != self.size:
            raise ValueError(
                f"{name} needs one entry for each of the {self.size} columns, not {values.size}."
            )
        self._require_shape(values.shape, name)
        return values.ravel()

    def positive(self, data: Any, name: str) -> Array:
        values = self.vector(data, name)
        if (bad := ~(np.isfinite(values) & (values > 0))).any():
            raise ValueError(
                f"{name} must be positive and finite, but columns {labels_at(self.labels, bad)} "
                f"have {listed(values[bad])}."
            )
        return values
