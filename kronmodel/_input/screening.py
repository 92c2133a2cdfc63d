"""Checks for what goes wrong when a panel is loaded from a file."""

import re
from dataclasses import replace

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import EPS, Array
from .._messages import shown, warn
from .cells import Cells
from .order import is_text
from .table import Table
from .wording import LongWording, Wording

_MISSING_CODES = (-99.99, -0.9999, -99.9, -99.0, -999.0, -9.99, -999.9, -999.99, -9999.0, -99999.0)
LIKE_A_CODE = "which looks like a code for missing data"
_TOO_FEW = "have too few values: at least 3 are needed"
_CONSTANT = "are constant, up to rounding, so they have no correlations"
_INDEX_NAME = re.compile(r"(?i)(date|time|year|month|day|period|id|index|yyyymm(dd)?|unnamed: 0)")
_SUMMARY_ROW = re.compile(r"(?i)\W*((grand |sub)?totals?|sum|mean|average|median)\W*")


def incomplete_rows(table: Table, words: Wording, missing: str | None) -> Array:
    """Which rows hold NaN. They are refused unless `missing` is "drop", as infinities always are.

    With "fiml", only the rows that are wholly empty count.
    """
    if not table.values.size or np.isfinite(table.extremes).all():
        return np.zeros(len(table.values), dtype=bool)
    name, infinite, absent = words.name, np.isinf(table.values), np.isnan(table.values)
    if infinite.any():
        raise ValueError(
            f"{name} has infinite values in columns {table.column_labels(infinite.any(axis=0))} "
            f"(rows {table.row_labels(infinite.any(axis=1))}). Correct them, or drop those rows."
        )
    if (empty := absent.all(axis=0)).any():
        raise ValueError(f"{words.subject(empty)} are empty (all NaN). {words.if_empty(empty)}")
    rows = np.asarray(absent.any(axis=1))
    if missing == "drop":
        return rows
    way_out = "Pass missing='drop' to drop" if missing else "Drop or fill"
    if missing == "fiml":
        return np.asarray(absent.all(axis=1))
    fiml = " Or pass missing='fiml', which uses every cell that was seen." * (name == "endog")
    if rows.all():
        raise ValueError(
            f"{name} has missing values (NaN) in every row, most of them in columns "
            f"{table.column_labels(np.argsort(-absent.sum(axis=0), kind='stable')[:3])}. Drop the "
            f"emptiest columns.{fiml}"
        )
    where = f"in columns {table.column_labels(absent.any(axis=0))}"
    if absent[rows].all() and name != "exog":
        where = "in rows that are wholly empty"
    raise ValueError(
        f"{name} has missing values (NaN) {where}: {words.rows} {table.row_labels(rows)}. "
        f"{way_out} {'that row' if rows.sum() == 1 else f'those {rows.sum()} rows'}.{fiml}"
    )


def missing_code(values: Array, lowest: Array) -> tuple[float, Array] | None:
    """A usual code for missing data that lies far below the rest of some columns, and those."""
    matches = np.abs(lowest / np.array(_MISSING_CODES)[:, None] - 1) < 1e-7
    for code in np.flatnonzero(matches.any(axis=1)):
        value, columns = _MISSING_CODES[code], matches[code]
        block = values[:, columns]
        others = np.nanmin(np.where(block == lowest[columns], np.inf, block), axis=0)
        # Small codes are also ordinary values, unless they repeat.
        repeats = (block == lowest[columns]).sum(axis=0) > 1
        columns[columns] = (others > 0.75 * value) & (repeats | (value <= -99.99))
        if columns.any():
            return value, columns
    return None


def code_advice(value: float, missing: str) -> str:
    return f"{value:g}, {LIKE_A_CODE}. Use .replace({value:g}, np.nan) and missing={missing!r}."


def refuse_missing_codes(table: Table, lowest: Array, words: Wording) -> None:
    if found := missing_code(table.values, lowest):
        missing = "fiml" if isinstance(words, LongWording) else "drop"
        raise ValueError(
            f"{words.subject(found[1])} hold {code_advice(found[0], missing)} If the value is "
            "real, add a constant to them."
        )


def _counts_time(column: Array, label: object) -> bool:
    steps = np.diff(column)
    if (column % 1).any() or not ((steps > 0).all() or (steps < 0).all()):
        return False
    if _INDEX_NAME.fullmatch(str(label).strip()) or (np.abs(steps) == 1).all():
        return True
    months = column if column.max() < 1e6 else column // 100
    in_years = (np.abs(months // 100 - 2000) < 200).all()
    return bool(in_years and np.isin(months % 100, range(1, 13)).all())


def _is_total(values: Array, row: int) -> bool:
    unit = np.nansum(np.abs(values[:: len(values) // 8]), axis=0)
    unit[unit == 0] = np.inf
    gap = np.linalg.norm((2 * values[row] - np.nansum(values, axis=0)) / unit)
    return bool(gap < 0.005 * np.linalg.norm(values[row] / unit) and values[row].all())


def refuse_totals(table: Table, name: str) -> None:
    """Refuse a row that is the sum of the others, and warn of one that is labelled like it."""
    values, index = table.values, table.index
    labelled = np.arange(0)
    if index is not None and index.nlevels == 1 and is_text(index):
        labelled = np.flatnonzero([bool(_SUMMARY_ROW.fullmatch(str(v))) for v in index.tolist()])
    if len(values) >= 8:
        first = np.where(np.isnan(values[:, 0]), 0.0, values[:, 0])
        size, total = np.abs(first), first.sum()
        for row in {0, len(values) - 1, int(size.argmax()), *labelled[:9].tolist()}:
            # The first column alone rules nearly all rows out.
            near = abs(2 * first[row] - total) <= 0.1 * size.max()
            if near and _is_total(values, row):
                raise ValueError(
                    f"Row {table.row_labels([row])} of {name} is the sum of the other rows, like "
                    "a total under a table. Drop it."
                )
    if len(labelled):
        warn(
            f"Rows {table.row_labels(labelled)} of {name} are labelled like summaries of the "
            "others, and count as observations. Drop them.",
            ValueWarning,
        )


def _constant_columns(values: Array, lowest: Array, highest: Array) -> Array:
    """Which columns vary by rounding at most, as does a fixed rate that comes from prices."""
    spread, size = highest - lowest, np.maximum(highest, -lowest)
    constant = spread <= 8 * EPS * size
    if (narrow := spread < 1e-9 * size).any():
        constant |= narrow & (spread < 1e-9 * np.median(spread))
    # A ratio less 1 keeps the ratio's rounding: a few steps of half the double or single epsilon.
    for step in (2.0**-53, 2.0**-24):
        for j in np.flatnonzero(~constant & (spread <= 16 * step) & (size < 1)):
            constant[j] = not ((values[:, j] - lowest[j]) % step).any()
    return constant


def _refuse_columns(words: Wording, marked: Array, fault: str) -> None:
    if not marked.any():
        return
    way_out = words.way_out(marked)
    if fault == _TOO_FEW and isinstance(words, LongWording) and marked.mean() > 0.25:
        way_out = (
            "If each observation has times of its own, use KroneckerGLS.from_formula() with "
            "patterns='exponential', structure='covariance' and missing='fiml'."
        )
    raise ValueError(f"{words.subject(marked)} {fault}. {way_out}")


def screen_cells(cells: Cells, words: Wording, pooled: bool) -> None:
    """`screen_responses` for a thin panel, whose columns are too short to show a code alone."""
    places, values, few = cells.seen.cells[1], cells.values, cells.seen.column_counts < 3
    if cells.seen.nobs < 2:
        raise ValueError(f"Too few {words.rows}: {cells.seen.nobs}, where the mean alone needs 2.")
    _refuse_columns(words, few & (not pooled), _TOO_FEW)
    lowest, highest = np.outer([np.inf, -np.inf], np.ones(len(few)))
    np.minimum.at(lowest, places, values)
    np.maximum.at(highest, places, values)
    own = replace(words, labels=words.labels[[places[values.argmin()]]])  # type: ignore[index]
    refuse_missing_codes(Table(values[:, None]), values.min(keepdims=True), own)
    _refuse_columns(words, (lowest == highest) & (not pooled), _CONSTANT)


def screen_responses(table: Table, words: Wording, pooled: bool = False) -> None:
    """Refuse constant columns, and codes for missing data.

    `pooled` allows columns of one or two values, which share their mean and variance with others.
    """
    values = table.values
    lowest, highest = table.extremes
    few = np.zeros(len(lowest), dtype=bool)
    if np.isnan(lowest).any():
        few = (~np.isnan(values)).sum(axis=0) < 3
        _refuse_columns(words, few & (not pooled), _TOO_FEW)
        lowest, highest = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    refuse_missing_codes(table, lowest, words)
    _refuse_columns(words, _constant_columns(values, lowest, highest) & ~few, _CONSTANT)


def refuse_misread(table: Table, name: str) -> None:
    """Refuse a matrix in the place of rows, and dates that were read as numbers."""
    values, (lowest, highest) = table.values, table.extremes
    if len(values) == values.shape[1] > 2 and np.allclose(values, values.T, rtol=1e-6, atol=0):
        raise ValueError(
            f"{name} is square and symmetric, so it looks like a covariance or correlation "
            "matrix. Pass that to from_cov(), or pass rows of data."
        )
    monotone = np.flatnonzero(np.abs(values[-1] - values[0]) == highest - lowest)
    if len(values) < 10 or 2 * len(monotone) > values.shape[1]:
        return
    for j in monotone:
        label = j if table.columns is None else table.columns[j]
        if _counts_time(values[:, j], label):
            raise ValueError(
                f"Column {shown(label)} of {name} looks like a date or a row number "
                f"({values[0, j]:.0f}, {values[1, j]:.0f}, ...). Move it to the index with "
                "set_index(), or drop it."
            )
