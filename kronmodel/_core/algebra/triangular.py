"""Cholesky factors and their inverses, with all large products done by numpy.

numpy and scipy each bring a BLAS with its own threads, which fight for the cores when calls
alternate between them. So scipy's LAPACK gets only blocks that are too small to start a thread.
"""

import numpy as np
from scipy.linalg import lapack

from .arrays import Array

_UNTHREADED = 48


def lower_root(matrix: Array) -> Array | None:
    """L with L L' = matrix, or None if that is not positive definite."""
    if len(matrix) <= _UNTHREADED:
        root, failed = lapack.dpotrf(matrix.T, lower=True)  # LAPACK's order: a plain copy.
    else:
        try:
            root, failed = np.linalg.cholesky(matrix), False
        except np.linalg.LinAlgError:
            return None
    return None if failed or (len(root) and not root[-1, -1] < np.inf) else root


def _invert_into(out: Array, root: Array) -> None:
    if len(root) <= _UNTHREADED:
        out[:] = lapack.dtrtri(root, lower=True)[0]
        return
    lead, trail = slice(len(root) // 2), slice(len(root) // 2, None)
    _invert_into(out[lead, lead], root[lead, lead])
    _invert_into(out[trail, trail], root[trail, trail])
    out[trail, lead] = out[trail, trail] @ (-root[trail, lead] @ out[lead, lead])


def lower_inverse(root: Array) -> Array:
    if len(root) <= _UNTHREADED:
        return lapack.dtrtri(root, lower=True)[0] if len(root) else root
    out = np.zeros_like(root)
    _invert_into(out, root)
    return out


def solve_with(root: Array, rows: Array) -> Array:
    """`rows` times (L L')⁻¹."""
    inverse = lower_inverse(root)
    return rows @ inverse.T @ inverse
