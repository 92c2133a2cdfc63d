"""Cholesky factors and their inverses, with all large products done by numpy.

numpy and scipy each bring a BLAS with its own threads, which fight for the cores when calls
alternate between them. So scipy's LAPACK gets only blocks that are too small to start a thread.
"""

import numpy as np
from scipy.linalg import lapack

from .arrays import Array, column_dots

_UNTHREADED = 48
_BAND, _MOST_BANDS = 32, 8
#: From this order, numpy's Cholesky factor takes longer than one made of matrix products.
_LARGE = 300
#: A block's inverse loses the root of its variance inflation in accuracy: here three digits.
_MOST_INFLATION = 1e6


def _is_safe(inverse: Array, variances: Array) -> bool:
    """Whether a product with this inverse of a root can stand in for substitution."""
    return bool((column_dots(inverse, inverse) * variances).max() < _MOST_INFLATION)


def _root_by_blocks(matrix: Array) -> Array | None:
    """A block of columns at a time. None unless each diagonal block is safe to invert."""
    root = np.zeros(matrix.shape)
    for start in range(0, len(matrix), _UNTHREADED):
        own, below = slice(start, start + _UNTHREADED), slice(start + _UNTHREADED, None)
        columns = matrix[start:, own] - root[start:, :start] @ root[own, :start].T
        if (corner := lower_root(columns[:_UNTHREADED])) is None:
            return None
        inverse = lower_inverse(corner)
        if not _is_safe(inverse, matrix.diagonal()[own]):
            return None
        root[own, own], root[below, own] = corner, columns[_UNTHREADED:] @ inverse.T
    return root


def lower_root(matrix: Array) -> Array | None:
    """L with L L' = matrix, or None if that is not positive definite."""
    if len(matrix) >= _LARGE:
        with np.errstate(all="ignore"):
            if (root := _root_by_blocks(matrix)) is not None:
                return root
    if len(matrix) <= _UNTHREADED:
        root, failed = lapack.dpotrf(matrix.T, lower=True)  # LAPACK's order: a plain copy.
    else:
        try:
            root, failed = np.linalg.cholesky(matrix), False
        except np.linalg.LinAlgError:
            return None
    return None if failed or (len(root) and not root[-1, -1] < np.inf) else root


def _bands(size: int) -> list[slice]:
    """Runs of rows, thin enough to skip most of a triangle's zeros."""
    step = max(_BAND, -(-size // _MOST_BANDS))
    return [slice(start, start + step) for start in range(0, size, step)]


def _invert_into(out: Array, root: Array) -> None:
    if len(root) <= _UNTHREADED:
        out[:] = lapack.dtrtri(root, lower=True)[0]
        return
    for own in _bands(len(root)):
        before = slice(own.start)
        _invert_into(out[own, own], root[own, own])
        np.matmul(-out[own, own] @ root[own, before], out[before, before], out=out[own, before])


def lower_inverse(root: Array) -> Array:
    if len(root) <= _UNTHREADED:
        return lapack.dtrtri(root, lower=True)[0] if len(root) else root
    out = np.zeros_like(root)
    _invert_into(out, root)
    return out


def lower_inverses(roots: Array) -> Array:
    """Of a stack. Many small ones are substituted together, a row at a time."""
    count, size, _ = roots.shape
    if count < 40 or size > _BAND:
        return np.linalg.inv(roots)
    roots, out = roots.transpose(1, 2, 0).copy(), np.zeros((size, size, count))
    for i, row in enumerate(roots):
        out[i, i] = 1 / row[i]
        out[i, :i] = np.einsum("kb,kjb->jb", row[:i], out[:i, :i]) * -out[i, i]
    return out.transpose(2, 0, 1).copy()


def whitener_by_bands(matrix: Array) -> Array | None:
    """L⁻¹ without forming L. None unless that is both quicker and safe."""
    if not _UNTHREADED < len(matrix) < _LARGE:
        return None
    out = np.zeros(matrix.shape)
    with np.errstate(all="ignore"):
        for own in _bands(len(matrix)):
            before = slice(own.start)
            link = matrix[own, before] @ out[before, before].T
            if (corner := lower_root(matrix[own, own] - link @ link.T)) is None:
                return None
            out[own, own] = lower_inverse(corner)
            np.matmul(-out[own, own] @ link, out[before, before], out=out[own, before])
        return out if _is_safe(out, matrix.diagonal()) else None


def lower_gram(lower: Array) -> Array:
    """W'W for a lower triangular W."""
    if len(lower) <= 2 * _UNTHREADED:
        return lower.T @ lower
    out = np.empty_like(lower)
    for own in _bands(len(lower)):
        rows, before = lower[own.start :], slice(own.start)
        np.matmul(rows[:, own].T, rows[:, : own.stop], out=out[own, : own.stop])
        out[before, own] = out[own, before].T
    return out


def _divide(rows: Array, root: Array, transposed: bool) -> None:
    """Multiply `rows` in place by the inverse of L, or of L', by substitution in halves."""
    if len(root) <= _UNTHREADED:
        rows[:] = rows @ (lower_inverse(root).T if transposed else lower_inverse(root))
        return
    lead, trail = slice(len(root) // 2), slice(len(root) // 2, None)
    first, second = (lead, trail) if transposed else (trail, lead)
    _divide(rows[..., first], root[first, first], transposed)
    link = root[trail, lead].T if transposed else root[trail, lead]
    rows[..., second] -= rows[..., first] @ link
    _divide(rows[..., second], root[second, second], transposed)


def solve_with(root: Array, rows: Array) -> Array:
    """`rows` times (L L')⁻¹."""
    solved = rows.astype(float)
    _divide(solved, root, transposed=True)
    _divide(solved, root, transposed=False)
    return solved
