"""`cov_type` and `cov_kwds`, checked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from statsmodels.stats.sandwich_covariance import weights_bartlett, weights_uniform

from .._core.algebra.arrays import Array
from .._core.inference.dependence import Dependence, effective_count, usual_lags
from .._messages import announce, boolean, integer, listed, one_of, switch
from .panel import Panel
from .row_groups import read_labels
from .table import finite

_NAMES = {
    "hc0": "HC0",
    "robust": "HC0",
    "nonrobust": "nonrobust",
    "hac": "HAC",
    "cluster": "cluster",
    "kenward_roger": "kenward_roger",
}
_KEYWORDS = {
    "nonrobust": (),
    "kenward_roger": (),
    "HC0": ("information",),
    "HAC": ("maxlags", "kernel", "use_correction", "information"),
    "cluster": ("groups", "use_correction", "information"),
}
_KERNELS = {"bartlett": weights_bartlett, "uniform": weights_uniform, "cosine": weights_bartlett}


@dataclass(frozen=True)
class CovType:
    """`units` is about how many independent rows, blocks or clusters a sandwich rests on.

    `effective` is G* for clusters, which counts those of unequal size as fewer.
    """

    name: str
    keywords: dict[str, Any]
    dependence: Dependence | None = None
    units: float = np.inf
    small_sample: bool = False
    effective: float = np.inf

    @property
    def groups(self) -> Array | None:
        return self.dependence.groups if self.dependence else None

    @property
    def independent(self) -> bool:
        """Whether the rows are taken to be independent."""
        return self.name != "cluster" and not self.keywords.get("maxlags")

    @property
    def is_cr2(self) -> bool:
        """Whether a mean by cell gets the bias-reduced sandwich, at a covariance taken as known."""
        return self.name == "HC0" and self.small_sample and "information" not in self.keywords

    @property
    def is_kenward_roger(self) -> bool:
        """It adjusts the errors of a mean by cell. Those of the covariance are "nonrobust"."""
        return self.name == "kenward_roger"

    def for_any_method(self) -> "CovType":
        keywords = {k: v for k, v in self.keywords.items() if k != "information"}
        return replace(self, name=self.name if self.dependence else "nonrobust", keywords=keywords)

    def without_data(self) -> "CovType":
        return replace(self, dependence=self.dependence and replace(self.dependence, groups=None))

    @property
    def description(self) -> str:
        """The keywords, in words."""
        if self.name == "HAC":
            what = f"{self.keywords['maxlags']} lags and the {self.keywords['kernel']} kernel"
            if self.keywords["kernel"] == "cosine":
                what = f"{self.units:.0f} cosine terms"
            factor = "T/(T-1)"
        elif self.name == "cluster":
            what, factor = f"{self.units:.0f} clusters", "G/(G-1)"
        else:
            return ""
        corrected = (
            f"the correction {factor}" if self.keywords["use_correction"] else "no correction"
        )
        return f"Standard errors use {what}, with {corrected}."


def _hac(keywords: dict[str, Any], nobs: int, small_sample: bool) -> CovType:
    maxlags = keywords.get("maxlags")
    kernel = keywords.get("kernel", "cosine" if small_sample and maxlags is None else "bartlett")
    if callable(kernel):
        name = next((name for name, known in _KERNELS.items() if known is kernel), "given")
    else:
        name = one_of("kernel", kernel, _KERNELS)
        kernel = _KERNELS[name]
    if maxlags is None:
        # Lazarus, Lewis, Stock and Watson's rule is 0.4 T^(2/3) cosine terms.
        span = min(round(2.5 * nobs ** (1 / 3)), nobs - 1)
        maxlags = span if name == "cosine" else usual_lags(nobs)
    if (maxlags := integer("maxlags", maxlags, int(name == "cosine"))) >= nobs:
        raise ValueError(f"maxlags={maxlags} must be below the number of rows, {nobs}.")
    weights = finite(kernel(maxlags), "The kernel's weights")
    if weights.shape != (maxlags + 1,) or weights[0] != 1:
        raise ValueError("kernel(maxlags) must give the weights of lags 0 to maxlags, the first 1.")
    correct = switch("use_correction", keywords.get("use_correction", False))
    keywords |= {"maxlags": maxlags, "kernel": name, "use_correction": correct}
    cosines = min(round(nobs / maxlags), nobs - 1) if name == "cosine" else 0
    correction = nobs / (nobs - 1) if correct else 1.0
    dependence = Dependence(tuple(weights[1:].tolist()), None, correction, cosines)
    units = cosines or nobs / float(2 * weights @ weights - 1)
    return CovType("HAC", keywords, dependence, units, small_sample)


def _cluster(keywords: dict[str, Any], panel: Panel, small_sample: bool) -> CovType:
    if (given := keywords.pop("groups", None)) is None:
        raise ValueError(
            "cov_type='cluster' needs cov_kwds={'groups': labels}, with one label for each row."
        )
    groups = read_labels(given, panel, "groups")[0]
    count = int(groups.max()) + 1
    correct = keywords["use_correction"] = switch(
        "use_correction", keywords.get("use_correction", True)
    )
    dependence = Dependence((), groups, count / (count - 1) if correct else 1.0)
    effective = effective_count(np.bincount(groups))
    return CovType("cluster", keywords, dependence, count, small_sample, effective)


def read_cov_type(
    cov_type: Any, cov_kwds: Any, panel: Panel, method: str, small_sample: bool = True
) -> CovType:
    small_sample = boolean("small_sample", small_sample)
    if cov_type is None:
        cov_type = "nonrobust" if panel.cells is None else "HC0"
    name = _NAMES.get(str(cov_type).lower()) or one_of("cov_type", cov_type, [*_KEYWORDS, "robust"])
    if not isinstance(cov_kwds, Mapping | None):
        raise ValueError(f"cov_kwds must be a dict, not {cov_kwds!r}.")
    keywords = dict(cov_kwds or {})
    if unknown := [key for key in keywords if key not in _KEYWORDS[name]]:
        valid = listed(_KEYWORDS[name]) or "none"
        raise ValueError(f"Unknown cov_kwds {listed(unknown)}: cov_type={name!r} takes {valid}.")
    if "information" in keywords:
        information = one_of("information", keywords["information"], ("observed", "expected"))
        if method == "md" or (method == "onestep" and information == "observed"):
            raise ValueError(
                f"cov_kwds={{'information': {information!r}}} does not apply to method={method!r}. "
                "Leave it out, or use method='ml'."
            )
    if name in ("nonrobust", "kenward_roger"):
        return CovType(name, keywords, small_sample=small_sample)
    if panel.cells is None:
        raise ValueError(
            f"cov_type={name!r} needs the rows of data, and this model has only a matrix. Use "
            "cov_type='nonrobust'."
        )
    if name == "HAC":
        hac, count = _hac(keywords, panel.nobs, small_sample), len(panel.exog_names)
        # These light passes over the rows run at a tenth of the speed of matrix products.
        operations = 20 * hac.keywords["maxlags"] * panel.nobs * (count + 1)
        if small_sample and count > 1:
            announce(operations, f"HAC with {count} regressors and these lags", "Lower maxlags")
        return hac
    if name == "cluster":
        return _cluster(keywords, panel, small_sample)
    return CovType(name, keywords, Dependence(), panel.nobs, small_sample)
