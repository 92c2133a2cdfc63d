"""The choice of a parameter covariance for an estimator."""

from collections.abc import Callable

import numpy as np

from ..algebra.arrays import Array
from ..algebra.tangent import Tangent
from ..estimation.estimators import Estimate, Options, sample_information
from ..gaussian.sample import Sample
from .covariance import (
    Dependence,
    OperatorCovariance,
    ParamCovariance,
    Sandwich,
    centred_influence,
    gaussian_influence,
)
from .fisher import FisherCovariance
from .md_influence import DistanceInfluence
from .ml_influence import ExpectedInfluence, ObservedInfluence


def parameter_covariance(
    sample: Sample,
    tangent: Tangent,
    options: Options,
    estimate: Estimate,
    dependence: Dependence | None,
    observed: bool,
) -> ParamCovariance:
    """The sandwich for `dependence`, or the covariance under normality if that is None."""
    layout, nobs = tangent.layout, sample.nobs
    influence: Callable[[Array], Array]
    if options.method == "md":
        influence = DistanceInfluence(sample, tangent, options)
    elif observed:
        free = options.frees_variances(sample)
        influence = ObservedInfluence(tangent, sample, estimate.eta, free, options.unit_diagonal)
    else:
        influence = ExpectedInfluence(
            tangent, estimate.eta, sample.estimated, options.unit_diagonal
        )

    if dependence is not None:
        assert sample.rows is not None
        values = centred_influence(influence, sample.rows, layout.n_theta)
        return Sandwich(tangent, values, dependence)
    if isinstance(influence, DistanceInfluence):
        return _gaussian_distance(influence, sample, tangent)
    if sample.padding:
        # The padded matrix is no Kronecker product, so the fitted one cannot stand in for it.
        random = sample.real if sample.identity_padding else sample.moments
        root = np.pad(random.root, ((0, 0), (0, sample.identity_padding)))
        values = gaussian_influence(influence, root, layout.n_theta) / np.sqrt(nobs)
        return Sandwich(tangent, values, Dependence())
    if options.information == "sample" and not sample.estimated:
        inverse = np.linalg.inv(sample_information(sample, layout)) / nobs
        return OperatorCovariance(tangent, lambda gradients: gradients @ inverse)
    assert isinstance(influence, ExpectedInfluence)
    return FisherCovariance(influence, nobs)


def _gaussian_distance(
    influence: DistanceInfluence, sample: Sample, tangent: Tangent
) -> ParamCovariance:
    matrix = sample.random_part()

    def times(gradients: Array) -> Array:
        rows = [influence.derivative(matrix @ influence.adjoint(g) @ matrix) for g in gradients]
        return np.reshape(rows, gradients.shape) * (2 / sample.nobs)

    return OperatorCovariance(tangent, times)
