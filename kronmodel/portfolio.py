"""Minimum variance portfolios, and their backtest over rolling windows."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ._core.algebra.arrays import Array
from ._core.algebra.definite import upper_root
from ._core.algebra.triangular import solve_with
from ._core.gaussian.degeneracy import weakest_direction
from ._core.limits import require_memory
from ._input.alignment import aligned, in_column_order, labels_at
from ._input.frames import as_pandas, detached
from ._input.matrix import require_square_fits
from ._input.returns import read_returns
from ._input.table import Table, finite
from ._messages import integer, listed, one_of, warn
from ._parallel import run_all
from ._report import ranking_plots
from ._saving.portable import Portable

__all__ = ["Backtest", "backtest", "min_variance_weights"]


def __dir__() -> list[str]:
    return __all__


def _why_singular(matrix: Array, labels: pd.Index | None) -> str:
    if (still := matrix.diagonal() <= 1e-26 * matrix.diagonal().max()).any():
        return (
            f"Columns {labels_at(labels, still)} do not vary. Drop them, or use linear shrinkage."
        )
    involved = weakest_direction(matrix, 1e-7)
    if 0 < len(involved) <= max(len(matrix) / 2, 3):
        return f"Columns {labels_at(labels, involved)} are collinear. Drop one of them."
    return "Use more rows than columns and no collinear ones, or a shrunk or Kronecker estimate."


def min_variance_weights(covariance: Any) -> Any:
    """The weights, adding up to 1, that minimise the variance under an n x n ``covariance``."""
    require_square_fits(covariance, 4, "Use a fit's own min_variance_weights()")
    frame = in_column_order(as_pandas(covariance), "the covariance")
    labels, matrix = getattr(frame, "columns", None), finite(frame, "The covariance")
    square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1]
    if not square or np.abs(matrix - matrix.T).max() > 1e-6 * np.abs(matrix).max():
        raise ValueError(
            f"The covariance must be square and symmetric. It has shape {matrix.shape}."
        )
    if (root := upper_root(matrix, 1e-13)) is None:
        raise ValueError(
            "The covariance is not positive definite, so no portfolio has the least variance. "
            + _why_singular(matrix, labels)
        )
    weights = solve_with(root.T, np.ones(len(matrix)))
    weights /= weights.sum()
    if not isinstance(covariance, pd.DataFrame):
        return weights
    return pd.Series(weights, detached(labels), name="weight")


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Portable):
    """The outcome of `backtest`. Windows are labelled by the first row that is held.

    Attributes
    ----------
    table : DataFrame
        For each estimator: ``impr`` and ``prop``, the paper's median of one minus the ratio of
        its standard deviation to the benchmark's, and the share of windows in which that is
        positive; ``volatility``, the standard deviation of all its returns, not annualised; and
        ``turnover``, the mean sum of absolute changes of the weights between windows.
    volatility : DataFrame
        The realised standard deviation, by window and estimator.
    returns : DataFrame
        The portfolios' returns, by row and estimator. Weights are constant within a window.
    weights : dict of DataFrame
        For each estimator, by window and asset.
    benchmark : str
        The estimator that ``impr`` and ``prop`` compare with.
    """

    table: pd.DataFrame
    volatility: pd.DataFrame
    returns: pd.DataFrame
    weights: dict[Any, pd.DataFrame]
    benchmark: Any

    def __repr__(self) -> str:
        return (
            f"Minimum variance backtest: {len(self.volatility)} windows, against "
            f"{self.benchmark!r}\n{self.table.to_string(float_format='{:.4f}'.format)}"
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw the realised standard deviations over time, and return the figure."""
        return ranking_plots.backtest(self.volatility, ax)


def _sample_covariance(rows: Any) -> Any:
    require_memory(5 * rows.shape[1] ** 2, "The sample covariance", "Use fewer columns")
    matrix, labels = np.cov(rows, rowvar=False), getattr(rows, "columns", None)
    return matrix if labels is None else pd.DataFrame(matrix, labels, labels)


def _weights_from(estimator: Any, rows: Any) -> Any:
    if hasattr(estimator, "fit"):
        fitted = copy.deepcopy(estimator)
        fitted.fit(rows if getattr(fitted, "_reads_labels", False) else np.asarray(rows))
        matrix, labels = fitted.covariance_, getattr(rows, "columns", None)
        if labels is not None and np.shape(matrix) == (len(labels),) * 2:
            matrix = pd.DataFrame(np.asarray(matrix), labels, labels)
        return min_variance_weights(matrix)
    outcome = estimator(rows)
    if hasattr(outcome, "min_variance_weights"):
        return outcome.min_variance_weights()
    return min_variance_weights(outcome)


@dataclass(frozen=True)
class _Windows:
    """Each estimator gets its own copy of the rows before `start`, and nothing else."""

    data: Table
    estimators: dict[Any, Any]
    window: int

    def _weights(self, estimator: Any, past: slice) -> Array:
        data = self.data
        rows: Any = data.values[past].copy()
        if data.index is not None:
            rows = pd.DataFrame(rows, detached(data.index[past]), detached(data.columns))
        weights = _weights_from(estimator, rows)
        if len(weights) != rows.shape[1]:
            raise ValueError(f"It covers {len(weights)} assets, and there are {rows.shape[1]}.")
        return np.asarray(aligned(weights, getattr(rows, "columns", None), "The estimate"))

    def __call__(self, start: int) -> list[Array]:
        found = []
        for name, estimator in self.estimators.items():
            try:
                found.append(self._weights(estimator, slice(start - self.window, start)))
            except ValueError as error:
                label = start if self.data.index is None else self.data.index[start]
                way_out = " Or make one of your estimators the benchmark."
                raise ValueError(
                    f"Estimator {name!r} failed before row {label}: {error}"
                    + way_out * (estimator is _sample_covariance)
                ) from error
        return found


def _read_estimators(estimators: Any, benchmark: Any, singular: bool) -> tuple[dict[Any, Any], Any]:
    if not isinstance(estimators, Mapping) or not estimators:
        raise ValueError("estimators must be a dict from names to estimators or functions.")
    if wrong := [
        name
        for name, e in estimators.items()
        if isinstance(e, type) or not (callable(e) or hasattr(e, "fit"))
    ]:
        raise ValueError(
            f"Estimators {listed(wrong)} are neither scikit-learn estimators nor functions. Pass "
            "an instance, or a function such as lambda rows: km.KroneckerCorrelation(rows).fit()."
        )
    if benchmark is None:
        benchmark = next(iter(estimators)) if singular and "sample" not in estimators else "sample"
    if benchmark not in list(estimators):
        one_of("benchmark", benchmark, [*estimators, "sample"])
        return {"sample": _sample_covariance, **estimators}, benchmark
    return dict(estimators), benchmark


def backtest(
    returns: Any,
    estimators: Any,
    window: int = 504,
    horizon: int = 21,
    *,
    benchmark: Any = None,
    missing: str | None = None,
    n_jobs: int = 1,
    progress: bool = False,
) -> Backtest:
    """Estimate on ``window`` rows, hold the minimum variance portfolio for ``horizon``, roll on.

    Parameters
    ----------
    returns : array_like
        T x n, oldest row first. Rows at the end that fill no holding period are not used.
    estimators : dict
        From names to scikit-learn covariance estimators, or to functions that take the window's
        rows and return a covariance matrix or a kronmodel fit.
    window, horizon : int
    benchmark : str, optional
        One of the names, or "sample" for the sample covariance, which is then added. That is the
        default where ``window`` exceeds n and nothing is missing; otherwise the first estimator is.
    missing : {"raise", "fiml"}, optional
        With "fiml", estimators get their windows with the NaN in them, and a return that is missing
        while it is held counts as zero. By default that comes with a warning.
    n_jobs : int
        Workers, through joblib. The result does not depend on it.
    progress : bool
        Show a tqdm bar.
    """
    window, horizon = integer("window", window, 2), integer("horizon", horizon, 2)
    data = read_returns(
        returns, window + horizon, one_of("missing", missing, (None, "raise", "fiml"))
    )
    nobs, size = data.values.shape
    estimators, benchmark = _read_estimators(
        estimators, benchmark, window <= size or bool(np.isnan(data.values).any())
    )
    starts = range(window, nobs - horizon + 1, horizon)
    weights = np.array(run_all(_Windows(data, estimators, window), starts, n_jobs, progress))

    held = slice(window, starts[-1] + horizon)
    if missing is None and (count := np.isnan(data.values[held]).sum()):
        warn(
            f"{count} returns are missing (NaN) while they are held, and count as zero, which "
            "distorts the portfolios' risk. Pass missing='fiml' to accept that.",
            ValueWarning,
        )
    earned = np.nan_to_num(data.values[held]).reshape(
        len(starts), horizon, size
    ) @ weights.swapaxes(1, 2)
    index, names = pd.RangeIndex(nobs) if data.index is None else data.index, list(estimators)
    dates = index[held][::horizon]
    volatility = pd.DataFrame(earned.std(axis=1, ddof=1), dates, names)
    by_row = pd.DataFrame(earned.reshape(-1, len(names)), index[held], names)
    gains = 1 - volatility.div(volatility[benchmark], axis=0)
    turnover = np.abs(np.diff(weights, axis=0)).sum(axis=(0, 2)) / max(len(starts) - 1, 1)
    table = pd.DataFrame(
        {
            "impr": gains.median(),
            "prop": (gains > 0).mean(),
            "volatility": by_row.std(),
            "turnover": turnover,
        }
    )
    assets = None if data.index is None else data.columns
    frames = {
        name: pd.DataFrame(weights[:, j], detached(dates), detached(assets))
        for j, name in enumerate(names)
    }
    return Backtest(table, volatility, by_row, frames, benchmark)
