"""An estimate of the wider model, which needs no data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..algebra.arrays import Array
from ..algebra.definite import Definite
from ..algebra.layout import layout_of
from ..algebra.spectrum import Spectrum
from ..estimation.maximize import Convergence
from ..laws import Law
from .structure import Point, Structure


@dataclass(frozen=True)
class Solution:
    """`params` is the structure's vector, and `mean` the coefficients in the data's own units.

    `fixed` marks those of `params`, and last of all 1 / ν if it is estimated, that are on a bound.
    With free standard deviations D holds them all, so that θ is the log of correlation matrices.
    """

    structure: Structure
    params: Array
    law: Law
    mean: Array | None
    fixed: Array
    convergence: Convergence

    @property
    def nu(self) -> float:
        return self.law.shape

    @property
    def estimates_nu(self) -> bool:
        return len(self.fixed) > len(self.params)

    @cached_property
    def point(self) -> Point:
        return Point(self.structure, self.params)

    @cached_property
    def level_sd(self) -> list[Array]:
        structure = self.structure
        if structure.free_sd:
            return [np.ones(size) for size in structure.dims]
        return [np.exp(own) for own in structure.level_effects(self.params[structure.scales])]

    @cached_property
    def spectra(self) -> list[Spectrum]:
        pairs = zip(self.point.factors, self.level_sd, strict=True)
        return [Definite(factor.matrix * np.outer(sd, sd)).spectrum() for factor, sd in pairs]

    @cached_property
    def theta(self) -> Array:
        return layout_of(self.structure.dims).theta([spectrum.log for spectrum in self.spectra])

    def scale(self, variances: Array) -> Array:
        return variances * (self.point.sd**2 if self.structure.free_sd else 1.0)

    @cached_property
    def reported(self) -> tuple[Array, Array, Array]:
        """The patterns' parameters as users see them, their slopes, and places in `params`."""
        found = [(np.zeros(0), np.zeros(0), np.arange(0))]
        for pattern, part in zip(self.structure.patterns, self.structure.parts, strict=True):
            if pattern.name != "free":
                found.append(
                    (*pattern.reported(self.params[part]), np.arange(part.start, part.stop))
                )
        values, slopes, places = map(np.concatenate, zip(*found, strict=True))
        return values, slopes, places
