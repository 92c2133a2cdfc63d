"""statsmodels' inference methods, written once for θ and for ρ."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from .._core.algebra.arrays import Array, unit_rows
from .._core.errors.covariance import Target
from .._fitting.hypotheses import Hypothesis, read_hypothesis, require_restrictions_fit
from .._fitting.reference import intervals, two_sided, z_scores
from .._fitting.uncertainty import Uncertainty
from .._input.table import finite
from .._messages import between


class ParameterView:
    _target: Target
    _uncertainty: Uncertainty

    def _labelled(self, values: Array, square: bool = False) -> Any:
        if self._uncertainty.fit.problem.panel.columns is None:
            return values.copy()
        names = self.param_names
        if values.ndim == 1:
            return pd.Series(values, names, copy=True)
        return pd.DataFrame(values, names, names if square else None)

    @property
    def _estimates(self) -> tuple[Array, Array]:
        return self._uncertainty.values(self._target), self._uncertainty.errors(self._target)

    @property
    def param_names(self) -> list[str]:
        """The names of ``params``, also where the data had no labels."""
        return self._uncertainty.names.of(self._target)

    @property
    def params(self) -> Any:
        """The estimates."""
        return self._labelled(self._uncertainty.values(self._target))

    @property
    def bse(self) -> Any:
        """The standard errors. That of a parameter which the model fixes is zero."""
        return self._labelled(self._uncertainty.errors(self._target))

    @property
    def tvalues(self) -> Any:
        """The estimates over their standard errors; zero for a fixed parameter."""
        return self._labelled(z_scores(*self._estimates))

    @property
    def pvalues(self) -> Any:
        """Two-sided normal p-values of ``tvalues``."""
        return self._labelled(two_sided(z_scores(*self._estimates)))

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Intervals at level ``1 - alpha``. Those of correlations use Fisher's z."""
        return self._labelled(intervals(self._target, *self._estimates, alpha))

    def _hypothesis(self, given: Any) -> Hypothesis:
        uncertainty = self._uncertainty
        return read_hypothesis(given, self._target, uncertainty.names, uncertainty.counts)

    def _columns(self, column: Any) -> Hypothesis:
        wanted, count = np.atleast_1d(column), self._uncertainty.counts[self._target]
        if wanted.dtype.kind in "UO":
            return self._hypothesis(wanted.tolist())
        if wanted.dtype.kind not in "iu" or ((wanted < -count) | (wanted >= count)).any():
            raise ValueError(f"column must hold names, or positions below {count}, not {column!r}.")
        require_restrictions_fit(len(wanted), count)
        return self._hypothesis(unit_rows(wanted, count))

    def _covariance(self, hypothesis: Hypothesis, gradients: Array, cov_p: Any) -> Array:
        if cov_p is None:
            require_restrictions_fit(*gradients.shape)
            return self._uncertainty.project(gradients)
        count = self._uncertainty.counts[self._target]
        if isinstance(cov_p, pd.DataFrame) and set(cov_p) == set(self.param_names):
            cov_p = cov_p.loc[self.param_names, self.param_names]
        if np.shape(cov_p) != (count, count):
            raise ValueError(f"cov_p must be {count} x {count}, but has shape {np.shape(cov_p)}.")
        if self._target == "rho":
            if "theta" in hypothesis.rows:
                raise ValueError("A cov_p of the correlations cannot test log parameters.")
            gradients = hypothesis.rows.get("rho", gradients[:, :count])
        return gradients @ finite(cov_p, "cov_p") @ gradients.T

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance C of the estimates, or a part of it.

        Parameters
        ----------
        r_matrix : array_like or str, optional
            Gives ``R C R'`` without forming C.
        column : int, str or a list of them, optional
            Gives the block of these parameters without forming C; a number for one.
        scale : float, optional
            Multiplies the result.
        cov_p : array_like, optional
            Used in the place of C.
        other : array_like, optional
            With ``r_matrix``, gives ``R C other'``.
        """
        factor = 1.0 if scale is None else between("scale", scale, 0, np.inf)
        if (column is not None and r_matrix is not None) or (
            other is not None and r_matrix is None
        ):
            raise ValueError("Pass either column, or r_matrix with or without other.")
        if r_matrix is None and column is None:
            if cov_p is None:
                return self._labelled(self._uncertainty.matrix(self._target) * factor, square=True)
            return (
                self._labelled(self.cov_params(column=self.param_names, cov_p=cov_p), True) * factor
            )
        hypothesis = self._hypothesis(r_matrix) if column is None else self._columns(column)
        count = len(hypothesis.values)
        if other is not None:
            hypothesis = hypothesis.followed_by(self._hypothesis(other))
        gradients = self._uncertainty.linearize(hypothesis)[1]
        matrix = self._covariance(hypothesis, gradients, cov_p) * factor
        if column is not None and np.ndim(column) == 0:
            return float(matrix[0, 0])
        return matrix if other is None else matrix[:count, count:]

    def _df_resid(self, distribution: str) -> int:
        nobs, count = self._uncertainty.fit.problem.panel.nobs, self._uncertainty.counts["theta"]
        if nobs <= count:
            raise ValueError(
                f"The {distribution} distribution needs more rows ({nobs}) than parameters "
                f"({count}). Use the default, normal or chi-square."
            )
        return nobs - count

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear restrictions one at a time.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Text such as ``"corr.size[small,big] = 0.5"``, in ``corr.`` or ``log.`` names; a
            matrix R for ``R params = 0``; or ``(R, q)``. A DataFrame is aligned by name.
        cov_p : array_like, optional
            Another covariance of ``params``.
        use_t : bool, optional
            Refer to t with ``df_resid`` degrees of freedom, and not to the normal.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        uncertainty, hypothesis = self._uncertainty, self._hypothesis(r_matrix)
        effects, gradients = uncertainty.linearize(hypothesis)
        if cov_p is None:
            variances = uncertainty.covariance.project_diagonal(gradients)
        else:
            variances = self._covariance(hypothesis, gradients, cov_p).diagonal()
        errors = uncertainty.testable_errors(variances, gradients)
        scores = (effects - hypothesis.values) / errors
        if use_t:
            test = ContrastResults(
                effect=effects, t=scores, sd=errors, df_denom=self._df_resid("t")
            )
        else:
            test = ContrastResults(effect=effects, statistic=scores, sd=errors, distribution="norm")
        test.c_names = hypothesis.labels(uncertainty.names)
        return test

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test linear restrictions jointly, against chi-square.

        Restrictions that the covariance's rank cannot test are refused, and a test of too many
        for the number of rows warns.

        Parameters
        ----------
        r_matrix, cov_p
            As for `t_test`.
        invcov, df_constraints
            Refused: the rank is checked here, and no direction is discarded.
        use_f : bool, optional
            Refer to F with ``df_resid`` degrees of freedom in the denominator.
        scalar : bool
            If False, the statistic is a 1 x 1 array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        uncertainty, hypothesis = self._uncertainty, self._hypothesis(r_matrix)
        count = len(hypothesis.values)
        if invcov is not None or df_constraints not in (None, count):
            raise ValueError(
                "invcov and df_constraints are not supported. Pass independent restrictions, and "
                "cov_p for another covariance."
            )
        if cov_p is None:
            uncertainty.require_rank(count)
        df_resid = self._df_resid("F") if use_f else None
        effects, gradients = uncertainty.linearize(hypothesis)
        covariance = self._covariance(hypothesis, gradients, cov_p)
        wald = np.float64(uncertainty.wald(effects - hypothesis.values, covariance, gradients))
        statistic = wald if scalar else np.array([[wald]])
        if use_f:
            return ContrastResults(F=statistic / count, df_num=count, df_denom=df_resid)
        return ContrastResults(
            statistic=statistic, distribution="chi2", df_denom=count, dist_args=(count,)
        )

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> Any:
        """`wald_test` with ``use_f=True``."""
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)
