"""How the minimum distance estimate responds to the sample matrix."""

from functools import cached_property

import numpy as np

from ..algebra import kron
from ..algebra.arrays import Array, in_blocks, row_dots, unit_rows
from ..algebra.spectrum import low_rank
from ..algebra.tangent import Tangent
from ..estimation.estimators import Options
from ..estimation.projection import SeparableProjection
from ..estimation.weights import projection_for
from ..gaussian.sample import Sample


class DistanceInfluence:
    """The derivative of θ̂ in the second moments of z, the paper's (E'WE)⁻¹E'W D⁺ H P."""

    def __init__(self, sample: Sample, tangent: Tangent, options: Options) -> None:
        self._estimated = sample.estimated
        self._layout = tangent.layout
        self._spectrum = sample.moments.spectrum
        self._projection = projection_for(sample, self._layout, options.weights, options.moments)
        self._filled = tangent.spectra if options.fills_diagonal(sample) else None

    def _fill(self, changes: Array) -> Array:
        if self._filled is None:
            return changes
        pairs = zip(self._filled, self._layout.logs(changes), strict=True)
        # The fill is solved at unit diagonals, and is the same at any multiple of them.
        return self._layout.theta([spectrum.keep_diagonal(log) for spectrum, log in pairs])

    def derivative(self, change: Array) -> Array:
        """The change of θ̂ from one change of the n x n second moments."""
        if self._estimated:
            change = self._spectrum.standardize(change)
        return self._fill(self._projection(self._spectrum.log_derivative(change)))

    def adjoint(self, gradient: Array) -> Array:
        """The symmetric B with <B, change> = gradient · derivative(change)."""
        if self._filled is not None:
            pairs = zip(self._filled, self._layout.theta_adjoint(gradient), strict=True)
            gradient = self._layout.logs_adjoint([s.keep_diagonal_adjoint(m) for s, m in pairs])
        matrix = self._spectrum.log_derivative(self._projection.adjoint(gradient))
        return self._spectrum.standardize_adjoint(matrix) if self._estimated else matrix

    def __call__(self, rows: Array) -> Array:
        """`derivative(z z')` for each row z."""
        size = self._layout.n_theta
        if not isinstance(self._projection, SeparableProjection):
            gradients = (unit_rows(np.array([k]), size)[0] for k in range(size))
            return np.column_stack([row_dots(rows @ self.adjoint(g), rows) for g in gradients])

        def influence(block: Array) -> Array:
            rotated = block @ self._spectrum.vectors
            values = self._through_log(rotated, rotated)
            if self._estimated:
                values -= block**2 @ self._variance_effects
            return self._fill(values)

        return in_blocks(influence, rows, self._width)

    @cached_property
    def _terms(self) -> Array:
        """Rows b_r with H[M] = Σ_r B_r M B_r, where B_r has the eigenvalues b_r."""
        values, vectors = low_rank(1 / self._spectrum.stretch)
        return np.sqrt(np.abs(values))[:, None] * vectors * np.exp(-self._spectrum.log_values / 2)

    @property
    def _width(self) -> int:
        return 2 * (self._terms.size + self._layout.n_packed)

    @cached_property
    def _variance_effects(self) -> Array:
        """Row i is the change of θ̂ that rescaling takes back when variance i grows."""
        values = np.exp(self._spectrum.log_values)
        return in_blocks(
            lambda units: self._through_log(units, units * values),
            self._spectrum.vectors,
            self._width,
        )

    def _through_log(self, left: Array, right: Array) -> Array:
        """The projection of H[(a b' + b a') / 2], for rows a and b given in the eigenbasis."""
        projection, dims = self._projection, self._layout.dims
        assert isinstance(projection, SeparableProjection)
        weighted_vectors = self._spectrum.vectors.T * projection.root

        def expand(rows: Array) -> Array:
            terms = (rows[:, None, :] * self._terms).reshape(-1, self._layout.size)
            return (terms @ weighted_vectors).reshape(len(rows), *self._terms.shape)

        first = expand(left)
        second = first if right is left else expand(right)
        sums = [kron.mode_grams(first, second, dims, mode) for mode in range(len(dims))]
        if right is not left:
            sums = [(total + total.swapaxes(1, 2)) / 2 for total in sums]
        diagonal = np.einsum("tri,tri->ti", first, second) / projection.root**2
        return projection.assemble(sums, diagonal)
