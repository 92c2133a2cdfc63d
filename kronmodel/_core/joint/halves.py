"""The half-panel jackknife of the wider model."""

import numpy as np

from ..algebra.arrays import Array
from ..estimation.estimators import Options
from .likelihood import Evaluation
from .maximum import find_maximum
from .structure import Point


def half_panel(full: Evaluation, options: Options, first: Array) -> Array:
    """2 x - (x₁ + x₂) / 2 of the structure's vector, with each half's Λ turned to the whole's."""
    likelihood, structure, halves = full.likelihood, full.likelihood.structure, []
    try:
        for kept in (first, ~first):
            found = find_maximum(likelihood.part(kept), options.maxiter, options.tol, full.params)
            if not found.convergence.converged:
                raise ValueError("A half did not converge.")
            point = found.at.point
            left, _, right = np.linalg.svd(full.point.loadings @ point.loadings.T)
            turned = left @ right @ point.loadings
            halves.append(np.append(point.params[: structure.loadings.start], turned))
        params = 2 * full.point.params - np.average(halves, 0, [first.sum(), (~first).sum()])
        low, high = likelihood.bounds(np.full(structure.size, -np.inf))
        params = np.clip(params, low[: len(params)], high[: len(params)])
        Point(structure, params)
    except ValueError as error:
        raise ValueError(
            f"bias_correction fits each half of the rows, which failed. {error} Or leave "
            "bias_correction out."
        ) from None
    return params
