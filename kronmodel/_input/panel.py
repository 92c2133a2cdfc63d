"""The checked data of a model, with the labels that its results carry."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array, Dims
from .._core.gaussian.sample import MeanDesign
from .._messages import listed, one_of
from .screening import incomplete_rows, refuse_missing_codes, screen_responses
from .table import Table, aligned, as_table, finite, positions_of, positive_by_column


@dataclass(frozen=True)
class Panel:
    """Rows (`endog` and `exog`) or their `matrix`, in the user's column order.

    `exog` includes an added constant. `kept` marks the user's rows that were not dropped.
    """

    nobs: int
    shape: Dims
    exog_names: list[Any]
    endog: Array | None = None
    exog: Array | None = None
    matrix: Array | None = None
    variances: Array | None = None
    columns: pd.Index | None = None
    index: pd.Index | None = None
    kept: Array | None = None
    dropped: int = 0
    added_constant: bool = False
    named_exog: bool = False

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def has_regressors(self) -> bool:
        return self.matrix is None and len(self.exog_names) > self.added_constant

    def without_data(self) -> "Panel":
        return replace(self, endog=None, exog=None, matrix=None, index=None, kept=None)

    def by_column(self, values: Array, name: str | None = None) -> Any:
        return values if self.columns is None else pd.Series(values, self.columns, name=name)

    def square(self, matrix: Array) -> Any:
        return self.rows(matrix, self.columns)

    def rows(self, values: Array, index: Any = None) -> Any:
        if self.columns is None:
            return values
        return pd.DataFrame(values, index, self.columns, copy=False)

    def read_rows(self, data: Any, name: str) -> Array:
        """New rows of the same variables, m x n. A vector is one row."""
        axis = int(isinstance(data, pd.DataFrame))
        values = finite(aligned(data, self.columns, name, axis), name)
        if values.shape in (self.shape, (self.size,)):
            return values.reshape(1, -1)
        if values.ndim < 2 or np.prod(values.shape[1:]) != self.size:
            raise ValueError(f"{name} needs {self.size} columns, but has shape {values.shape}.")
        return values.reshape(len(values), self.size)

    def read_exog(self, exog: Any) -> Array:
        """New regressors, with the constant added as it was to the model's own."""
        names = self.exog_names[self.added_constant :]
        if isinstance(exog, pd.Series):
            exog = exog.to_frame(names[0]) if len(names) == 1 else exog.to_frame().T
        if isinstance(exog, pd.DataFrame) and (self.named_exog or not names):
            exog = aligned(exog, pd.Index(names), "exog", axis=1)
        values = finite(exog, "exog")
        if values.ndim < 2:
            values = values.reshape((-1, 1) if len(names) == 1 else (1, -1))
        if (
            self.added_constant
            and values.shape[1:] == (len(names) + 1,)
            and (values[:, 0] == 1).all()
        ):
            return values
        if values.shape[1:] != (len(names),):
            raise ValueError(
                f"exog needs {len(names)} columns ({listed(names)}), but has shape {values.shape}."
            )
        return _with_constant(values) if self.added_constant else values


def _with_constant(exog: Array) -> Array:
    return np.hstack([np.ones((len(exog), 1)), exog])


def _regressors_for(responses: Table, exog: Any, missing: str) -> Table:
    """The regressors of each row, NaN where the index of `exog` lacks it."""
    nobs = len(responses.values)
    if exog is None:
        return Table(np.empty((nobs, 0)))
    table = as_table(exog, "exog")
    if responses.index is None or table.index is None:
        if len(table.values) != nobs:
            raise ValueError(
                f"exog has {len(table.values)} rows and endog {nobs}. They must match."
            )
        return replace(table, index=responses.index)
    positions = positions_of(responses.index, table.index, "exog")
    if (positions < 0).all():
        raise ValueError(
            f"exog is aligned by index, and its labels ({listed(table.index, 2)}) match none of "
            f"endog's ({listed(responses.index, 2)}). Give both the same index, or pass an array."
        )
    if (positions < 0).any() and missing != "drop":
        raise ValueError(
            f"exog is aligned by index, and rows {responses.row_labels(positions < 0)} of endog "
            "are missing from it. Add them, or pass missing='drop'."
        )
    values = np.where(positions[:, None] < 0, np.nan, table.values[positions])
    return Table(values, responses.index, table.columns)


def _require_full_rank(exog: Array, names: list[Any]) -> None:
    lengths = np.linalg.norm(exog, axis=0)
    triangle = np.linalg.qr(exog / np.where(lengths > 0, lengths, 1))[1]
    for j in np.flatnonzero(np.abs(triangle.diagonal()) < 1e-11)[:1]:
        weights = np.linalg.solve(triangle[:j, :j], triangle[:j, j])
        others = [name for name, weight in zip(names, weights, strict=False) if abs(weight) > 1e-8]
        relation = f"a linear combination of {listed(others)}" if others else "zero in every row"
        raise ValueError(f"exog is collinear: column {listed([names[j]])} is {relation}. Drop it.")


def read_panel(endog: Any, exog: Any, variances: Any, trend: str, missing: str) -> Panel:
    one_of("trend", trend, ("c", "n"))
    one_of("missing", missing, ("raise", "drop"))
    responses = as_table(endog, "endog")
    total, size = responses.values.shape
    if size < 2 or total == 0:
        raise ValueError(
            "endog needs a row for each observation and at least 2 columns, but has shape "
            f"{np.shape(endog)}. If it came from a file, check the separator."
        )
    regressors = _regressors_for(responses, exog, missing)
    kept = ~incomplete_rows(responses, "endog", missing)
    kept &= ~incomplete_rows(regressors, "exog", missing)
    if not kept.all():
        index = None if responses.index is None else responses.index[kept]
        responses = Table(responses.values[kept], index, responses.columns)
        regressors = Table(regressors.values[kept], index, regressors.columns)

    design, nobs = regressors.values, int(kept.sum())
    names = [f"x{j + 1}" for j in range(design.shape[1])]
    if regressors.columns is not None:
        names = regressors.columns.tolist()
    needed = max(len(names) + (trend == "c") + 1, 2)
    if nobs < needed:
        after = f" after dropping {total - nobs} with missing values" if nobs < total else ""
        raise ValueError(f"Too few rows: {nobs}{after}, where the mean alone needs {needed}.")
    screen_responses(responses, "endog")
    if names:
        refuse_missing_codes(regressors, design.min(axis=0), "exog")
        _require_full_rank(design, names)
    add_constant = trend == "c" and not (names and MeanDesign(design).spans_constant)
    if add_constant:
        design, names = _with_constant(design), ["const", *names]
    if variances is not None:
        variances = positive_by_column(variances, responses.columns, size, "variances")
    return Panel(
        nobs,
        tuple(np.shape(endog)[1:]),
        names,
        responses.values,
        design,
        variances=variances,
        columns=responses.columns,
        index=responses.index,
        kept=kept,
        dropped=total - nobs,
        added_constant=add_constant,
        named_exog=regressors.columns is not None,
    )
