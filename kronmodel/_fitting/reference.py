"""The distributions that statistics are referred to, for p-values and intervals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import TINY, Array, RowMap
from .._core.inference.charts import Target
from .._core.inference.covariance import ParamCovariance
from .._core.inference.kenward_roger import KenwardRoger
from .._core.inference.sandwich import Sandwich
from .._core.inference.small_sample import (
    adjusted_wald,
    carried_share,
    concentration,
    hotelling_pvalue,
)
from .._input.cov_type import CovType
from .._messages import between, warn
from .hypotheses import Hypothesis

#: From these values of `carried_share`, a sandwich's joint test is unreliable, and cautious.
_UNRELIABLE, _CAUTIOUS = 1 / 3, 0.15


@dataclass(frozen=True)
class Restrictions:
    """A hypothesis at the estimate: its left sides, and their gradients in the chart."""

    hypothesis: Hypothesis
    effects: Array
    gradients: Array

    @property
    def gaps(self) -> Array:
        return self.effects - self.hypothesis.values


class Outcome(NamedTuple):
    """A p-value, the name of its reference, and why the test is weak or unreliable, if it is.

    A test that `is_timid` leaves nearly all of its level unspent.
    """

    pvalue: float
    reference: str
    note: str = ""
    is_timid: bool = False


_FEWER = (
    "Test fewer restrictions at once, or use t_test() and adjust its p-values with statsmodels' "
    "multipletests."
)
CARRIED = (
    "A few rows or clusters carry this test, which may reject too often or hardly ever. "
    f"{_FEWER} For rows that are nearly normal, use cov_type='nonrobust'."
)


class Reference:
    """t and F with a fixed number of degrees of freedom. With infinitely many, normal and χ²."""

    #: Whether its joint test is exact, or a published approximation, for normal rows.
    is_calibrated = True

    def __init__(self, fixed: float = np.inf) -> None:
        self.fixed = fixed
        #: The reference of single estimates.
        self.name = "normal" if fixed == np.inf else f"t({fixed:.0f})"

    def degrees(self, target: Target, which: Array) -> Array:
        """The degrees of freedom of t for the entries `which`."""
        return np.full(len(which), self.fixed)

    def degrees_of(self, restrictions: Restrictions) -> Array:
        """Those of each restriction."""
        return np.full(len(restrictions.gaps), self.fixed)

    def as_f(self, wald: float, restrictions: Restrictions) -> tuple[float, float] | None:
        """A Wald statistic as F, and its denominator's degrees of freedom; None if it has none."""
        return wald / len(restrictions.gaps), self.fixed

    def joint(self, wald: float, restrictions: Restrictions) -> Outcome:
        """That of a Wald statistic."""
        count = len(restrictions.gaps)
        if self.fixed == np.inf:
            return Outcome(float(stats.chi2.sf(wald, count)), f"chi2({count})")
        pvalue = float(stats.f.sf(wald / count, count, self.fixed))
        return Outcome(pvalue, f"F({count}, {self.fixed:.0f})")


class HotellingReference(Reference):
    """For the means of normal rows, whose covariance has P parameters and d degrees of freedom.

    The statistic of q means has about the mean q d / (d - r), and 1 + (r + 1) / (d - r - 2) times
    the relative variance of χ², where r = 1 + (2P / n - 1) q / n. F is matched to both. That is
    exact for one mean, and for an unrestricted matrix, as in Gibbons, Ross and Shanken's test.
    """

    def __init__(self, fixed: float, per_column: float, size: int) -> None:
        super().__init__(fixed)
        self._per_column, self._size = per_column, size

    def joint(self, wald: float, restrictions: Restrictions) -> Outcome:
        count, dof = len(restrictions.gaps), self.fixed
        lost = max(1 + (self._per_column - 1) * min(count / self._size, 1), 2)
        if count == 1:
            return super().joint(wald, restrictions)
        if dof <= lost + 2:
            degrees = max(dof - lost + 2, 1)
            scale = degrees / dof
        else:
            degrees = 4 + (count + 2) * (dof - lost - 2) / (lost + 1)
            scale = (dof - lost) / dof * degrees / (degrees - 2)
        pvalue = float(stats.f.sf(wald * scale / count, count, degrees))
        return Outcome(pvalue, f"scaled F({count}, {degrees:.1f})")


class SmallSampleReference(Reference):
    """Degrees of freedom that differ by estimate. A joint test of one restriction is its t test."""

    name = "small-sample t"

    def joint(self, wald: float, restrictions: Restrictions) -> Outcome:
        if len(restrictions.gaps) > 1:
            return self._several(wald, restrictions)
        degrees = self.degrees_of(restrictions)[0]
        return Outcome(float(stats.f.sf(wald, 1, degrees)), f"small-sample F(1, {degrees:.1f})")

    def _several(self, wald: float, restrictions: Restrictions) -> Outcome:
        raise NotImplementedError

    def as_f(self, wald: float, restrictions: Restrictions) -> tuple[float, float] | None:
        return None

    def pooled(self, covariance: ParamCovariance, restrictions: Restrictions) -> float:
        """Fai and Cornelius' 2 + q / Σ 1 / (ν - 2), over the ν of the covariance's eigenvectors."""
        axes = np.linalg.eigh(covariance.project(restrictions.gradients))[1]
        own = self.degrees_of(replace(restrictions, gradients=axes.T @ restrictions.gradients))
        return float(2 + len(own) / (1 / (own - 2)).sum() if own.min() > 2 else own.min())


class InfluenceReference(SmallSampleReference):
    """From a sandwich's influence values ψ. An estimate has ν degrees of freedom, with

        1 / ν = Σψ⁴ / (Σψ²)² · T / (T - k + 1) + 1 / m - 1 / T.

    m is T for independent rows, the `units` of a HAC estimate, and G* - 1 for clusters. `shares`
    gives each row's share of the squared whitened residuals.
    """

    is_calibrated = False

    def __init__(
        self, sandwich: Sandwich, cov_type: CovType, n_regressors: int, shares: Array
    ) -> None:
        self._sandwich, self._shares = sandwich, shares
        self._nobs = sandwich.nobs
        self._units = cov_type.units if cov_type.groups is None else max(cov_type.effective - 1, 1)
        self._rows_lost = self._nobs / min(self._nobs - n_regressors + 1, self._nobs)

    def _degrees(self, values: Array) -> Array:
        inverse = concentration(values) * self._rows_lost + (1 / self._units - 1 / self._nobs)
        return 1 / np.clip(inverse, 1 / self._nobs, 1.0)

    def degrees(self, target: Target, which: Array) -> Array:
        return self._sandwich.by_entry(self._degrees, target, which)

    def degrees_of(self, restrictions: Restrictions) -> Array:
        return self._degrees(self._sandwich.along(restrictions.gradients))

    def _several(self, wald: float, restrictions: Restrictions) -> Outcome:
        """`adjusted_wald` of the rows or clusters; with HAC, referred to Hotelling's law."""
        count = len(restrictions.gaps)
        dependence = self._sandwich.for_joint_test(count).dependence
        values = self._sandwich.along(restrictions.gradients)
        gaps, name = restrictions.gaps / np.sqrt(dependence.correction), f"chi2({count})"
        degrees = np.inf
        if dependence.lag_weights:
            # The rows stand for independent ones, at the distance that the HAC statistic found.
            plain = np.linalg.solve(np.linalg.qr(values)[1].T, gaps)
            gaps = gaps * np.sqrt(wald / (plain @ plain + TINY))
            units = dependence.cosines or self._units
            degrees = 1 / max(1 / units - 1 / self._nobs, 1 / self._nobs)
            name = f"Hotelling's T2({count}, {degrees:.1f})"
        values = dependence.totals(values)
        adjusted = adjusted_wald(values, gaps, dependence.totals(self._shares))
        return Outcome(
            hotelling_pvalue(adjusted, count, degrees),
            f"small-sample {name}, at the leverage-adjusted statistic {adjusted:.4g}",
            self._doubt(values),
        )

    def _doubt(self, values: Array) -> str:
        count, units = values.shape[1], self._units
        if self._sandwich.dependence.lag_weights and 2 * count > units > 0:
            return (
                f"The HAC estimate has about {units:.0f} independent parts for {count} restrictions"
                ", so this test may miss an effect, and on persistent rows reject too often. "
                f"{_FEWER}"
            )
        carried = carried_share(values)
        if carried > _UNRELIABLE:
            return CARRIED
        if count > 2 and carried > _CAUTIOUS:
            return (
                f"With {count} restrictions on these rows this test is cautious, and may miss an "
                f"effect. {_FEWER}"
            )
        return ""


class BellMcCaffreyReference(SmallSampleReference):
    """For CR2. `together` gives the degrees of freedom of some contrasts' sandwich.

    Joint tests are Tipton and Pustejovsky's, which is Hotelling's exact test for two equal groups.
    """

    name = "Bell-McCaffrey t"

    def __init__(self, sandwich: Sandwich, together: Callable[[Array], float]) -> None:
        self._sandwich, self._together = sandwich, together

    def degrees(self, target: Target, which: Array) -> Array:
        return np.array(
            [self._together(self._sandwich.chart.gradients(target, j[None])) for j in which]
        )

    def degrees_of(self, restrictions: Restrictions) -> Array:
        return np.array([self._together(row[None]) for row in restrictions.gradients])

    def as_f(self, wald: float, restrictions: Restrictions) -> tuple[float, float]:
        """As mmrm has it, which is bolder than `joint`."""
        return wald / len(restrictions.gaps), self.pooled(self._sandwich, restrictions)

    def _several(self, wald: float, restrictions: Restrictions) -> Outcome:
        count, degrees = len(restrictions.gaps), self._together(restrictions.gradients)
        note = (
            f"The sandwich has {degrees:.1f} degrees of freedom for {count} restrictions, so this "
            f"test is cautious, and may miss an effect. {_FEWER} If the covariance model can be "
            "trusted, use cov_type='nonrobust'."
        )
        note *= degrees < 2 * count
        # Rows that follow the model carry (q + 2) / η of it.
        carried = carried_share(self._sandwich.along(restrictions.gradients))
        if carried > max(_UNRELIABLE, 1.2 * (count + 2) / degrees):
            note = (
                "A few observations carry this test, as when a small group has the larger "
                f"variance, so it may reject too often. {_FEWER}"
            )
        name = f"Hotelling's T2({count}, {degrees:.1f})"
        return Outcome(hotelling_pvalue(wald, count, degrees), name, note)


class SatterthwaiteReference(SmallSampleReference):
    """`of_gradients` gives a contrast's degrees of freedom. Joint tests are Fai and Cornelius'."""

    name = "Satterthwaite t"

    def __init__(self, covariance: ParamCovariance, of_gradients: RowMap) -> None:
        self._covariance, self._of_gradients = covariance, of_gradients

    def degrees(self, target: Target, which: Array) -> Array:
        return self._of_gradients(self._covariance.chart.gradients(target, which))

    def degrees_of(self, restrictions: Restrictions) -> Array:
        return self._of_gradients(restrictions.gradients)

    def as_f(self, wald: float, restrictions: Restrictions) -> tuple[float, float]:
        return wald / len(restrictions.gaps), self.pooled(self._covariance, restrictions)

    def _several(self, wald: float, restrictions: Restrictions) -> Outcome:
        count, (statistic, degrees) = len(restrictions.gaps), self.as_f(wald, restrictions)
        name = f"{self.name.removesuffix(' t')} F({count}, {degrees:.1f})"
        return Outcome(float(stats.f.sf(statistic, count, degrees)), name)


class KenwardRogerReference(SatterthwaiteReference):
    """One contrast has Satterthwaite's degrees of freedom. Several get a scaled F."""

    name = "Kenward-Roger t"

    def __init__(
        self, covariance: ParamCovariance, of_gradients: RowMap, adjustment: KenwardRoger
    ) -> None:
        super().__init__(covariance, of_gradients)
        self._adjustment = adjustment

    def as_f(self, wald: float, restrictions: Restrictions) -> tuple[float, float]:
        if (count := len(restrictions.gaps)) == 1:
            return super().as_f(wald, restrictions)
        scale, degrees = self._adjustment.f_law(restrictions.gradients)
        return scale * wald / count, degrees


class StoredReference(SmallSampleReference):
    """What is kept when the rows are removed: each estimate's degrees of freedom.

    A hypothesis takes the fewest among the estimates in it.
    """

    def __init__(self, kept: dict[Target, Array], units: float) -> None:
        self.kept = kept
        self._units = units

    def _of(self, target: Target) -> Any:
        """A large pattern's many correlations are not kept, and take the fewest."""
        if target in self.kept:
            return self.kept[target]
        return min((own.min() for own in self.kept.values()), default=self._units - 1)

    def degrees(self, target: Target, which: Array) -> Array:
        return (
            self._of(target)[which]
            if target in self.kept
            else np.full(len(which), self._of(target))
        )

    def degrees_of(self, restrictions: Restrictions) -> Array:
        parts = restrictions.hypothesis.rows.items()
        least = [np.where(rows != 0, self._of(t), np.inf).min(axis=1) for t, rows in parts]
        return np.min(least, axis=0)

    def _several(self, wald: float, restrictions: Restrictions) -> Outcome:
        count, degrees = len(restrictions.gaps), 1 / np.mean(1 / self.degrees_of(restrictions))
        note = (
            "The rows were removed, so the small-sample p-value of this joint test is a rough "
            "one. Run it before remove_data(), or fit again."
        )
        warn(note, ValueWarning)
        # Rows of this kurtosis have a mean leverage of (q + 2) / 3ν, weighted by itself.
        shrunk = wald * (1 - count / (self._units + 1)) / (1 + (count + 2) / (3 * degrees))
        pvalue = float(stats.f.sf(shrunk / count, count, count * degrees))
        return Outcome(pvalue, f"approximate small-sample F({count}, {count * degrees:.1f})", note)


def is_much_smaller(pvalues: Any, careful: Any) -> Any:
    """Where a p-value finds much that the `careful` one does not."""
    return (pvalues < 0.1) & (careful > np.maximum(2 * pvalues, 0.01))


def z_scores(values: Array, errors: Array) -> Array:
    """Zero where the model fixes the parameter."""
    return np.divide(values, errors, out=np.zeros_like(values), where=errors != 0)


def two_sided(scores: Array, degrees: Array) -> Array:
    return 2 * stats.t.sf(np.abs(scores), degrees)


def intervals(
    ranges: tuple[Any, Any], values: Array, errors: Array, degrees: Array, alpha: float
) -> Array:
    """They stay inside the range: by Fisher's z if it has two ends, by the log if one."""
    quantiles = stats.t.isf(between("alpha", alpha, 0, 1) / 2, degrees)
    half = np.outer(quantiles * errors, [-1, 1])
    ends = values[:, None] + half
    low, high = (np.broadcast_to(end, values.shape)[:, None] for end in ranges)
    inside = (low < values[:, None]) & (values[:, None] < high) & np.isfinite(low)
    with np.errstate(all="ignore"):
        gap, radius = values[:, None] - low, (high - low) / 2
        unit = gap / radius - 1
        by_z = low + radius * (1 + np.tanh(np.arctanh(unit) + half / radius / (1 - unit**2)))
        by_log = low + gap * np.exp(np.minimum(half / gap, 700))
    return np.where(inside, np.where(np.isfinite(high), by_z, by_log), ends)
