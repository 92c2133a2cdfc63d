"""The saved format. Its keys are the dataclasses' fields: to change one, migrate in `_opened`."""

from dataclasses import fields
from typing import Any

from ._core.estimators import Estimate, Options
from ._core.maximize import Convergence
from ._core.param_cov import Dependence, StoredCovariance
from ._fit import Fit
from ._input.cov_type import CovType
from ._input.formula import Formula
from ._input.grid import Grid
from ._input.panel import Panel
from ._portable import decode, encode
from ._precision import Precision
from ._problem import Problem, first_step

FORMAT = 1
State = dict[str, Any]


def _fields(instance: Any, *left_out: str) -> State:
    return {f.name: getattr(instance, f.name) for f in fields(instance) if f.name not in left_out}


def _sealed(state: State) -> State:
    return {"format": FORMAT, **encode(state)}


def _opened(state: State) -> State:
    if state["format"] > FORMAT:
        raise ValueError(
            f"This was saved in format {state['format']}, and this release reads formats up to "
            f"{FORMAT}. Upgrade kronmodel."
        )
    return decode(state)


def save_problem(problem: Problem) -> State:
    return _sealed(
        {
            "panel": _fields(problem.panel),
            "grid": _fields(problem.grid),
            "formula": problem.formula and _fields(problem.formula, "recipe"),
            "first_step": _fields(problem, "panel", "grid", "formula", "unpadded"),
        }
    )


def load_problem(state: State) -> Problem:
    state = _opened(state)
    panel, grid = Panel(**state["panel"]), Grid(**state["grid"])
    has_data = panel.endog is not None or panel.matrix is not None
    return Problem(
        panel,
        grid,
        unpadded=first_step(panel, grid)[0] if has_data else None,
        formula=state["formula"] and Formula(**state["formula"]),
        **state["first_step"],
    )


def save_fit(precision: Precision) -> State:
    fit, cov_type, stored = precision.fit, precision.cov_type, precision.stored
    return _sealed(
        {
            "options": _fields(fit.options),
            "estimate": _fields(fit.estimate, "convergence"),
            "convergence": _fields(fit.estimate.convergence),
            "kept": fit.kept,
            "cov_type": _fields(cov_type, "dependence"),
            "dependence": cov_type.dependence and _fields(cov_type.dependence),
            "observed": precision.observed,
            "stored": stored and [stored.kept, stored.matrix, stored.rank_bound],
        }
    )


def load_fit(problem: Problem, state: State) -> Precision:
    state = _opened(state)
    estimate = Estimate(**state["estimate"], convergence=Convergence(**state["convergence"]))
    fit = Fit(problem, Options(**state["options"]), estimate, state["kept"])
    dependence = state["dependence"] and Dependence(**state["dependence"])
    stored = state["stored"] and StoredCovariance(fit.tangent, *state["stored"])
    precision = Precision(fit, CovType(**state["cov_type"], dependence=dependence), stored)
    # A later release may draw the line of cost elsewhere; saved errors must not move with it.
    precision.observed = state["observed"]
    return precision
