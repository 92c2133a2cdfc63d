"""Solving with the observed information."""

from functools import cached_property
from typing import Any

import numpy as np

from ..algebra.arrays import TINY, Array, RowMap, diagonals, row_dots, unit_rows
from ..algebra.definite import NotDefinite
from ..algebra.triangular import lower_root, solve_with
from ..limits import fits_in_memory
from .likelihood import Evaluation

#: Past this order there is no matrix. Below this many operations there always is.
_MOST_DENSE, _QUICK = 6000, 2e10
#: Among more coordinates than this, a large free factor's are eliminated.
_FEW = 500
#: Steps are measured in the metric of one row's information, so one length suits every direction.
_STEP = 1e-4
#: Conjugate gradients end at this squared relative residual, and take about this many steps.
_SOLVED, _USUAL_STEPS, _MOST_STEPS = 1e-10, 12, 500
#: A direction is flat if it keeps less than this share of its coordinates' own curvature.
_FLAT = 1e-9
#: A parameter on its bound gets this many times the curvature of the rest.
_HELD = 1e7


class NoStrictMaximum(ValueError):
    def __init__(self) -> None:
        super().__init__(
            "The observed Hessian is not negative definite, so the fit is no strict maximum and "
            "has no standard errors. Let it converge, or use more rows, fewer common factors or a "
            "simpler pattern."
        )


class Curvature:
    """H, minus the Hessian of the mean log-likelihood, with the `fixed` parameters held.

    The likelihood does not change along the rows of `flat`. `wanted` is about how many solves
    will be asked for.

    H is formed in closed form where that is the cheaper way. Otherwise conjugate gradients solve
    with it, and take each product from two gradients.
    """

    def __init__(
        self, at: Evaluation, fixed: Array, flat: Array, wanted: int, is_maximum: bool = True
    ) -> None:
        self.at, self._fixed, self._flat = at, fixed, flat
        likelihood, nobs, (gradient, matrix, memory) = at.likelihood, at.seen.nobs, at.stacked.costs
        width, pairs = likelihood.width, sum(part.pairs for part in at.stacked.parts)
        pairs += (
            nobs * (not at.law.is_normal) + likelihood.restricted * likelihood.regressors.count**2
        )
        apart = at.operator.diagonal_block()
        order = width - len(apart[0]) + pairs
        self._apart: tuple[Any, Any] = apart
        if at.stacked.blocks or not is_maximum or order > width / 2 or width < _FEW:
            order, self._apart, matrix = width, ((), ()), matrix + pairs * width**2 / 4
        iterative = 2 * min(wanted, nobs) * _USUAL_STEPS * gradient
        dense = matrix + order**2 * (width / 2 - order / 3)
        self.is_dense = order <= _MOST_DENSE and dense <= max(iterative, _QUICK)
        self.is_dense &= fits_in_memory(width * (5 * order + 4 * nobs) + memory)
        #: About how many multiplications the wanted solves take.
        self.operations = dense if self.is_dense else iterative

    def in_coordinates(self, gradients: Array) -> Array:
        """From gradients in the vector."""
        flat = np.pad(self._flat, ((0, 0), (0, len(self._fixed) - self._flat.shape[1])))
        return self.at.in_coordinates((gradients - gradients @ flat.T @ flat) * ~self._fixed)

    @cached_property
    def _factored(self) -> RowMap:
        """Times H⁻¹. The coordinates apart are eliminated, and redundant ones get no weight."""
        at, hessian = self.at, self.at.curvature(self._apart)
        (square, cross), kept, apart = hessian.bordered(), hessian.kept, hessian.apart
        is_used = np.isin(
            np.arange(at.likelihood.width), at.likelihood.family.redundant, invert=True
        )
        more = (0, 0), (0, len(square) - len(kept))
        sizes, weights = np.abs(square.diagonal()), is_used[apart] / hessian.diagonal
        # Loadings and coefficients have the data's units, so no size of theirs is too small.
        unitless = np.pad(kept < at.likelihood.family.unitless, more[1])
        sizes = np.where(sizes > 1e-14 * at.seen.nobs * unitless, sizes, at.seen.nobs)
        scale = np.pad(is_used[kept], more[1], constant_values=1) / np.sqrt(sizes)
        del hessian
        if len(apart):
            cross *= np.sqrt(weights)
            square -= cross @ cross.T
        square *= scale
        square *= scale[:, None]
        diagonals(square)[scale == 0] = 1.0
        idle = np.vstack([at.operator.idle_directions(), self._flat])
        idle = np.pad(idle, ((0, 0), (0, len(self._fixed) - idle.shape[1])))
        held = unit_rows(np.flatnonzero(self._fixed), len(self._fixed))
        for rows, weight in ((idle, 1.0), (held, _HELD)):
            if len(rows):
                pins = np.linalg.qr((np.pad(at.in_coordinates(rows)[:, kept], more) * scale).T)[0]
                square += weight * pins @ pins.T
        root = lower_root(square) if np.isfinite(square).all() else None
        if root is None or root.diagonal().min() ** 2 < _FLAT / at.inflation**0.5:
            raise NoStrictMaximum

        def solve(gradients: Array) -> Array:
            own, found = gradients[:, apart] * np.sqrt(weights), np.empty_like(gradients)
            rest = (
                solve_with(root, (np.pad(gradients[:, kept], more) - own @ cross.T) * scale) * scale
            )
            found[:, kept], found[:, apart] = (
                rest[:, : len(kept)],
                (own - rest @ cross) * np.sqrt(weights),
            )
            return found * at.seen.nobs

        return solve

    @cached_property
    def _scorer(self) -> RowMap:
        return self.at.scorer()

    def _precondition(self, gradient: Array) -> Array:
        free = np.append(np.ones(self.at.likelihood.family.extra), ~self._fixed)
        return self._scorer((gradient * free)[None])[0] * free

    def _ends(self, step: Array) -> list[Evaluation]:
        try:
            return [self.at.likelihood.at(self.at.moved(own, self._fixed)) for own in (-step, step)]
        except NotDefinite:
            raise NoStrictMaximum from None

    def _conjugate_gradients(self, rest: Array) -> Array:
        solution, direction = np.zeros_like(rest), self._precondition(rest)
        first = size = square = float(rest @ direction)
        for _ in range(_MOST_STEPS):
            if size <= _SOLVED * first:
                return solution
            length = _STEP / square**0.5
            before, after = (
                end.gradient_holding(self._fixed) for end in self._ends(length * direction)
            )
            image = (before - after) / (2 * length)
            if not (curvature := direction @ image) > 1e3 * _FLAT * square:
                break
            solution += size / curvature * direction
            rest = rest - size / curvature * image
            step = self._precondition(rest)
            size, ratio = float(rest @ step), float(rest @ step) / size
            direction, square = step + ratio * direction, size + ratio**2 * square
        raise NoStrictMaximum

    def solve(self, gradients: Array) -> Array:
        """H⁻¹ times rows of gradients in the coordinates."""
        if not self.is_dense:
            return np.reshape([self._conjugate_gradients(g) for g in gradients], gradients.shape)
        return self._factored(gradients)

    @cached_property
    def _scores(self) -> Array:
        return self.at.scores()

    @cached_property
    def _responses(self) -> Array:
        """H⁻¹ times each row's score."""
        return self.solve(self._scores)

    def influence(self, gradients: Array) -> Array:
        """T x q: what each row adds to the error of these linear functions of the coordinates."""
        nobs = self.at.seen.nobs
        if len(gradients) > nobs or "_responses" in vars(self):
            values = self._responses @ gradients.T
        elif self.is_dense:
            values = self._scores @ self.solve(gradients).T
        else:
            directions, values = self.solve(gradients), np.zeros((nobs, len(gradients)))
            lengths = np.sqrt(np.abs(row_dots(directions, gradients))) / _STEP + TINY
            for column, direction, length in zip(values.T, directions, lengths, strict=True):
                before, after = self._ends(direction / length)
                column[:] = (after.by_row - before.by_row) * length / 2
        return (values - values.mean(axis=0)) / nobs
