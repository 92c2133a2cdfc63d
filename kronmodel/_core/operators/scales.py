"""The parameters of a Kronecker product's standard deviations S."""

from collections.abc import Sequence
from math import prod

import numpy as np

from ..algebra.arrays import TINY, Array, Dims
from ..algebra.layout import consecutive


def level_sums(values: Array, dims: Dims) -> list[Array]:
    """For each factor, the sum at each level of rows of values on the grid."""
    grid, axes = values.reshape(-1, *dims), range(1, len(dims) + 1)
    return [grid.sum(axis=tuple(a for a in axes if a != own)) for own in axes]


def on_grid(by_level: Sequence[Array]) -> Array:
    """The adjoint of `level_sums`."""
    total = by_level[0]
    for values in by_level[1:]:
        total = (total[:, :, None] + values[:, None, :]).reshape(len(total), -1)
    return total


class FreeScales:
    """Each cell's log S is a parameter. Methods take rows."""

    is_free = True

    def __init__(self, dims: Dims) -> None:
        self.dims, self.count = dims, prod(dims)
        self.own_variances = [True] * len(dims)

    def log_sd(self, params: Array) -> Array:
        return params

    def pull(self, by_cell: Array) -> Array:
        """The adjoint of `log_sd`."""
        return by_cell

    def from_levels(self, effects: Sequence[Array]) -> Array:
        """The parameters that effects by level add up to."""
        return on_grid(effects)

    def by_level(self, gradients: Array) -> list[Array]:
        """The adjoint of `from_levels`."""
        return level_sums(gradients, self.dims)

    def line(self, mode: int) -> Array:
        """For each level of a factor, a parameter that can stand for its variance."""
        return np.arange(self.dims[mode]) * prod(self.dims[mode + 1 :])

    def design(self, cells: Array) -> tuple[Array, Array]:
        """The parameters that blocks of cells depend on, and each log S's derivative in them."""
        return cells, np.eye(cells.shape[1])[None]

    def near(self, variances: Array, counts: Array) -> Array:
        """The best for uncorrelated cells with these mean squares of so many values."""
        return np.log(variances) / 2

    def level_effects(self, params: Array) -> list[Array]:
        """The part of log S that is reported with the factors, and not with D."""
        return [np.zeros(size) for size in self.dims]

    def pull_effects(self, by_level: Sequence[Array]) -> Array:
        """The adjoint of `level_effects`, for the last parameters: those that it depends on."""
        return by_level[0][:, :0]


class LevelScales(FreeScales):
    """The first cell's log S, and what later levels add to it in factors with `own_variances`."""

    is_free = False

    def __init__(self, dims: Dims, own_variances: list[bool]) -> None:
        self.dims, self.own_variances = dims, own_variances
        added = [(size - 1) * own for size, own in zip(dims, own_variances, strict=True)]
        self._added, self.count = consecutive([1, *added])[1:], 1 + sum(added)

    def _later(self, by_level: Sequence[Array]) -> list[Array]:
        return [own for own, kept in zip(by_level, self.own_variances, strict=True) if kept]

    def log_sd(self, params: Array) -> Array:
        return on_grid([own[None] for own in self.level_effects(params)])[0]

    def pull(self, by_cell: Array) -> Array:
        return self.pull_effects(level_sums(by_cell, self.dims))

    def from_levels(self, effects: Sequence[Array]) -> Array:
        added = [own[:, 1:] - own[:, :1] for own in self._later(effects)]
        return np.hstack([sum(own[:, :1] for own in effects), *added])

    def by_level(self, gradients: Array) -> list[Array]:
        found = [np.zeros((len(gradients), size)) for size in self.dims]
        for own, part in zip(found, self._added, strict=True):
            own[:, 1 : 1 + part.stop - part.start] = gradients[:, part]
            own[:, 0] = gradients[:, 0] - gradients[:, part].sum(axis=1)
        return found

    def line(self, mode: int) -> Array:
        return np.append(0, np.arange(self.count)[self._added[mode]])

    def design(self, cells: Array) -> tuple[Array, Array]:
        levels = np.unravel_index(cells[:, None], self.dims)
        marks = [
            own == np.arange(1, 1 + part.stop - part.start)[:, None]
            for own, part in zip(levels, self._added, strict=True)
        ]
        return np.arange(self.count)[None], np.hstack([np.ones(levels[0].shape), *marks])

    def near(self, variances: Array, counts: Array) -> Array:
        effects = [np.zeros((1, size)) for size in self.dims]
        for mode in [*range(len(self.dims))] * 3:
            rest = variances * counts * np.exp(-2 * on_grid(effects))
            sums = level_sums(np.vstack([rest, counts]), self.dims)[mode] + TINY
            sums = sums if self.own_variances[mode] else sums.sum(axis=1, keepdims=True)
            effects[mode] += np.log(sums[0] / sums[1]) / 2
        return self.from_levels(effects)[0]

    def level_effects(self, params: Array) -> list[Array]:
        """The last factor has the scale."""
        effects = [np.zeros(size) for size in self.dims]
        for effect, part in zip(effects, self._added, strict=True):
            effect[1 : 1 + part.stop - part.start] = params[part]
        effects[-1] += params[0]
        return effects

    def pull_effects(self, by_level: Sequence[Array]) -> Array:
        added = [own[:, 1:] for own in self._later(by_level)]
        return np.hstack([by_level[-1].sum(axis=1, keepdims=True), *added])
