"""Eigenvalues by cross-validation, for where the analytical formula fails: n near T - k."""

import numpy as np

from ..algebra.arrays import Array, column_dots

_BLOCKS = 10


def is_nearly_square(size: int, dof: int) -> bool:
    """Whether the smallest sample eigenvalues are too near zero for a density to be estimated."""
    return abs(size - dof) <= max(4, size**0.5)


def theil_residuals(resid: Array, basis: Array) -> Array:
    """Theil's T - k rows that have the residuals' cross-products, and are uncorrelated.

    They are E₂ - B₂ V (I + S)⁻¹ U'E₁, where 1 marks the first k rows and B₁ = U S V'.
    """
    if not (count := basis.shape[1]):
        return resid
    left, lengths, right = np.linalg.svd(basis[:count])
    return resid[count:] - basis[count:] @ (right.T / (1 + lengths) @ left.T @ resid[:count])


def rows_with(values: Array, dof: int) -> Array:
    """Rows as a normal sample would have them, in the coordinates of these sample eigenvalues."""
    draws = np.random.default_rng(0).standard_normal((dof, len(values)))
    return np.linalg.qr(draws)[0] * np.sqrt(values)


def increasing(values: Array) -> Array:
    """The nearest non-decreasing sequence, by pooling adjacent violators."""
    means: list[float] = []
    counts: list[int] = []
    for mean in values:
        count = 1
        while means and means[-1] > mean:
            pooled = counts.pop()
            mean, count = (means.pop() * pooled + mean * count) / (pooled + count), pooled + count
        means.append(mean)
        counts.append(count)
    return np.repeat(means, counts)


def validated_values(rows: Array, size: int) -> Array:
    """The n variances along the sample eigenvectors, smallest first (Bartz's isotonic form).

    Each block of rows is projected on the eigenvectors of the other rows, and the squares are
    summed by rank. The directions that the other rows do not span share what is left.
    """
    sums, gram = np.zeros(size), rows.T @ rows
    for block in np.array_split(rows, _BLOCKS):
        rank = min(len(rows) - len(block), size)
        along = block @ np.linalg.eigh(gram - block.T @ block)[1]
        squares = column_dots(along, along)
        sums[-rank:] += squares[-rank:]
        if rank < size:
            sums[:-rank] += squares[:-rank].sum() / (size - rank)
    return increasing(sums)
