"""Matching one set of labels to another."""

import unicodedata
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Array
from .._messages import listed, warn


def labels_at(labels: pd.Index | None, mask: Any) -> str:
    """The labels that a mask or a list of positions picks; without labels, the positions."""
    positions = np.flatnonzero(mask) if np.asarray(mask).dtype == bool else mask
    return listed(positions if labels is None else labels[positions])


def require_unique(labels: pd.Index, what: str) -> None:
    if not labels.is_unique:
        repeated = labels[labels.duplicated()].unique()
        raise ValueError(f"{what} hold duplicates: {listed(repeated)}. Rename or drop them.")


def level_at(labels: pd.Index, position: int) -> pd.Index:
    """pandas would take the position for a name, where the names are integers."""
    if not isinstance(labels, pd.MultiIndex):
        return labels
    codes = labels.codes[position]
    if (codes >= 0).all():
        return labels.levels[position].take(codes)
    unnamed = labels.set_names([None] * labels.nlevels)
    return unnamed.get_level_values(position).rename(labels.names[position])


def _has_intervals(labels: Any) -> bool:
    if isinstance(labels, pd.MultiIndex):
        return any(map(_has_intervals, labels.levels))
    dtype = getattr(labels.dtype, "categories", labels).dtype
    return isinstance(dtype, pd.IntervalDtype)


def places_in(labels: pd.Index, wanted: Any) -> Array:
    """`get_indexer`, for which an interval is a label like any other, and no range to fall in."""
    if len(labels) == len(wanted) and labels.equals(wanted):
        return np.arange(len(labels))
    if not _has_intervals(labels):
        return labels.get_indexer(wanted)
    known = {label: place for place, label in enumerate(labels.tolist())}
    return np.array([known.get(label, -1) for label in wanted.tolist()], dtype=int)


def matched(labels: pd.Index, wanted: pd.Index) -> Array:
    """`places_in`, but a label also matches its own text, which a file's header makes of it."""
    found = places_in(labels, wanted)
    if (found >= 0).all():
        return found
    texts = [pd.Index([str(label) for label in own]) for own in (labels, wanted)]
    return np.where(found < 0, places_in(*texts), found) if texts[0].is_unique else found


def level_order(wanted: list[Any], given: list[Any]) -> list[int]:
    """For each wanted level, the given one of its name. The others keep their order."""
    named = {name: j for j, name in enumerate(given) if name is not None and name in wanted}
    if len(named) != sum(name in named for name in wanted):
        return list(range(len(given)))
    rest = iter(j for j in range(len(given)) if j not in named.values())
    return [named[name] if name in named else next(rest) for name in wanted]


def _with_levels_of(wanted: pd.Index, given: pd.Index) -> pd.Index:
    if given.nlevels != wanted.nlevels or given.nlevels == 1:
        return given
    order = level_order(list(wanted.names), list(given.names))
    return pd.MultiIndex.from_arrays([level_at(given, j) for j in order])


def same_labels(wanted: pd.Index, given: pd.Index) -> bool:
    """`equals`, which by itself ignores the levels' names."""
    return len(given) == len(wanted) and bool(_with_levels_of(wanted, given).equals(wanted))


def _flat(labels: pd.Index) -> pd.Index:
    is_tuples = labels.nlevels > 1 or not isinstance(labels, pd.MultiIndex)
    return labels.to_flat_index() if is_tuples else level_at(labels, 0)


def positions_of(wanted: pd.Index, given: pd.Index, name: str) -> Array:
    """Where each wanted label stands among the given ones; -1 if it is absent."""
    if same_labels(wanted, given):
        return np.arange(len(wanted))
    require_unique(given, f"The labels of {name}, which is aligned by label,")
    if given.nlevels != wanted.nlevels or given.nlevels == 1:
        return places_in(_flat(given), _flat(wanted))
    return places_in(_with_levels_of(wanted, given), wanted)


def aligned(data: Any, labels: pd.Index | None, name: str, axis: int = 0) -> Any:
    """A pandas object cut and ordered to `labels` along an axis. Anything else is left alone."""
    if labels is None or not isinstance(data, pd.Series | pd.DataFrame):
        return data
    positions = positions_of(labels, data.axes[axis], name)
    if (positions < 0).any():
        raise ValueError(
            f"{name} is aligned by label and lacks {labels_at(labels, positions < 0)}. Add them, "
            "or pass an array to align by position."
        )
    return data.take(positions, axis=axis)


def in_column_order(matrix: Any, name: str) -> Any:
    """A square frame with its rows ordered like its columns, where both carry the same labels."""
    if not isinstance(matrix, pd.DataFrame):
        return matrix
    require_unique(matrix.columns, f"The column labels of {name}")
    # A file's header is read as text, and its first column may not be.
    for rows in (matrix.index, pd.Index([str(label) for label in matrix.index])):
        if rows.is_unique and len(rows) == matrix.shape[1]:
            positions = positions_of(matrix.columns, rows, name)
            if (positions >= 0).all():
                return matrix.take(positions)
    return matrix


def check_ids(ids: pd.Index, given: pd.Index, cells: int, name: str) -> None:
    """Guard against row numbers that would be matched to integer ids. `cells` is T times n."""
    numbers = all(pd.api.types.is_integer_dtype(labels) for labels in (ids, given))
    if not numbers or ids.name is None or given.name is not None:
        return
    if len(given) == len(ids) and ids.isin(given).all():
        return
    advice = f"Index it by {ids.name!r}, as in table.groupby({ids.name!r}).first()."
    if len(given) == cells:
        raise ValueError(
            f"{name} has a row for each cell, so it looks like part of a long table, whose row "
            f"numbers are not the labels of {ids.name!r}. {advice}"
        )
    is_whole = given.min() == 0 and given.max() == len(given) - 1
    # A table that was filtered has gaps in its row numbers.
    if is_whole or (len(given) > len(ids) and 0 <= given.min() < len(given)):
        warn(
            f"{name} is indexed by row numbers, which are matched to the labels of {ids.name!r}. "
            f"That is right only if they are the same thing. {advice}",
            ValueWarning,
        )


def lookalikes(labels: pd.Index) -> list[list[int]]:
    """The positions of labels that differ only in case, spaces, Unicode form or type."""
    found = defaultdict(list)
    for position, label in enumerate(labels.tolist()):
        text = unicodedata.normalize("NFKC", str(label)).casefold()
        visible = (c for c in text if not c.isspace() and unicodedata.category(c) != "Cf")
        found[text if text.isalnum() else "".join(visible)].append(position)
    return [positions for positions in found.values() if len(positions) > 1]


def lookalike_message(labels: pd.Index, positions: list[int]) -> str:
    return (
        f"The labels {', '.join(ascii(labels.tolist()[j]) for j in positions)} of "
        f"{labels.name!r} differ only in case, spaces, Unicode form or type, and so count as "
        "different. Make them the same, as with .astype(str).str.normalize('NFKC').str.strip()"
        ".str.lower()."
    )


def warn_of_lookalikes(labels: pd.Index) -> None:
    """Among the values of a regressor or of groups, nothing shows that they were meant as one."""
    if labels.dtype.kind not in "fiubMm":
        for positions in lookalikes(labels)[:1]:
            warn(lookalike_message(labels, positions), ValueWarning)
