"""Anderson acceleration of a fixed-point iteration."""

from collections import deque

import numpy as np
from scipy.linalg import lapack

from ..algebra.arrays import TINY, Array

_MEMORY = 10


class Anderson:
    def __init__(self) -> None:
        self._images: deque[Array] = deque(maxlen=_MEMORY + 1)
        self._residuals: deque[Array] = deque(maxlen=_MEMORY + 1)

    def record(self, point: Array, image: Array) -> None:
        self._images.append(image)
        self._residuals.append(image - point)

    def extrapolate(self) -> Array | None:
        """The next point to try, or None until two steps are known."""
        if len(self._images) < 2:
            return None
        residuals, images = np.array(self._residuals), np.array(self._images)
        changes = residuals[1:] - residuals[:-1]
        gram = changes @ changes.T
        # A ridge in proportion to each change keeps nearly parallel ones solvable.
        gram.flat[:: len(gram) + 1] = gram.diagonal() * (1 + 1e-10) + TINY
        weights = lapack.dgesv(gram, changes @ residuals[-1])[2]  # Less overhead than numpy's.
        return images[-1] - weights @ (images[1:] - images[:-1])
