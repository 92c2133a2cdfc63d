"""How precise a fit is: the covariance that its `cov_type` asks for, and Wald statistics."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Array, row_dots, symmetrized, unit_rows
from .._core.algebra.layout import consecutive, rho_cells, rho_slices
from .._core.inference.charts import Chart, Target
from .._core.inference.covariance import ParamCovariance, StoredCovariance
from .._core.inference.sandwich import Sandwich
from .._core.inference.small_sample import hotelling_pvalue
from .._core.likelihood.curvature import Curvature, NoStrictMaximum
from .._core.limits import require_memory
from .._core.patterns import Pattern
from .._input.cov_type import CovType
from .._messages import announce, listed, warn
from .derivatives import derivatives_of
from .findings import Findings, findings_of, understatement
from .fit import Fit
from .hypotheses import Hypothesis, require_restrictions_fit
from .joint import JointTest, guarded, of_identity, on_log_scale
from .names import Names
from .reference import (
    CARRIED,
    InfluenceReference,
    Outcome,
    Reference,
    Restrictions,
    SmallSampleReference,
    StoredReference,
    two_sided,
)

_LARGEST_STORED = 1000
#: Beside a stored covariance, the errors of more entries than this are computed when asked for.
_MOST_ENTRIES = 5000
_RANGES = {"rho": (-1.0, 1.0), "nu": (0.0, np.inf), "share": (0.0, 1.0)}


def pattern_ranges(patterns: Sequence[Pattern]) -> Array:
    """The lower and the upper ends of the parameters that these report."""
    own = (
        np.broadcast_arrays(*p.ranges, np.ones(p.reported_count))[:2]
        for p in patterns
        if p.reported_count
    )
    return np.hstack([np.zeros((2, 0)), *own])


@dataclass
class Stored:
    """What stands in for the removed rows. `degrees` is None for a fixed reference."""

    covariance: StoredCovariance
    degrees: dict[Target, Array] | None
    factor_tests: dict[int, JointTest]
    findings: Findings
    mean: "Stored | None" = None
    #: That of the reference.
    name: str = ""


@dataclass(frozen=True)
class Term:
    """Entries that are tested together for being zero."""

    name: str
    target: Target
    positions: Array


class Uncertainty:
    about_mean = False

    def __init__(self, fit: Fit, cov_type: CovType, stored: Stored | None = None) -> None:
        if cov_type.keywords.get("information") == "expected":
            fit.problem.refuse("expected sandwich")
        if cov_type.is_kenward_roger:
            fit.problem.refuse("kenward_roger")
        self.fit, self.cov_type, self.stored = fit, cov_type, stored
        self.patterns = fit.problem.specification.patterns
        self._derivatives = derivatives_of(fit.problem)
        #: The notes that have been given as warnings.
        self.warned: set[str] = set()
        self._standard_errors: dict[Target, Array] = {}
        self._degrees: dict[Target, Array] = {}

    @cached_property
    def names(self) -> Names:
        own = self.fit.problem.specification
        return Names(self.fit.problem.grid, own.patterns, bool(own.law.count))

    @property
    def ordered(self) -> Fit:
        """The fit with its rows as `cov_type` counts them: in order of time, or of the groups."""
        return self.fit if self.cov_type.name == "cluster" else self.fit.in_time_order

    @cached_property
    def chart(self) -> Chart:
        return self._derivatives.chart(self.fit)

    @property
    def counts(self) -> dict[Target, int]:
        return self.chart.counts

    def _all(self, target: Target) -> Array:
        count = self.counts[target]
        require_memory(4 * count, f"All {count} parameters", "Use patterns, or smaller factors")
        return np.arange(count)

    def _values(self, target: Target, which: Array | None, solution: Any = None) -> Array:
        solution = solution or self.fit.reported
        if target == "rho":
            return solution.rho(which)
        if target == "nu":
            return np.array([solution.law.shape])
        values = solution.theta if target == "theta" else solution.reported[0]
        return values if which is None else values[which]

    def unidentified(self, target: Target, which: Array | None = None) -> Any:
        """Marks the entries that the data leave open; False where there can be none."""
        if not (solution := self.fit.solution).is_open:
            return False
        chart, which = self.chart, self._all(target) if which is None else which
        found = chart.by_gradient(chart.is_open, target, which)
        # A loading's own sign is a convention, also in one group.
        for other in solution.mirrored if target in ("rho", "theta") else ():
            moved = self._values(target, which, other) - self._values(target, which, solution)
            found = found + (np.abs(moved) > 1e-10)
        return found > 0

    def without_errors(self, target: Target, which: Array | None = None) -> Any:
        """Likewise those for which Wald theory fails."""
        return self.unidentified(target, which)

    def unidentified_names(self) -> str:
        """Those of the patterns, and the correlations of free factors."""
        free = [
            part
            for mode, part in enumerate(rho_slices(self.fit.problem.grid.dims))
            if mode not in self.pattern_places
        ]
        wanted: list[tuple[Target, Array]] = [
            ("rho", np.arange(part.start, part.stop)) for part in free
        ]
        wanted += [("patterns", own) for own in self.pattern_places.values()]
        found = (self.names.of(t, own[self.unidentified(t, own)]) for t, own in wanted if len(own))
        names = [name for own in found for name in own]
        parts = [listed(names, 12)] if names else []
        if len(self.fit.solution.mirrors):
            parts.append("the correlations between groups that no row links")
        return ", or ".join(parts) or "the variances"

    def values(self, target: Target, which: Array | None = None) -> Array:
        """The estimates of all entries, or of those at `which`."""
        return np.where(self.unidentified(target, which), np.nan, self._values(target, which))

    def ranges(self, target: Target, which: Any = slice(None)) -> tuple[Any, Any]:
        """The ends that the target's entries lie between."""
        if target != "patterns":
            return _RANGES.get(target, (-np.inf, np.inf))
        low, high = pattern_ranges(self.patterns)
        return low[which], high[which]

    @cached_property
    def pattern_places(self) -> dict[int, Array]:
        """For each factor with a pattern, its parameters' positions among the patterns'."""
        own = {j: p.reported_count for j, p in enumerate(self.patterns) if p.name != "free"}
        parts = consecutive(list(own.values()))
        return {mode: np.arange(p.start, p.stop) for mode, p in zip(own, parts, strict=True)}

    @cached_property
    def terms(self) -> list[Term]:
        """For each factor, what is zero if its levels are uncorrelated."""
        terms, dims = [], self.fit.problem.grid.dims
        for mode, (name, part) in enumerate(zip(self.names.factors, rho_slices(dims), strict=True)):
            if (places := self.pattern_places.get(mode)) is None:
                # θ also has the diagonals, less the first entry of every factor but the last.
                places = np.arange(part.start, part.stop)
                before = sum(dims[:mode]) - min(mode + 1, len(dims) - 1)
                terms.append(Term(name, "theta", places + before + rho_cells(dims, places)[1] + 1))
                continue
            tested = self.patterns[mode].zero_is_identity and len(places)
            known = np.logical_not(self.unidentified("patterns", places)) if tested else False
            terms.append(Term(name, "patterns", places[np.broadcast_to(known, len(places))]))
        return terms

    @property
    def wants_observed(self) -> bool:
        return self._derivatives.wants_observed(self.fit, self.cov_type)

    @cached_property
    def observed(self) -> bool:
        """Whether the observed Hessian is used."""
        if chosen := self.cov_type.keywords.get("information"):
            return bool(chosen == "observed")
        return self.wants_observed and self._derivatives.can_observe(self.fit)

    @cached_property
    def curvature(self) -> Curvature:
        fit = self.ordered
        at, wanted = fit.residuals.evaluation, self.chart.width + len(fit.problem.panel.cell_names)
        fixed = np.isin(np.arange(at.likelihood.count), fit.solution.fixed)
        curvature = Curvature(at, fixed, fit.flat, wanted, fit.converged)
        announce(
            curvature.operations,
            f"The observed information of {at.likelihood.count} parameters",
            "Smaller factors, or fewer common factors, are quicker",
        )
        return curvature

    @cached_property
    def covariance(self) -> ParamCovariance:
        return self.stored.covariance if self.stored else self._covariance()

    def _covariance(self) -> ParamCovariance:
        return self._derivatives.covariance(
            self.ordered, self.cov_type, self.observed, lambda: self.curvature
        )

    @cached_property
    def findings(self) -> Findings:
        if self.stored:
            return self.stored.findings
        found = findings_of(self.ordered, self.cov_type.groups)
        with suppress(NoStrictMaximum):
            # A lone regressor's CR2 error is too small whether or not the covariance is known.
            ratio = understatement(
                self.ordered, self.cov_type.is_cr2, found.lone_regressor, lambda: self.curvature
            )
            found = replace(found, understated=ratio)
        return found

    @cached_property
    def reference(self) -> Reference:
        cov_type = self.cov_type
        if not cov_type.small_sample:
            return Reference()
        if cov_type.dependence is None:
            return self._normal_reference()
        return self._stored_reference() if self.stored else self._sandwich_reference()

    def _sandwich_reference(self) -> Reference:
        assert isinstance(self.covariance, Sandwich)
        count = len(self.fit.problem.panel.exog_names)
        return InfluenceReference(self.covariance, self.cov_type, count, self.ordered.row_shares())

    def _normal_reference(self) -> Reference:
        panel = self.fit.problem.panel
        return Reference(panel.nobs - len(panel.exog_names))

    def _stored_reference(self) -> Reference:
        assert self.stored is not None and self.stored.degrees is not None
        reference = StoredReference(self.stored.degrees, self.cov_type.units)
        reference.name = self.stored.name or reference.name
        return reference

    def degrees(self, target: Target, which: Array | None = None) -> Array:
        """The degrees of freedom of t for all entries, or for those at `which`."""
        if which is not None:
            return self.reference.degrees(target, which)
        if target not in self._degrees:
            self._degrees[target] = self.degrees(target, self._all(target))
        return self._degrees[target]

    def deviations(self, variances: Array, sizes: Array | float) -> Array:
        """Standard errors, with zero for what the model fixes and only rounding moves."""
        floor = 1e-14 * sizes / self.fit.problem.panel.nobs
        if (variances < -floor).any():
            raise ValueError(
                "The HAC kernel gives a negative variance on these data. Use kernel='bartlett', "
                "which never does."
            )
        return np.sqrt(np.where(variances > floor, variances, 0.0))

    def standard_errors(self, target: Target, which: Array | None = None) -> Array:
        """Standard errors of all entries, or of those at `which`."""
        if target in self._standard_errors:
            return self._standard_errors[target][slice(None) if which is None else which]
        positions = self._all(target) if which is None else which
        # A correlation near ±1 has a tiny variance without being fixed, as may an entry with units.
        sizes = (
            (1 - self._values(target, which) ** 2) ** 2
            if target == "rho"
            else float(target == "theta")
        )
        errors = self.deviations(self.covariance.variances(target, positions), sizes)
        errors = np.where(self.without_errors(target, which), np.nan, errors)
        if which is None:
            self._standard_errors[target] = errors
        return errors

    def all_gradients(self, target: Target) -> Array:
        return self.chart.pull(target, np.eye(self.counts[target]))

    def matrix(self, target: Target) -> Array:
        count = self.counts[target]
        require_memory(
            4 * count * max(count, self.chart.width),
            f"The {count} x {count} covariance of the parameters",
            "Use bse, t_test(), wald_test() or cov_params(column=...)",
        )
        unknown = np.atleast_1d(self.without_errors(target))
        matrix = self.project(self.all_gradients(target))
        return np.where(unknown | unknown[:, None], np.nan, matrix) if unknown.any() else matrix

    def project(self, gradients: Array) -> Array:
        return symmetrized(self.covariance.project(gradients))

    def linearize(self, hypothesis: Hypothesis) -> Restrictions:
        effects = np.zeros(len(hypothesis.values))
        gradients = np.zeros((len(effects), self.chart.width))
        for target, rows in hypothesis.rows.items():
            effects += rows @ self._values(target, None)
            gradients += self.chart.pull(target, rows)
        unknown = self.chart.is_open(gradients)
        for target, rows in hypothesis.rows.items() if len(self.fit.solution.mirrors) else ():
            unknown |= (rows * self.unidentified(target)).any(axis=1)
        if unknown.any():
            raise ValueError(
                f"Restriction {unknown.argmax()} cannot be tested: it depends on what the data do "
                f"not identify ({self.unidentified_names()}). Leave it out."
            )
        return Restrictions(hypothesis, effects, gradients)

    def testable_errors(self, variances: Array, gradients: Array) -> Array:
        errors = self.deviations(variances, row_dots(gradients, gradients) * (not self.about_mean))
        if not errors.all():
            raise ValueError(
                f"Restriction {errors.argmin()} cannot be tested: its variance is zero, because it "
                "is empty or the model fixes it. Leave it out."
            )
        return errors

    def lone_share(self, gradients: Array) -> float:
        """What a sandwich cannot see of their variance, as it rests on single observations."""
        return 0.0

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

    def _whole_factors(self, hypothesis: Hypothesis) -> list[int]:
        """Those whose correlations the hypothesis fixes, if it fixes all of them and no more."""
        (target, rows), *others = hypothesis.rows.items()
        used, slices = np.asarray(rows.any(axis=0)), rho_slices(self.fit.problem.grid.dims)
        found = {
            mode: np.arange(slices[mode].start, slices[mode].stop)
            if target == "rho"
            else own.positions
            for mode, own in enumerate(self.terms)
            if own.target == target or (target == "rho" and own.target == "theta")
        }
        found = {mode: own for mode, own in found.items() if len(own) and used[own].all()}
        is_whole = not others and sum(map(len, found.values())) == used.sum() == len(rows)
        return list(found) if is_whole else []

    def _best_test(self, wald: float, restrictions: Restrictions) -> Outcome | None:
        """One that is made for these restrictions, if there is any."""
        hypothesis = restrictions.hypothesis
        modes = self._whole_factors(hypothesis)
        is_identity = len(modes) == 1 and not hypothesis.values.any()
        if is_identity and (found := of_identity(self.fit, self.cov_type, modes[0])):
            return found
        if len(modes) in (0, len(hypothesis.values)) or "rho" not in hypothesis.rows:
            return None
        matrices = [self.fit.reported.correlations[mode] for mode in modes]
        if (moved := on_log_scale(restrictions, matrices)) is None:
            return None
        found = self.reference.joint(self._wald_of(moved), moved)
        # On real panels such a test rejects twice as often as it should.
        return found._replace(pvalue=min(2 * found.pvalue, 1.0)) if found.note == CARRIED else found

    def _wald_of(self, restrictions: Restrictions) -> float:
        gaps, gradients = restrictions.gaps, restrictions.gradients
        require_restrictions_fit(*gradients.shape)
        covariance = symmetrized(self.covariance.for_joint_test(len(gaps)).project(gradients))
        return self.wald(gaps, covariance, gradients)

    def joint_test(self, restrictions: Restrictions, asked: Reference | None = None) -> JointTest:
        """The door of every joint test. `asked` stands in for the fit's own reference."""
        wald, count, reference = (
            self._wald_of(restrictions),
            len(restrictions.gaps),
            asked or self.reference,
        )
        if not self.cov_type.small_sample:
            self._warn_if_oversized(count)
        if not self.cov_type.small_sample or count == 1 or (asked and asked.fixed == np.inf):
            return JointTest.of(wald, reference.joint(wald, restrictions))
        best = None if reference.is_calibrated else self._best_test(wald, restrictions)
        errors = np.sqrt(self.covariance.project_diagonal(restrictions.gradients))
        members = two_sided(restrictions.gaps / errors, self.reference.degrees_of(restrictions))
        outcome = best or reference.joint(wald, restrictions)
        return JointTest.of(wald, guarded(outcome, members, reference.is_calibrated))

    def zero_test(self, terms: list[Term]) -> JointTest:
        """The test that the entries of all these terms are zero."""
        count = sum(len(term.positions) for term in terms)
        self.require_rank(count)
        require_restrictions_fit(count, max(self.counts[term.target] for term in terms))
        hypotheses = (
            Hypothesis({t.target: unit_rows(t.positions, self.counts[t.target])}, t.positions * 0.0)
            for t in terms
        )
        return self.joint_test(self.linearize(reduce(Hypothesis.followed_by, hypotheses)))

    def term_test(self, position: int) -> JointTest:
        if self.stored and position in self.stored.factor_tests:
            return JointTest(*self.stored.factor_tests[position])
        return self.zero_test([self.terms[position]])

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

    def store(self) -> Stored:
        """What inference needs once the rows are gone."""
        chart, reference, matrix = self.chart, self.reference, None
        if chart.width <= _LARGEST_STORED:
            matrix = self.project(np.eye(chart.width))
        targets = [
            t for t, count in self.counts.items() if matrix is None or count <= _MOST_ENTRIES
        ]
        variances = {target: self.standard_errors(target) ** 2 for target in targets}
        rank, dependence = self.covariance.rank_bound, self.cov_type.dependence
        if dependence and dependence.cosines:
            rank = dependence.cosines
        degrees, tests = None, {}
        if isinstance(reference, SmallSampleReference):
            degrees = {target: self.degrees(target) for target in targets}
            for position, term in enumerate(self.terms):
                # A test that cannot be made is refused when it is asked for.
                with suppress(ValueError):
                    is_cheap = term.target in targets or not self.fit.problem.panel.is_thin
                    if len(term.positions) and matrix is not None and is_cheap:
                        tests[position] = self.term_test(position)
        return Stored(
            StoredCovariance(chart, variances, matrix, rank),
            degrees,
            tests,
            self.findings,
            name=reference.name,
        )
