"""Arguments that put the rows in groups, as clusters and folds do."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array
from .alignment import aligned, check_ids, labels_at, same_labels, warn_of_lookalikes
from .frames import as_pandas, row_labels
from .panel import Panel


def read_labels(given: Any, panel: Panel, name: str) -> tuple[Array, pd.Index]:
    """The argument `name`, which has a label for each row: each row's number among the labels."""
    assert panel.kept is not None
    total = len(panel.kept)
    if panel.long_rows:
        given = panel.long_rows.by_observation(given, name)
    index = row_labels(given, given := as_pandas(given))
    if isinstance(given, pd.DataFrame):
        given = given.squeeze(axis=1)
    if np.ndim(given) != 1:
        raise ValueError(
            f"{name} needs one label for each row: the column itself, and not its name."
        )
    if (
        index is not None
        and panel.index is not None
        and not (len(index) == total and same_labels(panel.index, index[panel.kept]))
    ):
        if len(index) != total or not panel.dropped:
            check_ids(panel.index, index, total * panel.size, name)
        given = aligned(given, panel.index, name)
    elif len(given) == total:
        given = pd.Series(given)[panel.kept]
    elif len(given) != panel.nobs:
        raise ValueError(f"{name} needs one label for each of the {total} rows, not {len(given)}.")
    codes, labels = pd.factorize(pd.Series(given))
    warn_of_lookalikes(labels.rename(name))
    if (codes < 0).any():
        rows = labels_at(panel.index, codes < 0)
        raise ValueError(f"{name} is missing in rows {rows}. Label or drop those rows.")
    if codes.max() == 0:
        raise ValueError(f"{name} has one distinct label, and needs at least 2. Use finer {name}.")
    return codes, labels
