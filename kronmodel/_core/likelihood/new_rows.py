"""What a fitted law says of rows, which may have holes."""

import numpy as np

from ..algebra.arrays import Array
from ..gaussian.seen import Seen
from ..laws import Law
from ..operators.rescaled import Rescaled
from .stacked import Arrangement, Stacked


class NewRows:
    """`resid` is flat."""

    @classmethod
    def of(cls, scatter: Rescaled, law: Law, resid: Array) -> "NewRows":
        """From T x n residuals with NaN in their holes."""
        return cls(scatter, law, seen := Seen.of(resid), seen.gather(resid))

    def __init__(self, scatter: Rescaled, law: Law, seen: Seen, resid: Array) -> None:
        self._law, self._sd, self._seen = law, np.sqrt(scatter.diagonal), seen
        self._unit, values = scatter.scaled(1 / self._sd), resid / seen.of_columns(self._sd)
        self._distances, self._stacked = np.zeros(seen.nobs), None
        if self._seen.count:
            self._stacked = Stacked(self._unit, Arrangement(self._seen, scatter.is_structured))
            self._solved = self._stacked.solve(values[None])
            self._distances = self._seen.row_sums(values * self._solved.flat[0])

    def logpdf(self) -> Array:
        seen, logdets = self._seen, self._stacked.logdets if self._stacked else 0.0
        units = seen.row_sums(seen.of_columns(np.log(self._sd)))
        return self._law.log_density(self._distances, seen.sizes) - logdets / 2 - units

    def means(self) -> Array:
        """Those of all cells, given the ones that were seen."""
        if self._stacked is None:
            return np.zeros((self._seen.nobs, self._seen.size))
        return self._stacked.completed(self._solved) * self._sd

    def deviations(self) -> Array:
        """The conditional standard deviations: the normal's variances, times the law's spread."""
        seen = self._seen
        absent = seen.spread(np.zeros(seen.count), 1.0)
        spread = self._law.spread(self._distances, seen.sizes) if seen.n_missing else absent[:, 0]
        if np.isinf(spread).any():
            raise ValueError(
                f"With nu = {self._law.shape:.2f}, a row with so few cells has no conditional "
                "variance. Drop it, or leave return_std out."
            )
        variances = self._stacked.variances() if self._stacked else absent.copy()
        variances[seen.sizes == 0] = 1.0
        return np.sqrt(np.maximum(variances, 0) * absent * spread[:, None]) * self._sd
