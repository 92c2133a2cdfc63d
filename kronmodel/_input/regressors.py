"""The regressors that all columns share: their alignment, dummies and rank."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array, triangle_of
from .._core.limits import require_memory
from .._messages import announce, listed, shown
from .aliasing import Aliasing
from .alignment import check_ids, places_in, positions_of, warn_of_lookalikes
from .frames import as_pandas, is_foreign, row_labels
from .order import natural_order
from .table import Table, as_table
from .wording import Wording

#: For each categorical regressor: its label, its levels, and how many of them get no dummy.
Codings = list[tuple[Any, list[Any], int]]
NUMBER = re.compile(r"\s*[-+(−]?[$€£]?\.?\d[\d.,' ]*([eE][-+]?\d+)?\s*[%)]?\s*")


def _is_categorical(column: pd.Series) -> bool:
    """Text that is mostly numbers, or mostly unique, is a fault of the file and no category."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind in "fiubMm":
        return False
    seen = column.dropna().astype(object)
    if pd.api.types.infer_dtype(seen) != "string":
        return False
    levels = seen.unique()
    numbers = sum(bool(NUMBER.fullmatch(level)) for level in levels)
    return 2 * numbers < len(levels) <= max(len(seen) / 2, 2)


def labelled_frame(exog: Any, names: list[Any] | None = None) -> pd.DataFrame | None:
    """`exog` as a frame, unless it is an array of numbers. `names` serve where it has none."""
    exog = as_pandas(exog)
    if isinstance(exog, pd.Series):
        return exog.to_frame("x1" if exog.name in (None, "") else exog.name)
    if isinstance(exog, pd.DataFrame):
        return exog
    if isinstance(exog, pd.Categorical | pd.CategoricalIndex):
        return pd.DataFrame({"x1" if names is None else names[0]: exog})
    try:
        array = np.asarray(exog)
    except ValueError:
        return None
    if array.dtype.kind not in "OU" or array.ndim not in (1, 2):
        return None
    frame = pd.DataFrame(np.asarray(exog, dtype=object)).infer_objects()
    default = [f"x{j + 1}" for j in range(frame.shape[1])]
    return frame.set_axis(names if names and len(names) == len(default) else default, axis=1)


def _coded_table(exog: Any) -> tuple[Table, dict[int, pd.Index]]:
    """Categorical columns hold the numbers of their levels, which come beside them."""
    frame = labelled_frame(exog)
    levels = {}
    if frame is not None:
        columns = (frame.iloc[:, j] for j in range(frame.shape[1]))
        levels = {
            j: natural_order(pd.Index(column.dropna().unique()))
            for j, column in enumerate(columns)
            if _is_categorical(column)
        }
    if frame is None or not levels:
        return as_table(exog, "exog"), {}
    frame = frame.copy()
    for j, own in levels.items():
        warn_of_lookalikes(own.rename(frame.columns[j]))
        codes = places_in(own, frame.iloc[:, j])
        frame.isetitem(j, np.where(codes < 0, np.nan, codes))
    index = row_labels(exog, as_pandas(exog))
    return replace(as_table(frame, "exog"), index=index), levels


def read_regressors(
    responses: Table, exog: Any, missing: str, words: Wording
) -> tuple[Table, dict[int, pd.Index]]:
    """The regressors of each row, NaN where the index of `exog` lacks it; and their levels."""
    nobs = len(responses.values)
    if exog is None:
        return Table(np.empty((nobs, 0))), {}
    table, levels = _coded_table(exog)
    if is_foreign(exog) and not isinstance(as_pandas(exog), pd.DataFrame) and not levels:
        table = replace(table, columns=None)
    if responses.index is None or table.index is None:
        if len(table.values) != nobs:
            raise ValueError(
                f"exog has {len(table.values)} rows, and {words.name} has {nobs} {words.rows}. "
                "They must match."
            )
        return replace(table, index=responses.index), levels
    check_ids(responses.index, table.index, responses.values.size, "exog")
    positions = positions_of(responses.index, table.index, "exog")
    if (positions < 0).all():
        raise ValueError(
            f"exog is aligned by index, and its labels ({listed(table.index, 2)}) match none of "
            f"{words.name}'s ({listed(responses.index, 2)}). Give it the index of those "
            f"{words.rows}, or pass an array."
        )
    if (positions < 0).any() and missing == "raise":
        raise ValueError(
            f"exog is aligned by index, and {words.rows} {responses.row_labels(positions < 0)} of "
            f"{words.name} are missing from it. Add them, or pass missing='drop'."
        )
    values = np.where(positions[:, None] < 0, np.nan, table.values[positions])
    return Table(values, responses.index, table.columns), levels


def dummy_names(label: Any, levels: list[Any], skipped: int) -> list[str]:
    """As patsy names them."""
    return [f"{label}[{'T.' * skipped}{level}]" for level in levels[skipped:]]


def require_design_fits(nobs: int, count: int) -> None:
    require_memory(
        5 * nobs * count + 2 * count**2,
        f"A mean with {count} regressors on {nobs} rows",
        "Use fewer regressors or levels",
    )


def with_dummies(
    table: Table, levels: dict[int, pd.Index], has_constant: bool
) -> tuple[Array, list[Any], Codings]:
    """The design, its names and its codings. Beside a constant, a first level gets no dummy."""
    values = table.values
    names = [f"x{j + 1}" for j in range(values.shape[1])]
    names = names if table.columns is None else table.columns.tolist()
    present = {j: np.unique(values[:, j]).astype(int) for j in levels}
    require_design_fits(len(values), len(names) + sum(map(len, present.values())))
    if not levels:
        return values, names, []
    numeric = np.delete(values, list(levels), axis=1)
    skipped = int(has_constant or ((np.ptp(numeric, axis=0) == 0) & (numeric[0] != 0)).any())
    parts, expanded, codings = [], [], []
    for j, name in enumerate(names):
        if j not in levels:
            parts.append(values[:, [j]])
            expanded.append(name)
            continue
        coding = name, levels[j][present[j]].tolist(), skipped
        parts.append(values[:, [j]] == present[j][skipped:])
        expanded += dummy_names(*coding)
        codings.append(coding)
        skipped = 1
    return np.hstack(parts, dtype=float), expanded, codings


def new_dummies(frame: pd.DataFrame, codings: Codings) -> pd.DataFrame:
    """New regressors, with the dummies of those that were categorical."""
    for label, levels, skipped in codings:
        if label not in frame:
            continue
        codes = places_in(pd.Index(levels, tupleize_cols=False), frame[label].astype(object))
        if (codes < 0).any():
            raise ValueError(
                f"Regressor {shown(label)} holds {listed(frame[label][codes < 0].unique())}, and "
                f"the model knows only the levels {listed(levels)}."
            )
        names = dummy_names(label, levels, skipped)
        dummies = codes[:, None] == np.arange(skipped, len(levels))
        frame = frame.drop(columns=[label]).assign(**dict(zip(names, dummies.T, strict=True)))
    return frame


def require_full_rank(exog: Array, names: list[Any]) -> None:
    announce(
        12 * len(exog) * len(names) ** 2,
        f"Least squares on {len(names)} regressors",
        "Take group means out of the data first, or use fewer regressors",
    )
    if aliasing := Aliasing.of(triangle_of(exog), names):
        j, others = (
            aliasing.dropped[0],
            aliasing.names_at(aliasing.kept[aliasing.relations[:, 0] != 0]),
        )
        relation = f"a linear combination of {listed(others)}" if others else "zero in every row"
        way_out = "Drop it."
        if "]:" in str(names[j]):
            way_out = (
                "A combination of these levels may have no outcomes: leave out the rows of one of "
                "them, or take the interaction out of the formula."
            )
        if len(aliasing.dropped) > 1:
            way_out += (
                f" Other collinear columns: {listed(aliasing.names_at(aliasing.dropped[1:]))}."
            )
        raise ValueError(
            f"The regressors are collinear: column {listed([names[j]])} is {relation}. {way_out}"
        )
