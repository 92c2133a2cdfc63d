"""Whether one sum of Kronecker products is a special case of another, and on which boundary."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy import linalg

from .._core.algebra.arrays import Array
from .._core.patterns import Pattern
from .._core.patterns.random_effects import RandomEffects
from .._fitting.families import summands_of
from .._fitting.fit import Fit


@dataclass(frozen=True)
class Boundary:
    """The `orders` of the covariance matrices that the null sets to zero.

    It `is_irregular` if that leaves other parameters without any effect.
    """

    orders: tuple[int, ...] = ()
    is_irregular: bool = False


def _span(pattern: Pattern) -> Array | None:
    """The columns on which it is any covariance matrix, if there are such."""
    if isinstance(pattern, RandomEffects):
        return np.linalg.qr(pattern.design)[0]
    if pattern.name == "constant":
        return np.full((pattern.size, 1), pattern.size**-0.5)
    return np.eye(pattern.size) if pattern.name == "free" else None


def _lost_order(outer: Pattern, inner: Pattern, places: Array) -> int | None:
    """By how much the inner factor's rank is lower; None if it is no special case.

    Level i of the outer factor is level `places[i]` of the inner one.
    """
    if outer.name == "free" and not inner.is_singular:
        return 0
    wide, narrow = _span(outer) if outer.is_singular or inner.is_singular else None, _span(inner)
    if wide is not None and narrow is not None:
        rest = narrow[places] - wide @ (wide.T @ narrow[places])
        return wide.shape[1] - narrow.shape[1] if np.abs(rest).max() < 1e-8 else None
    minds_order = inner.ordered or bool(inner.settings)
    if minds_order and not np.array_equal(places, np.arange(len(places))):
        return None
    return 0 if inner.is_within(outer) else None


def _dropped(patterns: list[Pattern]) -> Boundary:
    """Its largest matrix of variances is zero, and the others then mean nothing."""
    sizes = [
        [own.most_rank] if _span(own) is not None else [1] * own.size
        for own in patterns
        if own.own_variances
    ]
    is_irregular = len(sizes) > 1 or any(own.reported_count for own in patterns)
    return Boundary(tuple(max(sizes, key=sum, default=[1])), is_irregular)


def _merged(terms: list[list[Pattern]]) -> Iterator[list[list[Pattern]]]:
    """On one factor, independent random effects lie inside the range of correlated ones."""
    effects = [own for own in terms if any(p.is_singular for p in own)]
    modes = [mode for mode, own in enumerate(terms[0]) if own.size > 1]
    if len(effects) > 1 and len(modes) == 1:
        span = linalg.orth(np.hstack([_span(own[modes[0]]) for own in effects]))  # type: ignore[misc]
        merged = list(effects[0])
        merged[modes[0]] = RandomEffects(len(span), span, [])
        yield [merged, *(own for own in terms if own not in effects)]


def boundary_of(full: Fit, restricted: Fit, places: list[Array]) -> Boundary | None:
    """None if the summands cannot be matched. `places` maps each factor's levels."""
    outers, given, found = summands_of(full.problem), summands_of(restricted.problem), []
    matchings = [
        (inners, chosen)
        for inners in (given, *_merged(given))
        for chosen in permutations(range(len(outers)), len(inners))
    ]
    for inners, chosen in matchings:
        lost = [
            _lost_order(*own)
            for j, inner in zip(chosen, inners, strict=True)
            for own in zip(outers[j], inner, places, strict=True)
        ]
        if None not in lost:
            parts = [_dropped(own) for j, own in enumerate(outers) if j not in chosen]
            orders = (*filter(None, lost), *(order for own in parts for order in own.orders))
            found.append(Boundary(orders, any(own.is_irregular for own in parts)))
    if not found:
        return None
    # The null may be reached in several ways, as when an AR(1) takes the place of the noise.
    return Boundary(
        min((own.orders for own in found), key=sum), any(own.is_irregular for own in found)
    )
