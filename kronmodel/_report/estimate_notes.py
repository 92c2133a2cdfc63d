"""What a reader should know of missing cells, and of estimates on a bound or without a number."""

from collections.abc import Iterator

import numpy as np

from .._fitting.causes import vanishing_note
from .._fitting.uncertainty import Uncertainty
from .._messages import listed, shown


def estimate_notes(uncertainty: Uncertainty) -> Iterator[str]:
    fit = uncertainty.fit
    panel, solution, nu = fit.problem.panel, fit.solution, fit.law.shape
    if panel.n_missing:
        yield (
            f"{panel.n_missing} of {panel.nobs * panel.size} cells "
            f"({panel.n_missing / (panel.nobs * panel.size):.1%}) are missing, and are taken as "
            "missing at random: whether a cell is seen may depend on seen values, but not on its "
            "own."
        )
    if len(solution.operator.params) in solution.fixed:
        meaning = "the rows look normal" if nu > fit.law.most_nu / 2 else "many rows may coincide"
        yield f"nu is at its cap of {nu:g}, so {meaning}. It is held fixed there."
    elif nu <= fit.law.nu_for_variance:
        yield f"With nu = {nu:.2f} the rows have a scatter, but no covariance."
    if isinstance(fit.problem.specification.common_factors, str):
        yield "BIC chose the number of common factors. The standard errors take it as given."
    if gaps := solution.convergence.maxima:
        yield (
            f"The likelihood has local maxima: its {len(gaps)} starts ended up to {-gaps[-1]:.1f} "
            "apart. This fit is the highest, but a higher one may exist. Another pattern or "
            "number of common_factors may suit the data better."
        )
    bound = np.flatnonzero(np.isin(solution.reported[2], solution.fixed))
    if len(bound) and not uncertainty.about_mean:
        yield (
            f"{listed(uncertainty.names.of('patterns', bound))} ended on the boundary of the "
            "pattern, and is held fixed there, with no standard error. A simpler pattern may do."
        )


def confounded_doubts(uncertainty: Uncertainty) -> Iterator[str]:
    found, names = (
        uncertainty.fit.solution.identified,
        [*uncertainty.fit.problem.specification.components],
    )
    if found and found.confounded and not uncertainty.about_mean:
        others = " or from the common factors" * bool(uncertainty.fit.common_factors)
        yield (
            f"The data cannot tell the components {listed(names[j] for j in found.confounded)} "
            f"apart{others}: they are not identified, and all their numbers are NaN. The "
            "likelihood, the mean and df_model hold all the same. Drop or simplify one of them."
        )


def boundary_doubts(uncertainty: Uncertainty) -> Iterator[str]:
    """Of a sum's singular components, and of its patterns on a bound."""
    solution, names = uncertainty.fit.solution, [*uncertainty.fit.problem.specification.components]
    if not solution.is_sum or uncertainty.about_mean:
        return
    found, params = [], solution.operator.params
    for place, summand in enumerate(solution.sum.family.summands):
        if place in solution.singular:
            rank, order = min(summand.ranks(params), key=lambda own: own[0] / own[1])
            found.append(f"{shown(names[place])} ({f'rank {rank} of {order}' if rank else 'zero'})")
        elif any(p.start <= j < p.stop for *_, p in summand.shaped for j in solution.fixed):
            yield (
                f"A pattern of component {shown(names[place])} ended on its boundary, and is held "
                "fixed there, with no standard error. A simpler pattern may do."
            )
    if found:
        yield (
            f"Singular components, on the boundary: {', '.join(found)}. That is a sound maximum, "
            "but they have no Wald errors or intervals. Those of the other components take the "
            "boundary as known, and may be too small."
        )


def estimate_doubts(uncertainty: Uncertainty) -> Iterator[str]:
    """They spoil the estimates themselves, and are given as warnings with the fit."""
    fit = uncertainty.fit
    if fit.solution.is_open and not uncertainty.about_mean:
        cause = "too few levels or lags are seen together in a row"
        if fit.problem.restricted and 2 * fit.problem.mean.count >= fit.problem.panel.nobs:
            cause += ", or the rows' dummies absorb them (whose own errors are then arbitrary)"
        yield (
            f"The data do not identify {uncertainty.unidentified_names()}: {cause}. "
            "They are NaN, as is all that depends on them. The likelihood and the mean are not "
            "affected. For a whole matrix, use a simpler pattern."
        )
    yield from confounded_doubts(uncertainty)
    if fit.converged and (note := vanishing_note(fit.problem, fit.solution)):
        yield note
