"""The statistics that test a fit, and their bootstrap."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.estimation.estimators import Options
from .._core.estimation.solution import Solution
from .._core.gaussian.sample import Sample
from .._core.inference.dependence import Dependence
from .._core.laws import NORMAL, Law
from .._core.misfit.classical import minimum_chi2
from .._core.misfit.holes import holed_statistic
from .._core.misfit.kernel import MomentResiduals
from .._core.misfit.robust import RobustStatistic, robust_statistic
from .._core.operators.draw import draw_rows, draw_wishart_root
from .._core.operators.rescaled import Rescaled
from .._fitting.derivatives import derivatives_of
from .._fitting.fit import Fit
from .._fitting.problem import Problem
from .baselines import unrestricted
from .nested import twice_the_gain


def restriction_count(fit: Fit) -> int:
    """How many parameters the unrestricted matrix has beyond the model's at its maximum."""
    size = fit.problem.panel.size
    return size * (size + 1) // 2 - fit.identified_count(Options())


def _search(problem: Problem, near: Solution | None = None) -> Fit:
    fit = Fit.search(problem, Options(), near=near)
    if not fit.converged:
        raise ValueError(
            "The fit that this test needs did not converge. Use a smaller model, or more rows or "
            "clusters."
        )
    return fit


def robust(fit: Fit, dependence: Dependence, small_sample: bool) -> RobustStatistic:
    """`fit` is a maximum. For t rows the statistic is that of the normal fit."""
    rank = fit.common_factors
    if not fit.law.is_normal:
        fit = _search(fit.problem.specified(law=NORMAL, common_factors=rank))
    if fit.problem.panel.n_missing:
        at, per_column = fit.residuals.evaluation, fit.problem.mean.count / fit.problem.panel.size
        return holed_statistic(at, per_column, dependence)
    problem, own = fit.shared_mean.problem, fit.residuals.sample

    def residuals_of(sample: Sample) -> MomentResiduals:
        found = fit
        if sample is not own or problem is not fit.problem:
            other = problem.specified(common_factors=rank).with_sample(sample)
            found = _search(other, fit.solution if sample is own else None)
        return derivatives_of(found.problem).moment_residuals(found)

    return robust_statistic(own, residuals_of, restriction_count(fit), dependence, small_sample)


def likelihood_ratio(fit: Fit) -> float:
    return twice_the_gain(unrestricted(fit.problem), fit)


@dataclass(frozen=True)
class Replication:
    """One statistic on rows from the fitted law, with the data's own holes. Larger is stronger.

    No statistic depends on the true mean, so none is added.
    """

    kind: str
    moments: str | None
    problem: Problem
    scatter: Rescaled
    law: Law
    dependence: Dependence
    small_sample: bool

    def _drawn(self, rng: np.random.Generator) -> Problem:
        """The paper's statistics that need no rows draw their moment matrix directly."""
        problem, panel = self.problem, self.problem.panel
        needs_rows = self.kind == "robust" or self.moments == "sample"
        if not needs_rows and problem.allows("the paper's tests"):
            root = problem.grid.restore(draw_wishart_root(self.scatter, problem.dof, rng))
            return problem.with_matrix(root.T @ root / panel.nobs)
        rows = problem.grid.restore(draw_rows(self.scatter, self.law, panel.nobs, rng))
        if panel.cells is None:
            return problem.with_matrix(rows[-problem.dof :].T @ rows[-problem.dof :] / panel.nobs)
        return problem.on_panel(replace(panel, cells=panel.cells.with_errors(rows)))

    def __call__(self, seed: np.random.SeedSequence) -> float | None:
        """None if the statistic cannot be computed on this sample."""
        try:
            problem = self._drawn(np.random.default_rng(seed))
            if self.moments is not None:
                return minimum_chi2(problem.real, problem.layout, self.moments)
            if self.kind == "lr":
                return likelihood_ratio(_search(problem))
            return robust(
                _search(problem.specified(law=NORMAL)), self.dependence, self.small_sample
            ).z
        except ValueError:
            return None
