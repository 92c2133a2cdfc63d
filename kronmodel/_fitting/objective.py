"""A problem as a likelihood, and the way back to the data's units."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._core.algebra.arrays import Array
from .._core.estimation.solution import Solution
from .._core.gaussian.moments import MatrixMoments
from .._core.gaussian.sample import Sample
from .._core.gaussian.seen import Seen
from .._core.likelihood.likelihood import Evaluation, Likelihood
from .._core.likelihood.regressors import SharedRegressors
from .._core.operators.base import Family
from .._core.operators.rescaled import Rescaled
from .problem import Problem


def likelihood_of_moments(family: Family, problem: Problem, root: Array) -> Likelihood:
    """Rows whose mean cross-products are R'R have the mean log-likelihood of any such rows."""
    none = SharedRegressors(Seen(*root.shape), np.zeros((len(root), 0)))
    return Likelihood(family, problem.specification.law, none, root.ravel() * np.sqrt(len(root)))


class Objective:
    def __init__(self, problem: Problem, family: Family) -> None:
        self.problem, self.family = problem, family

    @cached_property
    def moving(self) -> Likelihood:
        """The likelihood of the rows, in which the mean moves too."""
        problem, law = self.problem, self.problem.specification.law
        problem.require_data()
        return Likelihood(
            self.family, law, problem.mean.regressors, problem.mean.values, problem.restricted
        )

    @cached_property
    def likelihood(self) -> Likelihood:
        """Without the mean, where that is known to stay."""
        problem = self.problem
        if not problem.moments_suffice:
            return self.moving
        if problem.real.rows is None:
            return self.shortest
        none = SharedRegressors(Seen(*problem.real.rows.shape), problem.real.rows[:, :0])
        return Likelihood(self.family, problem.specification.law, none, problem.real.rows.ravel())

    @cached_property
    def shortest(self) -> Likelihood:
        """The same function, from as few rows as can be."""
        problem = self.problem
        if problem.moments_suffice and (
            problem.real.rows is None or problem.panel.nobs > problem.panel.size
        ):
            return likelihood_of_moments(self.family, problem, problem.real.real.root)
        return self.likelihood

    def coefficients(self, at: Evaluation) -> Array | None:
        """None where they are least squares."""
        own, mean = at.params[at.likelihood.slices[2]], self.problem.mean
        if not len(own):
            return None
        return mean.coefficients + mean.changes(own[None]).reshape(mean.coefficients.shape)

    def at(self, solution: Solution, likelihood: Likelihood | None = None) -> Evaluation:
        likelihood, mean = likelihood or self.likelihood, self.problem.mean
        own = np.zeros(likelihood.regressors.count)
        if len(own) and solution.mean is not None:
            own = mean.params(solution.mean - mean.coefficients)
        law = np.full(likelihood.law.count, 1 / solution.law.shape)
        return likelihood.at(
            np.concatenate([solution.operator.params, law, own]), solution.operator
        )

    def by_row(self, at: Evaluation) -> Array:
        """Each row's log-likelihood, in the data's units."""
        units = at.seen.row_sums(at.seen.of_columns(np.log(self.problem.variances))) / 2
        return at.by_row - units + self.problem.mean.jacobians

    def loglike(self, at: Evaluation) -> float:
        problem, shares = self.problem, at.seen.column_counts / at.seen.nobs
        total = problem.panel.nobs * (at.value - shares @ np.log(problem.variances) / 2)
        total += np.sum(problem.mean.jacobians)
        return float(
            total + (np.linalg.slogdet(problem.mean.mixing)[1] if problem.restricted else 0)
        )


class Residuals:
    """What the data leave at a solution, in the first step's units."""

    def __init__(self, problem: Problem, solution: Solution) -> None:
        self._problem, self._solution = problem, solution
        self.objective = Objective(problem, solution.operator.family)

    @cached_property
    def evaluation(self) -> Evaluation:
        return self.objective.at(self._solution)

    @cached_property
    def matrix(self) -> Rescaled:
        return Rescaled(self._solution.operator, np.sqrt(self._problem.variances))

    @property
    def llf(self) -> float:
        if self._problem.moments_suffice:
            return self.matrix.loglike(self._problem.real)
        return self.objective.loglike(self.evaluation)

    @cached_property
    def distances(self) -> Array:
        """Each row's squared whitened length."""
        if not self._problem.moments_suffice:
            return self.evaluation.distances
        return (self.matrix.whiten(self.rows("This") * self.matrix.unit) ** 2).sum(axis=1)

    @property
    def weights(self) -> Array:
        return self._solution.law.weights(self.distances, self._problem.mean.cells.seen.sizes)

    def rows(self, what: str) -> Array:
        """With conditional means in the holes."""
        return (
            self._problem.require_rows(what) if self._problem.moments_suffice else self._completed
        )

    @cached_property
    def _completed(self) -> Array:
        return self.evaluation.stacked.completed(self.evaluation.solved)

    def _sample(self, rows: Array) -> Sample:
        """With holes, the moments are those expected given the seen cells."""
        if not self._problem.panel.n_missing:
            return self._problem.mean.sample_of(rows)
        total = self.evaluation.stacked.missing_covariance() + rows.T @ rows
        return self._problem.mean.sample_of(rows, MatrixMoments(total / len(rows)))

    @cached_property
    def sample(self) -> Sample:
        return (
            self._problem.real if self._problem.moments_suffice else self._sample(self._completed)
        )

    @cached_property
    def matched(self) -> Sample:
        """The sample whose moments the matrix is fitted to: each row has its weight."""
        sample = self.sample
        if not self._solution.law.is_normal:
            sample = self._sample(self._completed * np.sqrt(self.weights)[:, None])
        return replace(sample, rows=None) if self._problem.panel.n_missing else sample
