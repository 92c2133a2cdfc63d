"""The maximum of the Gaussian likelihood: flip-flop for the factors, scoring for the variances."""

from dataclasses import dataclass
from itertools import islice
from math import prod

import numpy as np

from ..algebra.arrays import EPS, Array, Dims, symmetrized, to_correlation
from ..algebra.definite import Definite, NotDefinite, Singular
from ..algebra.layout import Layout
from ..gaussian.moments import Moments
from ..gaussian.variance_information import VarianceInformation, variance_information
from .anderson import Anderson
from .solution import Convergence

#: Past this variance inflation, or this |η|, the search is leaving for a singular matrix.
_SINGULAR_INFLATION, _SINGULAR_ETA = 1e12, 20
#: The variances' information is reused once a sweep changes the factors by less than this.
_SETTLED = 0.1
#: A step that rounding could explain ends the search, if it is smaller than this.
_LARGEST_ROUNDING = 1e-4
#: An accelerated step that moves a log standard deviation further is not tried.
_LONGEST_JUMP = 5


def _loss(factor: Definite, gram: Array) -> float:
    return factor.logdet + float(np.vdot(factor.precision, gram))


def _unit_diagonal_step(current: Definite, gram: Array) -> Definite:
    """A scoring step among correlation matrices, halved until the likelihood does not fall."""
    matrix = current.matrix
    gap = symmetrized(gram) - matrix
    multipliers = np.linalg.solve(matrix * matrix, gap.diagonal())
    step = symmetrized(gap - (matrix * multipliers) @ matrix)
    np.fill_diagonal(step, 0.0)
    loss = _loss(current, gram)
    allowed = loss + 16 * EPS * (abs(loss) + len(gram) * current.inflation)
    for halvings in range(40):
        candidate = Definite(matrix + step / 2**halvings)
        try:
            if _loss(candidate, gram) <= allowed:
                return candidate
        except NotDefinite:
            continue
    return current


@dataclass(frozen=True)
class Sweep:
    """The factors that are best at `eta`, and the step that they propose for it."""

    eta: Array
    factors: list[Definite]
    eta_step: Array
    loss: float
    change: float
    rounding: float

    def is_worse_than(self, other: "Sweep") -> bool:
        return self.loss > other.loss + other.rounding * (1 + abs(other.loss))


class _Sweeper:
    def __init__(
        self, moments: Moments, layout: Layout, free_variances: bool, unit_diagonal: bool
    ) -> None:
        self.moments = moments
        self.layout = layout
        self.free_variances = free_variances
        self.unit_diagonal = unit_diagonal
        # A sweep starts at the last factor; unless it steps from there, the old value is unused.
        self.carried = len(layout.dims) - (not unit_diagonal)
        self._information: VarianceInformation | None = None

    def sweep(self, eta: Array, start: list[Definite]) -> Sweep:
        factors, grams = list(start), {}

        def update(mode: int, gram: Array) -> Definite:
            grams[mode] = gram
            return _unit_diagonal_step(start[mode], gram) if self.unit_diagonal else Definite(gram)

        scale = np.exp(-eta) if self.free_variances else None
        fit = self.moments.sweep(factors, update, scale)
        inflations = [factor.inflation for factor in factors]
        if not max(inflations) < _SINGULAR_INFLATION or not np.abs(eta).max() < _SINGULAR_ETA:
            raise NotDefinite
        loss = sum(factor.logdet / len(factor.matrix) for factor in factors[1:])
        loss += _loss(factors[0], grams[0]) / len(grams[0]) - self.moments.entropy
        change = 0.0
        for old, new in zip(start[: self.carried], factors, strict=False):
            relative = new.precision @ (new.matrix - old.matrix)
            change = max(change, abs(float(np.vdot(relative, relative.T))) ** 0.5)

        step = np.zeros(len(eta))
        if fit is not None:
            if self._information is None or change > _SETTLED:
                self._information = variance_information(factors)
            step = self._information.solve(fit)
            longest = float(np.abs(step).max())
            # Near a singular factor a short step can gain much, so its length in M counts too.
            change = max(change, longest, abs(float(step @ (fit - 1)) / len(step)) ** 0.5)
            step /= max(1.0, longest)
        return Sweep(eta, factors, step, loss, change, 16 * EPS * prod(inflations))

    def forget_information(self) -> None:
        """Near a singular factor it can grow manyfold in steps that each look `_SETTLED`."""
        self._information = None

    def flatten(self, eta: Array, factors: list[Definite]) -> Array:
        return np.concatenate([eta, *(f.matrix.ravel() for f in factors[: self.carried])])

    def unflatten(self, point: Array, like: list[Definite]) -> tuple[Array, list[Definite]]:
        factors, start = list(like), self.layout.size
        for mode, size in enumerate(self.layout.dims[: self.carried]):
            factors[mode] = Definite(point[start : start + size**2].reshape(size, size))
            start += size**2
        return point[: self.layout.size], factors


def no_maximum(dims: tuple[int, ...], reason: str) -> Singular:
    return Singular(
        f"The likelihood has no unique maximum for dims={dims}: {reason}.",
        "Use more rows, smaller factors or patterns.",
    )


def default_start(moments: Moments, dims: Dims) -> list[Array]:
    """The margins, but for the last factor: a sweep replaces that one first."""
    margins = islice(moments.margins(dims), len(dims) - 1)
    # A few cells in huge units can leave a margin singular, hence the ridge.
    ridged = [own + 1e-3 * np.diag(own.diagonal()) for own in margins]
    return [*(own / own.diagonal().mean() for own in ridged), np.eye(dims[-1])]


def maximize(
    moments: Moments,
    layout: Layout,
    start: list[Array],
    *,
    free_variances: bool,
    unit_diagonal: bool,
    maxiter: int,
    tol: float,
) -> tuple[Sweep, Convergence]:
    """The factors and η at the maximum, and how the search ended.

    With `free_variances` the standard deviations are the first-step ones times exp(η), where η
    has no main effects. An accelerated step is kept only if the likelihood does not fall.
    """
    sweeper = _Sweeper(moments, layout, free_variances, unit_diagonal)
    eta = np.zeros(layout.size)
    factors = [Definite(to_correlation(matrix) if unit_diagonal else matrix) for matrix in start]
    anderson = Anderson()
    best: Sweep | None = None
    accelerated, damping = False, 1.0

    for iteration in range(1, maxiter + 1):
        try:
            sweep = sweeper.sweep(eta, factors)
        except NotDefinite:
            if not accelerated:
                raise no_maximum(
                    layout.dims,
                    "a factor becomes singular, from too few rows or from collinear levels",
                ) from None
            sweep = None
        if sweep:
            # A rejected point tells of the map too; without it the search can stall.
            image = sweeper.flatten(sweep.eta + sweep.eta_step, sweep.factors)
            anderson.record(sweeper.flatten(eta, factors), image)
        # A plain sweep that holds η loses by rounding alone, and would only be repeated.
        may_lose = accelerated or free_variances
        if best and (not sweep or (may_lose and sweep.is_worse_than(best))):
            if not accelerated:
                sweeper.forget_information()
            damping = 1.0 if accelerated else damping / 2
            eta, factors, accelerated = best.eta + damping * best.eta_step, best.factors, False
            continue
        assert sweep is not None
        best, damping = sweep, 1.0
        if max(best.change, moments.settle(best.factors, best.eta)) <= max(
            tol, min(best.rounding, _LARGEST_ROUNDING)
        ):
            return best, Convergence(True, iteration, best.change)
        eta, factors = best.eta + best.eta_step, best.factors
        proposal = anderson.extrapolate()
        accelerated = (
            proposal is not None and np.abs(proposal[: len(eta)] - eta).max() < _LONGEST_JUMP
        )
        if proposal is not None and accelerated:
            eta, factors = sweeper.unflatten(proposal, factors)

    assert best is not None
    return best, Convergence(False, maxiter, best.change)
