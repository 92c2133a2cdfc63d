"""The log-likelihood of the wider model and its gradient, in one vector of all its parameters."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..algebra.arrays import Array, row_dots
from ..algebra.definite import Definite
from ..algebra.layout import consecutive
from ..gaussian.moments import Moments
from ..laws import Law
from .holes import Conditional, Holes
from .means import CellMean, RowMap, SharedMean
from .scoring import Scoring
from .structure import Point, Structure

#: Beside common factors, a variable keeps at least this share of its variance for itself.
LEAST_SHARE = 1e-4


@dataclass(frozen=True)
class Likelihood:
    """The vector holds the parameters of the `structure`, the `law` and the `mean`, in that order.

    `rows` are the first step's standardised residuals, with zeros in the `holes`. Where the rows
    are complete and normal and the mean stays, their `moments` tell all, and `rows` may be None.
    With `restricted`, the mean is integrated out as in REML.
    """

    structure: Structure
    law: Law
    mean: SharedMean | CellMean
    nobs: int
    rows: Array | None
    moments: Moments | None = None
    holes: Holes | None = None
    restricted: bool = False

    @cached_property
    def slices(self) -> list[slice]:
        return consecutive([self.structure.count, self.law.count, self.mean.count])

    @property
    def count(self) -> int:
        return self.slices[-1].stop

    @property
    def sizes(self) -> Any:
        return self.structure.size if self.holes is None else self.holes.counts

    @cached_property
    def root(self) -> Array | None:
        """At most n rows with the same cross-products, if those tell all."""
        if self.moments is None or self.holes or self.mean.count or not self.law.is_normal:
            return None
        return self.moments.root * np.sqrt(self.nobs)

    def part(self, rows: Array) -> "Likelihood":
        assert self.rows is not None
        holes = self.holes and Holes(self.holes.absent[rows])
        own, mean = self.rows[rows], self.mean.part(rows)
        return replace(self, mean=mean, nobs=len(own), rows=own, moments=None, holes=holes)

    def bounds(self, log_sd: Array) -> tuple[Array, Array]:
        """`log_sd` is about the log of each variable's whole standard deviation."""
        structure, (low, high) = self.structure, np.outer([-np.inf, np.inf], np.ones(self.count))
        for pattern, part in zip(structure.patterns, structure.parts, strict=True):
            low[part], high[part] = pattern.bounds
        low[self.slices[1]], high[self.slices[1]] = 1 / self.law.most_nu, 1 / self.law.least_nu
        if structure.rank and structure.free_sd:
            low[structure.scales] = log_sd + np.log(LEAST_SHARE) / 2
        return low, high

    def at(self, params: Array, point: Point | None = None) -> "Evaluation":
        return Evaluation(self, params, point or Point(self.structure, params[self.slices[0]]))


class Evaluation:
    """Rows give moments: row t enters as w_t ê_t ê_t' + C_t.

    ê_t has the conditional means in its holes and C_t is their covariance, w_t is the law's weight
    at d_t = ê_t'Σ⁻¹ê_t, and REML adds X̂_t Var(β) X̂_t'. The gradient is that of a normal
    likelihood with the sum of these for its moments.
    """

    def __init__(self, likelihood: Likelihood, params: Array, point: Point) -> None:
        self.likelihood, self.params, self.point = likelihood, params, point
        self.law = likelihood.law.at(params[likelihood.slices[1]])
        self.conditional = None
        if holes := likelihood.holes:
            covariance = point.covariance if holes.needs_covariance else None
            self.conditional = Conditional(holes, point.precision, covariance, point.logdet)

    def complete(self, rows: Array) -> Array:
        return rows if self.conditional is None else self.conditional.complete(rows)

    @cached_property
    def resid(self) -> Array:
        """ê, T x n."""
        rows, mean = self.likelihood.rows, self.likelihood.mean
        assert rows is not None
        if mean.count:
            rows = rows - mean.at(self.params[self.likelihood.slices[2]])
        return self.complete(rows)

    @cached_property
    def solved(self) -> Array:
        return self.point.solve(self.resid)

    @cached_property
    def distances(self) -> Array:
        return row_dots(self.resid, self.solved)

    @cached_property
    def weights(self) -> Array:
        return self.law.weights(self.distances, self.likelihood.sizes)

    @cached_property
    def design(self) -> tuple[Array, Array, Definite]:
        """For a mean by cell: X̂ and Σ⁻¹X̂, each p x T x n, and Σ X_t'(Σ_oo)⁻¹X_t."""
        filled = basis = self.likelihood.mean.basis
        if self.conditional:
            filled = np.array([self.complete(own) for own in basis])
        solved = np.empty_like(filled)
        for own, out in zip(filled, solved, strict=True):
            out[:] = self.point.solve(own)
        return (
            filled,
            solved,
            Definite(solved.reshape(len(basis), -1) @ filled.reshape(len(basis), -1).T),
        )

    @cached_property
    def by_row(self) -> Array:
        """Each row's log-likelihood. REML's determinant is shared equally."""
        logdets = self.point.logdet if self.conditional is None else self.conditional.logdets
        values = self.law.log_density(self.distances, self.likelihood.sizes) - logdets / 2
        if self.likelihood.restricted:
            count = self.likelihood.mean.count
            values += (count * np.log(2 * np.pi) - self.design[2].logdet) / (2 * len(values))
        return values

    @cached_property
    def _solved_root(self) -> Array:
        assert self.likelihood.root is not None
        return self.point.solve(self.likelihood.root)

    @cached_property
    def value(self) -> float:
        """The mean log-likelihood of a row."""
        likelihood = self.likelihood
        if likelihood.root is None:
            return float(self.by_row.mean())
        distance = np.vdot(self._solved_root, likelihood.root) / likelihood.nobs
        return float(self.law.log_density(distance, likelihood.sizes) - self.point.logdet / 2)

    @cached_property
    def weighted(self) -> Array:
        """The gradient in each cell's mean."""
        return self.solved if self.law.is_normal else self.solved * self.weights[:, None]

    def moments(self) -> tuple[Array, Array]:
        """Two sets of rows U and V with U'V = Σ⁻¹A, for the sum A of the moments."""
        likelihood, size = self.likelihood, self.likelihood.structure.size
        if likelihood.root is not None:
            return self._solved_root, likelihood.root
        pairs = [(self.weighted, self.resid)]
        if self.conditional:
            pairs.append((self.point.solve(self.conditional.total_covariance()), np.eye(size)))
        if likelihood.restricted:
            filled, solved, information = self.design
            spread = np.tensordot(information.precision, solved, 1)
            pairs.append((spread.reshape(-1, size), filled.reshape(-1, size)))
        if size <= 128 and sum(len(rows) for _, rows in pairs) > 2 * size:
            return sum(rows.T @ solved for solved, rows in pairs), np.eye(size)  # type: ignore[return-value]
        if len(pairs) == 1:
            return pairs[0]
        return np.vstack([solved for solved, _ in pairs]), np.vstack([rows for _, rows in pairs])

    @cached_property
    def gradient(self) -> Array:
        """Of `value`."""
        likelihood = self.likelihood
        parts = [self.point.gradient(*self.moments(), likelihood.nobs)]
        if likelihood.law.count:
            parts.append(self.law.slopes(self.distances, likelihood.sizes).sum(keepdims=True))
        if likelihood.mean.count:
            parts.append(likelihood.mean.pull(self.weighted))
        return np.concatenate(parts) / likelihood.nobs

    def scorer(self) -> RowMap:
        """Roughly the inverse information of one row, as a map from rows of gradients to steps."""
        likelihood = self.likelihood
        size = float(np.mean(likelihood.sizes))
        of_structure = Scoring(self.point, self.law.scale_share(size))
        of_law = self.law.inverse_information(size)
        of_mean = likelihood.mean.scorer(self.point)

        def solve(gradients: Array) -> Array:
            structure, law, mean = (gradients[:, part] for part in likelihood.slices)
            mean = of_mean(mean) if mean.size else mean
            return np.hstack([of_structure(structure), law * of_law, mean])

        return solve
