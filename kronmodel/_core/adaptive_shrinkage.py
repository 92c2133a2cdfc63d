"""Nonlinear shrinkage of rows that a power of the Kronecker fit has whitened."""

import numpy as np

from .arrays import Array, symmetrized
from .estimators import Options
from .factor import Factor
from .fitted import KroneckerMatrix
from .layout import Layout
from .nonlinear import ShrunkSpectrum
from .sample import Sample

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


def choose_power(sample: Sample, layout: Layout, options: Options) -> float:
    raise NotImplementedError
