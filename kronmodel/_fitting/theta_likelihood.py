"""The wider model's likelihood as a function of θ, with all else at its maximum."""

from dataclasses import replace

import numpy as np

from .._core.algebra.arrays import Array, symmetrized
from .._core.algebra.tangent import Tangent
from .._core.joint.likelihood import Evaluation
from .._core.joint.structure import Structure
from .._core.limits import require_memory
from .._core.patterns import PATTERNS
from .joint_fit import JointFit

_STEP = 1e-5


class ThetaLikelihood:
    """`scale` is D on the grid. Any θ is allowed, also one that leaves the patterns."""

    def __init__(self, fit: JointFit, scale: Array | None) -> None:
        self._fit, self._layout = fit, fit.problem.layout
        own = fit.estimate.structure
        free = Structure([PATTERNS["free"](size) for size in own.dims], True, own.rank)
        self._likelihood = replace(fit.objective.likelihood, structure=free)
        self._rest = fit.evaluation.params[own.loadings.start :]
        self._relative = (fit.scale if scale is None else scale) / fit.problem.variances

    def _at(self, theta: Array) -> tuple[Tangent, Evaluation]:
        tangent = Tangent(self._layout, theta)
        log_sd = np.log(self._relative * tangent.diagonal) / 2
        return tangent, self._likelihood.at(np.concatenate([log_sd, tangent.rho, self._rest]))

    def loglike(self, theta: Array) -> float:
        return self._fit.objective.loglike(self._at(theta)[1])

    def loglikeobs(self, theta: Array) -> Array:
        return self._fit.objective.by_row(self._at(theta)[1])

    def score(self, theta: Array) -> Array:
        tangent, at = self._at(theta)
        gradients = at.point.matrix_gradients(*at.moments(), self._likelihood.nobs)[1]
        return self._layout.logs_adjoint(
            [
                s.exp_derivative(symmetrized(own) / np.sqrt(np.outer(*[s.matrix.diagonal()] * 2)))
                for s, own in zip(tangent.spectra, gradients, strict=True)
            ]
        )

    def _differences(self, name: str, theta: Array, length: int) -> Array:
        require_memory(3 * length * len(theta), "These derivatives", "Use bse or wald_test()")
        function, steps = getattr(self, name), _STEP * np.eye(len(theta))
        return np.array([function(theta + h) - function(theta - h) for h in steps]).T / (2 * _STEP)

    def score_obs(self, theta: Array) -> Array:
        return self._differences("loglikeobs", theta, self._likelihood.nobs)

    def hessian(self, theta: Array) -> Array:
        return symmetrized(self._differences("score", theta, len(theta)))
