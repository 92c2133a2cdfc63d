"""What estimating the mean leaves between different rows of the robust test."""

import numpy as np

from ..algebra.arrays import TINY, Array, row_dots

#: The most steps of conjugate gradients, and the squared relative residual that ends them.
_SOLVER_STEPS, _SOLVED = 200, 1e-20
#: Residuals whose squared correlation passes this are too alike for `MeanEffect` to separate.
_TIED = 0.03


class MeanEffect:
    """The inner products m_ts that estimating the mean leaves between different rows.

    With M the residual maker, m = M diag(s) M, where s makes diag(m) the rows' squared lengths.
    """

    def __init__(self, basis: Array, lengths: Array, size: int) -> None:
        nobs, n_regressors = basis.shape
        leverage = row_dots(basis, basis)

        def diagonal_of(s: Array) -> Array:
            return (1 - 2 * leverage) * s + row_dots(basis @ ((basis.T * s) @ basis), basis)

        # Conjugate gradients, which also serve where a dummy makes the system singular.
        s, gap, direction = np.zeros(nobs), lengths, lengths
        for _ in range(_SOLVER_STEPS):
            image = diagonal_of(direction)
            step = gap @ gap / (direction @ image)
            s, old, gap = s + step * direction, gap, gap - step * image
            if gap @ gap < _SOLVED * (lengths @ lengths):
                break
            direction = gap + gap @ gap / (old @ old) * direction
        self._basis = basis
        self._loadings = basis @ ((basis.T * s) @ basis) / 2 - s[:, None] * basis
        #: Σ m_ts² over t ≠ s, and the part of it that is noise in the lengths of normal rows.
        self.square = float((s - lengths) @ lengths)
        inflation = (nobs / (nobs - n_regressors)) ** 2
        self.noise = 2 * size * inflation * float(nobs - ((1 - leverage) ** 2).sum())

    def off_diagonal(self) -> Array:
        return np.hstack([self._basis, self._loadings]) @ np.hstack([self._loadings, self._basis]).T


class Links:
    """The pairs among the first rows whose residuals the regressors correlate.

    `squares` is M ∘ M off the diagonal. `tied` pairs share a dummy with few other rows, and `near`
    ones are linked four times as much as most, as in larger groups.
    """

    def __init__(self, basis: Array) -> None:
        rest = 1 - row_dots(basis, basis)
        self.squares = (basis @ basis.T) ** 2
        np.fill_diagonal(self.squares, 0.0)
        self.near = self.squares > 4 * self.squares.mean()
        self.tied = self.near & (self.squares > _TIED * np.outer(rest, rest))

    def share(self, left_out: Array) -> float:
        """The part of `squares` that lies in the pairs that are kept."""
        return 1 - float(self.squares[left_out].sum() / (self.squares.sum() + TINY))
