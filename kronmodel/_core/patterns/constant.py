"""All ones: in a sum, what every level shares, such as a random intercept."""

import numpy as np

from ..algebra.arrays import Array
from .identity import Identity


class Constant(Identity):
    name = "constant"
    within = ()
    is_singular = True

    def entries(self, params: Array, first: Array, second: Array) -> Array:
        return np.ones(np.broadcast(first, second).shape)

    @property
    def most_rank(self) -> int:
        return 1
