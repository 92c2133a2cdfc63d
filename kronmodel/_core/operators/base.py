"""What the likelihood, the search and the results may ask of a covariance matrix."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..algebra.arrays import Array, Dims, RowMap, diagonals
from ..algebra.definite import Definite
from ..algebra.hessian import Hessian
from ..algebra.scatter import added_at
from ..limits import require_memory
from .rough import Rough

#: Derivatives of B blocks, B x L x m x m, after the coordinates that they are in: B x L, or 1 x L.
Slopes = tuple[Array, Array]

_STEP = 1e-5


class Matrix(ABC):
    """A positive definite Σ of order `size`. Only `block` is needed; the rest is dense by default.

    Methods take rows, and `cells` is B x m: the columns of each of B blocks.
    """

    size: int
    #: Whether `solve` and `logdet` are quicker than a dense matrix's.
    is_structured = False

    @abstractmethod
    def block(self, cells: Array) -> Array:
        """B x m x m."""

    def require_dense(self, name: str, copies: int = 2) -> None:
        require_memory(
            copies * self.size**2,
            f"The {self.size} x {self.size} {name} matrix",
            "Use factors, solve(), whiten() or logpdf(), which never form it",
        )

    def dense(self) -> Array:
        self.require_dense("covariance", 4)
        return self.block(np.arange(self.size)[None])[0]

    @cached_property
    def _decomposed(self) -> Definite:
        return Definite(self.dense())

    @property
    def diagonal(self) -> Array:
        return self.block(np.arange(self.size)[:, None])[:, 0, 0]

    @property
    def logdet(self) -> float:
        return self._decomposed.logdet

    def times(self, rows: Array) -> Array:
        return rows @ self._decomposed.matrix

    def solve(self, rows: Array) -> Array:
        return rows @ self._decomposed.precision

    def whiten(self, rows: Array) -> Array:
        """Times the inverse of a root of Σ."""
        return rows @ self._decomposed.whitener.T

    def colour(self, rows: Array) -> Array:
        """The inverse of `whiten`."""
        return rows @ self._decomposed.root.T

    def trace_with(self, moments: Array, scale: Array) -> float:
        """tr Σ⁻¹A, for the n x n `moments` of rows that are then multiplied by `scale`."""
        return float(self.solve(moments * scale).diagonal() @ scale)

    def square_sum(self, weights: Array) -> float:
        """Σ w_i Σ_ik² w_k."""
        return float(weights @ self._decomposed.matrix**2 @ weights)

    @property
    def loadings(self) -> Array:
        """Λ', k x n."""
        return np.zeros((0, self.size))


class Family(ABC):
    """The matrices that a model allows, as a function of a vector of `count` parameters.

    Derivatives are in `extra` + `count` *coordinates*, of which the last are the parameters unless
    an operator says otherwise. The `redundant` ones add no direction to the rest.
    """

    size: int
    count: int
    extra = 0
    is_structured = False
    #: The sizes of the factors of the grid.
    dims: Dims
    #: Where the logs of standard deviations stand in the vector.
    of_scales = slice(0, 0)
    #: Whether those are one for each cell, and the cell's whole deviation.
    has_free_scales = False

    @property
    def unitless(self) -> int:
        """How many leading coordinates do not take the data's units."""
        return self.width

    @property
    def width(self) -> int:
        return self.extra + self.count

    @property
    def n_free(self) -> int:
        """The parameters, less those that change nothing."""
        return self.count

    @property
    def redundant(self) -> Array:
        return np.arange(0)

    @abstractmethod
    def at(self, params: Array) -> "Operator":
        """The matrix."""

    @abstractmethod
    def starts(self, rough: Rough, correlations: Sequence[Array] = ()) -> Iterator[Array]:
        """Where the search starts, near any `correlations` of the factors that the user gave.

        Several starts guard against local maxima.
        """

    def restarts(self, params: Array, rough: Rough) -> Iterator[Array]:
        """Further starts, if this end of a search may be no more than a local maximum."""
        return iter(())

    def on_boundary(self, params: Array) -> Iterator[Array]:
        """Points on the boundary that a search which ended here may have been heading for."""
        return iter(())

    def bounds(self, rough: Rough) -> tuple[Array, Array]:
        """Where the search may stop."""
        return np.full(self.count, -np.inf), np.full(self.count, np.inf)

    def canonical(self, params: Array, like: Array | None = None) -> Array:
        """The vector to report among those of one matrix; or the nearest of them to `like`."""
        return params


class Operator(Matrix):
    """A family's matrix at `params`, with its derivatives Σ_a in the coordinates."""

    #: A search that stays past this `inflation` is leaving for a singular matrix.
    most_inflation = 1e9

    def __init__(self, family: Any, params: Array) -> None:
        self.family, self.params, self.size = family, params, family.size

    @property
    def specific(self) -> "Operator":
        """What is left without the common factors. Its parameters come first."""
        return self

    @property
    def product(self) -> Any:
        """That part, if it is one `Kronecker` product, whose factors are then reported."""
        return None

    @abstractmethod
    def block_slopes(self, cells: Array) -> list[Slopes]:
        """The derivatives of `block`, in any number of parts."""

    def block_gradient(self, cells: Array, weights: Array) -> Array:
        """Σ_b <G_b, Σ_a of block b>, for symmetric `weights` G."""
        parts = self.block_slopes(cells)
        sums = [(at, np.einsum("blik,bik->bl", own, weights)) for at, own in parts]
        return np.sum([added_at([at], own, (self.family.width,)) for at, own in sums], axis=0)

    def block_bend(self, cells: Array, weights: Array) -> Array:
        """The same of the second derivatives Σ_ab. By default from differences."""

        def gradient(step: Array) -> Array:
            return self.family.at(self.moved(step)).block_gradient(cells, weights)

        steps = _STEP * np.eye(self.family.width)
        return np.array([gradient(step) - gradient(-step) for step in steps]) / (2 * _STEP)

    def slope_times(self, direction: Array, rows: Array) -> Array:
        """The derivative of `times` along a direction in the coordinates, from differences."""
        step = _STEP / np.abs(direction).max()
        after, before = (self.family.at(self.moved(h * direction)) for h in (step, -step))
        return (after.times(rows) - before.times(rows)) / (2 * step)

    def moved(self, step: Array) -> Array:
        """The parameters after a step in the coordinates."""
        return self.params + step

    def in_coordinates(self, gradients: Array) -> Array:
        """From rows of gradients in the parameters."""
        return gradients

    def check(self) -> None:
        """Raise `NotDefinite` unless the whole matrix is positive definite."""
        self._decomposed.root  # noqa: B018

    @property
    def inflation(self) -> float:
        """A condition number that ignores units, where it is known at little cost."""
        return 1.0

    def stride(self, step: Array) -> float:
        """How far a step moves what should move by 1 at most."""
        return float(np.abs(step).max(initial=0))

    def idle_directions(self, cells: Any = slice(None)) -> Array:
        """Rows of changes in the parameters that leave the blocks of `cells` and of the rest."""
        return np.zeros((0, self.family.count))

    def diagonal_block(self) -> tuple[Array, Array]:
        """Coordinates whose curvature in complete rows is diagonal at a maximum; and one row's."""
        return np.arange(0), np.zeros(0)

    def barrier(self) -> Array:
        """A metric in the coordinates that grows towards the singular matrices."""
        return np.zeros((self.family.width, self.family.width))

    def damping(self, gradient: Callable[[], Array]) -> Array | float:
        """What to add to one row's information for a step, where that alone would be too long."""
        return 0.0


class Structured(Operator):
    """One that serves complete rows without its blocks. P is Σ⁻¹."""

    is_structured = True

    @abstractmethod
    def gradient(self, solved: Array, rows: Array, count: float) -> Array:
        """(Σ u'Σ_a P e - `count` tr PΣ_a) / 2, over the rows u of `solved` and e of `rows`.

        The sum of u e'P is symmetric.
        """

    @abstractmethod
    def forms(self, left: Array, right: Array) -> Array:
        """l'Σ_a r for each pair of rows."""

    @abstractmethod
    def curvature(self, moments: Array, weights: Array, out: Hessian) -> None:
        """Add tr Σ_a P Σ_b M - <G, Σ_ab>, for the symmetric n x n `moments` M and `weights` G."""

    @abstractmethod
    def scorer(self, scale_share: float, gradient: Callable[[], Array]) -> RowMap:
        """Roughly the inverse information of one complete row, from gradients to steps.

        `scale_share` is the part of the information on the scale that the rows' law leaves.
        """


def with_diagonal(matrices: Array, values: Any) -> Array:
    diagonals(matrices)[:] = values
    return matrices
