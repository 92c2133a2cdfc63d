"""Nonlinear shrinkage of rows that a power of the Kronecker fit has whitened."""

import numpy as np

from ..algebra.arrays import Array, row_dots, symmetrized
from ..algebra.factor import Factor
from ..algebra.layout import Layout
from ..estimation.estimators import Options, estimate
from ..gaussian.matrix import KroneckerMatrix
from ..gaussian.sample import MeanDesign, Sample
from .nonlinear import ShrunkSpectrum

POWERS = (0.0, 0.25, 0.5, 0.75, 1.0)
FOLDS = 5


class _Powers:
    """Powers of a fitted matrix, in the units of the standardised residuals."""

    def __init__(self, fitted: KroneckerMatrix, sample: Sample) -> None:
        self._spectra = [Factor(factor.matrix).spectrum() for factor in fitted.factors]
        self._fitted_sd = fitted.sd / np.sqrt(sample.variances[: fitted.size])
        self._sample_sd = np.sqrt(sample.real.diagonal)
        self._root = sample.real.root * np.sqrt(sample.nobs / sample.dof)
        self._dof = sample.dof

    def shrink(self, power: float) -> tuple[KroneckerMatrix, ShrunkSpectrum]:
        sd = self._fitted_sd**power * self._sample_sd ** (1 - power)
        frame = KroneckerMatrix([spectrum.power(power) for spectrum in self._spectra], sd)
        return frame, ShrunkSpectrum(frame.whiten(self._root), self._dof)


def adaptive_shrinkage(sample: Sample, fitted: KroneckerMatrix, power: float) -> Array:
    frame, spectrum = _Powers(fitted, sample).shrink(power)
    sd = np.sqrt(sample.variances[: fitted.size])
    return symmetrized(frame.colour(frame.colour(spectrum.matrix()).T)) * np.outer(sd, sd)


def _split(sample: Sample, held: Array) -> tuple[Sample, Array]:
    """The sample without the rows `held`, and those rows as its mean and variances see them."""
    assert sample.rows is not None and sample.design is not None
    exog = sample.design.basis
    # A dummy can vanish from the training rows.
    _, lengths, directions = np.linalg.svd(np.delete(exog, held, axis=0), full_matrices=False)
    exog = exog @ directions[lengths > 1e-8].T
    design = MeanDesign(np.delete(exog, held, axis=0))
    coefficients, resid = design.regress(np.delete(sample.rows, held, axis=0))
    if (resid.var(axis=0) < 1e-20 * sample.real.diagonal).any():
        raise ValueError("A column varies only within that block.")
    known = None if sample.estimated else np.ones(sample.real.size)
    training = Sample.from_resid(resid, design, known)
    return training, (sample.rows[held] - exog[held] @ coefficients) / np.sqrt(training.variances)


def _held_out_losses(sample: Sample, layout: Layout, held: Array) -> list[float]:
    """Minus the log density of the rows' directions, which ignores their lengths.

    Unlike the normal likelihood, it is not decided by a few days of high volatility.
    """
    training, rows = _split(sample, held)
    size = training.real.size
    if layout.size > size:
        training = training.with_identity(layout.size - size)
    fitted = estimate(training, layout, Options(tol=1e-4)).matrix(training, layout)
    powers, rows, losses = _Powers(fitted, training), rows[rows.any(axis=1)], []
    for power in POWERS:
        frame, spectrum = powers.shrink(power)
        white = frame.whiten(rows)
        spread = size * np.log(row_dots(white, spectrum.solve(white))).sum()
        losses.append(spread + len(rows) * (spectrum.logdet + frame.logdet))
    return losses


def choose_power(sample: Sample, layout: Layout) -> float:
    """By cross-validation in blocks of time, with the Kronecker model refitted for each."""
    try:
        folds = np.array_split(np.arange(sample.nobs), FOLDS)
        losses = [_held_out_losses(sample, layout, held) for held in folds]
    except ValueError as error:
        raise ValueError(
            f"alpha is chosen by leaving out a fifth of the rows at a time, which failed. {error} "
            "Or pass alpha."
        ) from None
    return POWERS[np.argmin(np.sum(losses, axis=0))]
