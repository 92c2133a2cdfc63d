"""The options that widen the model, checked: the rows' law, patterns, sums and common factors."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.algebra.arrays import Array
from .._core.laws import LAWS, NORMAL, Law
from .._core.patterns import Pattern
from .._messages import between, integer, one_of
from .pattern_levels import Spacing

#: Each component's patterns, by its name.
Components = dict[Any, tuple[Pattern, ...]]


@dataclass(frozen=True)
class Specification:
    """`patterns` may be empty, and so may their `spacings`.

    In their place a sum has `components`, whose parameters are in these `units` by level.
    """

    law: Law = NORMAL
    patterns: tuple[Pattern, ...] = ()
    common_factors: int | str = 0
    spacings: tuple[Spacing, ...] = ()
    components: Components = field(default_factory=dict)
    units: tuple[Array, ...] = ()


def read_law(dist: str, nu: Any) -> Law:
    kind = LAWS[one_of("dist", dist, LAWS)]
    if isinstance(nu, float | np.floating) and nu == np.inf:
        return NORMAL
    if not kind.is_normal:
        return kind(None if nu is None else between("nu", nu, 0, np.inf))
    if nu is not None:
        raise ValueError("nu applies only with dist='t'. Use that, or leave nu out.")
    return NORMAL


def read_common_factors(given: Any) -> int | str:
    if isinstance(given, str):
        return one_of("common_factors", given, ("bic",))
    return integer("common_factors", given or 0, 0)
