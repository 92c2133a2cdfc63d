"""The choice of a parameter covariance for an estimator."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..algebra.arrays import Array
from ..algebra.tangent import Tangent
from ..estimation.estimators import Options, sample_information
from ..estimation.solution import Solution
from ..gaussian.sample import Sample
from .charts import Target, ThetaChart
from .covariance import OperatorCovariance, ParamCovariance, ScaledCovariance
from .dependence import Dependence, regressor_inflation
from .fisher import FisherCovariance
from .md_influence import DistanceInfluence
from .ml_influence import ExpectedInfluence, ObservedInfluence
from .sandwich import Sandwich, add_mean_shifts, centred_influence, gaussian_influence

#: With more parameters, the influence on all of them waits until many are asked for.
_FEW_PARAMETERS = 600


def parameter_covariance(
    sample: Sample,
    options: Options,
    solution: Solution,
    dependence: Dependence | None,
    observed: bool,
    small_sample: bool,
) -> ParamCovariance:
    """The sandwich for `dependence`, or the covariance under normality if that is None.

    `small_sample` allows for regressors beyond a constant, and for clusters of unequal size.
    """
    influence: Callable[[Array], Array]
    tangent, eta = solution.tangent, solution.split.cells
    if options.method == "md":
        influence = DistanceInfluence(sample, tangent, options)
    elif observed:
        free = options.frees_variances(sample)
        influence = ObservedInfluence(tangent, sample, eta, free, options.unit_diagonal)
    else:
        influence = ExpectedInfluence(tangent, eta, sample.estimated, options.unit_diagonal)

    if dependence is None:
        normal = _under_normality(influence, sample, tangent, options)
        if small_sample and sample.n_regressors > 1:
            return ScaledCovariance(normal, (sample.nobs - 1) / sample.dof)
        return normal
    assert sample.rows is not None and sample.design is not None
    if small_sample:
        inflation = regressor_inflation(sample.design.basis, dependence)
        dependence = replace(dependence, correction=dependence.correction * inflation)
    rows, groups, chart = sample.rows, dependence.groups, ThetaChart(tangent)
    shifted = groups if small_sample and sample.design.spans_constant else None

    def values_of(function: Callable[[Array], Array], count: int) -> Array:
        values = centred_influence(function, rows, count)
        if shifted is not None:
            add_mean_shifts(values, function, rows, shifted)
        return values

    if not isinstance(influence, ObservedInfluence) or chart.width < _FEW_PARAMETERS:
        return Sandwich(chart, values_of(influence, chart.width), dependence, small_sample)
    along, entries = influence.along, influence.entries

    def of_entries(target: Target, which: Array) -> Array:
        return values_of(lambda own: entries(own, target, which), len(which))

    return Sandwich.implicit(
        chart,
        lambda gradients: values_of(lambda own: along(own, gradients), len(gradients)),
        len(rows),
        dependence,
        small_sample,
        lambda: values_of(influence, chart.width),
        of_entries if influence.has_dominant_factor else None,
    )


def _under_normality(
    influence: Callable[[Array], Array], sample: Sample, tangent: Tangent, options: Options
) -> ParamCovariance:
    layout, nobs = tangent.layout, sample.nobs
    if isinstance(influence, DistanceInfluence):
        return _gaussian_distance(influence, sample, tangent)
    if sample.padding:
        # The padded matrix is no Kronecker product, so the fitted one cannot stand in for it.
        random = sample.real if sample.identity_padding else sample.moments
        root = np.pad(random.root, ((0, 0), (0, sample.identity_padding)))
        values = gaussian_influence(influence, root, layout.n_theta) / np.sqrt(nobs)
        return Sandwich(ThetaChart(tangent), values, Dependence())
    if options.information == "sample" and not sample.estimated:
        inverse = np.linalg.inv(sample_information(sample, layout)) / nobs
        return OperatorCovariance(ThetaChart(tangent), lambda gradients: gradients @ inverse)
    assert isinstance(influence, ExpectedInfluence)
    return FisherCovariance(influence, nobs)


def _gaussian_distance(
    influence: DistanceInfluence, sample: Sample, tangent: Tangent
) -> ParamCovariance:
    matrix = sample.random_part()

    def times(gradients: Array) -> Array:
        rows = [influence.derivative(matrix @ influence.adjoint(g) @ matrix) for g in gradients]
        return np.reshape(rows, gradients.shape) * (2 / sample.nobs)

    return OperatorCovariance(ThetaChart(tangent), times)
