"""Array aliases and small helpers for batches."""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..limits import limits

Array: TypeAlias = NDArray[Any]
Dims: TypeAlias = tuple[int, ...]
RowMap: TypeAlias = Callable[[Array], Array]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

EPS = float(np.finfo(float).eps)
#: Added to a divisor that may be zero along with its numerator.
TINY = 1e-300
_BLOCK_CELLS = 2**22
#: Under a low memory limit blocks shrink, so that this many fit.
_BLOCKS_IN_LIMIT = 32


def blocks(count: int, width: int) -> Iterator[slice]:
    """Cut `count` rows into blocks that stay small when a row takes `width` numbers."""
    cells = int(min(_BLOCK_CELLS, limits.memory_gb * 1e9 / 8 / _BLOCKS_IN_LIMIT))
    step = max(1, cells // max(width, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def in_blocks(function: Callable[[Array], Array], rows: Array, width: int) -> Array:
    """Apply a row-wise function a block at a time, to bound its working memory."""
    parts = blocks(len(rows), width)
    head = function(rows[next(parts, slice(0))])
    if len(head) == len(rows):
        return head
    out = np.empty((len(rows), *head.shape[1:]))
    out[: len(head)] = head
    for part in parts:
        out[part] = function(rows[part])
    return out


def in_cache(function: Callable[[Array], Array], rows: Array, width: int) -> Array:
    """`in_blocks` with blocks that fit the processor's cache, for work of many light passes."""
    return in_blocks(function, rows, 64 * width)


def unit_rows(positions: Array, size: int) -> Array:
    """The rows of the identity matrix at the given positions."""
    rows = np.zeros((len(positions), size))
    rows[np.arange(len(positions)), positions] = 1.0
    return rows


def diagonals(matrices: Array) -> Array:
    """A writable view of the diagonal of each matrix."""
    return np.einsum("...ii->...i", matrices)


def diagonal_matrices(entries: Array) -> Array:
    return entries[..., None] * np.eye(entries.shape[-1])


def symmetrized(matrices: Array) -> Array:
    return (matrices + matrices.swapaxes(-1, -2)) / 2


def column_dots(left: Array, right: Array) -> Array:
    return np.einsum("ti,ti->i", left, right)


def row_dots(left: Array, right: Array) -> Array:
    return np.einsum("ti,ti->t", left, right)


def to_correlation(matrix: Array) -> Array:
    sd = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(sd, sd)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def triangle_of(columns: Array) -> Array:
    """R of the QR decomposition, a block of rows at a time."""
    triangle = columns[:0]
    for part in blocks(len(columns), 4 * columns.shape[1]):
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, columns[part]]), "r"))
    return triangle


def sample_by_rank(sizes: Array, count: int, parts: int) -> tuple[Array, Array]:
    """`count` rows and their weights: one in `parts` from the largest, the rest evenly by rank."""
    if len(sizes) <= count:
        return np.arange(len(sizes)), np.ones(len(sizes))
    large, rest = np.split(np.argsort(-sizes), [count // parts])
    step = len(rest) / (count - len(large))
    others = rest[((np.arange(count - len(large)) + 0.5) * step).astype(int)]
    return np.append(large, others), np.repeat([1.0, step], [len(large), len(others)])
