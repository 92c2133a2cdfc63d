"""From one start to a maximum: scoring steps, accelerated by limited-memory BFGS or Newton."""

from collections import deque
from collections.abc import Callable

import numpy as np

from ..algebra.arrays import EPS, Array, RowMap
from ..algebra.definite import NotDefinite
from ..likelihood.curvature import Curvature, NoStrictMaximum
from ..likelihood.likelihood import Evaluation
from .solution import Convergence

#: The cells whose variance has fallen to nothing, at a point.
Collapsed = Callable[[Evaluation], Array]

_MEMORY = 30
#: The information is computed anew once the search has moved this far in its metric, for each cell.
_STALE = 0.1
#: A step shorter than this is the last if rounding stops it, or keeps so many from shrinking.
_LARGEST_ROUNDING, _STALLED = 1e-5, 15
#: Once steps are this short, a Hessian of so few operations saves more steps than it costs.
_NEAR, _CHEAP = 3e-3, 3e6


def _newton(here: Evaluation, fixed: Array) -> RowMap | None:
    """The inverse Hessian, where it is cheap and clearly definite."""
    width = here.likelihood.width
    if fixed.any() or here.stacked.costs[1] + 10 * width**3 + here.seen.nobs * width**2 > _CHEAP:
        return None
    solve = Curvature(here, fixed, np.zeros((0, here.likelihood.family.count)), 1).solve
    try:
        step = solve(here.gradient[None])[0]
    except NoStrictMaximum:
        return None
    # Along a flat direction the step would be long, and lead anywhere.
    return solve if np.abs(step).max() < 10 * _NEAR else None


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


def _along(here: Evaluation, direction: Array, fixed: Array) -> tuple[Evaluation, Array] | None:
    """A point with a higher likelihood or, where rounding hides that, a lower slope; the step."""
    likelihood, gradient = here.likelihood, here.gradient_holding(fixed)
    length = 1 / max(here.operator.stride(direction[: likelihood.family.width]), 1.0)
    rounding = 16 * EPS * (abs(here.value) + here.seen.sizes.mean()) * here.inflation
    for _ in range(25):
        step = length * direction
        try:
            wanted = here.moved(step, fixed)
            params = np.clip(wanted, *likelihood.bounds)
            step[likelihood.family.extra :] += params - wanted
            (operator := likelihood.family.at(params[likelihood.slices[0]])).check()
            there = likelihood.at(params, operator)
            gain = there.value - here.value
        except NotDefinite:
            gain = np.nan
        slope = gradient @ step
        if gain > rounding and gain > 1e-4 * slope and np.isfinite(there.gradient).all():
            return there, step
        if abs(gain) <= rounding and abs(there.gradient_holding(fixed) @ step) < slope:
            return there, step
        # The top of the parabola through both values and the slope.
        shortfall = float(slope - gain)
        length *= min(max(float(slope) / (2 * shortfall), 0.1), 0.5) if shortfall > 0 else 0.3
    return None


def climb(
    here: Evaluation, maxiter: int, tol: float, collapsed: Collapsed
) -> tuple[Evaluation, Convergence]:
    """It ends when the scoring step is shorter than `tol` in the metric of one row's information.

    A parameter on its bound stays there while the gradient points outwards. Earlier steps are
    carried from point to point by their coordinates.
    """
    (low, high), extra = here.likelihood.bounds, here.likelihood.family.extra
    history: deque[tuple[Array, ...]] = deque(maxlen=_MEMORY)
    scorer, moved, fixed, change = here.scorer(), 0.0, np.zeros(len(low), dtype=bool), np.inf
    shortest, regular, is_near = (np.inf, 0), 0, tol > _LARGEST_ROUNDING
    for iteration in range(1, maxiter + 1):
        slopes, params = here.gradient[extra:], here.params
        now_fixed = ((params <= low) & (slopes < 0)) | ((params >= high) & (slopes > 0))
        if (now_fixed != fixed).any():
            history.clear()
        fixed, free = now_fixed, np.append(np.ones(extra), ~now_fixed)
        gradient = here.gradient_holding(fixed)
        direction = _direction(gradient, free, scorer, history)
        change = float(np.sqrt(abs(gradient @ direction)))
        shortest = min(shortest, (change, iteration))
        if change <= tol or (change < _LARGEST_ROUNDING and iteration > shortest[1] + _STALLED):
            return here, Convergence(True, iteration, change)
        if change < _NEAR and not is_near:
            is_near = True
            if newton := _newton(here, fixed):
                history.clear()
                scorer, moved, direction = newton, 0.0, newton(gradient[None])[0]
        # A trial point may lie far outside the range of numbers. It is then rejected.
        with np.errstate(all="ignore"):
            found = _along(here, direction, fixed)
        if found is None:
            if change < _LARGEST_ROUNDING or not (history or moved):
                return here, Convergence(change < _LARGEST_ROUNDING, iteration, change)
            history.clear()
            scorer, moved = here.scorer(), 0.0
            continue
        here, step = found
        if len(cells := collapsed(here)):
            return here, Convergence(False, iteration, change, tuple(cells.tolist()))
        regular = iteration if here.operator.inflation < here.operator.most_inflation else regular
        if iteration > regular + _STALLED:
            return here, Convergence(False, iteration, change)
        fall = (gradient - here.gradient_holding(fixed)) * free
        if (curvature := step @ fall) > 1e-3 * abs(step @ gradient):
            history.append((step / curvature, step, fall))
        moved += np.sqrt(abs(step @ gradient) / here.seen.sizes.mean())
        if moved > _STALE:
            scorer, moved = here.scorer(), 0.0
    return here, Convergence(False, maxiter, change)
