"""A model's likelihood as a function of θ, for statsmodels' methods. `scale` is D on the grid."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._core.algebra.arrays import Array, symmetrized
from .._core.algebra.tangent import Tangent
from .._core.gaussian import derivatives
from .._core.likelihood.likelihood import Evaluation
from .._core.likelihood.new_rows import NewRows
from .._core.limits import require_memory
from .._core.operators.kronecker import Kronecker
from .._core.operators.rescaled import Rescaled
from .families import family_of
from .fit import Fit
from .problem import Problem

_STEP = 1e-5


class PapersLikelihood:
    """The mean is least squares, and by default D holds the known or the sample's variances."""

    def __init__(self, problem: Problem, maximum: Callable[[], Fit], scale: Array | None) -> None:
        self._problem, self._scale = problem, problem.variances if scale is None else scale
        self._rescale, self._nobs = np.sqrt(problem.variances / self._scale), problem.panel.nobs

    def _matrix(self, tangent: Tangent) -> Rescaled:
        return Rescaled(Kronecker.of([own.matrix for own in tangent.spectra]), np.sqrt(self._scale))

    def loglike(self, tangent: Tangent) -> float:
        return self._matrix(tangent).loglike(self._problem.real)

    def loglikeobs(self, tangent: Tangent) -> Array:
        law, resid = self._problem.specification.law, self._problem.resid("loglikeobs")
        return NewRows.of(self._matrix(tangent), law, resid).logpdf()

    def score(self, tangent: Tangent) -> Array:
        score = derivatives.coordinate_score(tangent, self._problem.real.moments, self._rescale)
        return self._nobs * tangent.from_theta_adjoint(score)

    def score_obs(self, tangent: Tangent) -> Array:
        return derivatives.row_scores(
            tangent, self._problem.require_rows("score_obs") * self._rescale
        )

    def hessian(self, tangent: Tangent) -> Array:
        return self._nobs * derivatives.hessian(
            tangent, self._problem.real.moments.root * self._rescale
        )


class HeldLikelihood:
    """All else is held at the maximum. Any θ is allowed, also one that leaves the patterns."""

    def __init__(self, problem: Problem, maximum: Callable[[], Fit], scale: Array | None) -> None:
        fit, panel = maximum(), replace(problem.panel, variances=None)
        free = replace(problem.specified(patterns=()), panel=panel)
        self._objective, at = fit.residuals.objective, fit.residuals.evaluation
        self._likelihood = replace(at.likelihood, family=family_of(free, fit.common_factors))
        self._rest = at.params[fit.solution.product.family.count :]
        self._relative = (fit.scale if scale is None else scale) / problem.variances

    def _at(self, tangent: Tangent) -> Evaluation:
        log_sd = np.log(self._relative * tangent.diagonal) / 2
        return self._likelihood.at(np.concatenate([log_sd, tangent.rho, self._rest]))

    def _in_theta(self, tangent: Tangent, at: Evaluation, gradients: Array) -> Array:
        """A factor's coordinates move its matrix S R S, and its logarithm moves it by Ψ."""
        product, found = at.operator.product, []
        for own, places, spectrum in zip(
            product.factors, product.family.places, tangent.spectra, strict=True
        ):
            sd = np.sqrt(spectrum.matrix.diagonal())
            found.append(
                spectrum.exp_derivative(own.by_matrix(gradients[..., places]) / np.outer(sd, sd))
            )
        return tangent.layout.logs_adjoint(found)

    def loglike(self, tangent: Tangent) -> float:
        return self._objective.loglike(self._at(tangent))

    def loglikeobs(self, tangent: Tangent) -> Array:
        self._objective.problem.require_rows("loglikeobs")
        return self._objective.by_row(self._at(tangent))

    def score(self, tangent: Tangent) -> Array:
        at = self._at(tangent)
        return self._in_theta(tangent, at, at.gradient * self._objective.problem.panel.nobs)

    def score_obs(self, tangent: Tangent) -> Array:
        self._objective.problem.require_rows("score_obs")
        return self._in_theta(tangent, at := self._at(tangent), at.scores())

    def hessian(self, tangent: Tangent) -> Array:
        """By differences of the score, as θ need be no maximum."""
        layout, theta = tangent.layout, tangent.theta
        require_memory(3 * len(theta) ** 2, "These derivatives", "Use bse or wald_test()")
        ends = [
            [self.score(Tangent(layout, theta + h)) for h in (s, -s)]
            for s in _STEP * np.eye(len(theta))
        ]
        return symmetrized(np.array([after - before for after, before in ends])) / (2 * _STEP)
