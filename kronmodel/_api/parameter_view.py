"""statsmodels' inference methods, written once for every block of estimates."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Array, unit_rows
from .._core.inference.charts import Target
from .._fitting.hypotheses import Hypothesis, read_hypothesis, require_restrictions_fit
from .._fitting.joint import JointTest
from .._fitting.reference import (
    KenwardRogerReference,
    Reference,
    intervals,
    is_much_smaller,
    two_sided,
    z_scores,
)
from .._fitting.uncertainty import Uncertainty
from .._input.alignment import aligned
from .._input.table import finite
from .._messages import between, switch, warn
from .._report.contrasts import Contrast, TermTests
from .._report.notes import warn_of_doubts


def _warn_if_too_small(pvalues: Any, careful: Any) -> None:
    """Warn where the caller's reference finds much that the small-sample one does not."""
    pvalues, careful = np.atleast_1d(pvalues, careful)
    for j in np.flatnonzero(is_much_smaller(pvalues, careful))[:1]:
        warn(
            f"This reference gives p = {pvalues[j]:.2g}, where the small-sample one gives "
            f"{careful[j]:.2g}. Use t_test() or wald_test() without use_t and use_f.",
            ValueWarning,
        )


class ParameterView:
    _target: Target
    _uncertainty: Uncertainty

    def _labelled(self, values: Array, square: bool = False) -> Any:
        if not self._uncertainty.fit.problem.panel.labelled:
            return values.copy()
        names = self.param_names
        if values.ndim == 1:
            return pd.Series(values, names, copy=True)
        return pd.DataFrame(values, names, names if square else None)

    @property
    def _inference(self) -> Uncertainty:
        """The uncertainty, for a caller who has been told of any doubts about it."""
        warn_of_doubts(self._uncertainty)
        return self._uncertainty

    @property
    def _estimates(self) -> tuple[Array, Array]:
        errors = self._uncertainty.standard_errors(self._target)
        return self._inference.values(self._target), errors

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
        return self._labelled(self._estimates[1])

    @property
    def tvalues(self) -> Any:
        """The estimates over their standard errors; zero for a fixed parameter."""
        return self._labelled(z_scores(*self._estimates))

    @property
    def pvalues(self) -> Any:
        """Two-sided p-values of ``tvalues``: from t, or without ``small_sample`` the normal."""
        scores = z_scores(*self._estimates)
        return self._labelled(two_sided(scores, self._uncertainty.degrees(self._target)))

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Intervals at level ``1 - alpha``. Those of correlations use Fisher's z."""
        degrees = self._uncertainty.degrees(self._target)
        return self._labelled(
            intervals(self._uncertainty.ranges(self._target), *self._estimates, degrees, alpha)
        )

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
            return self._inference.project(gradients)
        count = self._uncertainty.counts[self._target]
        if isinstance(cov_p, pd.DataFrame) and not pd.api.types.is_integer_dtype(cov_p.columns):
            cov_p = aligned(cov_p, names := pd.Index(self.param_names), "cov_p", axis=1)
            cov_p = aligned(cov_p, names, "cov_p")
        if np.shape(cov_p) != (count, count):
            raise ValueError(f"cov_p must be {count} x {count}, but has shape {np.shape(cov_p)}.")
        if self._target != self._uncertainty.chart.native:
            if set(hypothesis.rows) != {self._target}:
                raise ValueError(
                    "A cov_p of the correlations cannot test log parameters, nor one of any params "
                    "those of another view."
                )
            gradients = hypothesis.rows[self._target]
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
                return self._labelled(self._inference.matrix(self._target) * factor, square=True)
            return (
                self._labelled(self.cov_params(column=self.param_names, cov_p=cov_p), True) * factor
            )
        hypothesis = self._hypothesis(r_matrix) if column is None else self._columns(column)
        count = len(hypothesis.values)
        if other is not None:
            hypothesis = hypothesis.followed_by(self._hypothesis(other))
        gradients = self._uncertainty.linearize(hypothesis).gradients
        matrix = self._covariance(hypothesis, gradients, cov_p) * factor
        if column is not None and np.ndim(column) == 0:
            return float(matrix[0, 0])
        return matrix if other is None else matrix[:count, count:]

    def _df_resid(self, distribution: str) -> int:
        """The conventional degrees of freedom: G - 1 for clusters, and otherwise T - s."""
        if self._uncertainty.cov_type.name == "cluster":
            return int(self._uncertainty.cov_type.units) - 1
        panel, count = self._uncertainty.fit.problem.panel, self._uncertainty.chart.width
        nobs = panel.nobs
        if self._uncertainty.about_mean:
            return nobs - max(len(panel.exog_names), 1)
        if nobs <= count:
            raise ValueError(
                f"The {distribution} distribution needs more rows ({nobs}) than parameters "
                f"({count}). Use t_test() or wald_test() with their defaults."
            )
        return nobs - count

    def _chosen_reference(self, wanted: bool | None, cov_p: Any, distribution: str) -> Reference:
        """The reference that `use_t` or `use_f` asks for. A `cov_p` has no influence values."""
        cov_type = self._uncertainty.cov_type
        own = cov_type.small_sample and cov_p is None
        if own and (wanted is None or (wanted and cov_type.name != "cluster")):
            return self._uncertainty.reference
        return Reference(self._df_resid(distribution) if wanted else np.inf)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear restrictions one at a time.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Text such as ``"corr.size[small,big] = 0.5"``, in ``corr.`` or ``log.`` names; a
            matrix R for ``R params = 0``; or ``(R, q)``. A DataFrame is aligned by name.
        cov_p : array_like, optional
            Another covariance of ``params``, whose default reference is the normal.
        use_t : bool, optional
            By default the fit's reference is used. False gives the normal. True gives t: with
            G - 1 degrees of freedom for clusters, as in statsmodels, and otherwise with the
            small-sample ones. Where ``small_sample`` is False they are T less the covariance's free
            parameters, or for the mean T less the regressors that the columns share, or T - 1.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            Its ``reference`` names the distribution behind ``pvalue``.
        """
        uncertainty, hypothesis = self._uncertainty, self._hypothesis(r_matrix)
        restrictions = uncertainty.linearize(hypothesis)
        gradients = restrictions.gradients
        if cov_p is None:
            variances = uncertainty.covariance.project_diagonal(gradients)
        else:
            variances = self._covariance(hypothesis, gradients, cov_p).diagonal()
            if (variances < 0).any():
                raise ValueError("cov_p gives a negative variance. Pass a covariance matrix.")
        errors = uncertainty.testable_errors(variances, gradients)
        scores, effects = restrictions.gaps / errors, restrictions.effects
        reference = self._chosen_reference(use_t, cov_p, "t")
        test = Contrast._single(effects, errors, scores, reference.degrees_of(restrictions))
        if cov_p is None and reference is not self._inference.reference:
            careful = two_sided(scores, uncertainty.reference.degrees_of(restrictions))
            _warn_if_too_small(test.pvalue, careful)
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
        """Test linear restrictions jointly.

        With ``small_sample`` the statistic is the usual one, and the p-value comes from the best
        test that these restrictions allow. It is small whenever that of one restriction is tiny.
        Restrictions that the covariance's rank cannot test are refused.

        Parameters
        ----------
        r_matrix, cov_p
            As for `t_test`.
        invcov, df_constraints
            Refused: the rank is checked here, and no direction is discarded.
        use_f : bool, optional
            True divides the statistic by the number of restrictions. Its reference is then F
            with G - 1 degrees of freedom for clusters, as in statsmodels, and otherwise the
            small-sample one, or F with the degrees of freedom of `t_test` where ``small_sample``
            is False. It needs more rows than parameters. False gives the textbook chi-square.
            Under "kenward_roger", True gives their scaled F.
        scalar : bool
            If False, the statistic is a 1 x 1 array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            Its ``reference`` names the distribution behind ``pvalue``, and its ``note`` says if the
            test is weak or unreliable.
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
        df_resid: float | None = self._df_resid("F") if use_f else None
        restrictions = uncertainty.linearize(hypothesis)
        reference = self._chosen_reference(use_f, cov_p, "F")
        if cov_p is None:
            test = uncertainty.joint_test(restrictions)
            if reference is not self._inference.reference:
                own, test = test, uncertainty.joint_test(restrictions, reference)
                _warn_if_too_small(test.pvalue, own.pvalue)
        else:
            covariance = self._covariance(hypothesis, restrictions.gradients, cov_p)
            wald = uncertainty.wald(restrictions.gaps, covariance, restrictions.gradients)
            test = JointTest.of(wald, reference.joint(wald, restrictions))
        statistic: Any = test.statistic
        if use_f and isinstance(reference, KenwardRogerReference):
            scaled, df_resid = reference.as_f(statistic, restrictions)
            statistic = count * scaled
        statistic = np.float64(statistic) if scalar else np.array([[statistic]])
        return Contrast._joint(statistic, count, df_resid, *test[1:])

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> Any:
        """`wald_test` with ``use_f=True``."""
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def _term_tests(
        self, skip_single: bool, extra_constraints: Any, combine_terms: Any, remarks: Any = None
    ) -> Any:
        uncertainty, terms = self._uncertainty, self._uncertainty.terms
        skip_single = switch("skip_single", skip_single)
        combine_terms = [combine_terms] if isinstance(combine_terms, str) else combine_terms
        extra_constraints = list(extra_constraints or ())
        if any(isinstance(own, str) or len(own) != 2 for own in extra_constraints):
            raise ValueError("extra_constraints must be a list of pairs: (name, hypothesis).")
        rows = [
            (term.name, len(term.positions), *uncertainty.term_test(position))
            for position, term in enumerate(terms)
            if len(term.positions) > skip_single
        ]
        for text in combine_terms or ():
            matches = [term for term in terms if text in term.name and len(term.positions)]
            if not matches:
                names = [term.name for term in terms if len(term.positions)]
                raise ValueError(f"No name holds {text!r}. Those that can be tested are {names}.")
            count = sum(len(term.positions) for term in matches)
            rows.append((text, count, *uncertainty.zero_test(matches)))
        for name, hypothesis in extra_constraints:
            test = self.wald_test(hypothesis)
            rows.append(
                (name, test.df_denom, test.statistic, float(test.pvalue), test.reference, test.note)
            )
        if not rows and not skip_single:
            raise ValueError(
                "No factor's pattern has such a test. Use km.compare(), or wald_test()."
            )
        warn_of_doubts(uncertainty)
        return TermTests(rows, remarks or {})
