"""The log-likelihood and its derivatives, in one vector of all the parameters."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..algebra.arrays import Array, RowMap
from ..algebra.definite import Definite, NotDefinite
from ..algebra.hessian import Hessian
from ..algebra.layout import consecutive
from ..gaussian.seen import Seen
from ..laws import Law
from ..operators.base import Family, Operator, Structured
from ..operators.rough import Rough
from .regressors import Regressors
from .stacked import Arrangement, Solved, Stacked

#: The rows' own information scales the steps where they show less than this share of the pairs of
#: cells, and it takes at most this many operations or the panel is thin.
_GAPPY, _CHEAP = 0.5, 3e8
#: This much of the barrier keeps what the data leave open away from singular matrices.
_BARRIER = 1e-2
#: Starts may scan the likelihood of rows that have at most this many cells.
_SCANNED = 40


def _profile(arrangement: Arrangement, values: Array, matrix: Operator) -> tuple[float, float]:
    """The normal log-likelihood at the best multiple of the matrix, and the log of its root."""
    try:
        stacked = Stacked(matrix, arrangement)
    except NotDefinite:
        return -np.inf, 0.0
    log_sd = np.log(values @ stacked.solve(values[None]).flat[0] / len(values)) / 2
    return -stacked.logdets.sum() / 2 - len(values) * log_sd, log_sd


@dataclass(frozen=True)
class Likelihood:
    """The vector holds the parameters of the `family`, the `law` and the `regressors`.

    Derivatives are in the family's coordinates, followed by the other parameters. `values` are the
    first step's standardised residuals. With `restricted`, the mean is integrated out as in REML.
    """

    family: Family
    law: Law
    regressors: Regressors
    values: Array
    restricted: bool = False

    @property
    def seen(self) -> Seen:
        return self.regressors.seen

    @cached_property
    def slices(self) -> list[slice]:
        """Of the three in the vector."""
        return consecutive([self.family.count, self.law.count, self.regressors.count])

    @cached_property
    def places(self) -> list[slice]:
        """Of the three in the coordinates."""
        return consecutive([self.family.width, self.law.count, self.regressors.count])

    @property
    def count(self) -> int:
        return self.slices[-1].stop

    @property
    def width(self) -> int:
        return self.places[-1].stop

    @cached_property
    def arrangement(self) -> Arrangement:
        return Arrangement(
            self.seen, self.family.is_structured, 1 + self.restricted * self.regressors.count
        )

    @cached_property
    def rough(self) -> Rough:
        rough = Rough.under(self.law, self.seen, self.values)
        if self.seen.sizes.max() <= _SCANNED:
            rough.profile = partial(_profile, self.arrangement, rough.values)
        return rough

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        low, high = np.outer([-np.inf, np.inf], np.ones(self.count))
        low[self.slices[0]], high[self.slices[0]] = self.family.bounds(self.rough)
        low[self.slices[1]], high[self.slices[1]] = 1 / self.law.most_nu, 1 / self.law.least_nu
        return low, high

    def take(self, rows: Array) -> "Likelihood":
        seen, flat = self.seen.take(rows)
        return replace(
            self, regressors=self.regressors.take(seen, rows, flat), values=self.values[flat]
        )

    def at(self, params: Array, operator: Operator | None = None) -> "Evaluation":
        """`params` may be the family's alone: ν and the mean then have their starts."""
        if len(params) < self.count:
            law = np.full(self.law.count, 1 / self.law.shape)
            params = np.concatenate([params, law, np.zeros(self.regressors.count)])
        return Evaluation(self, params, operator or self.family.at(params[self.slices[0]]))


class Evaluation:
    """With u = V⁻¹e, row t has the squared distance d_t = e_t'u_t, and the law's weight w_t there.

    The gradient is that of a normal likelihood of the vector √w e. REML adds the vectors
    X A^(-1/2), for A = X'V⁻¹X.
    """

    def __init__(self, likelihood: Likelihood, params: Array, operator: Operator) -> None:
        self.likelihood, self.params, self.operator = likelihood, params, operator
        self.law, self.seen = likelihood.law.at(params[likelihood.slices[1]]), likelihood.seen
        self.stacked = Stacked(operator, likelihood.arrangement)

    @cached_property
    def resid(self) -> Array:
        """e, flat."""
        likelihood = self.likelihood
        if not likelihood.regressors.count:
            return likelihood.values
        return likelihood.values - likelihood.regressors.at(self.params[likelihood.slices[2]])

    @cached_property
    def solved(self) -> Solved:
        return self.stacked.solve(self.resid[None])

    @cached_property
    def distances(self) -> Array:
        return self.seen.row_sums(self.resid * self.solved.flat[0])

    @cached_property
    def weights(self) -> Array:
        return self.law.weights(self.distances, self.seen.sizes)

    @cached_property
    def design(self) -> tuple[Solved, Definite]:
        """V⁻¹X and A, for regressors that vary by cell."""
        basis = self.likelihood.regressors.basis
        solved = self.stacked.solve(basis)
        return solved, Definite(solved.flat @ basis.T)

    @cached_property
    def by_row(self) -> Array:
        """Each row's log-likelihood. REML's determinant is shared equally."""
        values = self.law.log_density(self.distances, self.seen.sizes) - self.stacked.logdets / 2
        if self.likelihood.restricted:
            count = self.likelihood.regressors.count
            values += (count * np.log(2 * np.pi) - self.design[1].logdet) / (2 * len(values))
        return values

    @cached_property
    def value(self) -> float:
        """The mean log-likelihood of a row."""
        return float(self.by_row.mean())

    @property
    def inflation(self) -> float:
        """About how many times rounding errors are magnified."""
        return max([self.operator.inflation] + [part.inflation for part in self.stacked.blocks])

    def _weighted(self, power: float) -> Solved:
        return self.solved if self.law.is_normal else self.solved.scaled(self.weights**power)

    @cached_property
    def white_design(self) -> Solved:
        return self.design[0].mixed(self.design[1].whitener)

    @cached_property
    def design_slopes(self) -> Array:
        """Minus A^(-1/2) A_a A^(-1/2), p x p x the family's coordinates."""
        return self.stacked.cross(self.white_design, self.white_design)

    @property
    def _vectors(self) -> Solved:
        own = self._weighted(0.5)
        return own.joined(self.white_design) if self.likelihood.restricted else own

    @property
    def mean_gradient(self) -> Array:
        """Of the sum over the rows, in β."""
        solved = self.solved.flat[0]
        weighted = solved if self.law.is_normal else solved * self.seen.of_rows(self.weights)
        return self.likelihood.regressors.pull(weighted)

    @cached_property
    def gradient(self) -> Array:
        """Of `value`."""
        parts = [self.stacked.gradient(self._vectors)]
        if self.likelihood.law.count:
            parts.append(self.law.slopes(self.distances, self.seen.sizes).sum(keepdims=True))
        if self.likelihood.regressors.count:
            parts.append(self.mean_gradient)
        return np.concatenate(parts) / self.seen.nobs

    @cached_property
    def _falls(self) -> Array:
        """How fast each row's distance falls in each coordinate."""
        likelihood = self.likelihood
        parts = [self.stacked.forms(self.solved, likelihood.family.width)]
        parts.append(np.zeros((self.seen.nobs, likelihood.law.count)))
        return np.hstack([*parts, likelihood.regressors.pull_rows(2 * self.solved.flat[0])])

    def scores(self) -> Array:
        """Each row's gradient, without the share of REML's determinant that all have alike."""
        of_family, of_law, _ = self.likelihood.places
        scores = self._falls * (self.weights[:, None] / 2)
        scores[:, of_family] -= self.stacked.traces(of_family.stop) / 2
        if self.likelihood.law.count:
            scores[:, of_law] = self.law.slopes(self.distances, self.seen.sizes)[:, None]
        return scores

    def curvature(self, apart: tuple[Any, Any] = ((), ())) -> Hessian:
        """Minus the Hessian of the sum over the rows: that of normal rows at fixed weights, less
        REML's tr(A⁻¹A_a A⁻¹A_b) / 2, and less a term of rank one for each row whose weight moves.

        `apart` is the operator's `diagonal_block`, if that is to be taken as known.
        """
        likelihood, stacked, regressors = self.likelihood, self.stacked, self.likelihood.regressors
        out = Hessian(likelihood.width, apart[0], np.multiply(apart[1], self.seen.nobs))
        own, of_law, of_mean = (np.arange(likelihood.width)[part] for part in likelihood.places)
        stacked.curvature(self._vectors, out)
        if likelihood.restricted:
            out.lower(self.design_slopes.reshape(-1, len(own)) * 0.5**0.5)
        if regressors.count:
            out.add(of_mean, of_mean, regressors.information(stacked, self.weights))
            out.add(of_mean, own, regressors.cross(stacked, self._weighted(1)), mirrored=True)
        if not self.law.is_normal:
            # A row's weight falls with its distance, whatever the law of its scale.
            by_distance, by_shape, of_shape = self.law.bends(self.distances, self.seen.sizes)
            out.lower(self._falls * np.sqrt(np.abs(by_distance) / 2)[:, None])
        if len(of_law):
            border = -by_shape[None] @ self._falls / 2
            for part in (own, of_mean):
                out.add(of_law, part, border[:, part], mirrored=True)
            out.add(of_law, of_law, -of_shape.sum(keepdims=True)[None])
        return out

    def in_coordinates(self, gradients: Array) -> Array:
        """From rows of gradients in the vector."""
        own, rest = np.hsplit(gradients, [self.likelihood.family.count])
        return np.hstack([self.operator.in_coordinates(own), rest])

    def gradient_holding(self, fixed: Array) -> Array:
        """The gradient, where steps leave the parameters marked `fixed` as they are."""
        if not fixed.any():
            return self.gradient
        held = self.gradient[self.likelihood.family.extra :] * fixed
        return self.gradient - self.in_coordinates(held[None])[0]

    def moved(self, step: Array, fixed: Array) -> Array:
        """The vector after a step in the coordinates."""
        cut = self.likelihood.family.width
        own = self.operator.moved(step[:cut])
        return np.where(fixed, self.params, np.append(own, self.params[len(own) :] + step[cut:]))

    def _own_scorer(self) -> RowMap:
        """From the information of the cells that were seen."""
        family, sizes = self.likelihood.family, self.seen.sizes
        information = self.stacked.information() / self.seen.nobs
        information += _BARRIER * np.mean(sizes**2) / family.size**2 * self.operator.barrier()
        information += self.operator.damping(lambda: self.gradient)
        kept = np.ix_(*[np.delete(np.arange(family.width), family.redundant)] * 2)
        inverse, own = np.zeros_like(information), information[kept]
        inverse[kept] = np.linalg.inv(own + np.diag(1e-11 * own.diagonal() + 1e-14))
        return lambda rows: rows @ inverse

    def scorer(self) -> RowMap:
        """Roughly the inverse information of one row, as a map from rows of gradients to steps."""
        likelihood, operator, seen = self.likelihood, self.operator, self.seen
        size, is_gappy = float(np.mean(seen.sizes)), np.mean(seen.sizes**2) < _GAPPY * seen.size**2
        is_gappy = is_gappy and self.stacked.is_all_blocks and not len(operator.loadings)
        cost = self.stacked.costs[1] + likelihood.width**3 if is_gappy else np.inf
        exact = bool(cost < _CHEAP * (1 + seen.is_thin * seen.size**3 / 1e6))
        if isinstance(operator, Structured) and not exact:
            of_family = operator.scorer(self.law.scale_share(size), lambda: self.gradient)
        else:
            of_family = self._own_scorer()
        of_law, regressors = self.law.inverse_information(size), likelihood.regressors
        of_mean = regressors.scorer(operator, self.stacked, exact) if regressors.count else np.copy

        def solve(gradients: Array) -> Array:
            own, law, mean = (gradients[:, part] for part in likelihood.places)
            return np.hstack([of_family(own), law * of_law, of_mean(mean)])

        return solve
