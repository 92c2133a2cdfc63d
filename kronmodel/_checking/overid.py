"""Is the matrix a Kronecker product? The tests and their bootstrap."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Seed
from .._core.estimation.weights import choose_moments
from .._core.inference.dependence import Dependence
from .._core.limits import require_memory
from .._core.misfit import classical
from .._core.misfit.holes import operations
from .._fitting.causes import naming_causes
from .._fitting.fit import Fit
from .._fitting.uncertainty import Uncertainty
from .._input.options import MOMENTS
from .._messages import announce, integer, listed, one_of, warn
from .._parallel import Seeds, run_all
from .._report.tables import product_label
from .._saving.paths import Public
from . import statistics
from .overid_notes import classical_notes, robust_notes

_NAMES = {
    "robust": "Robust test of the Kronecker structure",
    "chi2": "Over-identification test",
    "diagonal": "Over-identification test on the diagonal path",
    "lr": "Likelihood ratio test against the unrestricted matrix",
}
_MANY_SAMPLES = 100_000


@dataclass(frozen=True, repr=False)
class SpecificationTest(metaclass=Public):
    """The outcome of ``overid_test``. It prints its null, statistic, distribution and p-value.

    Attributes
    ----------
    kind, null, distribution : str
        Which test this is, what it tests, and what the statistic is referred to.
    statistic, pvalue : float
        With ``bootstrap``, the p-value is the bootstrap's.
    df : int
        The number of restrictions.
    asymptotic_pvalue : float
        The p-value from ``distribution``.
    moments : str or None
        The fourth moments behind the paper's tests: "sample" or "gaussian".
    nu : float or None
        For the robust test, the degrees of freedom of its standardised chi-square.
    bootstrap : int
        The number of bootstrap samples behind ``pvalue``.
    notes : tuple of str
        The warnings that the test gave.
    law : str
        What a bootstrap draws: "Gaussian" or "t" rows.
    """

    kind: str
    null: str
    statistic: float
    df: int
    distribution: str
    pvalue: float
    asymptotic_pvalue: float
    moments: str | None = None
    nu: float | None = None
    bootstrap: int = 0
    notes: tuple[str, ...] = ()
    law: str = "Gaussian"

    def __repr__(self) -> str:
        name = _NAMES[self.kind] + (f" ({self.moments} moments)" if self.moments else "")
        source = f" ({self.law} bootstrap, {self.bootstrap} samples)" if self.bootstrap else ""
        return "\n".join(
            [
                name,
                f"H0: {self.null}",
                f"Statistic: {self.statistic:.4f}",
                f"Distribution: {self.distribution}",
                f"P-value: {self.pvalue:.4f}{source}",
                *(f"Note: {note}" for note in self.notes),
            ]
        )


def _bootstrapped(
    test: SpecificationTest,
    observed: float,
    uncertainty: Uncertainty,
    seeds: Seeds,
    n_jobs: int,
    progress: bool,
) -> SpecificationTest:
    fit, cov_type = uncertainty.ordered.maximum, uncertainty.cov_type
    problem = replace(fit.problem.specified(common_factors=fit.common_factors), formula=None)
    replication = statistics.Replication(
        test.kind,
        test.moments,
        problem,
        fit.matrix,
        fit.law,
        cov_type.dependence or Dependence(),
        cov_type.small_sample,
    )
    draws = run_all(replication, seeds, n_jobs, progress)
    # A sample without a statistic counts as a larger one, which errs against rejecting.
    larger = sum(value is None or value >= observed for value in draws)
    notes = test.notes
    if failed := draws.count(None):
        notes += (
            f"{failed} of {len(draws)} bootstrap samples could not be fitted, and count "
            "against rejecting.",
        )
    return replace(test, pvalue=(1 + larger) / (1 + len(draws)), bootstrap=len(draws), notes=notes)


def _null(fit: Fit) -> str:
    problem = fit.problem
    matrix = "correlation matrix" if problem.estimated else "covariance, scaled by the known D,"
    patterns = " x ".join(pattern.name for pattern in problem.specification.patterns)
    rank = fit.common_factors
    own = f"is a {product_label(problem.grid.dims)} Kronecker product"
    if components := problem.specification.components:
        own = f"is the sum of the components {listed(components)}"
    elif len(problem.grid.dims) == 1 and patterns:
        own = "has its pattern"
    return (
        f"The {matrix} {own}"
        + f" ({patterns})" * bool(patterns)
        + f", beside {rank} common factor{'s' * (rank > 1)}" * bool(rank)
        + "."
    )


def overid_test(
    uncertainty: Uncertainty,
    kind: str,
    moments: str | None,
    bootstrap: int,
    seed: Seed,
    n_jobs: int,
    progress: bool,
) -> SpecificationTest:
    one_of("kind", kind, _NAMES)
    one_of("moments", moments, MOMENTS)
    bootstrap = integer("bootstrap", bootstrap, 0)
    require_memory(5 * bootstrap, f"Keeping {bootstrap} bootstrap statistics", "Pass bootstrap=999")
    if bootstrap > _MANY_SAMPLES:
        warn(
            f"bootstrap={bootstrap} refits the model as many times, which may take hours. 9999 "
            "samples give a p-value near 0.05 to within 0.005.",
            RuntimeWarning,
        )
    if moments is not None and kind in ("robust", "lr"):
        raise ValueError("moments applies only with kind='chi2' or 'diagonal'. Leave it out.")
    fit, cov_type = uncertainty.ordered, uncertainty.cov_type
    problem = fit.problem
    problem.require_unpadded("A test of the structure")
    if kind in ("chi2", "diagonal"):
        problem.refuse("the paper's tests", kind=kind)
    problem.require_data()
    df, n_regressors = statistics.restriction_count(fit), len(problem.panel.exog_names)
    if df <= 0:
        raise ValueError(
            f"dims={problem.grid.dims} restrict nothing. Use two factors or more above 1."
        )
    null = _null(fit)
    dependence = cov_type.dependence or Dependence()

    nu = None
    if kind == "robust":
        if problem.panel.cells is None:
            raise ValueError(
                "The robust test needs the rows of data, and this model was made from a matrix. "
                "Use kind='lr' or 'chi2', which assume normal rows."
            )
        announce(
            100 * problem.panel.nobs * n_regressors**2,
            f"The robust test with {n_regressors} regressors",
            "Use fewer regressors",
        )
        if problem.panel.n_missing:
            work = operations(fit.residuals.evaluation)
            announce(work, "The robust test with missing cells", "It is quicker on complete rows")
        found = statistics.robust(fit.maximum, dependence, cov_type.small_sample)
        observed = statistic = found.z
        nu, pvalue, distribution = found.degrees, found.pvalue, found.law
        notes = robust_notes(uncertainty, found, bootstrap)
    else:
        with naming_causes(problem):
            if kind == "lr":
                observed = statistics.likelihood_ratio(fit.maximum)
            else:
                moments = choose_moments(problem.real, moments)
                observed = classical.minimum_chi2(problem.real, problem.layout, moments)
        statistic, distribution, pvalue = observed, f"chi2({df})", stats.chi2.sf(observed, df)
        if kind == "diagonal":
            statistic = (observed - df) / np.sqrt(2 * df)
            distribution, pvalue = "N(0, 1), upper tail", stats.norm.sf(statistic)
        notes = classical_notes(kind, moments, uncertainty, df, bootstrap)

    test = SpecificationTest(
        kind,
        null,
        float(statistic),
        df,
        distribution,
        float(pvalue),
        float(pvalue),
        moments,
        nu,
        notes=tuple(notes),
        law="Gaussian" if fit.law.is_normal else fit.law.name,
    )
    if bootstrap:
        seeds = Seeds.of(seed, bootstrap)
        test = _bootstrapped(test, observed, uncertainty, seeds, n_jobs, progress)
    for note in test.notes:
        warn(note, ValueWarning)
    return test
