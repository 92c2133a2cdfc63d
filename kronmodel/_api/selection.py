"""The search over factorisations, from the data."""

from typing import Any

from .._checking.selection import Selection, search
from .._fitting.fit import Fit
from .._fitting.problem import Problem
from .._fitting.uncertainty import Uncertainty
from .._input.cov_type import read_cov_type
from .._input.grid import dims_for_search
from .._input.panel import read_panel
from .._input.pattern_levels import Labels
from .._input.specification import read_law
from .models import KroneckerCorrelation
from .results import KroneckerResults


def select_factorization(
    endog: Any,
    exog: Any = None,
    *,
    candidates: Any = None,
    ic: str = "bic",
    method: str = "ml",
    max_pad: int = 0,
    n_jobs: int = 1,
    progress: bool = False,
    variances: Any = None,
    trend: str = "c",
    missing: str = "raise",
    dist: str = "normal",
    nu: float | None = None,
) -> Selection:
    """Fit many factorisations of the columns, and rank them by an information criterion.

    Parameters
    ----------
    endog, exog, variances, trend, missing, dist, nu
        As for `KroneckerCorrelation`. The order of the columns is taken as given.
    candidates : list of tuples, optional
        By default every ordered product of two or more factors.
    ic : {"bic", "aic"}
    method : {"ml", "qmle", "onestep", "md"}
    max_pad : int
        Allow products up to ``n + max_pad``, padded by an identity block.
    n_jobs : int
        Workers, through joblib. The result does not depend on it.
    progress : bool
        Show a tqdm bar.

    Examples
    --------
    >>> import kronmodel as km
    >>> km.select_factorization(km.simulate((3, 4), 500, seed=0)).best
    (3, 4)
    """
    panel = read_panel(endog, exog, trend, missing)
    cov_type = read_cov_type(None, None, panel, method)

    def results_of(fit: Fit) -> KroneckerResults:
        return KroneckerResults(KroneckerCorrelation._on(fit.problem), Uncertainty(fit, cov_type))

    problem = Problem.read(panel, dims_for_search(panel), variances, "identity")
    Labels(panel.columns, None, None).warn_of_sorted_text(problem.grid)
    problem = problem.specified(law=read_law(dist, nu))
    return search(problem, results_of, candidates, ic, method, max_pad, n_jobs, progress)
