"""What every solver returns. It needs no data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..algebra.arrays import Array
from ..algebra.definite import Definite
from ..algebra.layout import layout_of, rho_cells
from ..algebra.spectrum import Spectrum
from ..algebra.tangent import Tangent
from ..gaussian.sample import Sample
from ..laws import NORMAL, Law
from ..likelihood.sum_identification import Identified
from ..operators.base import Operator
from ..operators.factors import PatternFactor
from ..operators.kronecker import Kronecker
from ..operators.rescaled import Rescaled
from ..operators.sums import Sum


@dataclass(frozen=True)
class Convergence:
    """Why the iteration stopped. `change` is the length of its last step.

    `collapsed` holds the cells whose variance fell towards zero. `maxima` has the log-likelihoods
    at which the starts ended, less the best, if they disagreed.
    """

    converged: bool = True
    iterations: int = 0
    change: float = 0.0
    collapsed: tuple[int, ...] = ()
    maxima: tuple[float, ...] = ()


@dataclass(frozen=True)
class Split:
    """How the Kronecker part's log standard deviations are shared out when they are reported.

    Those of the `levels` go to the factors' diagonals, and so into θ. Those of the `cells`, η, go
    to D, over the first step's. The paper's estimators leave D the sample variances' main effects.
    The general search gives an estimated D everything, so that θ is the log of correlations.
    """

    levels: list[Array]
    cells: Array
    follows_sample: bool = True

    @classmethod
    def of_search(cls, operator: Operator) -> "Split":
        if (product := operator.product) is None:
            return cls([], np.zeros(operator.size), False)
        scales, own = product.family.scales, product.params[product.family.of_scales]
        return cls(scales.level_effects(own), product.log_sd * scales.is_free, False)


@dataclass(frozen=True)
class Solution:
    """The `operator` is in the first step's units, and `mean` in the data's; None is least squares.

    `fixed` holds the places of its parameters that ended on a bound, where one more stands for
    ν. `flat` has a row for each change of them that the data cannot tell, and `mirrors` one for
    each distant point that fits alike.
    """

    operator: Operator
    split: Split
    convergence: Convergence = field(default_factory=Convergence)
    law: Law = NORMAL
    mean: Array | None = None
    fixed: tuple[int, ...] = ()
    flat: Sequence[Array] = ()
    mirrors: Sequence[Array] = ()
    #: θ itself, from an estimator that works in it.
    given_theta: Array | None = None
    #: For a sum, most of whose flat directions leave the matrix as it is.
    identified: Identified | None = None

    @classmethod
    def of_factors(
        cls,
        matrices: Sequence[Array],
        eta: Array,
        convergence: Convergence,
        theta: Array | None = None,
    ) -> "Solution":
        """D^(1/2) (⊗ `matrices`) D^(1/2), where D is the first step's times exp 2η."""
        split = Split([np.log(own.diagonal()) / 2 for own in matrices], eta)
        return cls(Kronecker.of(matrices, eta), split, convergence, given_theta=theta)

    @classmethod
    def at(cls, tangent: Tangent, eta: Array, convergence: Convergence | None = None) -> "Solution":
        matrices = [spectrum.matrix for spectrum in tangent.spectra]
        return cls.of_factors(matrices, eta, convergence or Convergence(), tangent.theta)

    @property
    def product(self) -> Kronecker:
        return self.operator.product

    @property
    def is_open(self) -> bool:
        """Whether the data leave some of the matrix open."""
        is_flat = self.identified.is_open if self.identified else len(self.flat)
        return bool(is_flat or len(self.mirrors))

    @property
    def is_sum(self) -> bool:
        return isinstance(self.operator.specific, Sum)

    @property
    def sum(self) -> Sum:
        own = self.operator.specific
        assert isinstance(own, Sum)
        return own

    @cached_property
    def singular(self) -> list[int]:
        """The places of a sum's summands that are."""
        summands = self.sum.family.summands if self.is_sum else ()
        return [j for j, own in enumerate(summands) if own.is_singular(self.operator.params)]

    @cached_property
    def mirrored(self) -> list["Solution"]:
        return [Solution(self.operator.family.at(own), self.split) for own in self.mirrors]

    @property
    def factors(self) -> list[PatternFactor]:
        """Those of the product. A sum has none."""
        return self.product.factors if self.product else []

    @property
    def correlations(self) -> list[Array]:
        return [factor.matrix for factor in self.factors]

    @property
    def matrices(self) -> list[Array]:
        """The factors, with the diagonals that the split gives them."""
        pairs = zip(self.correlations, map(np.exp, self.split.levels), strict=True)
        return [own * sd * sd[:, None] for own, sd in pairs]

    def rho(self, which: Array | None = None) -> Array:
        """The factors' correlations above the diagonal; or the entries `which` of them."""
        factors = self.product.factors
        if which is None:
            return np.concatenate([own.matrix[~np.tri(own.size, dtype=bool)] for own in factors])
        (modes, first, second), found = (
            rho_cells(self.product.family.dims, which),
            np.empty(len(which)),
        )
        for mode in np.unique(modes):
            found[modes == mode] = factors[mode].entries(
                first[modes == mode], second[modes == mode]
            )
        return found

    @cached_property
    def spectra(self) -> list[Spectrum]:
        return [Definite(own).spectrum() for own in self.matrices]

    @cached_property
    def theta(self) -> Array:
        if self.given_theta is not None:
            return self.given_theta
        return layout_of(self.product.family.dims).theta([own.log for own in self.spectra])

    @cached_property
    def tangent(self) -> Tangent:
        return Tangent(layout_of(self.product.family.dims), self.theta)

    def scale(self, variances: Array) -> Array:
        """D, from the first-step variances of the real variables."""
        return variances * np.exp(2 * self.split.cells[: len(variances)])

    def matrix(self, sample: Sample) -> Rescaled:
        """The fitted covariance of the sample's real variables."""
        return Rescaled(self.operator, np.sqrt(sample.variances[: sample.real.size]))

    @cached_property
    def reported(self) -> tuple[Array, Array, Array]:
        """The patterns' parameters as users see them, their slopes, and places in the vector."""
        found = [(np.zeros(0), np.zeros(0), np.arange(0))]
        for factor, part in zip(
            self.factors, self.product.family.parts if self.product else (), strict=True
        ):
            if factor.pattern.name != "free":
                places = np.arange(part.start, part.stop)
                found.append((*factor.pattern.reported(factor.params), places))
        values, slopes, places = map(np.concatenate, zip(*found, strict=True))
        return values, slopes, places
