"""Sums of values that each belong to a place of a larger array."""

from collections.abc import Sequence
from math import prod

import numpy as np

from .arrays import Array


def added_at(places: Sequence[Array], values: Array, shape: tuple[int, ...]) -> Array:
    """The array that holds the sums of `values`. The indices `places` broadcast against them."""
    flat = places[0]
    for own, size in zip(places[1:], shape[1:], strict=True):
        flat = flat * size + own
    if flat.shape != values.shape:
        flat, values = np.broadcast_arrays(flat, values)
    return (
        np.bincount(flat.ravel(), values.ravel(), prod(shape))
        .reshape(shape)
        .astype(float, copy=False)
    )


def summed_products(left: tuple[Array, Array], right: tuple[Array, Array], width: int) -> Array:
    """Σ_b <l_ba, r_bc> at entry a, c, for two sets of B x L matrices that each follow their places.

    Places are B x L, or 1 x L where all blocks have the same.
    """
    (first, one), (second, other) = (
        (at, own.reshape(*own.shape[:2], prod(own.shape[2:]))) for at, own in (left, right)
    )
    if len(first) == len(second) == 1:
        products = np.tensordot(one, other, ([0, 2], [0, 2]))[None]
    else:
        products = one @ other.swapaxes(1, 2)
    return added_at([first[:, :, None], second[:, None, :]], products, (width, width))
