"""The directions in which the seen cells leave the covariance open."""

import itertools

import numpy as np

from ..algebra.arrays import Array, Dims
from ..gaussian.seen import Seen
from ..operators.factors import PatternFactor
from .likelihood import Evaluation

#: The rows' own information is used while it takes at most this many operations.
_CHEAP = 3e8
_NONE, _STEP = 1e-12, 1e-5


def _null_space(gram: Array) -> Array:
    """As rows. Each coordinate is measured by its own effect, however small that is."""
    scale = 1 / np.sqrt(np.where(gram.diagonal() > 1e-200, gram.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(gram * scale * scale[:, None])
    return vectors[:, values < _NONE].T * scale


def _of_patterns(at: Evaluation, fixed: Array) -> list[Array]:
    """Changes of a pattern that move no correlation of two levels which some row has both of."""
    found, product = [], at.operator.product
    for mode, (own, part) in enumerate(zip(product.factors, product.family.parts, strict=True)):
        if own.pattern.name == "free" or (own.pattern.linear and not at.seen.n_missing):
            continue
        free = np.flatnonzero(~fixed[part])
        first, second = at.seen.together(product.family.dims, mode)
        gram = np.zeros((len(free), len(free)))
        for start in range(0, len(first), step := 2**22 // (len(free) + 1)):
            slopes = own.slopes(first[start : start + step], second[start : start + step])[free]
            gram += slopes @ slopes.T
        for direction in _null_space(gram):
            found.append(np.zeros(len(at.operator.params)))
            found[-1][part.start + free] = direction
    return found


def _of_information(at: Evaluation, fixed: Array) -> list[Array]:
    """Changes that move no block. They also show factors of which only the product is seen."""
    family, operator = at.likelihood.family, at.operator
    held = family.extra + np.flatnonzero(fixed[: family.count])
    kept = np.setdiff1d(np.arange(family.width), np.append(family.redundant, held))
    found, step = [], np.zeros(family.width)
    for direction in _null_space(at.stacked.information()[np.ix_(kept, kept)]):
        step[kept] = direction * (_STEP / np.abs(direction).max())
        found.append(operator.moved(step) - operator.moved(-step))
    return found


def flat_directions(at: Evaluation, fixed: Array) -> Array:
    """Orthonormal rows: changes of the family's parameters that the data cannot tell."""
    count, stacked = len(at.operator.params), at.stacked
    is_cheap = stacked.is_all_blocks and stacked.costs[1] + 10 * count**3 < _CHEAP
    is_whole = is_cheap and at.seen.n_missing and not len(at.operator.loadings)
    found = (_of_information if is_whole else _of_patterns)(at, fixed)
    return np.linalg.qr(np.transpose(found))[0].T if found else np.zeros((0, count))


def has_open_sign(factor: PatternFactor, seen: Seen, dims: Dims, mode: int) -> bool:
    """Whether other signs of a pattern's one or two parameters give all that is seen alike."""
    pattern = factor.pattern
    if not (seen.n_missing and pattern.ordered and not pattern.linear):
        return False
    pairs, signs = seen.together(dims, mode), itertools.product((1, -1), repeat=pattern.count)
    own, *others = (pattern.entries(factor.params * sign, *pairs) for sign in signs)
    return any(np.array_equal(own, other) for other in others)
