"""Dhaene and Jochmans' half-panel jackknife, which removes the bias of order 1/T."""

import numpy as np

from ..algebra.arrays import Array
from ..algebra.definite import Definite, upper_root
from ..algebra.layout import Layout
from ..algebra.tangent import Tangent
from ..gaussian.sample import Sample
from .estimators import Options, estimate


def first_half(nobs: int, groups: Array | None, is_sorted: bool) -> Array:
    """Which rows form one half: the earlier ones, whole clusters, or every other sorted row."""
    if groups is not None:
        sizes = np.cumsum(np.bincount(groups))[:-1]
        return np.asarray(groups <= np.abs(sizes - nobs / 2).argmin())
    return np.arange(nobs) % 2 == 0 if is_sorted else np.arange(nobs) < nobs / 2


def _fit_half(sample: Sample, layout: Layout, options: Options, kept: Array) -> tuple[Tangent, int]:
    try:
        half = sample.part(kept)[0]
        found = estimate(half, layout, options)
        if not found.convergence.converged:
            raise ValueError("It did not converge. Raise maxiter.")
    except ValueError as error:
        raise ValueError(
            f"bias_correction fits each half of the rows, which failed on {kept.sum()} of them. "
            f"{error} Or leave bias_correction out."
        ) from None
    return Tangent(layout, found.theta), half.dof + min(half.n_regressors, 1)


def half_panel(sample: Sample, full: Tangent, options: Options, first: Array) -> Array:
    """The corrected θ. Each correlation and each log diagonal entry x of the factors becomes

        x + (x - (d₁ x₁ + d₂ x₂) / (d₁ + d₂)) (d₁ + d₂) / (2 d - d₁ - d₂),

    where d counts the rows less the regressors beyond a constant, and 1 and 2 mark the halves. With
    a constant alone, that is 2 x - (x₁ + x₂) / 2.
    """
    layout = full.layout
    halves, counts = zip(
        *(_fit_half(sample, layout, options, kept) for kept in (first, ~first)), strict=True
    )
    total = sample.dof + min(sample.n_regressors, 1)
    reach = sum(counts) / (2 * total - sum(counts))

    def corrected(values: list[Array]) -> Array:
        return values[0] + reach * (values[0] - np.average(values[1:], axis=0, weights=counts))

    logs = []
    for mode, size in enumerate(layout.dims):
        correlation = corrected([t.correlations[mode] for t in (full, *halves)])
        if upper_root(correlation, 1e-12) is None:
            raise ValueError(
                f"With bias_correction, the factor of size {size} is not positive definite: its "
                "halves are too noisy. Use more rows, or leave bias_correction out."
            )
        diagonals = [np.log(t.spectra[mode].matrix.diagonal()) for t in (full, *halves)]
        sd = np.exp(corrected(diagonals) / 2)
        logs.append(Definite(correlation * np.outer(sd, sd)).spectrum().log)
    return layout.theta(logs)
