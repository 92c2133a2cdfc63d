"""Products with Kronecker matrices, one mode at a time."""

from collections.abc import Sequence
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np

from .arrays import Array, Dims

# A pass over the data costs more than a product with a matrix this small.
_MERGED_SIZE = 16


def kron(matrices: Sequence[Array]) -> Array:
    """The dense Kronecker product, without the overhead of `np.kron`."""
    out = matrices[0]
    for matrix in matrices[1:]:
        product = out[:, None, :, None] * matrix[None, :, None, :]
        out = product.reshape(len(out) * len(matrix), -1)
    return out


def kron_vector(vectors: Sequence[Array]) -> Array:
    return kron([vector[:, None] for vector in vectors])[:, 0]


@lru_cache(maxsize=256)
def merged_modes(dims: Dims) -> tuple[tuple[slice, ...], Dims]:
    """Runs of neighbouring modes that are cheaper to treat as one, and their sizes."""
    runs = [slice(0, 1)]
    for mode in range(1, len(dims)):
        if prod(dims[runs[-1].start : mode + 1]) <= _MERGED_SIZE:
            runs[-1] = slice(runs[-1].start, mode + 1)
        else:
            runs.append(slice(mode, mode + 1))
    return tuple(runs), tuple(prod(dims[run]) for run in runs)


def _around(rows: Array, dims: Dims, mode: int) -> Array:
    return rows.reshape(-1, dims[mode], prod(dims[mode + 1 :]))


def apply_mode(matrix: Array, rows: Array, dims: Dims, mode: int) -> Array:
    """Multiply each row by `I ⊗ matrix ⊗ I`."""
    if mode == len(dims) - 1:
        return (rows.reshape(-1, dims[mode]) @ matrix.T).reshape(rows.shape)
    cube = _around(rows, dims, mode)
    # Batched products pay only where each is wide; otherwise one large product is faster.
    if cube.shape[2] >= 8:
        return (matrix @ cube).reshape(rows.shape)
    product = cube.swapaxes(1, 2).reshape(-1, dims[mode]) @ matrix.T
    return product.reshape(-1, cube.shape[2], dims[mode]).swapaxes(1, 2).reshape(rows.shape)


def apply(matrices: Sequence[Array], rows: Array) -> Array:
    """Multiply each row by the Kronecker product of square `matrices`."""
    runs, dims = merged_modes(tuple(len(matrix) for matrix in matrices))
    for mode, run in enumerate(runs):
        rows = apply_mode(kron(matrices[run]), rows, dims, mode)
    return rows


def fibres(rows: Array, dims: Dims, mode: int) -> Array:
    """Each row as a matrix with one line per level of `mode`. Extra axes join the columns."""
    cube = rows.reshape(len(rows), -1, dims[mode], prod(dims[mode + 1 :]))
    return cube.swapaxes(1, 2).reshape(len(rows), dims[mode], -1)


def mode_grams(left: Array, right: Array, dims: Dims, mode: int) -> Array:
    """For each pair of rows, the partial trace of `left right'` that keeps `mode`."""
    # A separate copy keeps numpy from choosing syrk, which is slow on thin matrices.
    return fibres(left, dims, mode) @ fibres(right, dims, mode).swapaxes(1, 2).copy()


def total_gram(rows: Array, dims: Dims, mode: int) -> Array:
    """The sum of `mode_grams(rows, rows)` over the rows."""
    cube = _around(rows, dims, mode)
    if cube.shape[2] >= 2 * dims[mode]:
        return (cube @ cube.swapaxes(1, 2)).sum(axis=0)
    lines = cube.swapaxes(1, 2).reshape(-1, dims[mode])
    return lines.T @ lines


def cross_gram(left: Array, right: Array, dims: Dims, mode: int) -> Array:
    """The sum of `mode_grams(left, right)` over the rows."""
    first, second = _around(left, dims, mode), _around(right, dims, mode)
    if first.shape[2] >= max(dims[mode], 8):
        return (first @ second.swapaxes(1, 2)).sum(axis=0)
    size = dims[mode]
    return first.swapaxes(1, 2).reshape(-1, size).T @ second.swapaxes(1, 2).reshape(-1, size)


def pair_gram(rows: Array, dims: Dims, first: int, second: int) -> Array:
    """The partial trace of `rows'rows` that keeps two modes, indexed `[(a, b), (c, d)]`.

    Levels a and b belong to the first mode, c and d to the second.
    """
    one, two = dims[first], dims[second]
    grid = np.moveaxis(rows.reshape(-1, *dims), (first + 1, second + 1), (-2, -1))
    lines = grid.reshape(-1, one * two)
    return (lines.T @ lines).reshape(one, two, one, two).swapaxes(1, 2).reshape(one**2, two**2)


def mode_blocks(matrix: Array, dims: Dims, mode: int) -> Array:
    """A writable view of the blocks of an n x n matrix where `I ⊗ A ⊗ I` holds A."""
    shape = (prod(dims[:mode]), dims[mode], prod(dims[mode + 1 :]))
    return np.einsum("aibajb->abij", matrix.reshape(shape + shape))


def pair_trace(matrix: Array, dims: Dims, first: int, second: int) -> Array:
    """The partial trace of an n x n matrix that keeps two modes, indexed like `pair_gram`."""
    before, between = prod(dims[:first]), prod(dims[first + 1 : second])
    shape = (before, dims[first], between, dims[second], prod(dims[second + 1 :]))
    return np.einsum("xayczxbydz->abcd", matrix.reshape(shape + shape))


def product_without(entries: list[Array], *modes: int) -> Any:
    """The elementwise product of the other factors' entries."""
    return prod(own for mode, own in enumerate(entries) if mode not in modes)
