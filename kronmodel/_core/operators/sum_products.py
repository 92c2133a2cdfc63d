"""tr(Ψ_a P Ψ_b M) for every two parameters of a sum's terms, whose derivatives are the Ψ_a.

For a parameter of the factor A, Ψ_a = (I ⊗ A_a ⊗ I) R, where R holds the term's other factors. So
all traces of two factors A and B follow from one array of four levels,

    Σ_uv (P R_A)[(r, v), (q, u)] (R_B M)[(s, v), (p, u)],

summed against A_a[p, q] B_b[r, s]. That takes n² n_A n_B operations, and no Ψ_a is formed. Factors
with few parameters do form theirs, which then stand for R beside a factor of size one.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import prod

import numpy as np

from ..algebra import kron
from ..algebra.arrays import Array, symmetrized
from .summands import Summand


@dataclass
class _Group:
    """Parameters at these `places`. `dims` cuts the grid before and after their factor."""

    places: Array
    dims: tuple[int, int, int]
    #: P R and R M, for each of some R.
    lefts: Array
    rights: Array
    pull: Callable[[Array], Array]


def _groups(summands: Sequence[Summand], precision: Array, moments: Array) -> Iterator[_Group]:
    size, first = len(precision), summands[0].family.span.start
    everything, places, slopes = np.arange(size)[None], [], []
    for term in summands:
        family = term.family
        for j, (mode, part) in enumerate(zip(family.modes, family.parts, strict=True)):
            at, dims = np.arange(part.start, part.stop) - first, family.dims
            if j not in family.large:
                places.append(at)
                continue
            rest = [np.eye(len(own)) if k == j else own for k, own in enumerate(term.matrices)]
            left, right = kron.apply(rest, precision), kron.apply(rest, moments).T
            around = prod(dims[:mode]), dims[mode], prod(dims[mode + 1 :])
            yield _Group(at, around, left[None], right[None], term.factors[j].pull)
        slopes.append(term.block_slopes(everything, family.large)[:, 0])
    if len(own := np.concatenate(slopes)):
        at = np.concatenate(places)
        yield _Group(at, (1, 1, size), precision @ own, own @ moments, lambda g: g[..., 0])


def _between(one: _Group, other: _Group) -> Array:
    shape, summed = (-1, *other.dims, *one.dims), (1, 3, 4, 6)
    found = np.tensordot(one.lefts.reshape(shape), other.rights.reshape(shape), (summed, summed))
    found = other.pull(found.transpose(0, 2, 5, 3, 1, 4)).reshape(
        -1, *[one.dims[1]] * 2, len(other.places)
    )
    return one.pull(np.moveaxis(found, -1, 0)).reshape(len(other.places), -1).T


def slope_products(summands: Sequence[Summand], precision: Array, moments: Array) -> Array:
    groups = list(_groups(summands, precision, moments))
    found = np.empty((sum(len(own.places) for own in groups),) * 2)
    for one, other in combinations_with_replacement(groups, 2):
        found[one.places[:, None], other.places] = own = _between(one, other)
        found[other.places[:, None], one.places] = own.T
    return symmetrized(found)
