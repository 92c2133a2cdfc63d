"""The maximum of the wider model's likelihood."""

from dataclasses import dataclass

import numpy as np

from ..algebra.arrays import Array, column_dots
from ..algebra.definite import NotDefinite
from ..estimation.maximize import Convergence, no_maximum
from ..limits import require_memory
from .climb import climb
from .likelihood import Evaluation, Likelihood
from .starts import completed, covariance_starts, working_rows

#: Each start is followed until its step is this short, or for this many steps; then only the best.
_ROUGH, _ROUGH_STEPS = 1e-2, 60
_SINGULAR_INFLATION = 1e9


@dataclass(frozen=True)
class Maximum:
    """`fixed` marks the parameters that ended on a bound."""

    at: Evaluation
    fixed: Array
    convergence: Convergence


def find_maximum(
    likelihood: Likelihood, maxiter: int, tol: float, start: Array | None = None
) -> Maximum:
    """`start` may be the whole vector, or its covariance's part."""
    structure, rows = likelihood.structure, working_rows(likelihood)
    require_memory(
        100 * likelihood.count + 12 * sum(size**2 for size in structure.dims),
        f"Fitting {likelihood.count} parameters, with a factor of size {max(structure.dims)},",
        "Use smaller factors, or patterns",
    )
    low, high = bounds = likelihood.bounds(np.log(column_dots(rows, rows) + 1e-100) / 2)

    def first(params: Array) -> Evaluation:
        params = params if len(params) == likelihood.count else completed(likelihood, params)
        return likelihood.at(np.clip(params, low, high))

    starts = covariance_starts(structure, rows) if start is None else [start]
    try:
        found, steps = [first(params) for params in starts], 0
        if len(found) > 1:
            rough = [climb(own, bounds, min(_ROUGH_STEPS, maxiter), _ROUGH) for own in found]
            best, ended = max(rough, key=lambda pair: pair[0].value)
            found, steps = [best], min(ended.iterations, maxiter - 1)
        best, ended = climb(found[0], bounds, maxiter - steps, tol)
        inflation = max(factor.inflation for factor in best.point.factors)
        if not structure.rank and not inflation < _SINGULAR_INFLATION:
            raise NotDefinite
    except (NotDefinite, np.linalg.LinAlgError):
        raise no_maximum(
            structure.dims, "a factor becomes singular, from too few rows or from collinear levels"
        ) from None
    params = best.params.copy()
    params[likelihood.slices[0]] = structure.canonical(params[likelihood.slices[0]])
    convergence = Convergence(ended.converged, steps + ended.iterations, ended.change)
    best = best if np.array_equal(params, best.params) else likelihood.at(params)
    return Maximum(best, (params <= low) | (params >= high), convergence)
