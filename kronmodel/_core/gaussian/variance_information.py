"""M = I + ⊗(Θ_j ∘ Θ_j⁻¹), the Fisher information of the log standard deviations.

Only their interactions are used: the main effects belong to the factors. Each Θ_j ∘ Θ_j⁻¹ has
rows that sum to 1, so M keeps the two apart.
"""

from abc import ABC, abstractmethod
from functools import reduce
from math import prod

import numpy as np

from ..algebra import kron
from ..algebra.arrays import Array
from ..algebra.definite import Definite

#: From this size, an eigendecomposition costs more than this many Cholesky factors.
_LARGE_FACTOR, _FEW_COPIES = 64, 3


class VarianceInformation(ABC):
    """Both methods take n scores a row, and drop their main effects to give g."""

    @abstractmethod
    def whiten(self, scores: Array) -> Array:
        """Rows of length n whose inner products are g'M⁻¹h."""

    @abstractmethod
    def solve(self, scores: Array) -> Array:
        """M⁻¹g for each row."""


def _constant_first(product: Array) -> tuple[Array, Array]:
    """Eigenvalues and vectors. All are 1 or more, so moving the constant's to 0 isolates it."""
    values, vectors = np.linalg.eigh(product - 1 / len(product))
    values[0] = 1.0
    return values, vectors


class _Diagonalised(VarianceInformation):
    """M is diagonal in the products' eigenvectors. An interaction varies along two or more."""

    def __init__(self, products: list[Array]) -> None:
        pairs = [_constant_first(product) for product in products]
        runs, _ = kron.merged_modes(tuple(len(product) for product in products))
        self._vectors = [kron.kron([vectors for _, vectors in pairs[run]]) for run in runs]
        varying = reduce(np.add.outer, [np.sign(np.arange(len(own))) for own in products]).ravel()
        self._weights = (varying > 1) / np.sqrt(1 + kron.kron_vector([own for own, _ in pairs]))

    def whiten(self, scores: Array) -> Array:
        return kron.apply([v.T for v in self._vectors], scores) * self._weights

    def solve(self, scores: Array) -> Array:
        return kron.apply(self._vectors, self.whiten(scores) * self._weights)


class _ByBlocks(VarianceInformation):
    """With the product K of factor `mode`, M has a block I + λ K for each λ of the other's.

    Its constant eigenvector holds main effects alone, and needs no block.
    """

    def __init__(self, products: list[Array], mode: int) -> None:
        dims, own = tuple(len(product) for product in products), products[mode]
        other = kron.kron([np.ones((1, 1)), *products[:mode], *products[mode + 1 :]])
        values, vectors = _constant_first(other)
        self._contrasts = vectors[:, 1:]
        self._whiteners = [
            Definite(np.eye(len(own)) + value * own).whitener for value in values[1:]
        ]
        self._places = kron.fibres(np.arange(prod(dims))[None], dims, mode)[0].T

    def _blocks(self, scores: Array) -> Array:
        lines = self._contrasts.T @ scores[..., self._places]
        lines -= lines.mean(axis=-1, keepdims=True)
        for k, whitener in enumerate(self._whiteners):
            lines[..., k, :] = lines[..., k, :] @ whitener.T
        return lines

    def whiten(self, scores: Array) -> Array:
        white = np.zeros_like(scores)
        white[..., self._places[1:]] = self._blocks(scores)
        return white

    def solve(self, scores: Array) -> Array:
        lines, solved = self._blocks(scores), np.empty_like(scores)
        for k, whitener in enumerate(self._whiteners):
            lines[..., k, :] = lines[..., k, :] @ whitener
        solved[..., self._places] = self._contrasts @ lines
        return solved


def variance_information(factors: list[Definite]) -> VarianceInformation:
    products = [factor.matrix * factor.precision for factor in factors]
    dims = [len(product) for product in products]
    if max(dims) >= _LARGE_FACTOR and prod(dims) <= _FEW_COPIES * max(dims):
        return _ByBlocks(products, dims.index(max(dims)))
    return _Diagonalised(products)
