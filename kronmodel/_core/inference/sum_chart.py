"""What is reported of a sum, and its gradients in the likelihood's vector."""

from functools import cached_property

import numpy as np

from ..algebra.arrays import Array, in_blocks
from ..algebra.layout import rho_cells, rho_count, rho_slices
from ..algebra.scatter import added_at
from ..estimation.solution import Solution
from ..operators.sums import SumFamily
from .charts import PlacedChart, Target

#: Values, and their gradients as rows.
Linearised = tuple[Array, Array]


def listing(family: SumFamily) -> list[tuple[int, Target, Array]]:
    """What "theta" holds of each summand after all mean shares: the places in its own targets of
    its free factors' correlations, and of its patterns' parameters.
    """
    found: list[tuple[int, Target, Array]] = []
    for place, summand in enumerate(family.summands):
        pairs = zip(summand.patterns, rho_slices(family.dims), strict=True)
        found += [
            (place, "rho", np.arange(p.start, p.stop)) for own, p in pairs if own.name == "free"
        ]
        found.append((place, "patterns", np.arange(summand.pattern_count)))
    return found


class SumChart(PlacedChart):
    """Shares, correlations and patterns are those of each summand in turn, from its `starts`."""

    def __init__(self, solution: Solution, estimates_nu: bool) -> None:
        self._solution, self._operator = solution, solution.operator
        self._sum = solution.sum
        family, count = self._sum.family, len(solution.operator.params)
        self.places = np.arange(count + estimates_nu)
        self.width, self.room = len(self.places), 8 * len(self.places)
        self._flat = np.reshape(solution.flat, (-1, count))
        each, summands = np.ones(len(family.summands), int), family.summands
        sizes: dict[Target, Array] = {
            "share": each * family.size,
            "rho": each * rho_count(family.dims),
            "patterns": np.array([own.pattern_count for own in summands]),
        }
        self.starts = {target: np.append(0, np.cumsum(own)) for target, own in sizes.items()}
        self._listing = listing(family)
        self._listed_owners = np.concatenate(
            [range(len(each)), *(np.full(len(at), place) for place, _, at in self._listing)]
        )
        self.counts = {"theta": len(self._listed_owners)}
        self.counts |= {target: int(own[-1]) for target, own in self.starts.items() if own[-1]}
        if estimates_nu:
            self.counts["nu"] = 1

    def owners(self, target: Target, which: Array) -> Array:
        """The summand of each entry; -1 for ν."""
        if target in self.starts:
            return np.searchsorted(self.starts[target], which, "right") - 1
        return self._listed_owners[which] if target == "theta" else np.full(len(which), -1)

    def _shares(self, place: int, which: Array) -> Linearised:
        cells, span = which[:, None], self._sum.family.summands[place].span
        total, own = self._operator.block(cells)[:, 0], self._sum.summand_block(place, cells)[:, 0]
        rows, shape = np.arange(len(which))[:, None], (len(which), self.width)
        parts = self._operator.block_slopes(cells)
        slopes = np.sum([added_at([rows, at], part[:, :, 0, 0], shape) for at, part in parts], 0)
        gradients = -slopes * own / total
        gradients[:, span] += slopes[:, span]
        if self._sum.family.of_scales.stop:
            gradients[rows, cells] += 2 * own
        return (own / total)[:, 0], gradients / total

    def _correlations(self, place: int, which: Array) -> Linearised:
        """NaN for a level without variance."""
        summand, dims = self._sum.summands[place], self._sum.family.dims
        values, gradients = np.empty(len(which)), np.zeros((len(which), self.width))
        modes, *levels = rho_cells(dims, which)
        for mode in np.unique(modes):
            factor, part = summand.factors[mode - len(dims)], summand.family.parts[mode - len(dims)]
            a, b = (own[modes == mode] for own in levels)
            variances = np.array([factor.entries(a, a), factor.entries(b, b)])
            first, second = np.where(variances > 0, variances, np.nan)
            values[modes == mode] = own = np.clip(
                factor.entries(a, b) / np.sqrt(first * second), -1, 1
            )
            slopes = factor.slopes(a, b) / np.sqrt(first * second)
            slopes -= own / 2 * (factor.slopes(a, a) / first + factor.slopes(b, b) / second)
            gradients[modes == mode, part] = np.nan_to_num(slopes.T)
        return values, gradients

    def _patterns(self, place: int, which: Array) -> Linearised:
        shaped, params = self._sum.family.summands[place].shaped, self._operator.params
        own = [(*pattern.reported(params[part]), self.places[part]) for _, pattern, part in shaped]
        values, slopes, places = (np.concatenate(part)[which] for part in zip(*own, strict=True))
        return values, slopes[:, None] * (places[:, None] == self.places)

    @cached_property
    def _listed(self) -> Linearised:
        cells = np.arange(self._operator.size)
        shares = (self._shares(place, cells) for place in range(len(self._sum.summands)))
        found = [tuple(part.mean(axis=0, keepdims=True) for part in own) for own in shares]
        found += [
            self.linearised(t, at + self.starts[t][k]) for k, t, at in self._listing if len(at)
        ]
        values, gradients = map(np.concatenate, zip(*found, strict=True))
        return values, gradients

    def linearised(self, target: Target, which: Array) -> Linearised:
        values, gradients = np.empty(len(which)), np.zeros((len(which), self.width))
        if target == "theta":
            return self._listed[0][which], self._listed[1][which]
        if target == "nu":
            values[:], gradients[:, -1] = (nu := self._solution.law.shape), -(nu**2)
            return values, gradients
        find = {"share": self._shares, "rho": self._correlations, "patterns": self._patterns}
        for place in np.unique(owners := self.owners(target, which)):
            own = which[owners == place] - self.starts[target][place]
            values[owners == place], gradients[owners == place] = find[target](place, own)
        return values, gradients

    def values(self, target: Target, which: Array) -> Array:
        return in_blocks(lambda own: self.linearised(target, own)[0], which, self.room)

    def gradients(self, target: Target, which: Array) -> Array:
        return self.linearised(target, which)[1]

    def pull(self, target: Target, rows: Array) -> Array:
        used = np.flatnonzero(rows.any(axis=0))
        return rows[:, used] @ self.gradients(target, used)

    def is_open(self, gradients: Array) -> Array:
        # A singular summand's correlation of ±1 has no gradient but for rounding.
        return super().is_open(gradients) & (np.abs(gradients).max(axis=1, initial=0) > 1e-9)
