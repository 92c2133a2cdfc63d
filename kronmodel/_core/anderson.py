"""Anderson acceleration of a fixed-point iteration."""

from collections import deque

import numpy as np

from .arrays import Array


class Anderson:
    def __init__(self, memory: int = 5) -> None:
        self._images: deque[Array] = deque(maxlen=memory + 1)
        self._residuals: deque[Array] = deque(maxlen=memory + 1)

    def forget(self) -> None:
        self._images.clear()
        self._residuals.clear()

    def extrapolate(self, point: Array, image: Array) -> Array | None:
        """Record one step and propose the next point, or None until two steps are known."""
        self._images.append(image)
        self._residuals.append(image - point)
        if len(self._images) < 2:
            return None
        residuals, images = np.array(self._residuals), np.array(self._images)
        changes = residuals[1:] - residuals[:-1]
        gram = changes @ changes.T
        # A ridge in proportion to each change keeps nearly parallel ones solvable.
        gram.flat[:: len(gram) + 1] = gram.diagonal() * (1 + 1e-10) + 1e-300
        weights = np.linalg.solve(gram, changes @ residuals[-1])
        return image - weights @ (images[1:] - images[:-1])
