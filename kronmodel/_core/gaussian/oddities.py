"""Features of the raw data that no fit is needed to see, and that change what a fit can say."""

import numpy as np

from ..algebra.arrays import Array, column_dots
from .seen import Seen


def sorting_column(endog: Array) -> int | None:
    """The column that the rows are sorted by. Several monotone ones are trends, and give None."""
    candidates = np.arange(endog.shape[1])
    for rows in (endog[:: max(len(endog) // 16, 1)], endog):
        steps = np.diff(rows[:, candidates], axis=0)
        candidates = candidates[(steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)]
    return int(candidates[0]) if len(candidates) == 1 else None


def off_the_bound(endog: Array) -> Array:
    """For each column, the number of rows that differ from its lowest value, or its highest."""
    return np.minimum(*((endog != end).sum(axis=0) for end in (endog.min(0), endog.max(0))))


def has_lone_unit(basis: Array, units: Array, most: float) -> bool:
    """Whether one unit has over `most` of a direction of the orthonormal rows, by their columns."""
    shares = np.bincount(units, column_dots(basis, basis))
    parts = (basis[:, units == unit] for unit in np.flatnonzero(shares > most))
    return any(np.linalg.norm(part, 2) ** 2 > most for part in parts)


def is_too_gappy(seen: Seen) -> bool:
    """Whether the unrestricted matrix is not worth a search.

    Its likelihood is unbounded if the cells of the fullest row are seen together in no more rows
    than they are many. A local maximum is then left only where pairs are seen often: in 2n rows
    on average, or up to 6n where each row shows few of them. Below that, simulations found none.
    """
    sizes, fullest = seen.sizes, int(seen.sizes.argmax())
    own = np.isin(seen.cells[1], seen.cells[1][seen.cells[0] == fullest])
    is_unbounded = (seen.row_sums(own * 1.0) == sizes[fullest]).sum() <= sizes[fullest]
    together = sizes @ (sizes - 1) / (seen.size * (seen.size - 1))
    return bool(
        is_unbounded and together < seen.size * np.clip(0.6 * seen.nobs / (together + 1), 2, 6)
    )
