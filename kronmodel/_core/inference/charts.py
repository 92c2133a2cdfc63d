"""The coordinates that a covariance is held in, and what is reported as functions of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal

import numpy as np

from ..algebra.arrays import Array, in_blocks, unit_rows
from ..algebra.layout import layout_of
from ..algebra.tangent import Tangent
from ..joint.solution import Solution

Target = Literal["theta", "rho", "patterns", "nu", "mean"]
RowMap = Callable[[Array], Array]


class Chart(ABC):
    """`width` coordinates, and `counts` of entries by target. `room` is what a `pull` works in."""

    width: int
    room: int
    counts: dict[Target, int]

    @abstractmethod
    def pull(self, target: Target, rows: Array) -> Array:
        """Gradients in the coordinates, of the linear functions `rows` of the target."""

    def gradients(self, target: Target, which: Array) -> Array:
        return self.pull(target, unit_rows(which, self.counts[target]))

    def by_entry(self, reduce: RowMap, target: Target, which: Array, values: Array) -> Array:
        """`reduce` of what rows of changes in the coordinates do to the entries `which`."""
        return in_blocks(
            lambda some: reduce(values @ self.gradients(target, some).T),
            which,
            self.room + len(values),
        )


class ThetaChart(Chart):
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


class JointChart(Chart):
    """The coordinates are the `places` of a likelihood's vector that θ, ρ and ν depend on."""

    def __init__(self, solution: Solution) -> None:
        self._solution, structure = solution, solution.structure
        self._first = structure.scales.stop if structure.free_sd else 0
        self.places = np.arange(self._first, structure.loadings.start)
        if solution.estimates_nu:
            self.places = np.append(self.places, structure.count)
        layout = self._layout = layout_of(structure.dims)
        self.width, self.room = len(self.places), 4 * layout.n_packed
        self.counts = {"theta": layout.n_theta, "rho": layout.n_rho}
        if count := len(solution.reported[0]):
            self.counts["patterns"] = count
        if solution.estimates_nu:
            self.counts["nu"] = 1

    def _from_matrices(self, target: Target, rows: Array) -> Array:
        solution, structure, layout = self._solution, self._solution.structure, self._layout
        by_level = [np.zeros((len(rows), size)) for size in structure.dims]
        if target == "rho":
            packed = np.zeros((len(rows), layout.n_packed))
            packed[:, layout.multiplicity == 2] = rows / 2
            matrices = layout.unpack(packed)
        else:
            matrices = layout.theta_adjoint(rows)
            for mode, (spectrum, sd) in enumerate(
                zip(solution.spectra, solution.level_sd, strict=True)
            ):
                by_matrix = spectrum.log_derivative(matrices[mode])
                by_level[mode] = 2 * (by_matrix * spectrum.matrix).sum(axis=-1)
                matrices[mode] = by_matrix * np.outer(sd, sd)
        parts = zip(structure.patterns, structure.parts, matrices, strict=True)
        pulled = [pattern.pull(solution.params[part], own) for pattern, part, own in parts]
        scales = [] if structure.free_sd else [structure.pull_levels(by_level)]
        return np.hstack([*scales, *pulled, np.zeros((len(rows), solution.estimates_nu * 1))])

    def pull(self, target: Target, rows: Array) -> Array:
        if target in ("theta", "rho"):
            return in_blocks(lambda own: self._from_matrices(target, own), rows, self.room)
        gradients = np.zeros((len(rows), self.width))
        if target == "nu":
            gradients[:, -1:] = -(self._solution.nu**2) * rows
        else:
            _, slopes, places = self._solution.reported
            gradients[:, places - self._first] = rows * slopes
        return gradients
