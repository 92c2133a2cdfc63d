"""A regression's least-squares means, and their differences."""

from typing import Any

import numpy as np
import pandas as pd

from .._fitting.linear_functions import LinearFunctions
from .._fitting.marginal import Margins
from .._fitting.multiplicity import Multiplicity
from .._report import regression_plots
from .._report.regression_summary import summarize_margins
from .._saving.paths import Public
from .._saving.state import load_margins, save_margins
from .views import View


class MarginalMeans(View, metaclass=Public):
    """What ``marginal_means`` and its ``contrasts`` return: a view like ``rho``.

    Its entries have names such as ``arm[B]:visit[V4]`` and ``arm[B - A]:visit[V4]``, which
    ``t_test`` and ``wald_test`` take. Those that are not estimable are NaN. An adjustment applies
    to ``pvalues``, ``conf_int``, the summaries and the plot, and not to those tests.
    """

    _target = "mean"

    def __init__(self, results: Any, margins: Margins) -> None:
        self._hold(results, margins)
        self._functions.warn_unless_sound()

    def _hold(self, results: Any, margins: Margins) -> None:
        self._functions = LinearFunctions(results._uncertainty, margins.rows, margins.names)
        self._results, self._margins = results._copy(), margins
        self._multiplicity = Multiplicity(self._functions, margins.families, margins.adjustment)

    def __getstate__(self) -> dict[str, Any]:
        return {"results": self._results, "margins": save_margins(self._margins)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._hold(state["results"], load_margins(state["margins"]))

    def __repr__(self) -> str:
        return str(self.summary())

    @property
    def _uncertainty(self) -> LinearFunctions:  # type: ignore[override]
        return self._functions

    @property
    def pvalues(self) -> Any:
        """Two-sided p-values against zero, with any adjustment."""
        self._inference  # noqa: B018
        return self._labelled(self._multiplicity.pvalues)

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Intervals at level ``1 - alpha``. With an adjustment they hold for a family at once."""
        values, errors = self._estimates
        half = np.outer(self._multiplicity.quantiles(alpha) * errors, [-1, 1])
        return self._labelled(values[:, None] + half)

    def contrasts(
        self,
        factor: Any,
        method: str = "reference",
        reference: Any = None,
        adjust: str | None = None,
    ) -> "MarginalMeans":
        """Differences between the levels of ``factor``, within each level of the rest of ``by``.

        Parameters
        ----------
        factor : label
            One of ``by``.
        method : {"reference", "pairwise"}
            Each other level less the reference, indexed by that other level; or each later level
            less each earlier one, indexed like "B - A".
        reference : label, optional
            By default the first level.
        adjust : str, optional
            "mvt" takes the multivariate t distribution of the differences, which is Dunnett's or
            Tukey's test for any design. Or a method of statsmodels' ``multipletests``, such as
            "holm", whose intervals are Bonferroni's or Šidák's. A family is one level of the rest.
        """
        return MarginalMeans(
            self._results, self._margins.contrasts(factor, method, reference, adjust)
        )

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """``estimate``, ``se``, ``df``, ``pvalue``, ``lower`` and ``upper``, by the levels."""
        parts = (
            *self._estimates,
            self._functions.degrees("mean"),
            self.pvalues,
            self.conf_int(alpha),
        )
        columns = ["estimate", "se", "df", "pvalue", "lower", "upper"]
        return pd.DataFrame(np.column_stack(parts), self._margins.index, columns)

    def summary(self, alpha: float = 0.05, *, max_rows: int | None = 40) -> Any:
        """The table of `summary_frame`, with how it was made and the fit's notes."""
        return summarize_margins(
            self._functions, self._margins, self._multiplicity, alpha, max_rows
        )

    def plot(self, alpha: float = 0.05, *, fig: Any = None, ax: Any = None) -> Any:
        """Draw the estimates with their intervals, and return the figure.

        Of the model's factors in ``by``, that with the most levels runs across, such as the visit.
        Each level of the others gets a panel, and each level of the remaining variables a line.
        """
        frame, problem = self.summary_frame(alpha), self._functions.fit.problem
        return regression_plots.means(frame, self._margins, problem, alpha, fig, ax)
