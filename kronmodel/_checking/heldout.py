"""The log-likelihood of rows under a fit to the other rows."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from .._core.algebra.arrays import Array, Seed, triangle_of
from .._core.estimation.estimators import Options
from .._core.inference.charts import MeanChart
from .._core.inference.dependence import Dependence
from .._core.inference.sandwich import Sandwich
from .._core.likelihood.new_rows import NewRows
from .._fitting.fit import Fit
from .._fitting.problem import Problem
from .._fitting.uncertainty import Uncertainty
from .._input.aliasing import Aliasing
from .._input.folds import read_folds
from .._input.frames import as_pandas, row_labels
from .._input.row_groups import read_labels
from .._messages import listed
from .._parallel import run_all
from .nested import order_of


@dataclass(frozen=True)
class Candidate:
    """A model and how it is fitted. Row t of the comparison is its row `order[t]`."""

    problem: Problem
    options: Options
    order: Array
    is_corrected: bool = False


def _training(problem: Problem, rows: Array) -> Problem:
    panel = problem.panel.take(rows)
    assert panel.cells is not None and panel.exog is not None
    design = panel.exog if panel.cells.regressors is None else panel.cells.regressors.T
    names = panel.cell_names or panel.exog_names
    if names and (aliasing := Aliasing.of(triangle_of(design), names)):
        lost = listed(aliasing.names_at(aliasing.dropped))
        raise ValueError(f"The other rows cannot estimate the coefficients of {lost}.")
    if problem.estimated and (empty := panel.cells.seen.column_counts < 2).any():
        raise ValueError(
            f"The other rows have hardly any values of {panel.wording.columns(empty)}."
        )
    draws = None if problem.draws is None else problem.draws[rows]
    return replace(problem.on_panel(panel), draws=draws)


@dataclass(frozen=True)
class _Refits:
    candidates: list[Candidate]
    folds: Array
    groups: Array | None

    def __call__(self, task: tuple[int, int]) -> tuple[Any, str]:
        """The held-out rows' log-likelihoods, which are NaN if the fit fails; and what is wrong."""
        own, is_held = self.candidates[task[0]], self.folds == task[1]
        problem, rest = own.problem, np.flatnonzero(~is_held)
        rest = rest[np.argsort(own.order[rest])]
        try:
            fit = Fit.search(_training(problem, own.order[rest]), own.options)
            if own.is_corrected:
                groups = (
                    None
                    if self.groups is None
                    else np.unique(self.groups[rest], return_inverse=True)[1]
                )
                fit = fit.bias_corrected(groups)
            seen, flat = problem.mean.cells.seen.take(held := own.order[is_held])
            rows = NewRows(fit.matrix, fit.law, seen, problem.mean.resid_at(fit.coefficients)[flat])
        except ValueError as error:
            return np.nan, f"failed: {error}"
        values = rows.logpdf() + np.broadcast_to(problem.mean.jacobians, len(self.folds))[held]
        if not fit.converged:
            return values, "did not converge, and counts as it ended."
        return values, "left some covariances open, and took one of many." * fit.solution.is_open


class Validation:
    """The folds of some fits of the same data. Rows are numbered as the first fit has them."""

    def __init__(
        self,
        fits: list[Uncertainty],
        folds: Any,
        groups: Any,
        seed: Seed,
        n_jobs: int,
        progress: bool,
    ) -> None:
        self._panel = panel = fits[0].fit.problem.panel
        if panel.cells is None:
            raise ValueError("ic='cv' needs the rows of data, and these models have only a matrix.")
        is_mixed = any(
            order_of(panel.index, own.fit.problem.panel.index) is not None for own in fits
        )
        for name, given in (("folds", folds), ("groups", groups)):
            if is_mixed and np.ndim(given) and row_labels(given, as_pandas(given)) is None:
                raise ValueError(
                    f"The fits have their rows in different orders, so {name} needs the rows' "
                    "labels. Pass a Series."
                )
        self._groups = None if groups is None else read_labels(groups, panel, "groups")[0]
        for own in fits:
            if self._groups is None and own.cov_type.groups is not None:
                self._groups = own.cov_type.groups[self.candidate(own.fit).order]
        serial = [own.cov_type.dependence for own in fits if own.cov_type.name == "HAC"]
        self._folds, self._labels, kind = read_folds(folds, self._groups, panel, bool(serial), seed)
        count = panel.nobs if self._groups is None else self._groups.max() + 1
        self._dependence = Dependence((), self._groups, count / (count - 1))
        if serial and serial[0] and self._groups is None:
            self._dependence = serial[0]
        whole = f", which keep each of {count} groups whole" * (self._groups is not None)
        self.description = f"The rows are held out in {len(self._labels)} {kind} folds{whole}."
        self._n_jobs, self._progress = n_jobs, progress

    def candidate(self, fit: Fit) -> Candidate:
        order = order_of(self._panel.index, fit.problem.panel.index)
        order = np.arange(self._panel.nobs) if order is None else order
        problem = replace(fit.problem, formula=None)
        return Candidate(problem, fit.options, order, fit.corrected is not None)

    def of(self, candidates: list[Candidate]) -> tuple[Array, list[str]]:
        """For each, every row's log-likelihood, and a note on its folds."""
        tasks = list(product(range(len(candidates)), range(len(self._labels))))
        refits = _Refits(candidates, self._folds, self._groups)
        found = run_all(refits, tasks, self._n_jobs, self._progress) if tasks else []
        values = np.empty((len(candidates), len(self._folds)))
        faults: list[dict[str, list[Any]]] = [{} for _ in candidates]
        for (j, fold), (own, fault) in zip(tasks, found, strict=True):
            values[j, self._folds == fold] = own
            if fault:
                faults[j].setdefault(fault, []).append(self._labels[fold])
        return values, [
            " ".join(f"Without fold {listed(at)} the fit {what}" for what, at in [*own.items()][:3])
            for own in faults
        ]

    def errors(self, gaps: Array) -> Array:
        """The standard error of the mean of each line."""
        influence = np.nan_to_num(gaps - gaps.mean(axis=1, keepdims=True)).T / gaps.shape[1]
        if self._dependence.lag_weights and self._panel.time_order is not None:
            influence = influence[self._panel.time_order]
        sandwich = Sandwich(MeanChart(len(gaps)), influence, self._dependence)
        variances = np.maximum(sandwich.project_diagonal(np.eye(len(gaps))), 0)
        return np.where(np.isnan(gaps).any(axis=1), np.nan, np.sqrt(variances))
