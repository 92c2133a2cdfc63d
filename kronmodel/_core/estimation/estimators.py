"""The four estimators of θ."""

from dataclasses import dataclass
from math import gcd, prod

import numpy as np

from ..algebra.arrays import Array, Dims
from ..algebra.layout import Layout
from ..algebra.spectrum import fill_diagonal
from ..algebra.tangent import Tangent
from ..gaussian.derivatives import coordinate_score
from ..gaussian.sample import Sample
from ..limits import require_memory
from .projection import FullProjection, require_full_weighting
from .solution import Solution
from .sweep import default_start, maximize, no_maximum
from .weights import gaussian_weight, projection_for

METHODS = ("ml", "qmle", "onestep", "md")
#: How many matrices of a factor's size the search holds at once.
_FACTOR_COPIES = 40
#: The log condition number of a start that leaves three of the sixteen digits.
_WORST_START = 30
#: A scoring step in a logarithm past which the likelihood overflows.
_LONGEST_STEP = 100


@dataclass(frozen=True)
class Options:
    method: str = "ml"
    weights: str | Array = "identity"
    moments: str | None = None
    unit_diagonal: bool = False
    information: str = "fitted"
    maxiter: int = 1000
    tol: float = 1e-9

    @property
    def iterative(self) -> bool:
        return self.method in ("ml", "qmle")

    @property
    def weighting(self) -> str:
        return self.weights if isinstance(self.weights, str) else "given"

    def frees_variances(self, sample: Sample) -> bool:
        return self.method == "ml" and sample.estimated

    def fills_diagonal(self, sample: Sample) -> bool:
        """Whether minimum distance estimates the off-diagonal entries alone."""
        return self.unit_diagonal or (self.weighting == "optimal" and sample.estimated)


def require_enough_rows(nobs: int, rank: int, dims: Dims) -> None:
    """`rank` is that of the rows' residuals."""
    sizes = [size for size in dims if size > 1]
    needed = prod(dims) if len(sizes) == 1 else max(max(sizes) ** 2 // prod(dims) + 1, 2)
    if len(sizes) == 2:
        # For two factors the threshold is known exactly (Derksen and Makam).
        p, q = sizes
        while p * p + q * q - needed * p * q >= (2 if gcd(p, q) == 1 else 0):
            needed += 1
    if rank < needed:
        rows = needed + nobs - rank
        raise no_maximum(dims, f"{nobs} rows are too few, it needs at least {rows}")


def _likelihood(sample: Sample, layout: Layout, options: Options, start: Array | None) -> Solution:
    require_enough_rows(sample.nobs, sample.dof + sample.identity_padding, layout.dims)
    require_memory(
        _FACTOR_COPIES * (1 + options.unit_diagonal) * sum(size**2 for size in layout.dims),
        f"Fitting a factor of size {max(layout.dims)}",
        "Use smaller factors",
    )

    def search(factors: list[Array], unit_diagonal: bool) -> Solution:
        best, convergence = maximize(
            sample.moments,
            layout,
            factors,
            free_variances=options.frees_variances(sample),
            unit_diagonal=unit_diagonal,
            maxiter=options.maxiter,
            tol=options.tol,
        )
        for factor in best.factors:
            if np.ptp(np.log(factor.matrix.diagonal())) > _WORST_START:
                factor.spectrum()  # It refuses a factor that has no accurate logarithm.
        return Solution.of_factors([own.matrix for own in best.factors], best.eta, convergence)

    if start is not None:
        spectra = Tangent(layout, start).spectra
        if sum(np.ptp(spectrum.log_values) for spectrum in spectra) > _WORST_START:
            raise ValueError("start_params give a nearly singular matrix. Start closer to zero.")
        return search([spectrum.matrix for spectrum in spectra], options.unit_diagonal)
    estimate = search(default_start(sample.moments, layout.dims), False)
    if not options.unit_diagonal:
        return estimate
    return search(estimate.correlations, True)


def _minimum_distance(sample: Sample, layout: Layout, options: Options) -> Array:
    if sample.dof + sample.identity_padding < layout.size:
        raise ValueError(
            f"The sample matrix of {layout.size} columns is singular with only {sample.nobs} rows, "
            f"so method={options.method!r} cannot take its logarithm. Use method='ml'."
        )
    if options.information == "sample":
        require_full_weighting(layout)
    sample.moments.require_logarithm()
    projection = projection_for(sample, layout, options.weights, options.moments)
    theta = projection(sample.moments.spectrum.log)
    if options.fills_diagonal(sample):
        return layout.theta([fill_diagonal(factor) for factor in layout.logs(theta)])
    return theta


def sample_information(sample: Sample, layout: Layout) -> Array:
    """The paper's plug-in Υ̂, which is E'WE for the Gaussian optimal weight."""
    return FullProjection(layout, gaussian_weight(sample.moments.spectrum, False)).normal_matrix


def _one_step(sample: Sample, layout: Layout, options: Options) -> Array:
    tangent = Tangent(layout, _minimum_distance(sample, layout, options))
    score = coordinate_score(tangent, sample.moments)
    if options.information == "fitted":
        step = tangent.to_theta(tangent.inverse_information(score))
    else:
        step = np.linalg.solve(
            sample_information(sample, layout), tangent.from_theta_adjoint(score)
        )
    if np.abs(step).max() > _LONGEST_STEP:
        raise ValueError(
            "The scoring step overflows: minimum distance is too far from the likelihood's "
            "maximum. Use method='ml' or 'qmle'."
        )
    return tangent.theta + step


def estimate(
    sample: Sample, layout: Layout, options: Options, start: Array | None = None
) -> Solution:
    if options.iterative:
        return _likelihood(sample, layout, options, start)
    closed_form = _minimum_distance if options.method == "md" else _one_step
    return Solution.at(Tangent(layout, closed_form(sample, layout, options)), np.zeros(layout.size))
