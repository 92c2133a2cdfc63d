"""A factor's levels in time: their order, their positions and the unit, and whether it is sure."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array
from .._messages import listed, shown
from .order import is_alphabetical, is_monotone, is_text, plain_labels
from .readings import PLAIN_UNIT, Reading, are_equal, readings_of

#: What gave the levels an order: dims or ordered categories; the columns; a long table's rows.
Source = Literal["hand", "columns", "rows"]


@dataclass(frozen=True)
class Axis:
    """`labels` stand as on the grid. The `source` lists them at the `places`, if in any one order.

    Places that were given by hand also count the levels without data. `is_labelled` is False where
    the labels are mere positions. Those of flat columns (`is_off_grid`) are not on the grid, which
    only counts them.
    """

    name: Any
    labels: pd.Index
    source: Source
    places: Array | None
    is_labelled: bool = True
    is_off_grid: bool = False

    @cached_property
    def _readings(self) -> list[Reading]:
        """Those that give no two levels the same time."""
        found = readings_of(self.labels.rename(self.name))
        return [own for own in found if len(np.unique(own.keys)) == len(own.keys)]

    @cached_property
    def _listed(self) -> Array | None:
        """The levels in the source's order, unless a sort of their text may have made that."""
        if self.places is None:
            return None
        order = np.argsort(self.places)
        labels = plain_labels(self.labels[order])
        is_sorted = self.source != "hand" and is_text(labels) and is_alphabetical(labels)
        return None if is_sorted else order

    def _agreeing(self, order: Array) -> Reading | None:
        for own in self._readings:
            if is_monotone(own.keys[order]):
                return own
        for own in self._readings:
            turned = own.starting_at(order[0]) if own.period else own
            if (np.diff(turned.keys[order]) > 0).all():
                return turned
        return None

    @cached_property
    def _choice(self) -> tuple[Reading | None, Array, bool]:
        """The reading that holds, the levels from first to last, and whether that is sure."""
        order, best = self._listed, next(iter(self._readings), None)
        is_arranged = self.source == "hand" or (self.source == "columns" and order is not None)
        if order is not None and (own := self._agreeing(order)):
            is_rotated_number = own is not best and not is_text(plain_labels(self.labels))
            is_sure = own is best or (is_arranged and not is_rotated_number)
            return own, order, is_sure or self.source == "hand"
        is_time = best is not None and best.is_sure and best.unit not in ("", PLAIN_UNIT)
        is_in_place = order is not None and is_monotone(order)
        if order is not None and (
            self.source == "hand" or not best or (is_arranged and is_in_place and not is_time)
        ):
            return None, order, self.source == "hand" or (is_arranged and not best)
        if best is None:
            return None, np.arange(len(self.labels)), False
        order = np.argsort(best.keys)
        rivals = [own for own in self._rivals(best) if not is_monotone(own.keys[order])]
        return best, order, best.is_sure and not rivals

    def _rivals(self, reading: Reading) -> list[Reading]:
        """The other readings, unless even steps speak for this one alone."""
        others = [own for own in self._readings if own is not reading]
        return [own for own in others if own.is_even or not reading.is_even]

    @property
    def order(self) -> Array:
        """The levels from first to last. Lags are the same backwards, so that changes nothing."""
        order = self._choice[1]
        return np.arange(len(order)) if is_monotone(order) else order

    @property
    def reading(self) -> Reading | None:
        """For distances, which need no order."""
        return self._choice[0] or next(iter(self._readings), None)

    def take(self, order: Array) -> "Axis":
        places = None if self.places is None else self.places[order]
        return replace(self, labels=self.labels[order], places=places)

    @property
    def step(self) -> str:
        """What a lag of one is."""
        own = self._choice[0]
        if own is None or not own.has_distances or not self.is_labelled or not own.is_even:
            return "one level"
        steps, unit = own.steps, own.unit
        if not len(steps) or np.ptp(steps) > 1e-6 * steps.max():
            return "one level"
        if unit == PLAIN_UNIT:
            return f"{steps[0]:g} in {unit}"
        return f"{steps[0]:g} {unit.removesuffix('s') if steps[0] == 1 else unit}"

    def lag_doubt(self, evenly_spaced: bool) -> str:
        """What a pattern that counts lags cannot be sure of."""
        (own, _, is_sure), name = self._choice, shown(self.name)
        if len(self.labels) < 3:
            return ""
        levels, found = listed(self.labels[self.order], 8), []
        if not is_sure:
            found.append(
                f"the order of the levels of {name}, which is a guess: {levels}. Set it with "
                f"dims={{{name}: [...]}}, or with an ordered categorical."
            )
        has_positions = own is not None and not np.isnan(own.positions).any()
        has_gaps = self.source == "hand" and not are_equal(np.diff(np.sort(self.places)))  # type: ignore[arg-type]
        if evenly_spaced and ((own and not own.is_even) or (has_gaps and not has_positions)):
            way_out = "'exponential', which allows for their distances"
            if not (own and own.has_distances):
                way_out = "km.patterns.Exponential({level: time, ...}), which takes their times"
            found.append(
                f"the order of the levels of {name} and takes them as evenly spaced, but they are "
                f"not: {levels}{', with a gap where a level has no data' * has_gaps}. Use "
                f"{way_out}."
            )
        return " It also depends on ".join(found)

    @property
    def distance_doubt(self) -> str:
        """Why the `reading`'s positions may not be the user's."""
        (chosen, _, is_sure), own = self._choice, self.reading
        assert own is not None
        steps = np.abs(np.diff(own.positions))
        rivals = [
            other
            for other in self._rivals(own)
            if other.has_distances
            and not np.allclose(np.abs(np.diff(other.positions)), steps)
            and not (own.period and is_sure)
        ]
        if chosen is None and self.source == "hand" and own.period:
            return "they are not in the order that you gave"
        return "they can be read in more than one way" * bool(rivals or (chosen and not is_sure))
