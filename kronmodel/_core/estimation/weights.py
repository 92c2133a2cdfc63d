"""The weightings of minimum distance."""

import numpy as np

from ..algebra.arrays import Array, RowMap, diagonals, in_blocks, symmetrized
from ..algebra.definite import upper_root
from ..algebra.layout import Layout, Triangle
from ..algebra.spectrum import Spectrum
from ..algebra.triangular import lower_inverse
from ..gaussian.sample import Sample
from ..limits import require_memory
from .projection import (
    DiagonalProjection,
    FullProjection,
    Projection,
    SeparableProjection,
    require_full_weighting,
)


def moment_count(size: int, estimated_variances: bool) -> int:
    """How many entries of the sample matrix are random."""
    return size * (size - 1) // 2 if estimated_variances else size * (size + 1) // 2


def why_no_sample_moments(sample: Sample) -> str | None:
    """The reason that the sample's fourth moments give no invertible Ŝ, if there is one."""
    order = moment_count(sample.moments.size, sample.estimated)
    if sample.rows is None:
        return "the model was made from a matrix, without rows"
    if sample.identity_padding:
        return "an identity block has none"
    if sample.nobs <= order:
        return f"their {order} x {order} matrix is singular with only {sample.nobs} rows"
    return None


def choose_moments(sample: Sample, moments: str | None) -> str:
    """The paper's sample moments where they can be used, unless the caller chose."""
    reason = why_no_sample_moments(sample)
    if moments == "sample" and reason:
        raise ValueError(f"Sample fourth moments cannot be used: {reason}. Use moments='gaussian'.")
    return moments or ("gaussian" if reason else "sample")


def gaussian_weight(spectrum: Spectrum, estimated_variances: bool) -> RowMap:
    """Ŝ⁻¹ under normality, applied through the eigenbasis."""
    triangle = Triangle(len(spectrum.vectors))

    def known(gaps: Array) -> Array:
        return spectrum.rotate_back(spectrum.rotate(gaps) * spectrum.stretch**2)

    if estimated_variances:
        precision = spectrum.power(-1)
        inverse_information = np.linalg.inv(np.eye(len(precision)) + spectrum.matrix * precision)

    def estimated(gaps: Array) -> Array:
        # A change of a correlation matrix, less the part that a change of variances can mimic.
        whitened = precision @ spectrum.exp_derivative(spectrum.keep_diagonal(gaps))
        mimicked = diagonals(whitened) @ inverse_information
        gradient = whitened @ precision - 2 * symmetrized(mimicked[..., None] * precision)
        return spectrum.keep_diagonal_adjoint(spectrum.exp_derivative(gradient))

    gradient = estimated if estimated_variances else known
    return lambda rows: triangle.pack(gradient(triangle.unpack(rows))) * triangle.multiplicity / 2


def _sample_weight(sample: Sample) -> RowMap:
    assert sample.rows is not None
    size = sample.moments.size
    order = moment_count(size, sample.estimated)
    require_memory(
        order * (3 * order + sample.nobs),
        f"The covariance of {order} sample moments",
        "Use moments='gaussian' or the robust test",
    )
    spectrum, triangle = sample.moments.spectrum, Triangle(size)
    kept = np.flatnonzero(~triangle.is_diagonal | (not sample.estimated))

    def influence(rows: Array) -> Array:
        changes = rows[:, :, None] * rows[:, None, :] - spectrum.matrix
        if sample.estimated:
            changes = spectrum.standardize(changes)
        return triangle.pack(spectrum.log_derivative(changes))[:, kept]

    values = in_blocks(influence, sample.rows, 4 * size**2)
    covariance = values.T @ values / sample.nobs
    if (root := upper_root(covariance, 1e-11)) is None:
        raise ValueError(
            "The sample fourth moments are singular (repeated rows or two-valued columns can do "
            "this). Use moments='gaussian'."
        )

    whitener = lower_inverse(root.T)

    def weigh(rows: Array) -> Array:
        out = np.zeros_like(rows)
        out[:, kept] = rows[:, kept] @ whitener.T @ whitener
        return out

    return weigh


def optimal_projection(sample: Sample, layout: Layout, moments: str) -> FullProjection:
    """With estimated variances only the off-diagonal entries are random, and only they count."""
    require_full_weighting(layout)
    if moments == "sample":
        weigh = _sample_weight(sample)
    else:
        weigh = gaussian_weight(sample.moments.spectrum, sample.estimated)
    return FullProjection(layout, weigh, off_diagonal=sample.estimated)


def projection_for(
    sample: Sample, layout: Layout, weights: str | Array, moments: str | None
) -> Projection:
    if not isinstance(weights, str):
        if weights.ndim == 1:
            return DiagonalProjection(layout, Triangle(layout.size).unpack(weights))
        return FullProjection(layout, lambda rows: rows @ weights)
    if weights == "optimal":
        return optimal_projection(sample, layout, choose_moments(sample, moments))
    if weights == "identity":
        return SeparableProjection(layout, np.ones(layout.size), np.ones(layout.size))
    # W2 is built from the sample variances even where D is known.
    variances = sample.variances * sample.moments.diagonal
    root = variances.min() / variances
    return SeparableProjection(layout, root, root**2)
