"""The two ways to a solution, and the choice between them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._core.algebra.arrays import Array
from .._core.algebra.definite import NotDefinite
from .._core.algebra.tangent import Tangent
from .._core.estimation.estimators import Options, estimate
from .._core.estimation.search import find_maximum
from .._core.estimation.solution import Convergence, Solution, Split
from .._core.estimation.sweep import no_maximum
from .._core.estimation.sweep_start import swept
from .._core.likelihood.identification import flat_directions, mirror_images
from .._core.likelihood.sum_identification import identify
from .._core.limits import require_memory
from .._core.operators.kronecker import Kronecker
from .families import family_of, most_common_factors, require_identified
from .objective import Objective, Residuals
from .problem import Problem

#: The search for the number of common factors ends after this many in a row that raise the BIC.
_PATIENCE = 2


class Solver(ABC):
    """The half-panel jackknife extrapolates a solution's `vector`."""

    @abstractmethod
    def name(self, options: Options) -> str: ...

    @abstractmethod
    def solve(
        self, problem: Problem, options: Options, theta: Array | None, near: Solution | None
    ) -> Solution:
        """`theta` is the user's start. A solution `near` the answer may save time."""

    @abstractmethod
    def vector(self, solution: Solution) -> Array: ...

    @abstractmethod
    def of_rows(
        self, problem: Problem, options: Options, whole: Solution, kept: Array
    ) -> tuple[Array, Convergence, int]:
        """The `vector` of a fit to the rows marked `kept`, its end, and how many rows count."""

    @abstractmethod
    def at_vector(self, problem: Problem, whole: Solution, vector: Array) -> Solution: ...


class PapersEstimators(Solver):
    """The sweep and the closed forms, which work on the moments."""

    def name(self, options: Options) -> str:
        return "accelerated flip-flop" if options.iterative else "closed form"

    def solve(
        self, problem: Problem, options: Options, theta: Array | None, near: Solution | None
    ) -> Solution:
        return estimate(problem.sample, problem.layout, options, theta)

    def vector(self, solution: Solution) -> Array:
        """The correlations, and the logs of the factors' diagonals as θ has them."""
        levels = [np.log(own.matrix.diagonal()) / 2 for own in solution.tangent.spectra]
        return np.concatenate([*levels, solution.tangent.rho])

    def of_rows(
        self, problem: Problem, options: Options, whole: Solution, kept: Array
    ) -> tuple[Array, Convergence, int]:
        half = problem.sample.part(kept)[0] if not kept.all() else problem.sample
        found = whole if kept.all() else estimate(half, problem.layout, options)
        return self.vector(found), found.convergence, half.dof + min(half.n_regressors, 1)

    def at_vector(self, problem: Problem, whole: Solution, vector: Array) -> Solution:
        levels, rho = np.split(vector, [sum(problem.grid.dims)])
        own = Kronecker(whole.product.family, np.append(whole.split.cells, rho))
        scales = (np.exp(levels[part]) for part in problem.layout.level_slices)
        matrices = [f.matrix * np.outer(sd, sd) for f, sd in zip(own.factors, scales, strict=True)]
        own.check()
        return Solution.of_factors(matrices, whole.split.cells, whole.convergence)


class GeneralSearch(Solver):
    """It maximises any likelihood."""

    def name(self, options: Options) -> str:
        return "accelerated scoring"

    def _with_rank(
        self,
        problem: Problem,
        options: Options,
        rank: int,
        correlations: Sequence[Array] = (),
        near: Solution | None = None,
    ) -> Solution:
        require_identified(problem, rank)
        family, dims = family_of(problem, rank), problem.grid.dims
        require_memory(
            100 * family.count,
            f"Fitting {family.count} parameters",
            "Use smaller factors, or patterns",
        )
        objective, ended = Objective(problem, family), Convergence(False)
        likelihood = objective.shortest
        try:
            starts = [] if near is None else [objective.at(near, likelihood).params]
            if not (starts or correlations):
                starts, ended = swept(likelihood, options.maxiter - 1, options.tol)
            starts, steps = starts or list(family.starts(likelihood.rough, correlations)), 0
            if ended.converged:
                at = likelihood.at(starts[0])
            else:
                steps, spreads = ended.iterations, problem.mean.spreads
                at, ended = find_maximum(
                    likelihood, starts, options.maxiter - steps, options.tol, spreads
                )
        except (NotDefinite, np.linalg.LinAlgError):
            raise no_maximum(
                dims, "a factor becomes singular, from too few rows or from collinear levels"
            ) from None
        low, high = likelihood.bounds
        fixed = (at.params <= low) | (at.params >= high)
        flat, identified = [], None
        if at.operator.product is None:
            rows, identified = identify(at, fixed)
            flat = list(rows)
        elif not ended.collapsed:
            flat = list(flat_directions(at, fixed))
        for direction in flat:
            fixed[: len(direction)] &= np.abs(direction) < 1e-6
        maxima = tuple(problem.panel.nobs * gap for gap in ended.maxima)
        return Solution(
            at.operator,
            Split.of_search(at.operator),
            replace(ended, iterations=ended.iterations + steps, maxima=maxima),
            at.law,
            objective.coefficients(at),
            tuple(np.flatnonzero(fixed).tolist()),
            flat,
            mirror_images(at),
            identified=identified,
        )

    def _by_bic(self, problem: Problem, options: Options) -> Solution:
        """A fit that did not converge still counts: the model reaches its likelihood."""

        def bic(own: Solution) -> float:
            count = own.identified.count if own.identified else own.operator.family.n_free
            return np.log(problem.panel.nobs) * count - 2 * Residuals(problem, own).llf

        best, rough = (
            self._with_rank(problem, options, 0),
            replace(options, tol=max(options.tol, 1e-4)),
        )
        for rank in range(1, most_common_factors(problem) + 1):
            if rank > len(best.operator.loadings) + _PATIENCE:
                break
            best = min(best, self._with_rank(problem, rough, rank), key=bic)
        if not (rank := len(best.operator.loadings)):
            return best
        found = self._with_rank(problem, options, rank, near=best)
        return replace(
            found, convergence=replace(found.convergence, maxima=best.convergence.maxima)
        )

    def solve(
        self, problem: Problem, options: Options, theta: Array | None, near: Solution | None
    ) -> Solution:
        if options.method != "ml":
            problem.refuse("the paper's estimators", method=options.method)
        if isinstance(rank := problem.specification.common_factors, int):
            correlations = () if theta is None else Tangent(problem.layout, theta).correlations
            return self._with_rank(problem, options, rank, correlations, near)
        if theta is not None:
            raise ValueError("start_params needs a number of common_factors, and not 'bic'.")
        return self._by_bic(problem, options)

    def vector(self, solution: Solution) -> Array:
        return solution.operator.params

    def of_rows(
        self, problem: Problem, options: Options, whole: Solution, kept: Array
    ) -> tuple[Array, Convergence, int]:
        if kept.all():
            return self.vector(whole), whole.convergence, len(kept)
        objective = Objective(problem, family := whole.operator.family)
        start, half = (
            objective.at(whole, objective.moving).params,
            objective.moving.take(np.flatnonzero(kept)),
        )
        at, ended = find_maximum(half, [start], options.maxiter, options.tol, problem.mean.spreads)
        return family.canonical(at.operator.params, self.vector(whole)), ended, int(kept.sum())

    def at_vector(self, problem: Problem, whole: Solution, vector: Array) -> Solution:
        family = whole.operator.family
        operator = family.at(
            np.clip(vector, *family.bounds(Objective(problem, family).moving.rough))
        )
        operator.check()
        return replace(whole, operator=operator, split=Split.of_search(operator))


def solver_of(problem: Problem) -> Solver:
    return PapersEstimators() if problem.allows("the paper's estimators") else GeneralSearch()
