"""Solving with the observed information, by differences of the exact gradient."""

from functools import cached_property

import numpy as np

from ..algebra.arrays import Array, in_blocks
from ..algebra.definite import Definite, NotDefinite, upper_root
from ..limits import fits_in_memory
from .likelihood import Evaluation

#: Steps are measured in the metric of one row's information, so one length suits every direction.
_CENTRAL_STEP, _FORWARD_STEP = 1e-4, 1e-6
#: Past this many parameters, differences are one-sided; and past this many, there is no matrix.
_MOST_CENTRAL, _MOST_DENSE = 400, 5000
#: Conjugate gradients end at this squared relative residual, and take about this many steps.
_SOLVED, _USUAL_STEPS, _MOST_STEPS = 1e-10, 12, 500
#: In that metric the information is of order 1, so a smaller pivot is a flat direction.
_FLAT = 1e-6


def _no_strict_maximum() -> ValueError:
    return ValueError(
        "The observed Hessian is not negative definite, so the fit is no strict maximum and has no "
        "standard errors. Let it converge, or use more rows, fewer common factors or a simpler "
        "pattern."
    )


class Curvature:
    """H, minus the Hessian of the mean log-likelihood, over the parameters that are not `fixed`.

    `wanted` is about how many solves will be asked for, which decides whether H is formed.
    """

    def __init__(self, at: Evaluation, fixed: Array, wanted: int) -> None:
        self.at, self._free = at, ~fixed
        count = at.likelihood.count
        self._solves = min(wanted, at.likelihood.nobs) * _USUAL_STEPS
        self.is_dense = count <= min(_MOST_DENSE, max(_MOST_CENTRAL, 2 * self._solves))
        self.is_dense &= fits_in_memory(count * (6 * count + 2 * at.likelihood.nobs))
        self._scorer = at.scorer()

    @property
    def evaluations(self) -> int:
        """About how many gradients the wanted solves take."""
        return self.at.likelihood.count if self.is_dense else 2 * self._solves

    def _precondition(self, gradients: Array) -> Array:
        return self._scorer(gradients * self._free) * self._free

    def _ends(self, step: Array, central: bool = True) -> tuple[Evaluation, Evaluation]:
        at, likelihood = self.at, self.at.likelihood
        point = None if step[likelihood.slices[0]].any() else at.point
        try:
            before = likelihood.at(at.params - step, point) if central else at
            return before, likelihood.at(at.params + step, point)
        except NotDefinite:
            raise _no_strict_maximum() from None

    @cached_property
    def _dense(self) -> tuple[Array, Array | None]:
        """Rows W with W'W = H⁻¹, and each row's score along them."""
        at, likelihood = self.at, self.at.likelihood
        free, has_rows = np.flatnonzero(self._free), likelihood.rows is not None
        width = 4 * (likelihood.count + sum(size**2 for size in likelihood.structure.dims))
        inverse = in_blocks(self._precondition, np.eye(likelihood.count)[free], width)
        root = Definite(inverse[:, free])
        directions = np.zeros((len(free), likelihood.count))
        directions[:, free] = root.root.T
        central = likelihood.count <= _MOST_CENTRAL
        length = _CENTRAL_STEP if central else _FORWARD_STEP
        falls, scores = np.empty_like(directions), np.empty((len(free), likelihood.nobs * has_rows))
        for direction, fall, score in zip(directions, falls, scores, strict=True):
            before, after = self._ends(length * direction, central)
            fall[:] = before.gradient - after.gradient
            score[:] = after.by_row - before.by_row if has_rows else 0.0
        hessian = falls @ directions.T / (length * (1 + central))
        turns = likelihood.structure.rotations(at.point.params)
        if len(turns):
            turns = np.pad(turns, ((0, 0), (0, likelihood.count - turns.shape[1])))[:, free]
            turns = np.linalg.qr(root.whitener @ turns.T)[0]
            hessian += turns @ turns.T
        hessian = (hessian + hessian.T) / 2
        upper = upper_root(hessian, 0.0) if np.isfinite(hessian).all() else None
        if upper is None or upper.diagonal().min() ** 2 < _FLAT:
            raise _no_strict_maximum()
        whitener = Definite(hessian).whitener
        along = (whitener @ scores).T / (length * (1 + central)) if has_rows else None
        return whitener @ directions, along

    def _conjugate_gradients(self, target: Array) -> tuple[Array, float]:
        """H⁻¹ target, and about its length."""
        solution, rest = np.zeros_like(target), target * self._free
        direction = self._precondition(rest[None])[0]
        first = size = square = float(rest @ direction)
        for _ in range(_MOST_STEPS):
            if size <= _SOLVED * first:
                return solution, first**0.5
            length = _CENTRAL_STEP / square**0.5
            before, after = self._ends(length * direction)
            image = (before.gradient - after.gradient) * self._free / (2 * length)
            if not (curvature := direction @ image) > _FLAT * square:
                break
            solution += size / curvature * direction
            rest = rest - size / curvature * image
            step = self._precondition(rest[None])[0]
            size, ratio = float(rest @ step), float(rest @ step) / size
            direction, square = step + ratio * direction, size + ratio**2 * square
        raise _no_strict_maximum()

    def solve(self, gradients: Array) -> Array:
        if self.is_dense:
            return gradients @ self._dense[0].T @ self._dense[0]
        return np.reshape([self._conjugate_gradients(g)[0] for g in gradients], gradients.shape)

    @cached_property
    def _responses(self) -> Array:
        """H⁻¹ times each row's score."""
        at, likelihood = self.at, self.at.likelihood
        rows = np.arange(likelihood.nobs)[:, None]
        return self.solve(
            np.array([likelihood.part(t).at(at.params, at.point).gradient for t in rows])
        )

    def influence(self, gradients: Array) -> Array:
        """T x q: what each row adds to the error of the linear functions in `gradients`."""
        likelihood = self.at.likelihood
        if self.is_dense:
            directions, scores = self._dense
            values = scores @ (directions @ gradients.T)
        elif not likelihood.restricted and (
            len(gradients) > likelihood.nobs or "_responses" in vars(self)
        ):
            values = self._responses @ gradients.T
        else:
            values = np.zeros((likelihood.nobs, len(gradients)))
            for column, gradient in zip(values.T, gradients, strict=True):
                direction, length = self._conjugate_gradients(gradient)
                if length:
                    before, after = self._ends(direction * (_CENTRAL_STEP / length))
                    column[:] = (after.by_row - before.by_row) * (length / (2 * _CENTRAL_STEP))
        return (values - values.mean(axis=0)) / likelihood.nobs
