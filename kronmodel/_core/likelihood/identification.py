"""The directions in which the seen cells leave the covariance open."""

import itertools

import numpy as np

from ..algebra.arrays import Array, Dims
from ..gaussian.seen import Seen, linked
from ..operators.factors import PatternFactor
from .likelihood import Evaluation

#: The rows' own information is used while it takes at most this many operations.
_CHEAP = 3e8
#: What counts as no curvature: in the expected information, and in the observed.
_NONE, _OBSERVED_NONE = 1e-12, 1e-7
_STEP = 1e-5


def _null_space(gram: Array, none: float = _NONE) -> Array:
    """As rows. Each coordinate is measured by its own effect, however small that is."""
    scale = 1 / np.sqrt(np.where(gram.diagonal() > 1e-200, gram.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(gram * scale * scale[:, None])
    return vectors[:, np.abs(values) < none].T * scale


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


def _without_curvature(at: Evaluation, fixed: Array, gram: Array, none: float) -> list[Array]:
    family, operator = at.likelihood.family, at.operator
    held = family.extra + np.flatnonzero(fixed[: family.count])
    kept = np.setdiff1d(np.arange(family.width), np.append(family.redundant, held))
    found, step = [], np.zeros(family.width)
    for direction in _null_space(gram[np.ix_(kept, kept)], none):
        step[kept] = direction * (_STEP / np.abs(direction).max())
        found.append(operator.moved(step) - operator.moved(-step))
    return found


def mean_may_absorb(at: Evaluation) -> bool:
    """Whether `of_restriction` applies: REML, with a regressor for every second row or more."""
    return at.likelihood.restricted and 2 * at.likelihood.regressors.count >= at.seen.nobs


def of_restriction(at: Evaluation, fixed: Array) -> list[Array]:
    """Changes that the mean absorbs under REML, as a dummy for each row does an exchangeable ρ."""
    family, hessian = at.likelihood.family, at.curvature().rows
    own, _, mean = at.likelihood.places
    gram = hessian[own, own] - hessian[own, mean] @ np.linalg.solve(
        hessian[mean, mean], hessian[mean, own]
    )
    is_pushed = np.abs(at.gradient[family.extra :]) > _OBSERVED_NONE
    return _without_curvature(at, fixed & is_pushed, gram, _OBSERVED_NONE)


def flat_directions(at: Evaluation, fixed: Array) -> Array:
    """Orthonormal rows: changes of the family's parameters that the data cannot tell."""
    count, stacked = len(at.operator.params), at.stacked
    is_cheap = stacked.is_all_blocks and stacked.costs[1] + 10 * count**3 < _CHEAP
    is_whole = is_cheap and at.seen.n_missing and not len(at.operator.loadings)
    if mean_may_absorb(at):
        found = of_restriction(at, fixed)
    elif is_whole:
        # The blocks' information also shows factors of which only the product is seen.
        found = _without_curvature(at, fixed, stacked.information(), _NONE)
    else:
        found = _of_patterns(at, fixed)
        if len(at.operator.loadings):
            groups = at.seen.linked_columns[1:]
            found += [own for group in groups for own in at.operator.idle_directions(group)]
    return np.linalg.qr(np.transpose(found))[0].T if found else np.zeros((0, count))


def mirror_images(at: Evaluation) -> list[Array]:
    """Other parameters with the same likelihood: unlinked groups' loadings may change their sign.

    Any two groups differ in some bit of their numbers, and so in one of these.
    """
    params, seen, product = at.operator.params, at.seen, at.operator.product
    if not seen.n_missing:
        return []
    factors = zip(product.family.patterns, product.family.parts, strict=True) if product else ()
    sets = [
        [
            part.start + own
            for own in linked(pattern.size, *seen.together(product.family.dims, mode))
        ]
        for mode, (pattern, part) in enumerate(factors)
        if pattern.name == "onefactor"
    ]
    if len(at.operator.loadings):
        places = np.arange(len(at.operator.specific.params), len(params)).reshape(-1, seen.size)
        sets.append([places[:, own].ravel() for own in seen.linked_columns])
    found = []
    for groups in sets:
        for bit in range(max(len(groups) - 1, 0).bit_length()):
            found.append(params.copy())
            found[-1][np.concatenate([own for j, own in enumerate(groups) if j >> bit & 1])] *= -1
    return found


def has_open_sign(factor: PatternFactor, seen: Seen, dims: Dims, mode: int) -> bool:
    """Whether other signs of a pattern's one or two parameters give all that is seen alike."""
    pattern = factor.pattern
    if not (seen.n_missing and pattern.ordered and not pattern.linear and pattern.count <= 2):
        return False
    pairs, signs = seen.together(dims, mode), itertools.product((1, -1), repeat=pattern.count)
    own, *others = (pattern.entries(factor.params * sign, *pairs) for sign in signs)
    # The powers of ρ and -ρ may differ in their last bit.
    return any(np.allclose(own, other, rtol=1e-12, atol=0) for other in others)
