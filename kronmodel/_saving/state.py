"""The saved format. Its keys are written out here, so that the classes' fields may be renamed."""

from typing import Any

from .._core.errors.covariance import StoredCovariance
from .._core.errors.dependence import Dependence
from .._core.estimation.estimators import Estimate, Options
from .._core.estimation.maximize import Convergence
from .._fitting.findings import Findings
from .._fitting.fit import Fit
from .._fitting.problem import Problem, first_step
from .._fitting.uncertainty import Stored, Uncertainty
from .._input.cov_type import CovType
from .._input.formula import Formula
from .._input.grid import Grid
from .._input.panel import Panel
from .migrations import FORMAT, State, opened
from .portable import encode

#: For each section of a file, its keys and the attribute that each one fills. The keys are in
#: users' files, and change only with a migration.
_SECTIONS = {
    "panel": {
        "nobs": "nobs",
        "shape": "shape",
        "exog_names": "exog_names",
        "endog": "endog",
        "exog": "exog",
        "matrix": "matrix",
        "variances": "variances",
        "columns": "columns",
        "index": "index",
        "kept": "kept",
        "dropped": "dropped",
        "added_constant": "added_constant",
        "named_exog": "named_exog",
        "codings": "codings",
        "plain": "plain",
        "time_order": "time_order",
        "order_doubt": "order_doubt",
    },
    "grid": {"names": "names", "levels": "levels", "order": "order"},
    "formula": {"description": "description"},
    "first_step": {
        "variances": "variances",
        "mean_params": "mean_params",
        "pad": "pad",
        "draws": "draws",
    },
    "options": {
        "method": "method",
        "weights": "weights",
        "moments": "moments",
        "unit_diagonal": "unit_diagonal",
        "information": "information",
        "maxiter": "maxiter",
        "tol": "tol",
    },
    "estimate": {"theta": "theta", "eta": "eta"},
    "convergence": {"converged": "converged", "iterations": "iterations", "change": "change"},
    "cov_type": {
        "name": "name",
        "keywords": "keywords",
        "units": "units",
        "small_sample": "small_sample",
        "effective": "effective",
    },
    "dependence": {
        "lag_weights": "lag_weights",
        "groups": "groups",
        "correction": "correction",
        "cosines": "cosines",
    },
    "stored": {"variances": "kept", "matrix": "matrix", "rank": "rank_bound"},
    "reference": {"degrees": "degrees", "factor_tests": "factor_tests"},
    "findings": {
        "autocorrelation": "autocorrelation",
        "trending": "trending",
        "rare_columns": "rare_columns",
        "volatility": "volatility",
        "in_like_units": "in_like_units",
        "collinear_columns": "collinear_columns",
        "idle_rows": "idle_rows",
    },
}


def _written(**instances: Any) -> State:
    """Each instance as the section that its keyword names. None stays None."""
    return {
        section: instance and {k: getattr(instance, a) for k, a in _SECTIONS[section].items()}
        for section, instance in instances.items()
    }


def _read(state: State, section: str, kind: Any, **others: Any) -> Any:
    saved = state[section]
    return saved and kind(**{a: saved[k] for k, a in _SECTIONS[section].items()}, **others)


def _sealed(state: State) -> State:
    return {"format": FORMAT, **encode(state)}


def save_problem(problem: Problem) -> State:
    return _sealed(
        _written(
            panel=problem.panel, grid=problem.grid, formula=problem.formula, first_step=problem
        )
    )


def load_problem(state: State) -> Problem:
    state = opened(state, "problem")
    panel, grid = _read(state, "panel", Panel), _read(state, "grid", Grid)
    has_data = panel.endog is not None or panel.matrix is not None
    return _read(
        state,
        "first_step",
        Problem,
        panel=panel,
        grid=grid,
        unpadded=first_step(panel, grid)[0] if has_data else None,
        formula=_read(state, "formula", Formula),
    )


def save_fit(uncertainty: Uncertainty) -> State:
    fit, cov_type, stored = uncertainty.fit, uncertainty.cov_type, uncertainty.stored
    sections = _written(
        options=fit.options,
        estimate=fit.estimate,
        convergence=fit.estimate.convergence,
        cov_type=cov_type,
        dependence=cov_type.dependence,
        stored=stored and stored.covariance,
        reference=stored,
        findings=stored and stored.findings,
    )
    return _sealed(
        {
            **sections,
            "kept": fit.kept,
            "observed": uncertainty.observed,
            "corrected": fit.corrected,
        }
    )


def load_fit(problem: Problem, state: State) -> Uncertainty:
    state = opened(state, "fit")
    convergence = _read(state, "convergence", Convergence)
    estimate = _read(state, "estimate", Estimate, convergence=convergence)
    fit = Fit(
        problem, _read(state, "options", Options), estimate, state["kept"], state["corrected"]
    )
    dependence = _read(state, "dependence", Dependence)
    stored = state["stored"] and _read(
        state,
        "reference",
        Stored,
        covariance=_read(state, "stored", StoredCovariance, tangent=fit.uncorrected.tangent),
        findings=_read(state, "findings", Findings),
    )
    uncertainty = Uncertainty(fit, _read(state, "cov_type", CovType, dependence=dependence), stored)
    # A later release may draw the line of cost elsewhere; saved errors must not move with it.
    uncertainty.observed = state["observed"]
    return uncertainty
