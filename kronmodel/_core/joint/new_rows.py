"""What a fitted law says of rows, which may have holes; and draws from it."""

import numpy as np

from ..algebra.arrays import Array, row_dots
from ..gaussian.draw import draw
from ..gaussian.matrix import KroneckerMatrix
from ..laws import Law
from .holes import Conditional, Holes


class NewRows:
    """`resid` has NaN in its holes."""

    def __init__(self, scatter: KroneckerMatrix, law: Law, resid: Array) -> None:
        self._law, self._sd, absent = law, np.sqrt(scatter.variances), np.isnan(resid)
        self._sizes, self._conditional = (~absent).sum(axis=1), None
        self._logdets: Array | float = scatter.logdet
        #: The residuals with their conditional means in the holes.
        self.completed = resid
        if absent.any():
            unit = scatter.scaled(1 / self._sd)
            own = Conditional(Holes(absent), unit.precision(), unit.covariance(), unit.logdet)
            self.completed = np.where(absent, own.complete(resid / self._sd) * self._sd, resid)
            self._conditional, self._logdets = own, own.logdets + ~absent @ np.log(self._sd**2)
        white = scatter.whiten(self.completed)
        self._distances = row_dots(white, white)

    def logpdf(self) -> Array:
        return self._law.log_density(self._distances, self._sizes) - self._logdets / 2

    def deviations(self) -> Array:
        """The conditional standard deviations: the normal's variances, times the law's spread."""
        if self._conditional is None:
            return np.zeros_like(self.completed)
        spread = self._law.spread(self._distances, self._sizes)
        if np.isinf(spread).any():
            raise ValueError(
                f"With nu = {self._law.shape:.2f}, a row with so few cells has no conditional "
                "variance. Drop it, or leave return_std out."
            )
        return np.sqrt(self._conditional.variances() * spread[:, None]) * self._sd


def draw_rows(scatter: KroneckerMatrix, law: Law, nobs: int, rng: np.random.Generator) -> Array:
    rows = draw(scatter, nobs, rng)
    rows *= law.scales(nobs, rng)
    return rows
