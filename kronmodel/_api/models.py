"""The models: the ways in, and `fit`."""

from dataclasses import replace
from typing import Any

from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Seed
from .._core.estimation.estimators import Options
from .._fitting.fit import Fit
from .._fitting.problem import Problem
from .._fitting.uncertainties import uncertainty_of
from .._input.cov_type import read_cov_type
from .._input.formula import environment_of, evaluate
from .._input.long import from_columns
from .._input.long_table import table_behind
from .._input.matrix import read_matrix
from .._input.options import read_options
from .._input.panel import read_panel
from .._messages import boolean, warn
from .._report.notes import warn_of_estimates
from .base_model import BaseModel
from .results import KroneckerResults


class KroneckerCorrelation(BaseModel):
    """Rows whose correlation matrix is a Kronecker product of small factors.

    Row t has mean ``B'x_t`` and covariance ``D^(1/2) exp(Ω(θ)) D^(1/2)``, with Ω(θ) the Kronecker
    sum of the factors' logs. The first factor varies slowest across columns, as in ``np.kron``.

    Parameters
    ----------
    endog : array_like
        T x n, or T x n1 x ... x nv. MultiIndex columns are placed by label, in any order. So are
        the dimensions of an ``xarray.DataArray``, of which the first holds the rows.
    exog : array_like, optional
        T x k regressors that all columns share, aligned by index. Text and categories become
        dummies.
    dims : tuple or dict, optional
        The factors' sizes, or a dict from name to size or to level labels. By default the levels
        of the columns, the shape of the array, or else the prime factors of n.
    variances : array_like, optional
        A known D, aligned by label. By default it is estimated.
    trend : {"c", "n"}
        "c" adds a constant, unless ``exog`` spans one.
    pad : {"identity", "random"}, optional
        Lets the product of ``dims`` exceed n, by appending an identity block or normal draws.
    seed : int or Generator, optional
        For ``pad="random"``.
    missing : {"raise", "drop", "fiml"}
        What to do with NaN. "fiml" maximises the likelihood of the cells that were seen, which
        assumes that the others are missing at random. Rows that are wholly empty are dropped.
    dist : {"normal", "t"}
        With "t", each row is one multivariate t, and the matrix is its scatter.
    nu : float, optional
        Its degrees of freedom. By default they are estimated, between 0.5 and 1000. ``np.inf``
        gives normal rows.
    patterns : dict or list, optional
        For each factor, by name or in order: "identity", "exchangeable", "ar1", "arma11",
        "toeplitz", "antedependence", "exponential", "onefactor", "diagonal", an object of
        `kronmodel.patterns`, or None.
    common_factors : int or "bic"
        Adds ``ΛΛ'`` to the covariance, with this many columns in Λ.
    components : dict, optional
        From names to what ``patterns`` takes, in its place. The covariance is then the sum of those
        Kronecker products, scaled on both sides by D. Two more patterns stand only there:
        "constant", a random intercept, and `kronmodel.patterns.RandomEffects`.

    References
    ----------
    Hafner, Linton and Tang (2020), "Estimation of a multiplicative correlation structure in the
    large dimensional case", Journal of Econometrics 217, 431-470.

    Examples
    --------
    >>> import kronmodel as km
    >>> res = km.KroneckerCorrelation(km.datasets.load_wage_panel()).fit()
    >>> res.dims, res.converged
    ((2, 8), True)
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        dims: Any = None,
        variances: Any = None,
        trend: str = "c",
        pad: str | None = None,
        seed: Seed = None,
        missing: str = "raise",
        dist: str = "normal",
        nu: float | None = None,
        patterns: Any = None,
        common_factors: int | str = 0,
        components: Any = None,
    ) -> None:
        panel = read_panel(endog, exog, trend, missing)
        problem = Problem.read(panel, dims, variances, pad, seed)
        self._problem = problem.with_options(
            dims, dist, nu, patterns, common_factors, components, table_behind(endog)
        )

    @classmethod
    def _known_variances(cls, variances: Any) -> Any:
        return variances

    @classmethod
    def from_cov(
        cls,
        matrix: Any,
        nobs: int,
        dims: Any = None,
        *,
        variances: Any = None,
        pad: str | None = None,
        ddof: int = 0,
        n_regressors: int = 1,
        patterns: Any = None,
        common_factors: int | str = 0,
        components: Any = None,
    ) -> "KroneckerCorrelation":
        """A model of a covariance or correlation matrix, without rows.

        Standard errors and tests then assume normal rows.

        Parameters
        ----------
        matrix : array_like
            n x n, symmetric and positive semidefinite.
        nobs : int
            The number of rows behind it.
        dims, variances, pad, patterns, common_factors, components
            As for the constructor.
        ddof : int
            The matrix has the divisor ``nobs - ddof``. Pass 1 for ``DataFrame.cov()`` and
            ``np.cov``. It affects the variances and the likelihood, and no correlation.
        n_regressors : int
            The mean's coefficients for each column, which ``df_model`` counts.
        """
        panel = read_matrix(matrix, nobs, ddof, n_regressors)
        problem = Problem.read(panel, dims, cls._known_variances(variances), pad)
        return cls._on(
            problem.with_options(dims, "normal", None, patterns, common_factors, components)
        )

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, subset: Any = None, *, eval_env: Any = 0, **options: Any
    ) -> "KroneckerCorrelation":
        """A model from a patsy formula, such as ``"a + b + c + d ~ x + C(group)"``.

        The responses stand in the order of the grid; write ``Q('a b')`` for other names than
        Python's. The formula decides on the constant.

        Parameters
        ----------
        formula : str
        data : DataFrame
        subset : array_like, optional
            The rows to use, as for ``data.loc``.
        eval_env : int, dict or patsy.EvalEnvironment
            Where other names are looked up; by default, where this is called. A Series or a
            DataFrame found there is aligned to the index of ``data``, and then acts as its columns.
        **options
            The constructor's other arguments.
        """
        if "trend" in options:
            raise ValueError("The formula decides on the constant. For none, end it in '- 1'.")
        environment = environment_of(eval_env)
        missing = options.get("missing", "raise")
        endog, exog, recipe = evaluate(formula, data, subset, environment, missing)
        model = cls(endog, exog, trend="n", **options)
        model._problem = replace(model._problem, formula=recipe)
        return model

    @classmethod
    def from_long(
        cls, data: Any, values: Any, index: Any, factors: Any, exog: Any = None, **options: Any
    ) -> "KroneckerCorrelation":
        """A model from a table with a row for each observation and cell, in any order.

        Categoricals, numbers and dates keep their natural order. Text is sorted, by the dates or
        numbers in it if it has any. A level without outcomes is left out, with a warning.

        Parameters
        ----------
        data : DataFrame
        values : label or list
            The column of numbers. Several form a first factor, named "variable".
        index : label or list
            The columns that tell the observations apart.
        factors : label or list
            The columns that hold each factor's level, slowest first.
        exog : label, list or DataFrame, optional
            Regressors: columns of ``data`` that are constant within an observation, or their
            names, or a frame indexed by observation. Cluster ``groups`` may be such a column too.
        **options
            The constructor's other arguments. With ``missing="fiml"``, absent cells are missing.
        """
        missing, dims = options.get("missing", "raise"), options.pop("dims", None)
        wide, exog = from_columns(data, values, index, factors, exog, missing, dims)
        model = cls(wide.endog, exog, dims=wide.dims, **options)
        # A subclass may have passed on another frame than it got.
        panel = replace(model._problem.panel, long_rows=wide.table.rows)
        model._problem = replace(model._problem, panel=panel)
        return model

    def fit(
        self,
        method: str = "ml",
        *,
        cov_type: str | None = None,
        cov_kwds: Any = None,
        weights: Any = "identity",
        moments: str | None = None,
        unit_diagonal: bool = False,
        information: str = "fitted",
        start_params: Any = None,
        maxiter: int = Options.maxiter,
        tol: float = Options.tol,
        small_sample: bool = True,
        bias_correction: bool = False,
    ) -> KroneckerResults:
        """Estimate θ.

        Parameters
        ----------
        method : {"ml", "qmle", "onestep", "md"}
            "ml" maximises the Gaussian likelihood over correlations and variances together, and
            "qmle" over θ at the sample variances; both allow n > T. "md" is minimum distance, and
            "onestep" one scoring step from it; both need T well above n.
        cov_type : {"HC0", "nonrobust", "HAC", "cluster"}, optional
            By default "HC0" (also called "robust"), and for a model from a matrix "nonrobust",
            which assumes normal rows. All allow for estimated variances.
        cov_kwds : dict, optional
            For "HAC": ``maxlags``, ``kernel`` ("bartlett", "uniform", a function, or "cosine" for
            T / ``maxlags`` cosine terms) and ``use_correction`` (False). The default is "cosine"
            with 0.4 T^(2/3) terms; with ``maxlags`` or without ``small_sample`` it is "bartlett",
            by default with Newey and West's lags. For "cluster": ``groups`` and
            ``use_correction`` (True). For a likelihood sandwich: ``information``, "observed" or
            "expected"; by default the observed Hessian, where it is small enough to factor.
        weights : {"identity", "variance", "optimal"} or array_like
            For minimum distance: the paper's W1, W2 and optimal weight, or a diagonal or a full
            matrix in the order of vech, with the columns placed on their grid.
        moments : {"sample", "gaussian"}, optional
            The fourth moments of ``weights="optimal"``; by default the sample's, where T allows.
        unit_diagonal : bool
            Impose unit diagonals: the QMLE over ρ for "qmle", shrink and fill for "md".
        information : {"fitted", "sample"}
            For "onestep": the information at the first step's fit, or the paper's plug-in.
        start_params : array_like, optional
            A θ to start "ml" or "qmle" from.
        maxiter, tol
            The iteration ends when no factor or variance changes by more than ``tol``,
            relatively. After ``maxiter`` sweeps it warns.
        small_sample : bool
            Make p-values and intervals allow for heavy tails, many regressors, and few or unequal
            clusters. False gives the textbook normal and chi-square ones.
        bias_correction : bool
            Remove the estimates' bias of order 1/T, which matters in very wide panels, by fitting
            each half of the rows too. Both halves must follow the same distribution. ``llf`` and
            the standard errors stay those of the uncorrected fit.
        """
        problem = self._problem
        problem.require_data()
        size = problem.panel.size + problem.padding
        options = read_options(
            size, method, weights, moments, unit_diagonal, information, maxiter, tol
        )
        if options.weighting == "given" and problem.grid.order is not None:
            warn(
                "weights has no labels, so it refers to the columns as they stand on their grid, "
                "and endog has them in another order. Sort them, and the weights with them.",
                ValueWarning,
            )
        chosen = read_cov_type(cov_type, cov_kwds, problem.panel, method, small_sample)
        bias_correction = boolean("bias_correction", bias_correction)
        if start_params is not None:
            if not options.iterative:
                raise ValueError(
                    "start_params applies only with method='ml' or 'qmle'. Leave it out."
                )
            problem.require_product("start_params", "Leave it out")
            start_params = self._read_params(start_params, "start_params")
        fit = Fit.of(problem, options, start_params)
        uncertainty = uncertainty_of(
            fit.bias_corrected(chosen.groups) if bias_correction else fit, chosen
        )
        warn_of_estimates(uncertainty)
        return KroneckerResults(self._on(problem) if self._names else self, uncertainty)


class KroneckerCovariance(KroneckerCorrelation):
    """The model with D = I, in which the Kronecker product is the covariance itself.

    It takes the arguments of `KroneckerCorrelation`, but for ``variances``.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        dims: Any = None,
        trend: str = "c",
        pad: str | None = None,
        seed: Seed = None,
        missing: str = "raise",
        dist: str = "normal",
        nu: float | None = None,
        patterns: Any = None,
        common_factors: int | str = 0,
        components: Any = None,
    ) -> None:
        super().__init__(
            endog,
            exog,
            dims=dims,
            variances=1.0,
            trend=trend,
            pad=pad,
            seed=seed,
            missing=missing,
            dist=dist,
            nu=nu,
            patterns=patterns,
            common_factors=common_factors,
            components=components,
        )

    @classmethod
    def _known_variances(cls, variances: Any) -> Any:
        if variances is not None:
            raise ValueError(
                "KroneckerCovariance has D = I. Use KroneckerCorrelation for variances."
            )
        return 1.0
