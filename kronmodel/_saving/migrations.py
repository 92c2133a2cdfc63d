"""The saved format's version, and the steps that bring an older file up to it.

To change the format, raise FORMAT, add the step from the old version to `_STEPS`, and add files
of the new one to tests/saved.
"""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from .portable import decode

FORMAT = 4
State = dict[str, Any]
Part = Literal["problem", "fit", "margins"]


def _problem_to_2(state: State) -> State:
    """Format 1 had numeric regressors only, and took the rows as they stood."""
    state["panel"] |= {"codings": [], "plain": False, "time_order": None, "order_doubt": ""}
    return state


def _fit_to_2(state: State) -> State:
    """Format 1 had textbook inference, no bias correction, and no findings on the data."""
    state["cov_type"] |= {"small_sample": False, "effective": float("inf")}
    if state["dependence"]:
        state["dependence"]["cosines"] = 0
    state |= {"corrected": None, "reference": None, "findings": None}
    if state["stored"]:
        state["stored"] = dict(zip(("variances", "matrix", "rank"), state["stored"], strict=True))
        state["reference"] = {"degrees": None, "factor_tests": {}}
        state["findings"] = {
            "autocorrelation": 0.0,
            "trending": False,
            "rare_columns": "",
            "volatility": 0.0,
            "in_like_units": False,
            "collinear_columns": "",
            "idle_rows": "",
        }
    return state


def _problem_to_3(state: State) -> State:
    """Format 2 held every cell of the grid, and left out the options that a model did not use."""
    panel, own = state["panel"], state.pop("cells", {})
    endog, regressors = panel.pop("endog"), own.pop("cell_exog", None)
    panel |= own
    state |= {"seen": None, "cells": None, "long_rows": state.get("long_rows")}
    if endog is not None:
        seen = ~np.isnan(endog)
        places = None if seen.all() else np.flatnonzero(seen)
        state["seen"] = {"nobs": len(endog), "size": endog.shape[1], "places": places}
        state["cells"] = {
            "values": endog[seen],
            "regressors": None if regressors is None else regressors[:, seen],
        }
    state["padding"] = {key: state["first_step"].pop(key) for key in ("pad", "draws")}
    options = state.setdefault("specification", {"nu": np.inf, "patterns": [], "common_factors": 0})
    options.setdefault("dist", "normal" if options["nu"] == np.inf else "t")
    return state


def _fit_to_3(state: State) -> State:
    """Format 2 had two sections for solutions, marks for the bounds and a bare correction."""
    solution = state.pop("estimate", None) or state["solution"]
    if "fixed" in solution:
        solution |= {"fixed": np.flatnonzero(solution["fixed"]).tolist(), "flat": []}
    if state["corrected"] is not None:
        state["corrected"] = solution | {
            "theta" if "theta" in solution else "params": state["corrected"]
        }
    return {"common_factors": 0, "restricted": False} | state | {"solution": solution}


def _problem_to_4(state: State) -> State:
    """Format 3 kept nothing of a regression's table but the cells that it used, and had no sums."""
    state["specification"] |= {"components": [], "units": []}
    return state | dict.fromkeys(("aliasing", "covariates", "unused"))


#: For each old version, what turns each part that changed into the next version's.
_STEPS: dict[int, dict[Part, Callable[[State], State]]] = {
    1: {"problem": _problem_to_2, "fit": _fit_to_2},
    2: {"problem": _problem_to_3, "fit": _fit_to_3},
    3: {"problem": _problem_to_4},
}


def opened(state: State, part: Part) -> State:
    """A saved part, decoded and in the current format."""
    if state["format"] > FORMAT:
        raise ValueError(
            f"This was saved in format {state['format']}, and this release reads formats up to "
            f"{FORMAT}. Upgrade kronmodel."
        )
    state = decode(state)
    for version in range(state["format"], FORMAT):
        if step := _STEPS[version].get(part):
            state = step(state)
    return state
