"""M = I + ⊗(Θ_j ∘ Θ_j⁻¹), the Fisher information of the log standard deviations."""

from abc import ABC, abstractmethod
from math import prod

import numpy as np

from ..algebra import kron
from ..algebra.arrays import Array
from ..algebra.factor import Factor

#: From this size, an eigendecomposition costs more than this many Cholesky factors.
_LARGE_FACTOR, _FEW_COPIES = 64, 3


class VarianceInformation(ABC):
    @abstractmethod
    def whiten(self, scores: Array) -> Array:
        """Rows whose inner products are g'M⁻¹h."""

    @abstractmethod
    def solve(self, scores: Array) -> Array:
        """M⁻¹g for each row g."""


class _Diagonalised(VarianceInformation):
    """M is diagonal in the eigenvectors of the products Θ_j ∘ Θ_j⁻¹."""

    def __init__(self, products: list[Array]) -> None:
        pairs = [np.linalg.eigh(product) for product in products]
        runs, _ = kron.merged_modes(tuple(len(product) for product in products))
        self._vectors = [kron.kron([vectors for _, vectors in pairs[run]]) for run in runs]
        self._roots = np.sqrt(1 + kron.kron_vector([values for values, _ in pairs]))

    def whiten(self, scores: Array) -> Array:
        return kron.apply([v.T for v in self._vectors], scores) / self._roots

    def solve(self, scores: Array) -> Array:
        return kron.apply(self._vectors, self.whiten(scores) / self._roots)


class _ByBlocks(VarianceInformation):
    """With the product K of factor `mode`, M has a block I + λ K for each λ of the others."""

    def __init__(self, products: list[Array], mode: int) -> None:
        dims, own = tuple(len(product) for product in products), products[mode]
        others = kron.kron([np.ones((1, 1)), *products[:mode], *products[mode + 1 :]])
        values, self._vectors = np.linalg.eigh(others)
        self._whiteners = [Factor(np.eye(len(own)) + value * own).whitener for value in values]
        self._places = kron.fibres(np.arange(prod(dims))[None], dims, mode)[0].T

    def _blocks(self, scores: Array) -> list[Array]:
        lines = self._vectors.T @ scores[..., self._places]
        return [lines[..., k, :] @ whitener.T for k, whitener in enumerate(self._whiteners)]

    def whiten(self, scores: Array) -> Array:
        return np.concatenate(self._blocks(scores), axis=-1)

    def solve(self, scores: Array) -> Array:
        pairs = zip(self._blocks(scores), self._whiteners, strict=True)
        solved = np.empty_like(scores)
        solved[..., self._places] = self._vectors @ np.stack([b @ w for b, w in pairs], axis=-2)
        return solved


def variance_information(factors: list[Factor]) -> VarianceInformation:
    products = [factor.matrix * factor.precision for factor in factors]
    dims = [len(product) for product in products]
    if max(dims) >= _LARGE_FACTOR and prod(dims) <= _FEW_COPIES * max(dims):
        return _ByBlocks(products, dims.index(max(dims)))
    return _Diagonalised(products)
