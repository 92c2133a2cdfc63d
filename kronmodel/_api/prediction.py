"""A regression's mean at its own cells or at new ones, and its precision there."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Array
from .._fitting.linear_functions import degrees_of, errors_of
from .._fitting.problem import Problem
from .._fitting.reference import intervals
from .._fitting.uncertainty import Uncertainty
from .._input.alignment import aligned, labels_at
from .._input.frames import as_pandas, detached, is_cube
from .._input.table import finite
from .._messages import warn
from .._saving.paths import Public
from .._saving.portable import decode, encode


def like_the_data(problem: Problem, values: Callable[[Any], Array]) -> Any:
    """A value for each of the cells: on the rows of the long table if there is one, or T x n."""
    problem.require_data()
    panel, flat = problem.panel, values(problem.panel.cells)
    assert panel.cells is not None
    if panel.long_rows is None:
        return panel.rows(panel.cells.seen.spread(flat, np.nan), panel.index)
    order = np.argsort(rows := panel.table_rows)
    return pd.Series(flat[order], detached(panel.long_rows.index[rows[order]]))


def _by_name(exog: Any, names: list[Any]) -> Any:
    """Labels that name any coefficient must name all. Others go by position."""
    if is_cube(exog):
        last = exog.dims[-1]
        exog = exog.sel({last: names}) if set(exog.indexes.get(last, ())) >= set(names) else exog
        return exog.to_numpy()
    exog = as_pandas(exog)
    if isinstance(exog, dict):
        exog = pd.DataFrame(exog) if any(map(np.ndim, exog.values())) else pd.Series(exog)
    if isinstance(exog, pd.Series | pd.DataFrame) and exog.axes[-1].isin(names).any():
        own = exog.axes[-1]
        if len(own) != len(names) or any(
            a in names and a != b for a, b in zip(own, names, strict=True)
        ):
            return aligned(exog, pd.Index(names), "exog", exog.ndim - 1)
    return exog


def _given_design(problem: Problem, exog: Any) -> Array:
    """It may have the aliased regressors too, and then shows what is estimable."""
    panel = problem.panel
    names, aliasing = panel.cell_names, panel.aliasing
    count = len(exog) if isinstance(exog, dict) else (np.shape(exog) or (0,))[-1]
    is_whole = aliasing is not None and count >= len(aliasing.names)
    names = aliasing.names if aliasing and is_whole else names
    values = finite(_by_name(exog, names), "exog")
    if values.shape[-1:] != (len(names),):
        raise ValueError(
            f"exog needs {len(names)} regressors on its last axis, but has shape {values.shape}."
        )
    if not is_whole:
        return values
    return panel.estimable(values.reshape(-1, len(names))).reshape(*values.shape[:-1], -1)


def design_at(problem: Problem, exog: Any, environment: Any) -> tuple[Array, pd.Index | None]:
    """The kept regressors on the last axis, and the rows' labels. NaN marks what has no mean.

    With an `environment`, a formula builds them.
    """
    panel, index = problem.panel, None
    if exog is None:
        assert panel.cells is not None and panel.cells.regressors is not None
        places = like_the_data(problem, lambda cells: np.arange(cells.seen.count, dtype=float))
        rows = np.pad(panel.cells.regressors.T, ((0, 1), (0, 0)), constant_values=np.nan)
        index = places.index if isinstance(places, pd.Series) else None
        return rows[np.nan_to_num(np.asarray(places), nan=-1).astype(int)], index
    if problem.formula and environment and not isinstance(exog, np.ndarray):
        frame = problem.formula.regressors(exog, environment)
        design, index = panel.estimable(frame.to_numpy()), frame.index
    else:
        design = _given_design(problem, exog)
    if (unknown := np.isnan(design).any(axis=-1).ravel()).any():
        warn(
            f"The mean is not estimable in rows {labels_at(index, unknown)}, as no outcome has "
            "such levels or regressors. It is NaN there.",
            ValueWarning,
        )
    return design, index


def mean_by_cell(problem: Problem, beta: Array, exog: Any, environment: Any) -> Any:
    if exog is None:
        return like_the_data(problem, lambda cells: beta @ cells.regressors)
    design, index = design_at(problem, exog, environment)
    return design @ beta if index is None else pd.Series(design @ beta, index)


class Prediction(metaclass=Public):
    """What ``get_prediction`` returns: means, under the fit's ``cov_type``, as arrays.

    Attributes
    ----------
    predicted_mean, se_mean : ndarray
        NaN where the mean is not estimable.
    row_labels : Index or None
    """

    def __init__(self, mean: Uncertainty, design: Array, row_labels: pd.Index | None) -> None:
        self._mean, self._rows = mean, design.reshape(-1, design.shape[-1])
        self.predicted_mean = np.atleast_1d(design @ mean.values("mean"))
        self.se_mean = errors_of(mean, self._rows).reshape(self.predicted_mean.shape)
        self.row_labels = row_labels

    def __getstate__(self) -> dict[str, Any]:
        own = {"predicted_mean": self.predicted_mean, "se_mean": self.se_mean, "df": self.df}
        return {"encoded": encode(own | {"row_labels": self.row_labels})}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(decode(state["encoded"]))

    def __repr__(self) -> str:
        return f"Predicted means:\n{self.summary_frame()}"

    @cached_property
    def df(self) -> Array:
        """Each mean's degrees of freedom."""
        return degrees_of(self._mean, self._rows).reshape(self.predicted_mean.shape)

    def conf_int(self, *, alpha: float = 0.05) -> Array:
        """Intervals of the means, and not of new outcomes. Their ends are on the last axis."""
        values, errors = self.predicted_mean.ravel(), self.se_mean.ravel()
        ends = intervals((-np.inf, np.inf), values, errors, self.df.ravel(), alpha)
        return ends.reshape(*self.predicted_mean.shape, 2)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each cell: ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``."""
        values = np.c_[
            self.predicted_mean.ravel(),
            self.se_mean.ravel(),
            self.conf_int(alpha=alpha).reshape(-1, 2),
        ]
        columns = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        return pd.DataFrame(values, detached(self.row_labels), columns)
