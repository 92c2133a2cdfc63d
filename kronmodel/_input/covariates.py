"""What a formula's variables were in the rows of a fit, and the reference grid that they span."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array
from .._core.limits import require_memory
from .._messages import listed, shown
from .alignment import matched, places_in
from .design import Design
from .formula_context import names_of
from .formula_habits import LAG
from .order import natural_places

#: A numeric variable with up to this many values can stand at each of them without being told.
_FEW_VALUES = 50


def _variables_in(code: str, columns: Any) -> list[Any]:
    quoted = [name for name in columns if "Q(" in code and str(name) in code]
    quoted = [name for name in quoted if f"'{name}'" in code or f'"{name}"' in code]
    return [name for name in columns if name in names_of(code) or name in quoted]


def _coded(column: pd.Series, categories: Any) -> tuple[pd.Index, Array]:
    """The levels in the order of the formula's `categories`, if they are those; each row's."""
    codes, levels = pd.factorize(column)
    order = natural_places(levels)
    if isinstance(levels, pd.CategoricalIndex):
        levels = pd.Index(levels.tolist(), tupleize_cols=False)
    places = {level: j for j, level in enumerate(categories)}
    if all(level in places for level in levels.tolist()):
        order = np.argsort([places[level] for level in levels.tolist()])
    return levels[order], np.argsort(order)[codes]


def _few_values(values: Array) -> Array | None:
    if len(np.unique(values[:1000])) > _FEW_VALUES:
        return None
    return own if len(own := np.unique(values)) <= _FEW_VALUES else None


@dataclass(frozen=True)
class Covariates:
    """The categorical variables' `levels`, whose combinations `codes` have `counts` rows.

    The others have `means`, and some their few `values`. A term cuts the `binned` ones into
    categories. `obstacle` names what cannot be evaluated on other rows.
    """

    levels: dict[Any, pd.Index]
    codes: Array
    counts: Array
    means: dict[Any, float]
    values: dict[Any, Array]
    binned: list[Any]
    obstacle: str

    @classmethod
    def of(cls, design: Design, used: Array, outside: list[str]) -> "Covariates":
        """`outside` names the terms that take values by row from beyond the variables."""
        columns, binned = design.variables.columns, set()
        categories: dict[Any, Any] = {}
        names: dict[Any, None] = {}
        for factor, info in design.recipe.factor_infos.items():
            names |= dict.fromkeys(own := _variables_in(factor.code, columns))
            if info.type == "categorical":
                binned |= set(own)
                if len(own) == 1:
                    categories[own[0]] = max(info.categories, categories.get(own[0], ()), key=len)
            if LAG.search(factor.code):
                outside = [*outside, factor.code]
        levels, means, values = {}, {}, {}
        keys, codes = np.zeros(used.sum(), int), []
        for name in names:
            column, own = columns[name][used], categories.get(name, ())
            if column.dtype.kind in "fiu" and not (len(own) and column.nunique() <= len(own)):
                numbers = column.dropna().to_numpy()
                means[name], values[name] = float(numbers.mean()), _few_values(numbers)
            elif column.hasnans:
                outside = [*outside, str(name)]
            else:
                levels[name], places = _coded(column, own)
                codes.append(places)
                keys = pd.factorize(keys * len(levels[name]) + places)[0]
        firsts, counts = np.unique(keys, return_index=True, return_counts=True)[1:]
        combinations = np.reshape([own[firsts] for own in codes], (len(codes), len(firsts)))
        few = {name: own for name, own in values.items() if own is not None}
        cut = [name for name in means if name in binned]
        return cls(levels, combinations, counts, means, few, cut, listed(outside))

    def require_known(self, names: Any, argument: str) -> None:
        known = [*self.levels, *self.means]
        if unknown := [name for name in names if name not in known]:
            raise ValueError(
                f"{argument} names {listed(unknown)}, and the variables on the formula's right "
                f"side are {listed(known, 20) or 'none'}. Name them as the table does."
            )

    def _asked(self, name: Any, given: Any) -> pd.Index:
        own = pd.Index(list(given) if np.ndim(given) else [given], tupleize_cols=False)
        if not len(own) or not own.is_unique:
            raise ValueError(f"at needs one or more values for {shown(name)}, and none twice.")
        if name in self.means:
            if own.dtype.kind not in "fiu" or not np.isfinite(own).all():
                raise ValueError(f"at needs finite numbers for {shown(name)}, not {listed(own)}.")
            return own
        if ((places := matched(self.levels[name], own)) < 0).any():
            raise ValueError(
                f"at gives {shown(name)} the level {listed(own[places < 0])}, and the rows with "
                f"outcomes have {listed(self.levels[name], 12)}."
            )
        return self.levels[name][places]

    def axes(self, by: list[Any], at: Any, orders: dict[Any, pd.Index]) -> dict[Any, pd.Index]:
        """The values of each variable on the grid, `by` first. Some levels have given `orders`."""
        if not isinstance(at, Mapping):
            raise ValueError(f"at must be a dict from variables to their values, not {at!r}.")
        self.require_known(at, "at")
        found = {}
        for name in dict.fromkeys([*by, *self.levels, *self.means]):
            if name in at:
                found[name] = self._asked(name, at[name])
            elif name in self.levels:
                own = self.levels[name]
                found[name] = own[np.argsort(matched(orders[name], own))] if name in orders else own
            elif name not in by:
                found[name] = pd.Index([self.means[name]])
            elif name in self.values:
                found[name] = pd.Index(self.values[name])
            else:
                raise ValueError(
                    f"by names {shown(name)}, a number with many values. Say which of them, as in "
                    f"at={{{shown(name)}: [...]}}."
                )
        return found

    def shares(self, axes: dict[Any, pd.Index]) -> Array:
        """Each combination's share of the rows, on these axes. Numbers' values count alike."""
        names, counts = [name for name in axes if name in self.levels], self.counts
        codes = dict(zip(self.levels, self.codes, strict=True))
        places = [places_in(axes[name], self.levels[name])[codes[name]] for name in names]
        kept = np.min([np.zeros(len(counts)), *places], axis=0) >= 0
        if not kept.any():
            raise ValueError("No row has the levels of at together. Use weights='equal'.")
        found = np.zeros([1, *(len(own) if name in names else 1 for name, own in axes.items())])
        index = dict(zip(names, (own[kept] for own in places), strict=True))
        np.add.at(found, (0 * counts[kept], *(index.get(name, 0) for name in axes)), counts[kept])
        found = np.broadcast_to(found[0], tuple(map(len, axes.values()))).ravel()
        return found / found.sum()


def crossed(axes: dict[Any, pd.Index], width: int) -> pd.DataFrame:
    """Every combination of these values, the first slowest, for a design of this `width`."""
    count = prod(shape := tuple(map(len, axes.values())))
    require_memory(
        4 * count * (width + len(axes)),
        f"The reference grid of {count} combinations of {listed(axes)}",
        "Hold some of them at a level with at=",
    )
    places = np.unravel_index(np.arange(count), shape) if axes else ()
    columns = {name: own[at] for (name, own), at in zip(axes.items(), places, strict=True)}
    return pd.DataFrame(columns, pd.RangeIndex(count))
