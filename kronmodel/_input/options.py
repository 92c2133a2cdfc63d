"""The options of `fit`, checked."""

from typing import Any

import numpy as np

from .._core.algebra.arrays import Array, symmetrized
from .._core.estimation.estimators import METHODS, Options
from .._messages import between, boolean, integer, one_of
from .table import finite

MOMENTS = ("sample", "gaussian", None)


def _read_weights(weights: Any, size: int) -> str | Array:
    if isinstance(weights, str) or weights is None:
        return one_of("weights", weights, ("identity", "variance", "optimal"))
    values, order = finite(weights, "weights"), size * (size + 1) // 2
    if values.shape not in ((order,), (order, order)):
        raise ValueError(
            f"weights needs a diagonal of length n(n+1)/2 = {order}, or a matrix of that order, "
            f"in the order of vech. It has shape {values.shape}."
        )
    diagonal = values if values.ndim == 1 else values.diagonal()
    if diagonal.min() <= 0:
        raise ValueError(
            f"weights must be positive, but entry {diagonal.argmin()} is {diagonal.min():g}."
        )
    if values.ndim == 1:
        return values
    unit = values / np.sqrt(np.outer(diagonal, diagonal))
    if np.abs(unit - unit.T).max() > 1e-6 or np.linalg.eigvalsh(unit)[0] <= 1e-14:
        raise ValueError("A matrix of weights must be symmetric and positive definite.")
    return symmetrized(values)


def read_options(
    size: int,
    method: str,
    weights: Any,
    moments: str | None,
    unit_diagonal: bool,
    information: str,
    maxiter: int,
    tol: float,
) -> Options:
    """An option that the method would ignore is refused."""
    options = Options(
        one_of("method", method, METHODS),
        _read_weights(weights, size),
        one_of("moments", moments, MOMENTS),
        boolean("unit_diagonal", unit_diagonal),
        one_of("information", information, ("fitted", "sample")),
        integer("maxiter", maxiter, 1),
        between("tol", tol, 0, np.inf),
    )
    for name, is_set, applies, where in (
        (
            "weights",
            options.weighting != "identity",
            not options.iterative,
            "method='md' or 'onestep'",
        ),
        ("moments", moments, options.weighting == "optimal", "weights='optimal'"),
        ("unit_diagonal", unit_diagonal, method in ("qmle", "md"), "method='qmle' or 'md'"),
        ("information", information != "fitted", method == "onestep", "method='onestep'"),
    ):
        if is_set and not applies:
            raise ValueError(f"{name} applies only with {where}. Use that, or leave {name} out.")
    return options
