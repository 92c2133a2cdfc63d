"""The estimates' covariance, offered in pieces so that the whole matrix need never exist."""

from abc import ABC, abstractmethod

import numpy as np

from ..algebra.arrays import Array, RowMap, row_dots
from .charts import Chart, Target


class ParamCovariance(ABC):
    """C, the covariance of a chart's coordinates. `gradients` are linear functions of them."""

    #: The highest rank that the amount of data allows.
    rank_bound: float = np.inf

    def __init__(self, chart: Chart) -> None:
        self.chart = chart

    @abstractmethod
    def project(self, gradients: Array) -> Array:
        """R C R'."""

    @abstractmethod
    def project_diagonal(self, gradients: Array) -> Array:
        """The diagonal of R C R'."""

    def for_joint_test(self, count: int) -> "ParamCovariance":
        """The covariance for `count` restrictions at once, which may need a higher rank."""
        return self

    def variances(self, target: Target, which: Array) -> Array:
        """The variances of the target's entries `which`."""
        return self.chart.by_gradient(self.project_diagonal, target, which)


class OperatorCovariance(ParamCovariance):
    """A covariance known through the map from R to R C, in the coordinates that `placed` gives."""

    def __init__(self, chart: Chart, times: RowMap, placed: RowMap = np.asarray) -> None:
        super().__init__(chart)
        self._times, self._placed = times, placed

    def project(self, gradients: Array) -> Array:
        return self._times(own := self._placed(gradients)) @ own.T

    def project_diagonal(self, gradients: Array) -> Array:
        return row_dots(self._times(own := self._placed(gradients)), own)


class ScaledCovariance(ParamCovariance):
    """Another covariance times a number."""

    def __init__(self, plain: ParamCovariance, factor: float) -> None:
        super().__init__(plain.chart)
        self._plain = plain
        self._factor = factor
        self.rank_bound = plain.rank_bound

    def project(self, gradients: Array) -> Array:
        return self._factor * self._plain.project(gradients)

    def project_diagonal(self, gradients: Array) -> Array:
        return self._factor * self._plain.project_diagonal(gradients)

    def variances(self, target: Target, which: Array) -> Array:
        return self._factor * self._plain.variances(target, which)


class StoredCovariance(OperatorCovariance):
    """What is kept of a covariance when the data are removed."""

    def __init__(
        self, chart: Chart, kept: dict[Target, Array], matrix: Array | None, rank_bound: float
    ) -> None:
        def times(gradients: Array) -> Array:
            if matrix is None:
                raise ValueError(
                    f"The data were removed, and with {chart.width} parameters only the "
                    "standard errors were kept. Run tests before remove_data(), or fit again."
                )
            return gradients @ matrix

        super().__init__(chart, times)
        self.kept = kept
        self.matrix = matrix
        self.rank_bound = rank_bound

    def variances(self, target: Target, which: Array) -> Array:
        return self.kept[target][which] if target in self.kept else super().variances(target, which)
