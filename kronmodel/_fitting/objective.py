"""A problem as the wider model's likelihood, and the way back to the data's units."""

from dataclasses import dataclass

import numpy as np

from .._core.algebra.arrays import Array, triangle_of
from .._core.algebra.tangent import Tangent
from .._core.estimation.estimators import require_enough_rows
from .._core.estimation.maximize import no_maximum
from .._core.joint.holes import Holes
from .._core.joint.likelihood import Evaluation, Likelihood
from .._core.joint.maximum import Maximum
from .._core.joint.means import CellMean, SharedMean
from .._core.joint.solution import Solution
from .._core.joint.starts import start_near, working_rows
from .._core.joint.structure import Structure
from .._core.patterns import PATTERNS
from .._messages import shown
from .problem import Problem


def structure_of(problem: Problem, rank: int) -> Structure:
    patterns = problem.specification.patterns or [PATTERNS["free"](d) for d in problem.grid.dims]
    return Structure(patterns, problem.estimated, rank)


def most_common_factors(problem: Problem) -> int:
    """As many as leave no more parameters than the unrestricted matrix has, and enough rows."""
    size, own = problem.panel.size, structure_of(problem, 0).count
    ranks = np.arange(min(size, problem.real.dof - 1))
    fits = own + ranks * size - ranks * (ranks - 1) // 2 <= size * (size + 1) // 2
    return max(int(fits.sum()) - 1, 0)


def _require_identified(problem: Problem, structure: Structure, absent: Array | None) -> None:
    sample, grid = problem.real, problem.grid
    if structure.rank > (most := most_common_factors(problem)):
        raise ValueError(
            f"common_factors={structure.rank} cannot be identified: with {structure.size} columns, "
            f"{sample.nobs} rows and these factors, at most {most} can. Use fewer, or 'bic'."
        )
    if not problem.specification.patterns:
        require_enough_rows(sample, grid.dims)
    for mode, pattern in enumerate(structure.patterns):
        if pattern.name != "free":
            continue
        if pattern.size**2 > (sample.dof - structure.rank) * structure.size:
            reason = f"{sample.nobs} rows are too few for the free factor {shown(grid.names[mode])}"
            raise no_maximum(grid.dims, reason)
        if absent is not None:
            seen = (structure.level_sums(~absent)[mode] > 0) * 1.0
            for pair in np.argwhere(seen.T @ seen == 0)[:1]:
                a, b = grid.levels[mode][pair]
                raise ValueError(
                    f"Levels {shown(a)} and {shown(b)} of factor {shown(grid.names[mode])} are "
                    "never seen in the same row, so nothing tells their correlation. Drop one, or "
                    "give that factor a pattern."
                )


@dataclass(frozen=True)
class Objective:
    """The mean's coefficients are the first step's, plus `mixing` times the likelihood's."""

    problem: Problem
    likelihood: Likelihood
    mixing: Array

    @classmethod
    def of(cls, problem: Problem, rank: int, moving_mean: bool = False) -> "Objective":
        """Least squares is the best mean of complete normal rows, unless it is `moving_mean`."""
        sample, panel, structure = problem.real, problem.panel, structure_of(problem, rank)
        absent = problem.grid.place(panel.absent) if panel.n_missing else None
        _require_identified(problem, structure, absent)
        law, nobs = problem.specification.law, sample.nobs
        mean: SharedMean | CellMean = SharedMean(np.zeros((nobs, 0)), panel.size)
        mixing = np.zeros((0, 0))
        if panel.cell_exog is not None:
            cells = problem.grid.place(panel.cell_exog) / np.sqrt(problem.variances)
            mixing = np.linalg.inv(triangle_of(cells.reshape(len(cells), -1).T) / np.sqrt(nobs))
            mean = CellMean(np.tensordot(mixing.T, cells, 1))
        elif sample.design is not None and (moving_mean or panel.n_missing or not law.is_normal):
            mean = SharedMean(sample.design.basis * np.sqrt(nobs), panel.size)
            mixing = sample.design.coefficients_of_rows() @ mean.basis
        holes = None if absent is None else Holes(absent)
        restricted = problem.restricted
        likelihood = Likelihood(
            structure, law, mean, nobs, sample.rows, sample.real, holes, restricted
        )
        return cls(problem, likelihood, mixing)

    def in_units(self, params: Array) -> Array:
        """Changes of the coefficients, from rows of the likelihood's parameters of the mean."""
        problem = self.problem
        if problem.panel.cell_exog is not None:
            return params @ self.mixing.T
        changes = self.mixing @ params.reshape(*params.shape[:-1], -1, problem.panel.size)
        return problem.grid.restore(changes * np.sqrt(problem.variances))

    def mean_gradients(self, rows: Array) -> Array:
        """Gradients in the likelihood's vector, of linear functions of the coefficients."""
        problem = self.problem
        if problem.panel.cell_exog is not None:
            own = rows @ self.mixing
        else:
            placed = problem.grid.place(rows.reshape(len(rows), -1, problem.panel.size))
            own = (self.mixing.T @ placed * np.sqrt(problem.variances)).reshape(rows.shape)
        return np.pad(own, ((0, 0), (self.likelihood.slices[2].start, 0)))

    def solution(self, found: Maximum) -> Solution:
        own, law, rest = self.likelihood.slices
        params, mean = found.at.params, self.problem.mean_params
        if self.likelihood.mean.count:
            mean = mean + self.in_units(params[rest])
        structure, fixed = self.likelihood.structure, found.fixed[: law.stop]
        return Solution(structure, params[own], found.at.law, mean, fixed, found.convergence)

    def at(self, solution: Solution) -> Evaluation:
        problem, own = self.problem, np.zeros(0)
        if self.likelihood.mean.count:
            assert solution.mean is not None
            change = solution.mean - problem.mean_params
            if problem.panel.cell_exog is None:
                change = problem.grid.place(change) / np.sqrt(problem.variances)
            own = np.linalg.solve(self.mixing, change).ravel()
        law = np.full(self.likelihood.law.count, 1 / solution.nu)
        return self.likelihood.at(np.concatenate([solution.params, law, own]))

    def by_row(self, at: Evaluation) -> Array:
        """Each row's log-likelihood, in the data's units."""
        holes, logs = self.likelihood.holes, np.log(self.problem.variances) / 2
        return at.by_row - (logs.sum() if holes is None else ~holes.absent @ logs)

    def loglike(self, at: Evaluation) -> float:
        holes, nobs = self.likelihood.holes, self.likelihood.nobs
        counts = nobs if holes is None else nobs - holes.absent.sum(axis=0)
        total = nobs * at.value - (counts * np.log(self.problem.variances)).sum() / 2
        return float(total + self.likelihood.restricted * np.linalg.slogdet(self.mixing)[1])

    def start_at(self, theta: Array) -> Array:
        correlations = Tangent(self.problem.layout, theta).correlations
        return start_near(self.likelihood.structure, working_rows(self.likelihood), correlations)
