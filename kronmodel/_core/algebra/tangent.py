"""Local coordinates at a value of θ, in which the Fisher information is nearly diagonal."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..limits import require_memory
from . import kron
from .arrays import Array, diagonals, in_cache, symmetrized, to_correlation
from .layout import Layout
from .spectrum import Spectrum


class Tangent:
    """The factors at θ, and the linear maps between small changes of θ, of ρ and of X.

    Factor j is Θ_j = U diag(exp λ) U' = L_j L_j', n_j x n_j, with the root L_j = U diag(exp(λ/2)).
    It changes by dΘ_j = L_j X_j L_j', for a symmetric X_j. A *coordinate* vector packs the vech of
    all X_j, off-diagonal entries times √2, so that its Euclidean norm is their Frobenius norm. Its
    length is p = Σ n_j (n_j + 1) / 2, against s = p - v + 1 for θ, as the v factors share a scale.

    For a row x, let w = (⊗ L_j⁻¹) x, lay w out as the n_j x c_j matrix W_j with c_j = n / n_j, and
    let G_j = W_j W_j'. The row's score in X_j is (G_j - c_j I) / 2. Its information is c_j / 2
    times the identity, and different factors meet only through the traces of their X_j.

    Every map takes batches along the first axis. An *adjoint* is the transposed map, which takes
    gradients the other way.
    """

    def __init__(self, layout: Layout, theta: Array) -> None:
        self.layout = layout
        self.theta = theta
        self.spectra = [Spectrum.from_log(log) for log in layout.logs(theta)]
        self._norms = np.sqrt(layout.multiplicity)

    @cached_property
    def correlations(self) -> list[Array]:
        return [to_correlation(spectrum.matrix) for spectrum in self.spectra]

    @cached_property
    def rho(self) -> Array:
        return self._off_diagonal(self.correlations)

    @cached_property
    def diagonal(self) -> Array:
        """The diagonal of exp Ω(θ)."""
        return kron.kron_vector([np.diag(spectrum.matrix) for spectrum in self.spectra])

    @cached_property
    def copies(self) -> Array:
        """For each coordinate, c_j = n / n_j."""
        return np.repeat(self.layout.copies, [len(t) for t in self.layout.triangles])

    @cached_property
    def identities(self) -> Array:
        """Row j holds the coordinates of X_j = I."""
        rows = np.zeros((len(self.spectra), self.layout.n_packed))
        for row, part in zip(rows, self.layout.packed_slices, strict=True):
            row[part] = self.layout.multiplicity[part] == 1
        return rows

    @cached_property
    def unit_roots(self) -> list[Array]:
        return [s.root / np.sqrt(np.diag(s.matrix))[:, None] for s in self.spectra]

    def coordinates(self, matrices: Sequence[Array]) -> Array:
        packed = self.layout.pack(matrices)
        packed *= self._norms
        return packed

    def matrices(self, coordinates: Array) -> list[Array]:
        return self.layout.unpack(coordinates / self._norms)

    def whiten(self, rows: Array) -> Array:
        """w = (⊗ L_j⁻¹) x, T x n. `whiten_adjoint` of that is exp(-Ω) x."""
        return kron.apply([spectrum.whitener for spectrum in self.spectra], rows)

    def whiten_adjoint(self, rows: Array) -> Array:
        return kron.apply([spectrum.whitener.T for spectrum in self.spectra], rows)

    def grams(self, left: Array, right: Array | None = None) -> Array:
        """Coordinates of each whitened row's G_j, T x p; for a pair, of (W V' + V W') / 2."""
        dims = self.layout.dims
        if right is not None:
            left, right = np.stack([left, right], axis=1), np.stack([right, left], axis=1) / 2
        other = left if right is None else right
        return self.coordinates([kron.mode_grams(left, other, dims, j) for j in range(len(dims))])

    def by_level(self, matrices: Sequence[Array]) -> Array:
        """Coordinates of batches of matrices that each belong to one factor, stacked."""
        rows = np.zeros((sum(len(batch) for batch in matrices), self.layout.n_packed))
        start = 0
        parts = zip(matrices, self.layout.triangles, self.layout.packed_slices, strict=True)
        for batch, triangle, part in parts:
            rows[start : start + len(batch), part] = triangle.pack(batch) * self._norms[part]
            start += len(batch)
        return rows

    @cached_property
    def diagonal_gradients(self) -> Array:
        """The gradient of log Θ_j[a, a], which is l l' / l'l for row a of L_j; (Σ n_j) x p."""
        require_memory(
            6 * sum(self.layout.dims) * self.layout.n_packed,
            f"The gradients of the diagonal of a factor of size {max(self.layout.dims)}",
            "Use smaller factors",
        )
        return self.by_level([root[:, :, None] * root[:, None, :] for root in self.unit_roots])

    def inverse_information(self, gradients: Array) -> Array:
        """The scoring step X_j = 2 g_j / c_j. The last factor takes the change of scale."""
        return self.last_takes_scale(2 * gradients / self.copies)

    def last_takes_scale(self, coordinates: Array) -> Array:
        """Remove the trace of every X_j but the last."""
        leading = self.identities[:-1]
        return coordinates - (coordinates @ leading.T / self.layout.dims[:-1]) @ leading

    def to_theta(self, coordinates: Array) -> Array:
        """d log Θ_j = U (X_j / S) U', where S_ab = sinh(d) / d at d = (λ_a - λ_b) / 2; p to s."""

        def push(block: Array) -> Array:
            pairs = zip(self.spectra, self.matrices(block), strict=True)
            return self.layout.theta([s.rotate_back(x / s.stretch) for s, x in pairs])

        if coordinates.ndim == 1:
            return push(coordinates)
        return in_cache(push, coordinates, self.layout.n_packed)

    def to_theta_adjoint(self, gradients: Array) -> Array:
        pairs = zip(self.spectra, self.layout.theta_adjoint(gradients), strict=True)
        return self.coordinates([s.rotate(matrix) / s.stretch for s, matrix in pairs])

    def from_theta(self, changes: Array) -> Array:
        """X_j = (U' d log Θ_j U) ∘ S, the inverse of `to_theta`; s to p."""
        pairs = zip(self.spectra, self.layout.logs(changes), strict=True)
        return self.coordinates([s.rotate(log) * s.stretch for s, log in pairs])

    def from_theta_adjoint(self, gradients: Array) -> Array:
        pairs = zip(self.spectra, self.matrices(gradients), strict=True)
        return self.layout.logs_adjoint([s.rotate_back(x * s.stretch) for s, x in pairs])

    def to_rho(self, coordinates: Array) -> Array:
        """dρ_ab = Y_ab - ρ_ab (Y_aa + Y_bb) / 2, with Y_ab = dΘ_ab / √(Θ_aa Θ_bb)."""
        changes = []
        parts = zip(self.unit_roots, self.correlations, self.matrices(coordinates), strict=True)
        for root, correlation, matrix in parts:
            change = root @ matrix @ root.T
            changes.append(change - symmetrized(diagonals(change)[..., None] * correlation))
        return self._off_diagonal(changes)

    def rho_in_theta(self, gradients: Array) -> Array:
        """Gradients in θ from gradients in ρ."""
        packed = np.zeros((len(gradients), self.layout.n_packed))
        packed[:, self.layout.multiplicity == 2] = gradients / 2
        pulled = []
        parts = zip(self.unit_roots, self.correlations, self.layout.unpack(packed), strict=True)
        for root, correlation, matrix in parts:
            diagonals(matrix)[:] = -(matrix * correlation).sum(axis=-1)
            pulled.append(root.T @ matrix @ root)
        return self.from_theta_adjoint(self.coordinates(pulled))

    def _off_diagonal(self, matrices: Sequence[Array]) -> Array:
        return self.layout.pack(matrices).compress(self.layout.multiplicity == 2, axis=-1)
