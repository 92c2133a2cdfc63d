"""One flip-flop sweep over the factors, from their joint Gram matrix."""

from collections.abc import Callable
from functools import lru_cache
from math import prod

import numpy as np

from ..algebra import kron
from ..algebra.arrays import Array, Dims
from ..algebra.definite import Definite

Update = Callable[[int, Array], Definite]

#: Products along fewer neighbouring entries than this are slower than a scaled copy.
_LONG_RUN = 8


def joint_precision(factors: list[Definite]) -> Array:
    return kron.kron([factor.precision for factor in factors])


class _Quartered:
    """A Gram matrix as A[a, b, c, d], where a and c count the leading modes' cells."""

    def __init__(self, matrix: Array, lead: int) -> None:
        self._entries = matrix.reshape(lead, len(matrix) // lead, lead, -1)

    def over_leading(self, precision: Array) -> Array:
        """Σ_ac P_ac A[a, b, c, d]."""
        return (precision[:, None, None, :] @ self._entries).sum(axis=0)[:, 0]

    def over_trailing(self, precision: Array) -> Array:
        """Σ_d P_bd A[a, b, c, d], indexed [b, c, a]."""
        return (self._entries @ precision[:, :, None])[..., 0].transpose(1, 2, 0)


class _ScaledQuartered(_Quartered):
    """That of s_ab A[a, b, c, d] s_cd. The scale goes into the weights, so that A is only read."""

    def __init__(self, matrix: Array, lead: int, scale: Array) -> None:
        super().__init__(matrix, lead)
        self._by_pair, self._scale = self._entries.transpose(1, 2, 0, 3), scale.reshape(lead, -1)
        self._transposed_scale = self._scale.T.copy()[:, None, :]

    def over_leading(self, precision: Array) -> Array:
        weights = self._transposed_scale * precision
        sums = (weights[:, :, None, :] @ self._by_pair)[:, :, 0]
        return np.einsum("bcd,cd->bd", sums, self._scale)

    def over_trailing(self, precision: Array) -> Array:
        sums = (self._by_pair @ (precision[:, None, :] * self._scale)[..., None])[..., 0]
        return sums * self._transposed_scale


def _quarter(matrix: Array, lead: int, scale: Array | None) -> _Quartered:
    if scale is None:
        return _Quartered(matrix, lead)
    if len(matrix) >= _LONG_RUN * lead:
        return _ScaledQuartered(matrix, lead, scale)
    scaled = matrix * scale
    scaled *= scale[:, None]
    return _Quartered(scaled, lead)


@lru_cache(maxsize=256)
def _halves(sizes: Dims) -> tuple[int, int, int]:
    """The most even cut, and the number of cells before and after it."""
    cut = min(range(1, len(sizes)), key=lambda k: prod(sizes[:k]) + prod(sizes[k:]))
    return cut, prod(sizes[:cut]), prod(sizes[cut:])


def sweep_by_bisection(
    matrix: Array, factors: list[Definite], modes: range, update: Update, scale: Array | None = None
) -> tuple[Array, slice]:
    """Sweep `modes`, given their joint Gram matrix, by halving them until one is left.

    Returns `over_trailing` of the scaled matrix, and the leading half.
    """
    if len(modes) == 1:
        gram = matrix if scale is None else matrix * np.outer(scale, scale)
        factors[modes.start] = update(modes.start, gram)
        return gram.T[None], slice(modes.start, modes.stop)
    cut, lead, trail = _halves(tuple(len(factors[mode].matrix) for mode in modes))
    leading, trailing = slice(modes.start, modes[cut]), slice(modes[cut], modes.stop)
    quartered = _quarter(matrix, lead, scale)

    gram = quartered.over_leading(joint_precision(factors[leading]) / lead)
    sweep_by_bisection(gram, factors, modes[cut:], update)
    partial = quartered.over_trailing(joint_precision(factors[trailing]))
    sweep_by_bisection(partial.sum(axis=0) / trail, factors, modes[:cut], update)
    return partial, leading
