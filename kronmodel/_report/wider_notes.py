"""What a reader should know of missing cells, t rows, patterns and common factors."""

from collections.abc import Iterator

import numpy as np

from .._fitting.causes import column_names
from .._fitting.joint_fit import JointFit
from .._fitting.uncertainty import Uncertainty
from .._messages import listed


def wider_notes(uncertainty: Uncertainty) -> Iterator[str]:
    fit = uncertainty.fit
    if not isinstance(fit, JointFit):
        return
    panel, estimate = fit.problem.panel, fit.estimate
    if panel.n_missing:
        yield (
            f"{panel.n_missing} of {panel.nobs * panel.size} cells "
            f"({panel.n_missing / (panel.nobs * panel.size):.1%}) are missing, and are taken as "
            "missing at random: whether a cell is seen may depend on seen values, but not on its "
            "own."
        )
    if estimate.estimates_nu and estimate.fixed[-1]:
        is_high = estimate.nu > fit.law.most_nu / 2
        meaning = "the rows look normal" if is_high else "many rows may coincide"
        yield f"nu is at its cap of {estimate.nu:g}, so {meaning}. It is held fixed there."
    elif estimate.nu <= fit.law.nu_for_variance:
        yield f"With nu = {estimate.nu:.2f} the rows have a scatter, but no covariance."
    if isinstance(fit.source.specification.common_factors, str):
        yield "BIC chose the number of common factors. The standard errors take it as given."
    bound = np.flatnonzero(estimate.fixed[estimate.reported[2]])
    if len(bound) and not uncertainty.about_mean:
        yield (
            f"{listed(uncertainty.names.of('patterns', bound))} ended on the boundary of the "
            "pattern, and is held fixed there, with no standard error. A simpler pattern may do."
        )


def vanishing_variances(uncertainty: Uncertainty) -> Iterator[str]:
    fit = uncertainty.fit
    if isinstance(fit, JointFit) and fit.common_factors:
        matrix = fit.uncorrected.matrix
        if len(places := np.flatnonzero(matrix.sd**2 < 1e-3 * matrix.variances)):
            yield (
                f"The common factors leave columns {column_names(fit.problem, places)} a variance "
                "that tends to zero (a Heywood case), so the standard errors and tests are "
                "unreliable. Use fewer common_factors."
            )
