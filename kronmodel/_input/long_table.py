"""What a long table tells of its factors beyond their levels, while a model is being built."""

from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array
from .._messages import listed, shown
from .alignment import matched, places_in
from .long_rows import LongRows

#: A column's labels in their natural order, and the position of each row's among them.
Coded = tuple[pd.Index, Array]
#: More levels than this are each observation's own times, which need no order from the rows.
_MOST_LISTED = 400


@dataclass(frozen=True)
class LongTable:
    """`factors` holds all levels of `data`, also those without outcomes. `dims` is the user's."""

    data: pd.DataFrame
    rows: LongRows
    factors: dict[Any, Coded]
    response: str
    dims: Any

    def _own(self, values: Array, name: Any, labels: pd.Index) -> Array | None:
        """From a value for each level of the table to one for each of these labels."""
        places = matched(self.factors[name][0], labels)
        return values[places] if (places >= 0).all() else None

    def firsts(self, name: Any, labels: pd.Index) -> Array | None:
        """The row in which each label first stands."""
        if name not in self.factors:
            return None
        return self._own(np.unique(self.factors[name][1], return_index=True)[1], name, labels)

    def steps(self, name: Any) -> Array:
        """The levels of each two rows that follow each other, the other labels being the same."""
        others = [own for key, (_, own) in self.factors.items() if key != name]
        groups, codes = np.array([self.rows.owners, *others]), self.factors[name][1]
        order = np.lexsort(groups)
        follows = ~np.diff(groups[:, order]).any(axis=0)
        return np.array([codes[order[:-1]], codes[order[1:]]])[:, follows]

    def listed(self, name: Any, labels: pd.Index) -> Array | None:
        """Each label's place in the one order in which all observations list them, if any."""
        if len(levels := self.factors[name][0]) > _MOST_LISTED:
            return None
        pairs = [len(levels), 1] @ self.steps(name)
        sorter: Any = TopologicalSorter(dict.fromkeys(range(len(levels)), ()))
        for before, after in zip(*np.divmod(np.unique(pairs), len(levels)), strict=True):
            sorter.add(after, before)
        try:
            sorter.prepare()
        except CycleError:
            return None
        found = []
        while len(ready := sorter.get_ready()) == 1:
            found += ready
            sorter.done(*ready)
        return self._own(np.argsort(found), name, labels) if len(found) == len(levels) else None

    def _rows_of(self, frame: pd.DataFrame) -> Array | None:
        """The table's rows that a frame was cut from, as its own columns prove."""
        if not (self.data.index.is_unique and frame.columns.isin(self.data.columns).all()):
            return None
        rows = places_in(self.data.index, frame.index)
        own = self.data[frame.columns].take(rows).set_axis(frame.index)
        return rows if (rows >= 0).all() and own.equals(frame) else None

    def by_level(self, given: Any, name: Any, what: str) -> pd.DataFrame | None:
        """Columns of the table, or their names, indexed by a factor's levels; else None."""
        if name not in self.factors:
            return None
        (levels, codes), names = self.factors[name], [given] if isinstance(given, str) else given
        if isinstance(names, list) and all(isinstance(own, str) for own in names):
            if all(own in self.data for own in names):
                given = self.data[names]
            elif isinstance(given, str) or what == "design":
                unknown = listed(own for own in names if own not in self.data)
                raise ValueError(
                    f"{what} names {unknown}, and data has {listed(self.data, 12)}."
                    + " For an intercept, add a column of ones." * ("1" in names)
                )
        is_frame = isinstance(given, pd.DataFrame)
        if (is_frame and name in given.index.names) or not np.ndim(given):
            return None
        places = self.rows.positions(given.index if is_frame else None, len(given), what)
        if places is not None:
            return pd.DataFrame(given).take(places).set_axis(levels[codes])
        rows = self._rows_of(given) if is_frame else None
        return None if rows is None else given.set_axis(levels[codes[rows]])

    def resolved_dims(self, own: dict[Any, pd.Index]) -> Any:
        """The user's, without the levels that have no data, and with the factors left out."""
        if not isinstance(self.dims, Mapping) or not set(self.dims) <= set(own):
            return own if self.dims is None else self.dims
        found = dict(self.dims) if len(self.dims) == len(own) else own | dict(self.dims)
        for name, given in self.dims.items():
            if not np.ndim(given):
                continue
            places = matched(pd.Index(list(given), tupleize_cols=False).unique(), own[name])
            if places.min() >= 0 and len(set(given)) == len(given):
                found[name] = own[name][np.argsort(places)]
            elif places.max() >= 0 and len(given) != len(own[name]):
                raise ValueError(
                    f"dims gives {shown(name)} the levels {listed(given)}, and data has "
                    f"{listed(own[name])}. Name each of these once."
                )
        return found


class Widened(pd.DataFrame):
    """A panel that knows the `table` that it came from. What is computed from it does not."""

    _metadata = ["table"]  # noqa: RUF012
    table: LongTable


def table_behind(endog: Any) -> LongTable | None:
    return endog.table if isinstance(endog, Widened) else None
