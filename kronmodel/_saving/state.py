"""The saved format. Its keys are written out here, so that the classes' fields may be renamed."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._core.estimation.estimators import Estimate, Options
from .._core.estimation.maximize import Convergence
from .._core.inference.charts import Chart, MeanChart
from .._core.inference.covariance import StoredCovariance
from .._core.inference.dependence import Dependence
from .._core.joint.solution import Solution
from .._core.laws import LAWS
from .._core.patterns import PATTERNS
from .._fitting.findings import Findings
from .._fitting.first_step import first_step
from .._fitting.fit import Fit
from .._fitting.joint_fit import JointFit
from .._fitting.joint_uncertainty import uncertainty_of
from .._fitting.objective import structure_of
from .._fitting.problem import Problem
from .._fitting.uncertainty import Stored, Uncertainty
from .._input.cov_type import CovType
from .._input.formula import Formula
from .._input.grid import Grid
from .._input.long_rows import LongRows
from .._input.panel import Panel
from .._input.specification import Specification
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
    "cells": {
        "n_missing": "n_missing",
        "cell_exog": "cell_exog",
        "cell_names": "cell_names",
        "response": "response",
    },
    "long_rows": {
        "index": "index",
        "owners": "owners",
        "observations": "observations",
        "cells": "cells",
    },
    "solution": {"params": "params", "nu": "nu", "mean": "mean", "fixed": "fixed"},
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
        "lone_regressor": "lone_regressor",
    },
}


def _written(**instances: Any) -> State:
    """Each instance as the section that its keyword names. None stays None."""
    return {
        section: instance and {k: getattr(instance, a) for k, a in _SECTIONS[section].items()}
        for section, instance in instances.items()
    }


def _read(state: State, section: str, kind: Any, **others: Any) -> Any:
    """A key that a file lacks leaves its attribute at the default."""
    saved = state[section]
    return saved and kind(**{_SECTIONS[section][k]: value for k, value in saved.items()}, **others)


def _sealed(state: State) -> State:
    return {"format": FORMAT, **encode(state)}


def _wider_parts(problem: Problem) -> State:
    """They are left out of a file that has no use for them."""
    if not problem.wider_options:
        return {}
    own, rows = problem.specification, problem.panel.long_rows
    return _written(cells=problem.panel, long_rows=rows if problem.panel.cell_names else None) | {
        "specification": {
            "dist": own.law.name,
            "nu": own.law.nu,
            "patterns": [[p.name, p.size, p.settings] for p in own.patterns],
            "common_factors": own.common_factors,
        }
    }


def save_problem(problem: Problem) -> State:
    sections = _written(
        panel=problem.panel, grid=problem.grid, formula=problem.formula, first_step=problem
    )
    return _sealed(sections | _wider_parts(problem))


def load_problem(state: State) -> Problem:
    state = opened(state, "problem")
    panel, grid = _read(state, "panel", Panel), _read(state, "grid", Grid)
    specification = Specification()
    if own := state.get("specification"):
        patterns = tuple(
            PATTERNS[name](size, **settings) for name, size, settings in own["patterns"]
        )
        # A file without "dist" has normal or t rows.
        law = LAWS[own.get("dist", "normal" if own["nu"] == np.inf else "t")](own["nu"])
        specification = Specification(law, patterns, own["common_factors"])
        panel = _read(
            state, "cells", partial(replace, panel), long_rows=_read(state, "long_rows", LongRows)
        )
    has_data = panel.endog is not None or panel.matrix is not None
    return _read(
        state,
        "first_step",
        Problem,
        panel=panel,
        grid=grid,
        unpadded=first_step(panel, grid)[0] if has_data else None,
        formula=_read(state, "formula", Formula),
        specification=specification,
    )


def _save_stored(stored: Stored | None) -> State:
    return _written(stored=stored and stored.covariance, reference=stored)


def _load_stored(state: State, chart: Chart, findings: Findings) -> Stored:
    covariance = _read(state, "stored", StoredCovariance, chart=chart)
    return _read(state, "reference", Stored, covariance=covariance, findings=findings)


def save_fit(uncertainty: Uncertainty, of_model: Problem) -> State:
    """`of_model` is the problem that the model saves."""
    fit, cov_type, stored = uncertainty.fit, uncertainty.cov_type, uncertainty.stored
    state = _save_stored(stored) | _written(
        options=fit.options,
        convergence=fit.estimate.convergence,
        cov_type=cov_type,
        dependence=cov_type.dependence,
        findings=stored and stored.findings,
    )
    state |= {"kept": fit.kept, "observed": uncertainty.observed, "corrected": fit.corrected}
    if stored and stored.mean:
        state["mean"] = _save_stored(stored.mean)
    if not isinstance(fit, JointFit):
        return _sealed(state | _written(estimate=fit.estimate))
    state |= _written(solution=fit.estimate)
    state |= {"common_factors": fit.common_factors, "restricted": fit.source.restricted}
    is_elsewhere = bool(fit.source.panel.cell_names) and not of_model.panel.cell_names
    return _sealed(state) | ({"source": save_problem(fit.source)} if is_elsewhere else {})


def _load_estimate(problem: Problem, state: State) -> Fit:
    options, convergence = (
        _read(state, "options", Options),
        _read(state, "convergence", Convergence),
    )
    if "solution" not in state:
        estimate = _read(state, "estimate", Estimate, convergence=convergence)
        return Fit(problem, options, estimate, state["kept"], state["corrected"])
    structure = structure_of(problem, state["common_factors"])

    def solution_at(nu: float, **rest: Any) -> Solution:
        return Solution(structure, law=replace(problem.specification.law, nu=nu), **rest)

    solution = _read(state, "solution", solution_at, convergence=convergence)
    fit = JointFit.settled(replace(problem, restricted=state["restricted"]), options, solution)
    return replace(fit, kept=state["kept"], corrected=state["corrected"])


def load_fit(problem: Problem, state: State) -> Uncertainty:
    problem = load_problem(state["source"]) if "source" in state else problem
    state = opened({key: part for key, part in state.items() if key != "source"}, "fit")
    cov_type = _read(state, "cov_type", CovType, dependence=_read(state, "dependence", Dependence))
    uncertainty = uncertainty_of(_load_estimate(problem, state), cov_type)
    if state["stored"]:
        findings = _read(state, "findings", Findings)
        uncertainty.stored = _load_stored(state, uncertainty.chart, findings)
        if mean := state.get("mean"):
            chart = MeanChart(uncertainty.fit.as_read.mean_params.size)  # type: ignore[union-attr]
            uncertainty.stored.mean = _load_stored(mean, chart, findings)
    # A later release may draw the line of cost elsewhere; saved errors must not move with it.
    uncertainty.observed = state["observed"]
    return uncertainty
