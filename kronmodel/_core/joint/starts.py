"""Where the search starts. Common factors have local maxima, and so get several starts."""

from collections.abc import Iterator

import numpy as np

from ..algebra import kron
from ..algebra.arrays import TINY, Array, column_dots, to_correlation
from .likelihood import Likelihood
from .structure import Point, Structure


def working_rows(likelihood: Likelihood) -> Array:
    """Rows whose cross-products are a rough covariance: holes are made up for, outliers damped."""
    if likelihood.root is not None:
        return likelihood.root / np.sqrt(likelihood.nobs)
    assert likelihood.rows is not None
    rows, holes = likelihood.rows, likelihood.holes
    seen = np.ones(rows.shape) if holes is None else ~holes.absent * 1.0
    weights = np.ones(len(rows))
    for _ in range(0 if likelihood.law.is_normal else 4):
        squares = rows**2
        distances = squares @ (weights @ seen / (weights @ squares + TINY))
        weights = likelihood.law.weights(distances, likelihood.sizes)
    return rows * np.sqrt(weights)[:, None] / np.sqrt(weights @ seen + TINY)


def leading_directions(rows: Array, count: int) -> tuple[Array, Array]:
    """The largest eigenvalues of R'R, and their vectors as rows."""
    wide = len(rows) < rows.shape[1]
    narrow = rows.T if wide else rows
    order = narrow.shape[1]
    if order > max(100, 8 * count):
        # Subspace iteration: a start needs few digits.
        basis = np.cos(np.outer(np.arange(1, order + 1) ** 2, np.arange(1, count + 9) ** 0.5))
        for _ in range(6):
            basis = np.linalg.qr(narrow.T @ (narrow @ basis))[0]
        along = narrow @ basis
        values, vectors = np.linalg.eigh(along.T @ along)
        vectors = basis @ vectors
    else:
        values, vectors = np.linalg.eigh(narrow.T @ narrow)
    values, vectors = values[::-1][:count], vectors.T[::-1][:count]
    return values, vectors @ rows / np.sqrt(values + TINY)[:, None] if wide else vectors


def kronecker_start(structure: Structure, rows: Array) -> Array:
    """The scales and the patterns, from each factor's mean correlations."""
    sd = np.sqrt(column_dots(rows, rows) + 1e-100)
    parts = [structure.scales_near(np.log(sd))]
    for mode, pattern in enumerate(structure.patterns):
        gram = kron.total_gram(rows / sd, structure.dims, mode) * 0.98
        np.fill_diagonal(gram, structure.size / pattern.size)
        parts.append(pattern.start(to_correlation(gram)))
    return np.concatenate(parts)


def _with_loadings(structure: Structure, own: Array, rows: Array) -> Array:
    """Given Ψ = L L', the best Λ is L U diag(λ - 1)^(1/2), from the eigenpairs of L⁻¹ A L⁻ᵀ."""
    matrix = Point(structure.with_rank(0), own).matrix()
    values, vectors = leading_directions(matrix.whiten(rows), structure.rank)
    loadings = matrix.colour(vectors * np.sqrt(np.maximum(values - 1, 0.1))[:, None])
    return np.append(own, loadings)


def start_near(structure: Structure, rows: Array, correlations: list[Array]) -> Array:
    own = [p.start(matrix) for p, matrix in zip(structure.patterns, correlations, strict=True)]
    params = np.concatenate([kronecker_start(structure, rows)[structure.scales], *own])
    return _with_loadings(structure, params, rows) if structure.rank else params


def covariance_starts(structure: Structure, rows: Array) -> Iterator[Array]:
    """Ψ starts from what the leading principal components leave, for several numbers of them."""
    if not structure.rank:
        yield kronecker_start(structure, rows)
        return
    sd = np.sqrt(column_dots(rows, rows))
    vectors = leading_directions(rows / sd, structure.rank)[1]
    for count in sorted({structure.rank, 1, 0}, reverse=True):
        leading = vectors[:count]
        # A trace of the components stays, or the rest would be singular.
        rest = rows - 0.9 * (rows / sd @ leading.T) @ leading * sd
        yield _with_loadings(structure, kronecker_start(structure, rest), rows)


def completed(likelihood: Likelihood, covariance: Array) -> Array:
    """A start of the whole vector."""
    law = np.full(likelihood.law.count, 1 / likelihood.law.shape)
    return np.concatenate([covariance, law, np.zeros(likelihood.mean.count)])
