"""The inverse of the Fisher information of one normal row, which scales every step."""

import numpy as np

from ..algebra.arrays import Array
from ..gaussian.variance_information import variance_information
from .structure import Point


class Scoring:
    """Exact without common factors. With them, it leaves out how Λ and the rest compete.

    The factors, each with its levels' variances, are orthogonal but for the scale that they share,
    and the variances' interactions are orthogonal to them all. The step of Λ is Σ G (Λ'Σ⁻¹Λ)⁻¹.
    `scale_share` is the part of the information on the scale that the rows' law leaves.
    """

    def __init__(self, point: Point, scale_share: float = 1.0) -> None:
        self._point, structure = point, point.structure
        self._scale_weight = 1 / scale_share - len(structure.dims)
        self._scorers = [
            pattern.scorer(point.params[part], factor, structure.free_sd or pattern.own_variances)
            for pattern, part, factor in zip(
                structure.patterns, structure.parts, point.factors, strict=True
            )
        ]
        crossed = structure.free_sd and sum(size > 1 for size in structure.dims) > 1
        self._variances = variance_information(point.factors) if crossed else None
        strength = point.solved @ point.loadings.T
        self._weakness = np.linalg.inv(strength + 0.01 * np.eye(structure.rank))

    def __call__(self, gradients: Array) -> Array:
        structure = self._point.structure
        size, steps = structure.size, np.empty_like(gradients)
        sums, effects = structure.by_level(gradients[:, structure.scales]), []
        for scorer, part, own in zip(self._scorers, structure.parts, sums, strict=True):
            share = own.shape[1] / size
            effect, steps[:, part] = scorer(own * share, gradients[:, part] * share)
            effects.append(effect)
        total = sums[0].sum(axis=1, keepdims=True)
        effects[0] = effects[0] + self._scale_weight * total / (2 * size)
        steps[:, structure.scales] = structure.from_levels(effects)
        if self._variances is not None:
            steps[:, structure.scales] += self._variances.solve(gradients[:, structure.scales])
        if structure.rank:
            moved = self._point.times(gradients[:, structure.loadings].reshape(-1, size))
            moved = self._weakness @ moved.reshape(len(gradients), structure.rank, size)
            steps[:, structure.loadings] = moved.reshape(len(gradients), -1)
        return steps
