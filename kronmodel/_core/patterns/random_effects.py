"""Z G Z' with G free: in a sum, random coefficients on the columns of a design Z."""

from typing import Any

import numpy as np

from ..algebra.arrays import Array
from .variances import Root


class RandomEffects(Root):
    """The search works on orthonormal columns, so the units and origins of Z do not matter."""

    name = "random effects"
    is_singular = True

    def __init__(self, size: int, design: Array, names: list[Any], unit: float = 1.0) -> None:
        self.design, self.names, self._unit = design, names, unit
        shares = np.append(1.0, np.full(design.shape[1] - 1, 0.2))
        super().__init__(np.linalg.qr(design)[0] * np.sqrt(size) * unit, shares / shares.sum())

    @property
    def settings(self) -> dict[str, Any]:
        return {"design": self.design, "names": self.names}

    @property
    def most_rank(self) -> int:
        return self.order

    def labels(self, levels: list[str]) -> list[str]:
        return []

    def in_unit(self, unit: float) -> "RandomEffects":
        return RandomEffects(self.size, self.design, self.names, unit)

    def effects_covariance(self, params: Array) -> Array:
        """G."""
        half = np.linalg.lstsq(self.design, self.basis @ self.root(params), rcond=0)[0]
        return half @ half.T
