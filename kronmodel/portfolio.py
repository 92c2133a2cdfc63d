"""Minimum variance portfolios, and their backtest over rolling windows."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import cho_solve
from statsmodels.tools.sm_exceptions import ValueWarning

from ._core.algebra.arrays import Array
from ._core.algebra.factor import upper_root
from ._input.screening import incomplete_rows, screen_responses
from ._input.table import Table, aligned, as_table, finite
from ._messages import integer, listed, one_of, warn
from ._parallel import run_all
from ._report import plots

__all__ = ["Backtest", "backtest", "min_variance_weights"]


def __dir__() -> list[str]:
    return __all__


def min_variance_weights(covariance: Any) -> Any:
    """The weights, adding up to 1, that minimise the variance under an n x n ``covariance``."""
    labels = covariance.columns if isinstance(covariance, pd.DataFrame) else None
    if labels is not None and set(covariance.index) == set(labels):
        covariance = aligned(covariance, labels, "The covariance")
    matrix = finite(covariance, "The covariance")
    square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1]
    if not square or np.abs(matrix - matrix.T).max() > 1e-6 * np.abs(matrix).max():
        raise ValueError(
            f"The covariance must be square and symmetric. It has shape {matrix.shape}."
        )
    if (root := upper_root(matrix, 1e-13)) is None:
        raise ValueError(
            "The covariance is not positive definite, so no portfolio has the least variance. "
            "Use more rows than columns, or a shrunk or Kronecker estimate."
        )
    weights = cho_solve((root, False), np.ones(len(matrix)))
    weights /= weights.sum()
    return weights if labels is None else pd.Series(weights, labels, name="weight")


@dataclass(frozen=True, repr=False, eq=False)
class Backtest:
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
        return plots.backtest(self.volatility, ax)


def _sample_covariance(rows: Any) -> Array:
    return np.cov(rows, rowvar=False)


def _weights_from(estimator: Any, rows: Any) -> Any:
    if hasattr(estimator, "fit"):
        fitted = copy.deepcopy(estimator)
        fitted.fit(np.asarray(rows))
        return min_variance_weights(fitted.covariance_)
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
            rows = pd.DataFrame(rows, data.index[past], data.columns)
        weights = _weights_from(estimator, rows)
        if len(weights) != rows.shape[1]:
            raise ValueError(f"It covers {len(weights)} assets, and there are {rows.shape[1]}.")
        return np.asarray(aligned(weights, data.columns, "The estimate"))

    def __call__(self, start: int) -> list[Array]:
        found = []
        for name, estimator in self.estimators.items():
            try:
                found.append(self._weights(estimator, slice(start - self.window, start)))
            except ValueError as error:
                label = start if self.data.index is None else self.data.index[start]
                raise ValueError(
                    f"Estimator {name!r} failed before row {label}: {error}"
                ) from error
        return found


def _read_returns(returns: Any, needed: int) -> Table:
    data = as_table(returns, "returns")
    incomplete_rows(data, "returns", None)
    if len(data.values) < needed or data.values.shape[1] < 2:
        raise ValueError(
            f"returns needs 2 columns and window + horizon = {needed} rows, but has shape "
            f"{data.values.shape}. Use a shorter window."
        )
    screen_responses(data, "returns")
    index = data.index
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if (
        index is not None
        and not index.is_monotonic_increasing
        and (dated or index.is_monotonic_decreasing)
    ):
        raise ValueError(
            "The rows are not in order of time, which would look ahead. Use sort_index()."
        )
    # Returns change from row to row by more than their spread; prices by far less.
    roughness = np.diff(data.values, axis=0).var(axis=0) / data.values.var(axis=0)
    if np.median(roughness) < 0.4 or (data.values > 0).all():
        warn(
            "returns looks like prices: its columns are all positive or move slowly. Pass "
            "prices.pct_change().dropna().",
            ValueWarning,
        )
    return data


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
    if benchmark not in estimators:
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
        default where ``window`` exceeds n; otherwise the first estimator is.
    n_jobs : int
        Workers, through joblib. The result does not depend on it.
    progress : bool
        Show a tqdm bar.
    """
    window, horizon = integer("window", window, 2), integer("horizon", horizon, 2)
    data = _read_returns(returns, window + horizon)
    nobs, size = data.values.shape
    estimators, benchmark = _read_estimators(estimators, benchmark, window <= size)
    starts = range(window, nobs - horizon + 1, horizon)
    weights = np.array(run_all(_Windows(data, estimators, window), starts, n_jobs, progress))

    held = slice(window, starts[-1] + horizon)
    earned = data.values[held].reshape(len(starts), horizon, size) @ weights.swapaxes(1, 2)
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
    frames = {n: pd.DataFrame(weights[:, j], dates, data.columns) for j, n in enumerate(names)}
    return Backtest(table, volatility, by_row, frames, benchmark)
