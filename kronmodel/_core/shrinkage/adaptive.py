"""Nonlinear shrinkage of rows that a power of the Kronecker fit has whitened."""

import numpy as np

from ..algebra.arrays import Array, row_dots, symmetrized
from ..algebra.layout import Layout
from ..estimation.estimators import Options, estimate
from ..estimation.solution import Solution
from ..gaussian.degeneracy import useful_rows
from ..gaussian.sample import Sample
from ..operators.kronecker import Kronecker
from ..operators.rescaled import Rescaled
from .nonlinear import ShrunkSpectrum
from .validated import is_nearly_square, theil_residuals

POWERS = (0.0, 0.25, 0.5, 0.75, 1.0)
FOLDS = 5


class _Powers:
    """Powers of a fitted matrix, in the units of the standardised residuals."""

    def __init__(self, fitted: Solution, sample: Sample) -> None:
        self._spectra = [factor.spectrum() for factor in fitted.product.factors]
        self._fitted_sd = fitted.product.sd[: sample.real.size]
        self._sample_sd = np.sqrt(sample.real.diagonal)
        self._root = sample.real.root * np.sqrt(sample.nobs / sample.dof)
        self._dof = useful_rows(self._root, sample.rows, sample.dof)
        self._validated = is_nearly_square(sample.real.size, self._dof)
        self._data = sample.rows is not None and self._dof == sample.dof
        if self._validated and self._data:
            assert sample.rows is not None and sample.design is not None
            rows = theil_residuals(sample.rows[:, : sample.real.size], sample.design.basis)
            self._root = rows / np.sqrt(sample.dof)

    def shrink(self, power: float) -> tuple[Rescaled, ShrunkSpectrum]:
        sd = self._fitted_sd**power * self._sample_sd ** (1 - power)
        frame = Rescaled(Kronecker.of([spectrum.power(power) for spectrum in self._spectra]), sd)
        return frame, ShrunkSpectrum(
            frame.whiten(self._root), self._dof, self._validated, self._data
        )


def adaptive_shrinkage(sample: Sample, fitted: Solution, power: float) -> Array:
    frame, spectrum = _Powers(fitted, sample).shrink(power)
    sd = np.sqrt(sample.variances[: sample.real.size])
    return symmetrized(frame.colour(frame.colour(spectrum.matrix()).T)) * np.outer(sd, sd)


def _held_out_losses(sample: Sample, layout: Layout, held: Array) -> list[float]:
    """Minus the log density of the rows' directions, which ignores their lengths.

    Unlike the normal likelihood, it is not decided by a few days of high volatility.
    """
    training, rows = sample.part(~np.isin(np.arange(sample.nobs), held))
    size = training.real.size
    if layout.size > size:
        training = training.with_identity(layout.size - size)
    fitted = estimate(training, layout, Options(tol=1e-4))
    powers, rows, losses = _Powers(fitted, training), rows[rows.any(axis=1)], []
    for power in POWERS:
        frame, spectrum = powers.shrink(power)
        white = frame.whiten(rows)
        spread = size * np.log(row_dots(white, spectrum.solve(white))).sum()
        losses.append(spread + len(rows) * (spectrum.logdet + frame.logdet))
    return losses


def choose_power(sample: Sample, layout: Layout, fitted: Solution) -> float:
    """By cross-validation in blocks of time, with the Kronecker model refitted for each.

    A block is passed over if the other rows cannot be fitted, as when a column moves only in it.
    """
    losses, failure = [], None
    for held in np.array_split(np.arange(sample.nobs), FOLDS):
        try:
            losses.append(_held_out_losses(sample, layout, held))
        except ValueError as error:
            failure = error
    if len(losses) < FOLDS / 2:
        # This raises the true cause, if a given power fails too.
        _Powers(fitted, sample).shrink(0.0)
        raise ValueError(
            f"alpha is chosen by leaving out a fifth of the rows at a time, which failed. "
            f"{failure} Or pass alpha."
        )
    return POWERS[np.argmin(np.sum(losses, axis=0))]
