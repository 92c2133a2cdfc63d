"""The coordinates that a covariance is held in, and what is reported as functions of them."""

from abc import ABC, abstractmethod
from typing import Literal

import numpy as np

from ..algebra.arrays import Array, RowMap, in_blocks, unit_rows
from ..algebra.layout import layout_of, rho_cells, rho_count
from ..algebra.tangent import Tangent
from ..estimation.solution import Solution

Target = Literal["theta", "rho", "patterns", "nu", "mean", "share"]


class Chart(ABC):
    """`width` coordinates, and `counts` of entries by target. `room` is what a `pull` works in."""

    width: int
    room: int
    counts: dict[Target, int]
    #: The target whose entries the coordinates are, if there is one.
    native: Target | None = None

    @abstractmethod
    def pull(self, target: Target, rows: Array) -> Array:
        """Gradients in the coordinates, of the linear functions `rows` of the target."""

    def gradients(self, target: Target, which: Array) -> Array:
        return self.pull(target, unit_rows(which, self.counts[target]))

    def is_open(self, gradients: Array) -> Array:
        """Which of these linear functions the data do not identify."""
        return np.zeros(len(gradients), dtype=bool)

    def by_gradient(self, reduce: RowMap, target: Target, which: Array) -> Array:
        """`reduce` of the gradients of the entries `which`, a few at a time."""
        return in_blocks(lambda some: reduce(self.gradients(target, some)), which, self.room)

    def by_entry(self, reduce: RowMap, target: Target, which: Array, values: Array) -> Array:
        """`reduce` of what rows of changes in the coordinates do to the entries `which`."""
        return in_blocks(
            lambda some: reduce(values @ self.gradients(target, some).T),
            which,
            self.room + len(values),
        )


class ThetaChart(Chart):
    native = "theta"

    def __init__(self, tangent: Tangent) -> None:
        self._tangent, layout = tangent, tangent.layout
        self.width, self.room = layout.n_theta, 4 * layout.n_packed
        self.counts = {"theta": layout.n_theta, "rho": layout.n_rho}

    def pull(self, target: Target, rows: Array) -> Array:
        return rows if target == "theta" else in_blocks(self._tangent.rho_in_theta, rows, self.room)

    def by_entry(self, reduce: RowMap, target: Target, which: Array, values: Array) -> Array:
        tangent = self._tangent
        if target == "rho" and 4 * len(which) < min(len(values), self.counts[target]):
            return super().by_entry(reduce, target, which, values)
        if target == "rho":
            values = in_blocks(
                lambda rows: tangent.to_rho(tangent.from_theta(rows)), values, self.room // 2
            )
        return in_blocks(lambda some: reduce(values[:, some]), which, 4 * len(values))


class MeanChart(Chart):
    def __init__(self, count: int) -> None:
        self.width = self.room = count
        self.counts = {"mean": count}

    def pull(self, target: Target, rows: Array) -> Array:
        return rows


class PlacedChart(Chart):
    """The coordinates are `places` of a likelihood's vector. The `_flat` directions are in them."""

    places: Array
    _flat: Array

    def is_open(self, gradients: Array) -> Array:
        along = np.abs(gradients[:, : self._flat.shape[1]] @ self._flat.T).max(axis=1, initial=0)
        return along > 1e-6 * np.abs(gradients).max(axis=1, initial=0)


class VectorChart(PlacedChart):
    """Its places are those that θ, ρ and ν depend on."""

    def __init__(self, solution: Solution, estimates_nu: bool) -> None:
        self._solution, self._family = solution, (family := solution.product.family)
        self._first = family.scales.count * family.scales.is_free
        self.places = np.arange(self._first, family.count)
        self._flat = np.reshape(
            [own[self.places] for own in solution.flat], (len(solution.flat), len(self.places))
        )
        n_rho = rho_count(family.dims)
        self.counts = {"theta": n_rho + sum(family.dims) - len(family.dims) + 1, "rho": n_rho}
        if count := len(solution.reported[0]):
            self.counts["patterns"] = count
        if estimates_nu:
            self.places, self.counts["nu"] = (
                np.append(self.places, len(solution.operator.params)),
                1,
            )
        self.width, self.room = len(self.places), 4 * len(self.places)

    def _from_matrices(self, target: Target, rows: Array) -> Array:
        solution, family, layout = self._solution, self._family, layout_of(self._family.dims)
        by_level = [np.zeros((len(rows), size)) for size in family.dims]
        if target == "rho":
            packed = np.zeros((len(rows), layout.n_packed))
            packed[:, layout.multiplicity == 2] = rows / 2
            matrices = layout.unpack(packed)
        else:
            matrices = layout.theta_adjoint(rows)
            for mode, spectrum in enumerate(solution.spectra):
                by_matrix, sd = (
                    spectrum.log_derivative(matrices[mode]),
                    np.exp(solution.split.levels[mode]),
                )
                by_level[mode] = 2 * (by_matrix * spectrum.matrix).sum(axis=-1)
                matrices[mode] = by_matrix * np.outer(sd, sd)
        pairs = zip(solution.product.factors, matrices, strict=True)
        pulled = [factor.pattern.pull(factor.params, own) for factor, own in pairs]
        return np.hstack(
            [
                family.scales.pull_effects(by_level),
                *pulled,
                np.zeros((len(rows), self.counts.get("nu", 0))),
            ]
        )

    def pull(self, target: Target, rows: Array) -> Array:
        if target in ("theta", "rho"):
            return in_blocks(
                lambda own: self._from_matrices(target, own), rows, 4 * self.counts["theta"]
            )
        gradients = np.zeros((len(rows), self.width))
        if target == "nu":
            gradients[:, -1:] = -(self._solution.law.shape**2) * rows
        else:
            _, slopes, places = self._solution.reported
            gradients[:, places - self._first] = rows * slopes
        return gradients

    def gradients(self, target: Target, which: Array) -> Array:
        """Those of correlations need no factor's matrix."""
        if target == "theta":
            return in_blocks(
                lambda some: Chart.gradients(self, target, some), which, 4 * self.counts[target]
            )
        if target != "rho":
            return super().gradients(target, which)
        found, (modes, first, second) = (
            np.zeros((len(which), self.width)),
            rho_cells(self._family.dims, which),
        )
        for mode, (factor, part) in enumerate(
            zip(self._solution.product.factors, self._family.parts, strict=True)
        ):
            if (own := modes == mode).any():
                slopes = factor.pattern.slopes(factor.params, first[own], second[own])
                found[own, part.start - self._first : part.stop - self._first] = slopes.T
        return found
