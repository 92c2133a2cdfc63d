"""The checked data of a model, with the labels that its results carry."""

from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array, Dims
from .._core.gaussian.sample import MeanDesign
from .._core.gaussian.seen import is_thin
from .._messages import listed, one_of, shown
from .aliasing import Aliasing
from .alignment import aligned
from .cells import Cells, Listed
from .covariates import Covariates
from .frames import as_pandas, detached
from .long_rows import LongRows
from .long_table import table_behind
from .regressors import (
    Codings,
    dummy_names,
    labelled_frame,
    new_dummies,
    read_regressors,
    require_full_rank,
    with_dummies,
)
from .screening import (
    incomplete_rows,
    refuse_misread,
    refuse_missing_codes,
    refuse_totals,
    screen_responses,
)
from .table import as_table, finite
from .time_order import read_time_order
from .wording import Wording, wording_of

MISSING = ("raise", "drop", "fiml")


@dataclass(frozen=True)
class Panel:
    """Rows (`cells` and `exog`) or their `matrix`, in the user's column order.

    `exog` includes an added constant. `kept` marks the user's rows that were not dropped.
    `plain` columns came from polars or Arrow: their names align arguments, and results are arrays.
    `time_order` and `order_doubt` are what `read_time_order` finds. `cell_names` are those
    of the regressors that vary by cell. A panel that `is_long` came from a table's `response`.

    A regression also has the `aliasing` of the regressors that it dropped, and its formula's
    `covariates`. The `unused` cells are the other rows of its table, or without one its holes. Its
    weights may be the table's `weight_column`.
    """

    nobs: int
    shape: Dims
    exog_names: list[Any]
    cells: Cells | None = None
    exog: Array | None = None
    matrix: Array | None = None
    variances: Array | None = None
    columns: pd.Index | None = None
    index: pd.Index | None = None
    kept: Array | None = None
    dropped: int = 0
    added_constant: bool = False
    named_exog: bool = False
    codings: Codings = field(default_factory=list)
    plain: bool = False
    time_order: Array | None = None
    order_doubt: str = ""
    long_rows: LongRows | None = None
    n_missing: int = 0
    cell_names: list[Any] = field(default_factory=list)
    response: str = "y"
    is_long: bool = False
    aliasing: Aliasing | None = None
    covariates: Covariates | None = None
    unused: Listed | None = None
    is_weighted: bool = False
    weight_column: Any = None

    @property
    def endog(self) -> Array | None:
        """T x n, with NaN in the holes."""
        return self.cells.rows if self.cells else None

    @property
    def wording(self) -> Wording:
        return wording_of(self.columns, self.response if self.is_long else None)

    @property
    def column_texts(self) -> list[str]:
        """As they stand in the names of parameters."""
        columns = range(self.size) if self.columns is None else self.columns
        texts = [",".join(map(str, own)) if isinstance(own, tuple) else str(own) for own in columns]
        return texts if len(set(texts)) == len(texts) else [shown(own) for own in columns]

    @property
    def is_thin(self) -> bool:
        return is_thin(self.nobs, self.size, self.nobs * self.size - self.n_missing)

    @property
    def given_places(self) -> Array:
        """Where the cells stand in the flattened panel as it was given, with its dropped rows."""
        assert self.cells is not None and self.kept is not None
        rows, columns = self.cells.seen.cells
        return np.flatnonzero(self.kept)[rows] * self.size + columns

    @property
    def table_rows(self) -> Array:
        """The row of the long table that each cell came from."""
        assert self.long_rows is not None
        order = np.argsort(self.long_rows.cells)
        return order[np.searchsorted(self.long_rows.cells, self.given_places, sorter=order)]

    @property
    def absent(self) -> Array:
        assert self.endog is not None
        return np.isnan(self.endog)

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def has_regressors(self) -> bool:
        return self.matrix is None and len(self.exog_names) > self.added_constant

    @property
    def labelled(self) -> bool:
        """Whether results are pandas objects."""
        return self.columns is not None and not self.plain

    def without_data(self) -> "Panel":
        rows = (
            "cells",
            "exog",
            "matrix",
            "index",
            "kept",
            "time_order",
            "long_rows",
            "covariates",
            "unused",
        )
        return replace(self, **dict.fromkeys(rows))  # type: ignore[arg-type]

    def estimable(self, rows: Array) -> Array:
        """Rows of the whole design in the kept regressors; NaN where they are not estimable."""
        return self.aliasing.estimable(rows) if self.aliasing else rows

    def take(self, rows: Array) -> "Panel":
        """For a fit to some of the rows, in their order."""
        assert self.cells is not None and self.exog is not None
        cells, index = self.cells.take(rows), None if self.index is None else self.index[rows]
        return replace(
            self.without_data(),
            nobs=len(rows),
            cells=cells,
            exog=self.exog[rows],
            index=index,
            time_order=read_time_order(index)[0],
            n_missing=cells.seen.n_missing,
        )

    def in_time_order(self) -> "Panel":
        order = self.time_order
        assert self.cells is not None and self.exog is not None and self.index is not None
        assert order is not None
        cells, exog, index = self.cells.take(order), self.exog[order], self.index[order]
        return replace(self, cells=cells, exog=exog, index=index, time_order=None)

    def by_column(self, values: Array, name: str | None = None) -> Any:
        return pd.Series(values, detached(self.columns), name=name) if self.labelled else values

    def square(self, matrix: Array) -> Any:
        return self.rows(matrix, self.columns)

    def rows(self, values: Array, index: Any = None) -> Any:
        if not self.labelled:
            return values
        return pd.DataFrame(values, detached(index), detached(self.columns), copy=False)

    def _with_dummies(self, exog: Any, names: list[Any]) -> Any:
        owners = {dummy: coding[0] for coding in self.codings for dummy in dummy_names(*coding)}
        given = list(dict.fromkeys(owners.get(name, name) for name in names))
        if isinstance(exog, pd.Series):
            exog = exog.to_frame(given[0]) if len(given) == 1 else exog.to_frame().T
        frame = labelled_frame(exog, given) if self.codings else None
        return exog if frame is None else new_dummies(frame, self.codings)

    def read_exog(self, exog: Any) -> Array:
        """New regressors, with the constant added as it was to the model's own."""
        names = self.exog_names[self.added_constant :]
        exog = self._with_dummies(as_pandas(exog), names)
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


def read_panel(endog: Any, exog: Any, trend: str, missing: str, pooled: bool = False) -> Panel:
    one_of("trend", trend, ("c", "n"))
    one_of("missing", missing, MISSING)
    responses = as_table(endog, "endog")
    total, size = responses.values.shape
    if size < 2 or total == 0:
        raise ValueError(
            "endog needs a row for each observation and at least 2 columns, but has shape "
            f"{(total, *responses.shape)}. If it came from a file, check the separator."
        )
    table = table_behind(endog)
    words = wording_of(responses.columns, table.response if table else None)
    regressors, levels = read_regressors(responses, exog, missing, words)
    kept = ~incomplete_rows(responses, words, missing)
    of_exog = Wording("exog", regressors.columns, words.rows)
    if missing == "fiml":
        # The likelihood is conditional on the regressors, so it cannot stand in for theirs.
        regressors = replace(regressors, values=np.where(kept[:, None], regressors.values, 0.0))
    kept &= ~incomplete_rows(regressors, of_exog, None if missing == "fiml" else missing)
    refuse_totals(responses, words.name)
    if not kept.all():
        index = None if responses.index is None else responses.index[kept]
        responses = replace(responses, values=responses.values[kept], index=index)
        regressors = replace(regressors, values=regressors.values[kept], index=index)

    nobs = int(kept.sum())
    design, names, codings = with_dummies(regressors, levels if nobs else {}, trend == "c")
    needed = max(len(names) + (trend == "c") + 1, 2)
    if nobs < needed:
        after = f" after dropping {total - nobs} with missing values" if nobs < total else ""
        raise ValueError(
            f"Too few {words.rows}: {nobs}{after}, where the mean alone needs {needed}."
        )
    screen_responses(responses, words, pooled)
    if table is None:
        refuse_misread(responses, "endog")
    if names:
        refuse_missing_codes(regressors, regressors.extremes[0], of_exog)
        require_full_rank(design, names)
    add_constant = trend == "c" and not (names and MeanDesign(design).spans_constant)
    if add_constant:
        design, names = _with_constant(design), ["const", *names]
    time_order, order_doubt = read_time_order(responses.index)
    cells = Cells.of(responses.values, missing == "fiml")
    return Panel(
        nobs,
        responses.shape,
        names,
        cells,
        design,
        columns=responses.columns,
        index=responses.index,
        kept=kept,
        dropped=total - nobs,
        added_constant=add_constant,
        named_exog=regressors.columns is not None,
        codings=codings,
        plain=responses.columns is not None and responses.index is None,
        time_order=time_order,
        order_doubt=order_doubt,
        n_missing=cells.seen.n_missing,
        long_rows=table.rows if table else None,
        response=table.response if table else "y",
        is_long=table is not None,
    )
