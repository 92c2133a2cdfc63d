"""What the seen cells can tell of a sum: how many parameters, and which of its terms."""

from dataclasses import dataclass, replace

import numpy as np

from ..algebra.arrays import Array
from ..algebra.hessian import Hessian
from ..operators.base import Operator
from ..operators.sums import Sum
from .identification import mean_may_absorb, of_restriction
from .likelihood import Evaluation
from .stacked import Arrangement, Stacked

#: What counts as no information, and as no change, beside a coordinate's own.
_NONE, _STILL = 1e-11, 1e-4
_STEP = 1e-5
#: Of a larger matrix, this many cells show whether it moves.
_MOST_CELLS = 400


@dataclass(frozen=True)
class Identified:
    """The `count` of identified parameters, the places of the terms that are `confounded`, and
    whether the sum itself `is_open`.
    """

    count: int
    confounded: list[int]
    is_open: bool


def _information(at: Evaluation, operator: Operator) -> Array:
    """That of complete rows has the same null space, if each two cells are seen together."""
    seen, width = at.seen, operator.family.width
    if not seen.is_thin:
        marks = seen.spread(np.ones(seen.count)) if seen.n_missing else np.ones((1, 1))
        if (marks.T @ marks).all():
            precision, out = operator.solve(np.eye(seen.size)), Hessian(width)
            operator.curvature(precision, 0 * precision, out)  # type: ignore[attr-defined]
            return out.rows
    return Stacked(operator, Arrangement(seen, False)).information() / seen.nobs


def _null_space(at: Evaluation, operator: Operator, free: Array) -> Array:
    """As rows, without the operator's idle directions. Only the `free` parameters move."""
    gram, idle = _information(at, operator), operator.idle_directions()
    # Loadings may have the data's units. The other parameters are of size 1.
    floor = np.where(np.arange(len(gram)) < operator.family.unitless, 1e-8, 1e-200)
    scale = np.maximum(gram.diagonal(), floor) ** -0.5
    pins = np.linalg.qr((idle / scale).T)[0]
    gram = (gram * scale * scale[:, None] + pins @ pins.T)[np.ix_(free, free)]
    values, vectors = np.linalg.eigh(gram)
    found = np.zeros(((values < _NONE).sum(), len(free)))
    found[:, free] = vectors[:, values < _NONE].T
    # Rounding in a loading, times its unit, would pass for a direction.
    found[:, operator.family.unitless :] *= np.abs(found[:, operator.family.unitless :]) > _STILL**2
    return found * scale


def _moved(operator: Operator, directions: Array) -> Array:
    """Whether each term, and lastly the whole matrix, changes along these directions."""
    rng, size = np.random.default_rng(0), operator.size
    cells = np.sort(rng.permutation(size)[:_MOST_CELLS])[None]
    sd = np.sqrt(operator.diagonal[cells[0]])

    def blocks(params: Array) -> Array:
        whole = operator.family.at(params)
        own = whole.specific
        assert isinstance(own, Sum)
        return np.array(
            [*(own.summand_block(k, cells) for k in range(len(own.summands))), whole.block(cells)]
        )

    step = rng.normal(size=len(directions)) @ directions
    step *= _STEP / max(np.abs(step[: operator.family.unitless]).max(), 1e-300)
    change = (blocks(operator.params + step) - blocks(operator.params - step)) / np.outer(sd, sd)
    return np.abs(change).max(axis=(1, 2, 3)) > _STILL * _STEP


def identify(at: Evaluation, fixed: Array) -> tuple[Array, Identified]:
    """The flat directions at the estimate, as orthonormal rows, and what is identified.

    That is judged at a point inside the range, since a singular term lowers the rank.
    """
    family, own = at.likelihood.family, at.operator.specific.family
    start, rng = next(own.starts(at.likelihood.rough)), np.random.default_rng(0)
    loadings = at.operator.params[own.count :]
    loadings = loadings + rng.normal(0, 0.3, len(loadings)) * np.resize(
        at.operator.diagonal**0.5, len(loadings)
    )
    inside = family.at(np.append(own.jittered(start, rng), loadings))
    lost = _null_space(at, inside, np.ones(family.count, dtype=bool))
    flat, moved = _null_space(at, at.operator, ~fixed[: family.count]), _moved(inside, lost)
    found = Identified(
        family.n_free - len(lost), np.flatnonzero(moved[:-1]).tolist(), bool(moved[-1])
    )
    if mean_may_absorb(at):
        absorbed = np.reshape(of_restriction(at, fixed), (-1, family.count))
        if len(absorbed) > len(flat):
            moved, count = _moved(at.operator, absorbed), found.count - len(absorbed) + len(flat)
            confounded = sorted({*found.confounded, *np.flatnonzero(moved[:-1]).tolist()})
            flat, found = absorbed, replace(found, count=count, confounded=confounded, is_open=True)
    return np.linalg.qr(flat.T)[0].T, found
