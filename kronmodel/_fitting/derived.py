"""The uncertainty of estimates that are functions of others."""

from .._core.inference.covariance import ParamCovariance
from .findings import Findings
from .reference import Reference, Restrictions
from .uncertainty import Uncertainty


class Derived(Uncertainty):
    """It shares all that its `source` works out, and the warnings that it has given."""

    def __init__(self, source: Uncertainty) -> None:
        super().__init__(source.fit, source.cov_type)
        self._source, self.warned = source, source.warned

    @property
    def findings(self) -> Findings:
        return self._source.findings

    @property
    def covariance(self) -> ParamCovariance:
        return self._source.covariance

    @property
    def reference(self) -> Reference:
        return self._source.reference

    def _best_test(self, wald: float, restrictions: Restrictions) -> None:
        return None
