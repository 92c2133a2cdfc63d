"""The terms of a sum of Kronecker products, checked."""

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np

from .._core.algebra.arrays import TINY, Array, Dims
from .._core.operators.scales import level_sums, on_grid
from .._messages import listed, shown
from .grid import Grid
from .pattern_levels import Labels, Spacing, by_factor, is_ordered, pattern_on
from .specification import Components


def read_components(
    given: Any, grid: Grid, labels: Labels
) -> tuple[Grid, Components, tuple[Spacing, ...]]:
    """The grid comes back with the levels in the order that the patterns need."""
    if not isinstance(given, Mapping) or not given:
        raise ValueError(
            "components must be a dict from each component's name to its patterns, such as "
            f"{{'person': {{{shown(grid.names[-1])}: 'constant'}}, 'noise': "
            f"{{{shown(grid.names[-1])}: 'identity'}}}}."
        )
    if len({str(name) for name in given}) < len(given):
        raise ValueError(f"The components' names {listed(given)} read alike. Rename them.")
    asked = {
        name: by_factor(own, grid, f"components[{shown(name)}]") for name, own in given.items()
    }
    wanted = [(name, mode) for name in asked for mode in range(len(grid.dims))]
    found, spacings = {}, [Spacing()] * len(grid.dims)
    # The order of the levels is settled before any pattern takes its numbers by level.
    for name, mode in sorted(wanted, key=lambda own: not is_ordered(asked[own[0]][own[1]])):
        what = f"components[{shown(name)}]"
        grid, found[name, mode], own = pattern_on(asked[name][mode], grid, mode, labels, what)
        spacings[mode] = spacings[mode].joined(own)
    terms = {name: tuple(found[name, mode] for mode in range(len(grid.dims))) for name in asked}
    if sum(prod(p.most_rank for p in own) for own in terms.values()) < prod(grid.dims):
        raise ValueError(
            "The sum of these components is singular: each is 'constant' or RandomEffects in some "
            "factor. Add one that is not, such as noise with the pattern 'identity'."
        )
    by_mode = zip(*terms.values(), strict=True)
    labels.warn_of_sorted_text(grid, tuple(max(own, key=lambda p: p.ordered) for own in by_mode))
    return grid, terms, tuple(spacings)


def units_of(squares: Array, sizes: Array, dims: Dims) -> tuple[Array, ...]:
    """For each factor a number by level, whose products are about the cells' deviations.

    Each cell has this sum of `squares`, over so many values.
    """
    effects = [np.zeros((1, size)) for size in dims]
    for mode in [*range(len(dims))] * 3:
        rest = np.vstack([squares * np.exp(-2 * on_grid(effects)), sizes])
        sums, counts = level_sums(rest, dims)[mode]
        # A level of a few values, as each observation's own time is, takes the mean of all.
        is_told = (counts > 4) & (sums > 0)
        pooled = sums.sum() / counts.sum()
        effects[mode] += np.log(np.where(is_told, sums / (counts + TINY), pooled)) / 2
    return tuple(np.exp(own[0]) for own in effects)
