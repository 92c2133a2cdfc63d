"""The order of rows in time, as far as their labels tell it."""

import re

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array
from .._messages import listed
from .alignment import level_at
from .order import (
    are_dates,
    is_alphabetical,
    is_monotone,
    is_text,
    plain_labels,
    ranks_of,
    text_ranks,
)

_PART_OF_YEAR = re.compile(r"(?i)(month|quarter|week|day)")


def _time_ranks(index: pd.Index) -> tuple[Array | None, bool]:
    """The ranks of row labels if they have any, and whether those are surely ranks in time."""
    index = plain_labels(index)
    if index.hasnans:
        return None, False
    if is_text(index):
        ranks, dated = text_ranks(own := index.tolist())
        return ranks, dated or is_alphabetical(own)
    numeric = pd.api.types.is_numeric_dtype(index)
    return ranks_of(index), not numeric or are_dates(index)


def _levels_in_order(index: pd.MultiIndex) -> bool:
    levels = [level_at(index, j) for j in range(index.nlevels)]
    found = [_time_ranks(level) for level in levels]
    if _PART_OF_YEAR.fullmatch(str(index.names[0])) and "year" in map(
        str.lower, map(str, index.names)
    ):
        return False
    # A level that is no time, such as a firm, only has to keep its rows together.
    keys = [
        ranks if ranks is not None and (timed or j) else pd.factorize(level)[0]
        for j, (level, (ranks, timed)) in enumerate(zip(levels, found, strict=True))
    ]
    return is_monotone(np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel())


def read_time_order(index: pd.Index | None) -> tuple[Array | None, str]:
    """The rows' positions from first to last in time, and the reason if those cannot be known.

    The positions are None where the rows are to be taken as they stand, forwards or backwards.
    """
    if index is None or isinstance(index, pd.RangeIndex):
        return None, ""
    first = f"({listed(index[:3])}, ...)"
    if isinstance(index, pd.MultiIndex):
        in_order = _levels_in_order(index)
        return None, "" if in_order else f"The levels of the row labels {first} are not in order."
    ranks, timed = _time_ranks(index)
    if ranks is None:
        return None, f"The row labels {first} are text that tells no single order." * timed
    if is_monotone(ranks):
        return None, ""
    if timed and len(np.unique(ranks)) == len(ranks):
        return np.argsort(ranks), ""
    return None, f"The row labels {first} are out of order, and repeat or need not be times."


def runs_backwards(index: pd.Index) -> bool:
    ranks = None if index.nlevels > 1 else _time_ranks(index)[0]
    if ranks is None:
        return bool(index.is_monotonic_decreasing and not index.is_monotonic_increasing)
    return bool(ranks[0] > ranks[-1] and is_monotone(ranks))


def unknown_order(reason: str, what: str) -> str:
    return (
        f"{reason} So {what} cannot know their order in time, and takes the rows as they stand. "
        "Give them one index of dates, with pd.to_datetime(..., format=...); or if they are in "
        "order, use reset_index(drop=True)."
    )


def date_ranks(index: pd.Index | None) -> Array | None:
    """Those of labels that are dates; None for others."""
    if index is None or index.nlevels > 1:
        return None
    ranks, is_timed = _time_ranks(index)
    if is_text(plain := plain_labels(index)) and not plain.hasnans:
        is_timed = text_ranks(plain.tolist())[1]
    return ranks if is_timed else None
