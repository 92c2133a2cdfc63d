"""What a fitted law says of rows, which may have holes."""

import numpy as np

from ..algebra.arrays import Array, row_dots
from ..gaussian.matrix import KroneckerMatrix
from .holes import Conditional, Holes
from .laws import log_density


class NewRows:
    """`resid` has NaN in its holes. `scatter` and `nu` are those of t rows, or ν is infinite."""

    def __init__(self, scatter: KroneckerMatrix, nu: float, resid: Array) -> None:
        self._nu, self._sd, absent = nu, np.sqrt(scatter.variances), np.isnan(resid)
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
        return log_density(self._nu, self._distances, self._sizes) - self._logdets / 2

    def deviations(self) -> Array:
        """Given m cells at the squared distance d, t rows have (ν + d) / (ν + m - 2) times the
        normal's conditional variance.
        """
        if self._conditional is None:
            return np.zeros_like(self.completed)
        variances = self._conditional.variances()
        if self._nu < np.inf:
            if (spare := self._nu + self._sizes - 2).min() <= 0:
                raise ValueError(
                    f"With nu = {self._nu:.2f}, a row with so few cells has no conditional "
                    "variance. "
                    "Drop it, or leave return_std out."
                )
            variances *= ((self._nu + self._distances) / spare)[:, None]
        return np.sqrt(variances) * self._sd
