"""The saved format. Its keys are written out here, so that the classes' fields may be renamed."""

from dataclasses import replace
from typing import Any

from .._core.algebra.tangent import Tangent
from .._core.estimation.estimators import Options
from .._core.estimation.solution import Convergence, Solution, Split
from .._core.gaussian.seen import Seen
from .._core.inference.charts import Chart, MeanChart
from .._core.inference.covariance import StoredCovariance
from .._core.inference.dependence import Dependence
from .._core.laws import LAWS
from .._core.likelihood.sum_identification import Identified
from .._core.patterns import PATTERNS, Pattern
from .._fitting.families import family_of
from .._fitting.findings import Findings
from .._fitting.fit import Fit
from .._fitting.marginal import Margins
from .._fitting.problem import Problem, mean_of
from .._fitting.uncertainties import uncertainty_of
from .._fitting.uncertainty import Stored, Uncertainty
from .._input.aliasing import Aliasing
from .._input.cells import Cells, Listed
from .._input.cov_type import CovType
from .._input.covariates import Covariates
from .._input.formula import Formula
from .._input.frozen import Frozen
from .._input.grid import Grid
from .._input.long_rows import LongRows
from .._input.panel import Panel
from .._input.pattern_levels import Spacing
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
        "n_missing": "n_missing",
        "cell_names": "cell_names",
        "response": "response",
        "is_long": "is_long",
        "is_weighted": "is_weighted",
        "weight_column": "weight_column",
    },
    "seen": {"nobs": "nobs", "size": "size", "places": "places"},
    "cells": {"values": "values", "regressors": "regressors", "weights": "weights"},
    "unused": {"values": "values", "regressors": "regressors", "weights": "weights"},
    "aliasing": {"names": "names", "dropped": "dropped", "relations": "relations"},
    "covariates": {
        "levels": "levels",
        "codes": "codes",
        "counts": "counts",
        "means": "means",
        "values": "values",
        "binned": "binned",
        "obstacle": "obstacle",
    },
    "long_rows": {
        "index": "index",
        "owners": "owners",
        "observations": "observations",
        "cells": "cells",
    },
    "grid": {"names": "names", "levels": "levels", "order": "order"},
    "spacing": {"order": "order", "unit": "unit", "doubt": "doubt"},
    "formula": {"description": "description"},
    "padding": {"pad": "pad", "draws": "draws"},
    "options": {
        "method": "method",
        "weights": "weights",
        "moments": "moments",
        "unit_diagonal": "unit_diagonal",
        "information": "information",
        "maxiter": "maxiter",
        "tol": "tol",
    },
    "convergence": {
        "converged": "converged",
        "iterations": "iterations",
        "change": "change",
        "collapsed": "collapsed",
        "maxima": "maxima",
    },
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
    "reference": {"degrees": "degrees", "factor_tests": "factor_tests", "name": "name"},
    "identified": {"count": "count", "confounded": "confounded", "is_open": "is_open"},
    "margins": {
        "levels": "levels",
        "rows": "rows",
        "remarks": "remarks",
        "differences": "differences",
        "adjustment": "adjustment",
    },
    "findings": {
        "autocorrelation": "autocorrelation",
        "trending": "trending",
        "rare_columns": "rare_columns",
        "volatility": "volatility",
        "in_like_units": "in_like_units",
        "collinear_columns": "collinear_columns",
        "idle_rows": "idle_rows",
        "lone_regressor": "lone_regressor",
        "open_signs": "open_signs",
        "skewed_columns": "skewed_columns",
        "needs_reml": "needs_reml",
        "understated": "understated",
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


def _save_pattern(pattern: Pattern) -> list[Any]:
    """A function is saved by its name, and beside it the variables that it read."""
    settings = pattern.settings
    if function := settings.get("function"):
        settings |= {"function": function.original, "variables": function.variables}
    return [pattern.name, pattern.size, settings]


def _load_pattern(name: str, size: int, settings: State) -> Pattern:
    if "function" in settings:
        settings["function"] = Frozen(settings["function"], size, settings.pop("variables", None))
    return PATTERNS[name](size, **settings)


def save_problem(problem: Problem) -> State:
    panel, own = problem.panel, problem.specification
    state = _written(
        panel=panel,
        cells=panel.cells,
        seen=panel.cells and panel.cells.seen,
        long_rows=panel.long_rows,
        aliasing=panel.aliasing,
        covariates=panel.covariates,
        unused=panel.unused,
        grid=problem.grid,
        formula=problem.formula,
        padding=problem,
    )
    state["first_step"] = {"variances": problem.variances, "mean_params": problem.mean.coefficients}
    state["specification"] = {
        "dist": own.law.name,
        "nu": own.law.nu,
        "patterns": list(map(_save_pattern, own.patterns)),
        "spacings": [_written(spacing=spacing) for spacing in own.spacings],
        "common_factors": own.common_factors,
        "components": [[name, *map(_save_pattern, p)] for name, p in own.components.items()],
        "units": list(own.units),
    }
    return _sealed(state)


def load_problem(state: State) -> Problem:
    state = opened(state, "problem")
    cells = _read(state, "cells", Cells, seen=_read(state, "seen", Seen))
    kinds = {
        "long_rows": LongRows,
        "aliasing": Aliasing,
        "covariates": Covariates,
        "unused": Listed,
    }
    parts = {name: _read(state, name, kind) for name, kind in kinds.items()}
    panel = _read(state, "panel", Panel, cells=cells, **parts)
    grid, own, first = _read(state, "grid", Grid), state["specification"], state["first_step"]
    patterns = tuple(_load_pattern(*saved) for saved in own["patterns"])
    spacings = tuple(_read(saved, "spacing", Spacing) for saved in own.get("spacings", ()))
    components = {
        name: tuple(_load_pattern(*p) for p in saved) for name, *saved in own["components"]
    }
    law = LAWS[own["dist"]](own["nu"])
    has_data = cells is not None or panel.matrix is not None
    return _read(
        state,
        "padding",
        Problem,
        panel=panel,
        grid=grid,
        mean=mean_of(panel, grid, None if has_data else (first["variances"], first["mean_params"])),
        formula=_read(state, "formula", Formula),
        specification=Specification(
            law, patterns, own["common_factors"], spacings, components, tuple(own["units"])
        ),
    )


def _save_solution(solution: Solution | None) -> State | None:
    """By the form that its split is released in: θ and η, or the family's vector."""
    if solution is None:
        return None
    if solution.split.follows_sample:
        return {"theta": solution.theta, "eta": solution.split.cells}
    own = {"params": solution.operator.params, "nu": solution.law.shape, "mean": solution.mean}
    own |= {"mirrors": list(solution.mirrors)} | _written(identified=solution.identified)
    return own | {"fixed": list(solution.fixed), "flat": list(solution.flat)}


def _load_solution(own: State, problem: Problem, rank: int, ended: Convergence) -> Solution:
    if "theta" in own:
        return Solution.at(Tangent(problem.layout, own["theta"]), own["eta"], ended)
    operator = family_of(problem, rank).at(own["params"])
    split, law = Split.of_search(operator), replace(problem.specification.law, nu=own["nu"])
    left_open = own["flat"], own.get("mirrors", [])
    identified = _read(own, "identified", Identified) if "identified" in own else None
    return Solution(
        operator,
        split,
        ended,
        law,
        own["mean"],
        tuple(own["fixed"]),
        *left_open,
        identified=identified,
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
        convergence=fit.solution.convergence,
        cov_type=cov_type,
        dependence=cov_type.dependence,
        findings=stored and stored.findings,
    )
    state |= {
        "solution": _save_solution(fit.solution),
        "corrected": _save_solution(fit.corrected),
        "common_factors": fit.common_factors,
        "restricted": fit.problem.restricted,
        "kept": fit.kept,
        "observed": uncertainty.observed,
    }
    if stored and stored.mean:
        state["mean"] = _save_stored(stored.mean)
    is_elsewhere = fit.problem.mean.count != of_model.mean.count
    return _sealed(state) | ({"source": save_problem(fit.problem)} if is_elsewhere else {})


def load_fit(problem: Problem, state: State) -> Uncertainty:
    problem = load_problem(state["source"]) if "source" in state else problem
    state = opened(
        {key: part for key, part in state.items() if key not in ("source", "model")}, "fit"
    )
    problem = replace(problem, restricted=state["restricted"])
    rank, ended = state["common_factors"], _read(state, "convergence", Convergence)
    solution, corrected = (
        state[key] and _load_solution(state[key], problem, rank, ended)
        for key in ("solution", "corrected")
    )
    fit = Fit(problem, _read(state, "options", Options), solution, state["kept"], corrected)
    cov_type = _read(state, "cov_type", CovType, dependence=_read(state, "dependence", Dependence))
    uncertainty = uncertainty_of(fit, cov_type)
    if state["stored"]:
        findings = _read(state, "findings", Findings)
        uncertainty.stored = _load_stored(state, uncertainty.chart, findings)
        if mean := state.get("mean"):
            uncertainty.stored.mean = _load_stored(mean, MeanChart(problem.mean.count), findings)
    # A later release may draw the line of cost elsewhere; saved errors must not move with it.
    uncertainty.observed = state["observed"]
    return uncertainty


def save_margins(margins: Margins) -> State:
    return _sealed(_written(margins=margins))


def load_margins(state: State) -> Margins:
    return _read(opened(state, "margins"), "margins", Margins)
