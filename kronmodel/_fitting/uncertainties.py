"""Makes the uncertainty of any fit, and its copy without the rows."""

from .._input.cov_type import CovType
from .fit import Fit
from .mean_uncertainty import MeanUncertainty
from .sum_uncertainty import SumUncertainty
from .uncertainty import Stored, Uncertainty


def uncertainty_of(fit: Fit, cov_type: CovType, stored: Stored | None = None) -> Uncertainty:
    return (SumUncertainty if fit.solution.is_sum else Uncertainty)(fit, cov_type, stored)


def without_data(uncertainty: Uncertainty) -> Uncertainty:
    """The same without the rows, and with what the mean's inference needs."""
    if uncertainty.stored:
        return uncertainty
    stored, fit = uncertainty.store(), uncertainty.fit
    if fit.coefficients is not None and fit.coefficients.size:
        stored.mean = MeanUncertainty(uncertainty).store()
    stripped = type(uncertainty)(fit.without_data(), uncertainty.cov_type.without_data(), stored)
    stripped.warned = set(uncertainty.warned)
    return stripped
