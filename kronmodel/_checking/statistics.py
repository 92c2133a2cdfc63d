"""The robust statistic and the likelihood ratio of any fit, and the wider model's bootstrap."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.algebra.arrays import Array
from .._core.estimation.estimators import Options
from .._core.gaussian.matrix import KroneckerMatrix
from .._core.gaussian.sample import Sample
from .._core.inference.dependence import Dependence
from .._core.joint.new_rows import draw_rows
from .._core.laws import NORMAL, Law
from .._core.misfit.joint_kernel import JointResiduals
from .._core.misfit.kernel import MomentResiduals
from .._core.misfit.robust import RobustStatistic, plain_robust_statistic, robust_statistic
from .._fitting.fit import Fit
from .._fitting.joint_fit import JointFit
from .._fitting.problem import Problem
from .baselines import other_parameters, unrestricted


def restriction_count(fit: Fit) -> int:
    """How many parameters the unrestricted matrix has beyond the model's."""
    size = fit.problem.panel.size
    return size * (size + 1) // 2 - fit.df_model + other_parameters(fit.as_read)


def _search(problem: Problem, rank: int) -> Fit:
    fit = (
        JointFit.with_rank(problem, Options(), rank)
        if problem.wider_options
        else Fit.search(problem, Options())
    )
    if not fit.estimate.convergence.converged:
        raise ValueError("The fit that this test needs did not converge. Use a smaller model.")
    return fit


def robust(fit: Fit, dependence: Dependence, small_sample: bool) -> RobustStatistic:
    """`fit` is a maximum. For t rows the statistic is that of the normal fit."""
    rank = fit.common_factors
    if not fit.law.is_normal:
        fit = _search(fit.as_read.specified(law=NORMAL), rank)
    problem = fit.problem
    if not isinstance(fit, JointFit):
        return plain_robust_statistic(
            problem.sample, problem.layout, fit.estimate, dependence, small_sample
        )

    def residuals_of(sample: Sample) -> MomentResiduals:
        own = replace(problem, variances=sample.variances, unpadded=sample)
        start = fit.estimate.params if sample is problem.real else None
        if not own.wider_options:
            return MomentResiduals(sample, own.layout, Fit.search(own, Options()).estimate)
        return JointResiduals(JointFit.with_rank(own, Options(tol=1e-7), rank, start).evaluation)

    return robust_statistic(
        problem.real, residuals_of, restriction_count(fit), dependence, small_sample
    )


def likelihood_ratio(fit: Fit) -> float:
    return max(2 * (unrestricted(fit.as_read) - fit.llf), 0.0)


@dataclass(frozen=True)
class JointReplication:
    """One statistic on rows from the fitted law, which have the data's own holes."""

    kind: str
    problem: Problem
    rank: int
    scatter: KroneckerMatrix
    law: Law
    dependence: Dependence
    small_sample: bool

    @classmethod
    def of(
        cls, kind: str, fit: Fit, dependence: Dependence, small_sample: bool
    ) -> "JointReplication":
        problem = replace(fit.as_read, formula=None)
        return cls(kind, problem, fit.common_factors, fit.matrix, fit.law, dependence, small_sample)

    def _rows(self, rng: np.random.Generator) -> Array:
        """The statistics do not depend on the mean, so none is added."""
        panel = self.problem.panel
        rows = self.problem.grid.restore(draw_rows(self.scatter, self.law, panel.nobs, rng))
        return np.where(panel.absent, np.nan, rows) if panel.n_missing else rows

    def __call__(self, seed: np.random.SeedSequence) -> float | None:
        """None if the statistic cannot be computed on this sample."""
        try:
            problem = self.problem.with_data(self._rows(np.random.default_rng(seed)))
            if self.kind == "lr":
                return likelihood_ratio(_search(problem, self.rank))
            fit = _search(problem.specified(law=NORMAL), self.rank)
            return robust(fit, self.dependence, self.small_sample).z
        except ValueError:
            return None
