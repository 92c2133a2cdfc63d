"""How precise a fit is: the covariance that its `cov_type` asks for, and Wald statistics."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Array, row_dots, symmetrized, unit_rows
from .._core.errors.choice import parameter_covariance
from .._core.errors.covariance import ParamCovariance, StoredCovariance, Target
from .._core.errors.ml_influence import observed_is_affordable
from .._core.errors.sandwich import Sandwich
from .._core.errors.small_sample import hotelling_pvalue
from .._core.limits import require_memory
from .._input.cov_type import CovType
from .._messages import warn
from .findings import Findings, findings_of
from .fit import Fit
from .hypotheses import Hypothesis, require_restrictions_fit
from .names import Names
from .reference import InfluenceReference, Reference, Restrictions, StoredReference

_LARGEST_STORED = 1000
#: A Wald statistic, its p-value and the name of its reference.
JointTest = tuple[float, float, str]


@dataclass(frozen=True)
class Stored:
    """What stands in for the removed rows. `degrees` is None for a fixed reference."""

    covariance: StoredCovariance
    degrees: dict[Target, Array] | None
    factor_tests: dict[int, JointTest]
    findings: Findings


class Uncertainty:
    def __init__(self, fit: Fit, cov_type: CovType, stored: Stored | None = None) -> None:
        self.fit = fit
        self.cov_type = cov_type
        self.stored = stored
        #: The notes that have been given as warnings.
        self.warned: set[str] = set()
        self._errors: dict[Target, Array] = {}
        self._degrees: dict[Target, Array] = {}

    @cached_property
    def names(self) -> Names:
        return Names(self.fit.problem.grid)

    @property
    def ordered(self) -> Fit:
        """The fit with its rows as `cov_type` counts them: in order of time, or of the groups."""
        return self.fit if self.cov_type.name == "cluster" else self.fit.in_time_order

    @property
    def counts(self) -> dict[Target, int]:
        layout = self.fit.problem.layout
        return {"theta": layout.n_theta, "rho": layout.n_rho}

    def values(self, target: Target) -> Array:
        return self.fit.tangent.theta if target == "theta" else self.fit.tangent.rho

    @property
    def wants_observed(self) -> bool:
        """Whether the observed Hessian is the right one, cost aside."""
        robust = self.cov_type.dependence is not None or self.fit.problem.padding > 0
        return self.fit.options.iterative and robust

    @cached_property
    def observed(self) -> bool:
        """Whether the observed Hessian is used."""
        if chosen := self.cov_type.keywords.get("information"):
            return bool(chosen == "observed")
        fit = self.fit
        return (
            self.wants_observed
            and fit.estimate.convergence.converged
            and observed_is_affordable(
                fit.problem.layout, fit.problem.estimated, fit.options.unit_diagonal
            )
        )

    @cached_property
    def covariance(self) -> ParamCovariance:
        if self.stored:
            return self.stored.covariance
        fit = self.ordered.uncorrected
        return parameter_covariance(
            fit.problem.sample,
            fit.tangent,
            fit.options,
            fit.estimate,
            self.cov_type.dependence,
            self.observed,
            self.cov_type.small_sample,
        )

    @cached_property
    def findings(self) -> Findings:
        if self.stored:
            return self.stored.findings
        return findings_of(self.ordered, self.cov_type.groups)

    @cached_property
    def reference(self) -> Reference:
        cov_type, problem = self.cov_type, self.fit.problem
        n_regressors = len(problem.panel.exog_names)
        if not cov_type.small_sample:
            return Reference()
        if cov_type.dependence is None:
            return Reference(problem.panel.nobs - n_regressors)
        if self.stored:
            assert self.stored.degrees is not None
            return StoredReference(self.stored.degrees, cov_type.units)
        assert isinstance(self.covariance, Sandwich)
        return InfluenceReference(
            self.covariance, cov_type, n_regressors, self.ordered.row_shares()
        )

    def degrees(self, target: Target, which: Array | None = None) -> Array:
        """The degrees of freedom of t for all entries, or for those at `which`."""
        if which is not None:
            return self.reference.degrees(target, which)
        if target not in self._degrees:
            self._degrees[target] = self.degrees(target, np.arange(self.counts[target]))
        return self._degrees[target]

    def _deviations(self, variances: Array, sizes: Array | float = 1.0) -> Array:
        """Standard errors, with zero for what the model fixes and only rounding moves."""
        floor = 1e-14 * sizes / self.fit.problem.panel.nobs
        if (variances < -floor).any():
            raise ValueError(
                "The HAC kernel gives a negative variance on these data. Use kernel='bartlett', "
                "which never does."
            )
        return np.sqrt(np.where(variances > floor, variances, 0.0))

    def errors(self, target: Target, which: Array | None = None) -> Array:
        """Standard errors of all entries, or of those at `which`."""
        if target in self._errors:
            return self._errors[target][slice(None) if which is None else which]
        positions = np.arange(self.counts[target]) if which is None else which
        # A correlation near ±1 has a tiny variance without being fixed.
        sizes = 1.0 if target == "theta" else (1 - self.values(target)[positions] ** 2) ** 2
        errors = self._deviations(self.covariance.variances(target, positions), sizes)
        if which is None:
            self._errors[target] = errors
        return errors

    def matrix(self, target: Target) -> Array:
        count = self.counts[target]
        require_memory(
            4 * count * self.counts["theta"],
            f"The {count} x {count} covariance of the parameters",
            "Use bse, t_test(), wald_test() or cov_params(column=...)",
        )
        return self.project(self.covariance.in_theta(target, np.eye(count)))

    def project(self, gradients: Array) -> Array:
        return symmetrized(self.covariance.project(gradients))

    def linearize(self, hypothesis: Hypothesis) -> Restrictions:
        effects = np.zeros(len(hypothesis.values))
        gradients = np.zeros((len(effects), self.counts["theta"]))
        for target, rows in hypothesis.rows.items():
            effects += rows @ self.values(target)
            gradients += self.covariance.in_theta(target, rows)
        return Restrictions(hypothesis, effects, gradients)

    def testable_errors(self, variances: Array, gradients: Array) -> Array:
        errors = self._deviations(variances, row_dots(gradients, gradients))
        if not errors.all():
            raise ValueError(
                f"Restriction {errors.argmin()} cannot be tested: its variance is zero, because it "
                "is empty or the model fixes it. Leave it out."
            )
        return errors

    def require_rank(self, count: int) -> None:
        if count > self.covariance.rank_bound:
            raise ValueError(
                f"{count} restrictions cannot be tested jointly: with these rows or clusters the "
                f"{self.cov_type.name} covariance has rank {self.covariance.rank_bound:.0f} at "
                "most. Test fewer, or for normal rows use cov_type='nonrobust'."
            )

    def wald(self, gaps: Array, covariance: Array, gradients: Array) -> float:
        """The Wald statistic. It is standardised first, so that its rank ignores units."""
        errors = self.testable_errors(covariance.diagonal(), gradients)
        values, vectors = np.linalg.eigh(covariance / np.outer(errors, errors))
        if values[0] < 1e-10:
            raise ValueError(
                f"These {len(gaps)} restrictions cannot be tested jointly: their covariance has "
                f"rank {(values >= 1e-10).sum()}. Drop those that follow from the others or from "
                "the model; diagonal log parameters are nearly fixed by the rest."
            )
        return float((gaps / errors @ vectors) ** 2 @ (1 / values))

    def joint_test(self, restrictions: Restrictions) -> JointTest:
        gaps, gradients = restrictions.gaps, restrictions.gradients
        require_restrictions_fit(*gradients.shape)
        covariance = symmetrized(self.covariance.for_joint_test(len(gaps)).project(gradients))
        wald = self.wald(gaps, covariance, gradients)
        if not self.cov_type.small_sample:
            self._warn_if_oversized(len(gaps))
        return wald, *self.reference.joint(wald, restrictions)

    def zero_test(self, positions: Array) -> JointTest:
        """The test that these entries of θ are zero."""
        self.require_rank(len(positions))
        require_restrictions_fit(len(positions), self.counts["theta"])
        rows = unit_rows(positions, self.counts["theta"])
        return self.joint_test(self.linearize(Hypothesis({"theta": rows}, np.zeros(len(rows)))))

    def factor_test(self, factor: int) -> JointTest:
        """The test that the levels of a factor are uncorrelated."""
        if self.stored and factor in self.stored.factor_tests:
            return self.stored.factor_tests[factor]
        return self.zero_test(self.fit.problem.layout.off_diagonals[factor])

    def _warn_if_oversized(self, count: int) -> None:
        """With an estimated covariance the statistic is closer to Hotelling's than to χ²."""
        units = self.cov_type.units
        if units == np.inf:
            return
        size = 1.0
        if units > count:
            size = hotelling_pvalue(stats.chi2.isf(0.05, count) * (1 - 1 / units), count, units - 1)
        if size > 0.1:
            warn(
                f"The covariance of {count} restrictions rests on about {units:.0f} independent "
                f"rows or clusters, so at the 5% level this test rejects a true null about "
                f"{size:.0%} of the time, or more. Test fewer restrictions, or fit with "
                "small_sample=True.",
                ValueWarning,
            )

    def without_data(self) -> "Uncertainty":
        if self.stored is not None:
            return self
        fit = self.fit.without_data()
        matrix = self.matrix("theta") if self.counts["theta"] <= _LARGEST_STORED else None
        variances = {target: self.errors(target) ** 2 for target in self.counts}
        rank, dependence = self.covariance.rank_bound, self.cov_type.dependence
        if dependence and dependence.cosines:
            rank = dependence.cosines
        degrees, tests = None, {}
        if isinstance(self.reference, InfluenceReference):
            degrees = {target: self.degrees(target) for target in self.counts}
            for factor, size in enumerate(fit.problem.grid.dims):
                # A test that cannot be made is refused when it is asked for.
                with suppress(ValueError):
                    if size > 1 and matrix is not None:
                        tests[factor] = self.factor_test(factor)
        covariance = StoredCovariance(fit.uncorrected.tangent, variances, matrix, rank)
        stored = Stored(covariance, degrees, tests, self.findings)
        stripped = Uncertainty(fit, self.cov_type.without_data(), stored)
        stripped.warned = set(self.warned)
        return stripped
