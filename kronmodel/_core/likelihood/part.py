"""Some of the rows under one covariance. Each way to solve with their blocks is one subclass."""

from abc import ABC, abstractmethod
from typing import Any

from ..algebra.arrays import Array
from ..algebra.hessian import Hessian

#: What a part keeps of k solved vectors. Each array is k x `rows` x cells, and the first is u.
Vectors = tuple[Array, ...]


class Part(ABC):
    """P_t is the inverse of row t's block of Σ, with zeros for the other cells, and u_t = P_t e_t.

    `flat` holds the positions of the values of its `rows`; None if those are all, in their order.
    Sums are over its rows and the vectors, and `weights` have a last axis after the rows'.
    """

    rows: Array
    flat: Array | None
    logdets: Array
    pairs: Any = 0

    @abstractmethod
    def solve(self, values: Array) -> Vectors:
        """From k vectors e, with zeros in the cells that were not seen."""

    @property
    @abstractmethod
    def costs(self) -> tuple[float, float, float]:
        """Roughly the operations of `gradient` and of `curvature`, and the latter's memory."""

    @abstractmethod
    def gradient(self, vectors: Vectors, traces: float) -> Array:
        """<G, Σ_a> for G = Σ (u u' - `traces` P_t) / 2."""

    @abstractmethod
    def curvature(self, vectors: Vectors, out: Hessian) -> None:
        """Add minus its derivative: Σ (u'Σ_a P_t Σ_b u - tr(P_t Σ_a P_t Σ_b) / 2) - <G, Σ_ab>."""

    @abstractmethod
    def forms(self, vectors: Vectors) -> Array:
        """Each row's u'Σ_a u, of the first vector."""

    @abstractmethod
    def traces(self) -> Array:
        """Each row's tr P_t Σ_a."""

    @abstractmethod
    def cross(self, left: Vectors, right: Vectors) -> Array:
        """Σ l'Σ_a r for each pair of vectors, with a last."""

    @abstractmethod
    def bridged(self, vectors: Vectors, directions: Array) -> Array:
        """Σ_c (Σ_c l)'P_t (Σ_c r) for each pair of vectors, over the rows c of `directions`."""

    @abstractmethod
    def responses(self, vectors: Vectors, weights: Array) -> Array:
        """Σ w_t P_t Σ_a u_t, of the first vector, with a last."""

    @abstractmethod
    def precisions(self, weights: Array) -> Array:
        """Σ w_t P_t."""

    @abstractmethod
    def completed(self, vectors: Vectors) -> Array:
        """The first vector in all n cells, with conditional means in the holes: Σ u."""

    @abstractmethod
    def variances(self) -> Array:
        """Each cell's conditional variance: the diagonal of Σ - Σ P_t Σ."""

    @abstractmethod
    def missing_covariance(self) -> Array:
        """The sum of those matrices."""
