"""Which rows are held out together."""

from typing import Any

import numpy as np

from .._core.algebra.arrays import Array, Seed
from .._messages import generator, integer, listed
from .panel import Panel
from .row_groups import read_labels
from .time_order import date_ranks


def read_folds(
    folds: Any, groups: Array | None, panel: Panel, is_serial: bool, seed: Seed
) -> tuple[Array, list[Any], str]:
    """Each row's fold, the labels, and their kind. Dated or `is_serial` rows stay contiguous."""
    if np.ndim(folds):
        codes, labels = read_labels(folds, panel, "folds")
        if groups is not None and len(np.unique(groups * len(labels) + codes)) > groups.max() + 1:
            raise ValueError(
                f"The folds {listed(labels)} split a group or a cluster of the fits. Give all its "
                "rows one fold, or pass a number of folds."
            )
        return codes, labels.tolist(), "given"
    units = np.arange(panel.nobs) if groups is None else groups
    count, sizes = integer("folds", folds, 2), np.bincount(units)
    if count > len(sizes):
        raise ValueError(f"folds={count} is more than the {len(sizes)} rows or groups. Use fewer.")
    ranks = date_ranks(panel.index)
    if is_random := ranks is None and not is_serial:
        order = generator(seed).permutation(len(sizes))
    else:
        ranks = np.arange(panel.nobs) if ranks is None else ranks
        order = np.argsort(np.bincount(units, ranks) / sizes, kind="stable")
    # Each fold gets about as many rows as another, and at least one unit.
    middles = np.cumsum(sizes[order]) - sizes[order] / 2
    steps, places = np.arange(len(sizes)), (middles * count / panel.nobs).astype(int)
    places = np.minimum.accumulate(np.minimum(places - steps, 0)) + steps
    found = np.empty(len(sizes), int)
    found[order] = np.maximum(places, count - len(sizes) + steps)
    return found[units], list(range(1, count + 1)), "random" if is_random else "contiguous"
