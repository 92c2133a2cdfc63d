"""The one search of the wider model: scoring steps, accelerated by limited-memory BFGS."""

from collections import deque

import numpy as np

from ..algebra.arrays import EPS, Array
from ..algebra.definite import NotDefinite
from ..estimation.maximize import Convergence
from .likelihood import Evaluation
from .means import RowMap

_MEMORY = 30
#: The information is computed anew once the search has moved this far in its metric, for each cell.
_STALE = 0.1
#: No step moves a log standard deviation or a pattern's parameter further.
_LONGEST_STEP = 1.0
#: A step that rounding stops counts as the last if it is shorter than this.
_LARGEST_ROUNDING = 1e-5


def _direction(
    gradient: Array, free: Array, scorer: RowMap, history: deque[tuple[Array, ...]]
) -> Array:
    """The two-loop recursion, with the inverse information for its first matrix."""
    rest, weights = gradient * free, []
    for scaled, _, fall in reversed(history):
        weights.append(scaled @ rest)
        rest = rest - weights[-1] * fall
    direction = scorer(rest[None])[0] * free
    for (scaled, step, fall), weight in zip(history, reversed(weights), strict=True):
        direction += weight * step - (fall @ direction) * scaled
    return direction


def _along(here: Evaluation, direction: Array, low: Array, high: Array) -> Evaluation | None:
    """A point with a higher likelihood or, where rounding hides that, with a lower slope."""
    likelihood = here.likelihood
    longest = np.abs(direction[: likelihood.structure.loadings.start]).max()
    length = min(1.0, _LONGEST_STEP / max(longest, EPS))
    rounding = 16 * EPS * (abs(here.value) + likelihood.structure.size)
    rounding *= max(factor.inflation for factor in here.point.factors)
    for _ in range(25):
        params = np.clip(here.params + length * direction, low, high)
        slope = here.gradient @ (params - here.params)
        try:
            there = likelihood.at(params)
            gain = there.value - here.value
        except NotDefinite:
            gain = np.nan
        if gain > rounding and gain > 1e-4 * slope and np.isfinite(there.gradient).all():
            return there
        if abs(gain) <= rounding and abs(there.gradient @ (params - here.params)) < slope:
            return there
        # The top of the parabola through both values and the slope.
        shortfall = float(slope - gain)
        length *= min(max(float(slope) / (2 * shortfall), 0.1), 0.5) if shortfall > 0 else 0.3
    return None


def climb(
    here: Evaluation, bounds: tuple[Array, Array], maxiter: int, tol: float
) -> tuple[Evaluation, Convergence]:
    """It ends when the scoring step is shorter than `tol` in the metric of one row's information.

    A parameter on its bound stays there while the gradient points outwards.
    """
    (low, high), size = bounds, here.likelihood.structure.size
    history: deque[tuple[Array, ...]] = deque(maxlen=_MEMORY)
    scorer, moved, free, change = here.scorer(), 0.0, np.ones(len(low), dtype=bool), np.inf
    for iteration in range(1, maxiter + 1):
        gradient, params = here.gradient, here.params
        now_free = ~(((params <= low) & (gradient < 0)) | ((params >= high) & (gradient > 0)))
        if (now_free != free).any():
            history.clear()
        free = now_free
        direction = _direction(gradient, free, scorer, history)
        change = float(np.sqrt(abs(gradient @ direction)))
        if change <= tol:
            return here, Convergence(True, iteration, change)
        # Trial points overflow where the scatter collapses, which the fit's own warning explains.
        with np.errstate(over="ignore", invalid="ignore"):
            there = _along(here, direction, low, high)
        if there is None:
            if change < _LARGEST_ROUNDING or not (history or moved):
                return here, Convergence(change < _LARGEST_ROUNDING, iteration, change)
            history.clear()
            scorer, moved = here.scorer(), 0.0
            continue
        step, fall = there.params - params, (gradient - there.gradient) * free
        if (curvature := step @ fall) > 1e-3 * abs(step @ gradient):
            history.append((step / curvature, step, fall))
        here, moved = there, moved + np.sqrt(abs(step @ gradient) / size)
        if moved > _STALE:
            scorer, moved = here.scorer(), 0.0
    return here, Convergence(False, maxiter, change)
