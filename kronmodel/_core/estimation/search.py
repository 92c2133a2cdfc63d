"""The general search: the maximum of any likelihood, from its family's starts."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from ..algebra.arrays import Array
from ..algebra.definite import NotDefinite
from ..likelihood.likelihood import Evaluation, Likelihood
from ..operators.base import Operator
from .climb import Collapsed, climb
from .solution import Convergence

#: Each start is followed until its step is this short, or for this many steps; then only the best.
_ROUGH, _ROUGH_STEPS = 1e-2, 60
#: Starts that end this far apart in a row's log-likelihood have found different maxima.
_APART = 2e-3
#: Of ends that differ by rounding alone, like ρ and -ρ at even lags, the first is taken.
_TIE = 1e-10
#: A restart is given up or not when its step is this short. So many may lead higher, in turn.
_RESTART_LENGTHS, _MOST_RESTARTS = (1e-2, 1e-4), 5
#: Some starts are meant to be far-fetched. Up to this share may stray without a word.
_STRAYS = 0.25
#: A variance has collapsed below this share of both its start and its column's spread; or below
#: this one, where a bound keeps it from falling further.
_COLLAPSED, _COLLAPSED_IF_HELD = 1e-8, 1e-3


def _collapse_from(start: Evaluation, spreads: Callable[[], Array]) -> Collapsed:
    """Gross outliers inflate the start, so a fall from it is not enough."""
    first, spreads = start.operator.diagonal, cache(spreads)
    scales = start.likelihood.family.of_scales

    def collapsed(at: Evaluation) -> Array:
        is_held = (at.params[scales] <= at.likelihood.bounds[0][scales]).any()
        share = _COLLAPSED_IF_HELD if is_held else _COLLAPSED
        low = np.flatnonzero((variances := at.operator.diagonal) < share * first)
        return low[variances[low] < share * spreads()[low] ** 2] if len(low) else low

    return collapsed


def _best_start(
    starts: list[Evaluation], maxiter: int, collapsed: Collapsed
) -> tuple[Evaluation, Convergence]:
    ends = []
    for start in starts:
        try:
            ends.append(climb(start, min(_ROUGH_STEPS, maxiter), _ROUGH, collapsed))
        except NotDefinite:
            if start is starts[-1] and not ends:
                raise
    highest = max(at.value for at, _ in ends)
    best, ended = next(end for end in ends if end[0].value >= highest - _TIE)
    gaps = sorted((at.value - best.value for at, own in ends if own.converged), reverse=True)
    maxima = tuple(gaps) if sum(gap < -_APART for gap in gaps) > _STRAYS * len(gaps) else ()
    return best, Convergence(False, min(ended.iterations, maxiter - 1), maxima=maxima)


def _with_matrix(at: Evaluation, own: Array) -> Evaluation:
    if np.array_equal(own, at.operator.params):
        return at
    return at.likelihood.at(np.append(own, at.params[len(own) :]))


def _as_reported(at: Evaluation) -> Evaluation:
    """With its canonical parameters, and on the boundary if that is as high."""
    family = at.likelihood.family
    at = _with_matrix(at, family.canonical(at.operator.params))
    for own in family.on_boundary(at.operator.params):
        with suppress(NotDefinite):
            if (there := _with_matrix(at, own)).value >= at.value - _TIE:
                return there
    return at


def _restarted(
    at: Evaluation, maxiter: int, tol: float, collapsed: Collapsed
) -> tuple[Evaluation, Convergence] | None:
    """A higher maximum, if one of the family's restarts leads to it."""
    for own in at.likelihood.family.restarts(at.operator.params, at.likelihood.rough):
        with suppress(NotDefinite):
            there = _with_matrix(at, own)
            for length in _RESTART_LENGTHS:
                there, ended = climb(there, min(_ROUGH_STEPS, maxiter), length, collapsed)
                # What is left to gain is about half the step's square, or on a ridge more.
                if there.value + 30 * ended.change**2 < at.value:
                    break
            if there.value > at.value + _TIE:
                there, ended = climb(there, maxiter, tol, collapsed)
                if ended.converged and there.operator.inflation < Operator.most_inflation:
                    return _as_reported(there), ended
    return None


def find_maximum(
    likelihood: Likelihood,
    starts: Iterable[Array],
    maxiter: int,
    tol: float,
    spreads: Callable[[], Array],
) -> tuple[Evaluation, Convergence]:
    """`spreads` gives each column's spread, which no outlier or tie may move.

    It raises `NotDefinite` if the search leaves for a singular matrix.
    """
    low, high = likelihood.bounds
    found = [likelihood.at(np.clip(own, low[: len(own)], high[: len(own)])) for own in starts]
    best, before, collapsed = found[0], Convergence(), _collapse_from(found[0], spreads)
    if len(found) > 1:
        best, before = _best_start(found, maxiter, collapsed)
    del found
    best, ended = climb(best, maxiter - before.iterations, tol, collapsed)
    if not (ended.collapsed or best.operator.inflation < Operator.most_inflation):
        raise NotDefinite
    best = _as_reported(best)
    for _ in range(_MOST_RESTARTS * ended.converged):
        if (higher := _restarted(best, maxiter, tol, collapsed)) is None:
            break
        best, ended = (
            higher[0],
            replace(higher[1], iterations=ended.iterations + higher[1].iterations),
        )
    return best, replace(
        ended, iterations=before.iterations + ended.iterations, maxima=before.maxima
    )
