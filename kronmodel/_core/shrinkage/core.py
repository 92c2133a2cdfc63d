"""Hoff, McCormack and Zhang's shrinkage towards the Kronecker covariance."""

import numpy as np
from scipy import optimize, special

from ..algebra.arrays import Array
from ..gaussian.sample import Sample
from ..operators.base import Matrix


def marginal_loglike(logit: float, values: Array, nobs: int) -> float:
    """Their empirical Bayes objective at w = expit(logit). `values` are those of K⁻¹S."""
    size = len(values)
    spare = nobs * np.exp(logit)
    halves = (spare + size + 1 - np.arange(size)) / 2
    # Through the beta function the two large log gammas do not cancel.
    gammas = (special.gammaln(nobs / 2) - special.betaln(halves, nobs / 2)).sum()
    spread = np.log1p(values * nobs / spare).sum()
    return float(gammas - size * nobs * logit / 2 - (spare + size + 1 + nobs) / 2 * spread)


def core_shrinkage(sample: Sample, target: Matrix) -> tuple[Array, float]:
    """(1 - w) S + w K, and w."""
    sd = np.sqrt(sample.variances)
    covariance = sample.real.matrix * np.outer(sd, sd)
    values = np.maximum(np.linalg.eigvalsh(target.whiten(target.whiten(covariance).T)), 0)
    # Counting the rows that the mean took would make w = 0 best for any singular S.
    nobs = sample.nobs if sample.dof >= target.size else sample.dof
    logits = np.linspace(-16, 16, 65)
    best = logits[np.argmax([marginal_loglike(logit, values, nobs) for logit in logits])]
    found = optimize.minimize_scalar(
        lambda logit: -marginal_loglike(logit, values, nobs),
        bounds=(best - 0.5, best + 0.5),
        method="bounded",
        options={"xatol": 1e-9},
    )
    weight = float(special.expit(found.x))
    return (1 - weight) * covariance + weight * target.dense(), weight
