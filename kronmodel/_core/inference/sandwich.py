"""The covariance that sums of products of influence values give."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft, signal

from ..algebra.arrays import Array, RowMap, blocks, column_dots, in_blocks
from ..limits import require_memory
from .charts import Chart, Target
from .covariance import ParamCovariance
from .dependence import Dependence, membership

OfEntries = Callable[[Target, Array], Array]

#: Past this many lags, a convolution by the Fourier transform is faster.
_LAGS_ONE_BY_ONE = 64


class Sandwich(ParamCovariance):
    """A weighted outer product of `values`, whose rows add up to the error of θ̂.

    With B cosines it is Σ_j a_j a_j' T / B for j = 1, …, B, where a_j is the j-th term of the
    orthonormal cosine transform of the rows. With `levered`, the sum over a cluster that holds the
    share w of the rows is multiplied by (1 - 1 / G) / (1 - w), as a jackknife would.
    """

    def __init__(
        self, chart: Chart, values: Array, dependence: Dependence, levered: bool = False
    ) -> None:
        super().__init__(chart)
        self.values, self.nobs = values, len(values)
        self.dependence = dependence
        self._levered = levered
        groups = dependence.groups
        self.rank_bound = len(values) - 1 if groups is None else int(groups.max())

    @staticmethod
    def implicit(
        chart: Chart,
        along: RowMap,
        nobs: int,
        dependence: Dependence,
        levered: bool,
        whole: Callable[[], Array] | None = None,
        entries: OfEntries | None = None,
    ) -> "Sandwich":
        """One whose influence values come `along` given gradients, or for many from the `whole`.

        `entries` is a shorter way to those of a few entries.
        """
        sandwich = _Implicit(chart, np.empty((nobs, 0)), dependence, levered)
        sandwich.of_gradients, sandwich.whole, sandwich.of_entries = along, whole, entries
        return sandwich

    def along(self, gradients: Array) -> Array:
        """The influence values of linear functions, T x q."""
        return self.values @ gradients.T

    def for_joint_test(self, count: int) -> "Sandwich":
        cosines = min(2 * count, self.nobs - 1)
        if not 0 < self.dependence.cosines < cosines:
            return self
        wider = copy(self)
        wider.dependence = replace(self.dependence, cosines=cosines)
        return wider

    @cached_property
    def _cluster_weights(self) -> Array:
        shares = self.dependence.totals(np.ones((self.nobs, 1))) / self.nobs
        return (1 - 1 / len(shares)) / (1 - shares)

    def _meat(self, values: Array, dot: Callable[[Array, Array], Array]) -> Array:
        dependence = self.dependence
        if count := dependence.cosines:
            terms = in_blocks(
                lambda columns: fft.dct(columns, norm="ortho")[:, 1 : count + 1],
                values.T,
                len(values),
            ).T
            return dot(terms, terms) * (dependence.correction * len(values) / count)
        values = dependence.totals(values)
        if self._levered and dependence.groups is not None:
            values *= self._cluster_weights
        if len(dependence.lag_weights) > _LAGS_ONE_BY_ONE:
            weights = np.array([[*dependence.lag_weights[::-1], 1.0, *dependence.lag_weights]])
            smoothed = in_blocks(
                lambda columns: signal.fftconvolve(columns, weights, "full", axes=1)[
                    :, weights.size // 2 : weights.size // 2 + len(values)
                ],
                values.T,
                12 * len(values),
            )
            return dot(values, smoothed.T) * dependence.correction
        meat = dot(values, values)
        for lag, weight in enumerate(dependence.lag_weights, start=1):
            lagged = dot(values[lag:], values[:-lag])
            meat += weight * (lagged + lagged.T)
        return meat * dependence.correction

    def project(self, gradients: Array) -> Array:
        return self._meat(self.along(gradients), lambda a, b: a.T @ b)

    def project_diagonal(self, gradients: Array) -> Array:
        return self._meat(self.along(gradients), column_dots)

    def by_entry(self, reduce: Callable[[Array], Array], target: Target, which: Array) -> Array:
        """`reduce` of the influence values of the entries `which`, one number for each."""
        return self.chart.by_entry(reduce, target, which, self.values)

    def variances(self, target: Target, which: Array) -> Array:
        return self.by_entry(lambda values: self._meat(values, column_dots), target, which)


class _Implicit(Sandwich):
    """The last entries' values are kept, as degrees of freedom are asked for after a variance."""

    of_gradients: RowMap
    of_entries: OfEntries | None
    whole: Callable[[], Array] | None
    _last: tuple[Any, Array] | None = None

    def _is_formed(self, count: int) -> bool:
        if self.whole and not self.values.size and count > min(self.nobs / 3, self.chart.width / 6):
            self.values = self.whole()
        return bool(self.values.size)

    def _kept(self, key: Any, values: Callable[[], Array]) -> Array:
        if self._last is None or self._last[0] != key:
            self._last = key, values()
        return self._last[1]

    def _entries(self, target: Target, which: Array) -> Array:
        if self.of_entries:
            return self.of_entries(target, which)
        return self.of_gradients(self.chart.gradients(target, which))

    def along(self, gradients: Array) -> Array:
        if self._is_formed(len(gradients)):
            return super().along(gradients)
        return self._kept(gradients.tobytes(), lambda: self.of_gradients(gradients))

    def by_entry(self, reduce: Callable[[Array], Array], target: Target, which: Array) -> Array:
        if self._is_formed(len(which)):
            return super().by_entry(reduce, target, which)

        def reduced(some: Array) -> Array:
            key = target, some.tobytes()
            return reduce(self._kept(key, lambda: self._entries(target, some)))

        return in_blocks(reduced, which, self.chart.room // 4 + self.nobs)


def centred_influence(influence: Callable[[Array], Array], rows: Array, n_theta: int) -> Array:
    """Influence values over T, which add up to the first-order error of θ̂."""
    require_memory(
        2 * len(rows) * n_theta,
        f"The influence of {len(rows)} rows on {n_theta} parameters",
        "Use fewer rows or smaller factors, or for many more rows than levels cov_type='nonrobust'",
    )
    values = influence(rows)
    values -= values.mean(axis=0)
    values /= len(rows)
    return values


def add_mean_shifts(
    values: Array, influence: Callable[[Array], Array], rows: Array, groups: Array
) -> None:
    """Add to `values` what leaving out a cluster does to the other rows, through their mean.

    A cluster with the share w of the rows and the mean residual ē takes Σ e e' + n ē ē' w / (1 - w)
    out of the cross-products. The second term matters where its rows have much in common.
    """
    sizes = np.bincount(groups)[:, None]
    shifts = influence(membership(groups) @ rows / sizes) * (
        sizes / (len(rows) - sizes) / len(rows)
    )
    shifts -= sizes.T @ shifts / len(rows)
    for part in blocks(len(rows), values.shape[1]):
        values[part] += shifts[groups[part]]


def gaussian_influence(influence: Callable[[Array], Array], root: Array, n_theta: int) -> Array:
    """Rows whose outer product is the covariance of a quadratic `influence` of N(0, R'R) draws.

    For z = Σ e_i r_i with independent standard normal e_i, the coefficients of e_i² and e_i e_k
    are found by polarisation. The cost grows with n², so this serves where nothing faster does.
    """
    first, second = np.triu_indices(len(root), 1)
    require_memory(
        2 * len(first) * n_theta,
        "The Gaussian covariance of a padded likelihood fit",
        "Use cov_type='HC0' on a model made from rows",
    )
    squares = influence(root)
    out = np.empty((len(first) + len(root), n_theta))
    out[len(first) :] = np.sqrt(2) * squares
    for part in blocks(len(first), n_theta + root.shape[1]):
        i, k = first[part], second[part]
        out[part] = influence(root[i] + root[k]) - squares[i] - squares[k]
    return out
