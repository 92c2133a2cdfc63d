"""The model inside scikit-learn, statsmodels and PyPortfolioOpt."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import kronecker
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import check_estimator
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.iolib.summary2 import Summary, summary_col
from statsmodels.stats.sandwich_covariance import cov_hac

import kronmodel as km
from kronmodel.sklearn import KroneckerEstimator


def test_estimator_is_the_model(frame, res):
    fitted = clone(KroneckerEstimator(dims=(2, 3))).fit(frame)
    assert_allclose(fitted.covariance_, res.covariance)
    assert_allclose(fitted.score(frame), res.llf / 120)
    assert_allclose(fitted.mahalanobis(frame), (res.whiten(res.resid) ** 2).sum(axis=1))
    for shrinkage in ("adaptive", "core"):
        fitted = (
            clone(fitted)
            .set_params(shrinkage=shrinkage)
            .fit(frame.set_axis(list("abcdef"), axis=1))
        )
        assert_allclose(
            fitted.get_precision() @ res.shrunk_covariance(shrinkage), np.eye(6), atol=1e-6
        )
        assert fitted.feature_names_in_.tolist() == list("abcdef")


def test_grid_search_over_dims():
    search = GridSearchCV(KroneckerEstimator(), {"dims": [(2, 6), (3, 4), (4, 3), (2, 2, 3)]})
    assert search.fit(kronecker((3, 4), 300)).best_params_ == {"dims": (3, 4)}


def test_discriminant_analysis_with_more_columns_than_rows():
    classes = np.arange(1040) % 2
    rows = km.simulate((8, 8), 1040, seed=0) + 0.1 * classes[:, None]

    def accuracy(**options):
        lda = LinearDiscriminantAnalysis(solver="lsqr", **options).fit(rows[:40], classes[:40])
        return lda.score(rows[40:], classes[40:])

    assert accuracy(covariance_estimator=KroneckerEstimator((8, 8))) > accuracy(shrinkage="auto")


def test_statsmodels_classes_and_summary_col(res):
    assert isinstance(res, LikelihoodModelResults) and isinstance(res.model, LikelihoodModel)
    plain = km.KroneckerCorrelation(
        res.model.endog, dims={"size": ["small", "big"], "value": 3}
    ).fit("md")
    text = str(summary_col([res, plain], stars=True, info_dict={"T": lambda r: r.nobs}))
    for expected in (
        "log.size[small,big]",
        "6 variables",
        f"({res.bse.iloc[0]:.4f})",
        f"{plain.params[0]:.4f}",
    ):
        assert expected in text


@pytest.mark.filterwarnings("ignore")
def test_pyportfolioopt(frame):
    pypfopt = pytest.importorskip("pypfopt")
    res = km.KroneckerCorrelation(frame.set_axis(list("abcdef"), axis=1)).fit()
    weights = pypfopt.EfficientFrontier(
        None, res.covariance, weight_bounds=(-1, 1)
    ).min_volatility()
    assert_allclose(res.min_variance_weights()[list(weights)], list(weights.values()), atol=1e-5)


def test_summary_col_of_the_correlations(res):
    fits = [res.rho, res.model.fit("md").rho]
    info = {"KroneckerCorrelation": {"T": lambda r: r.nobs, "BIC": lambda r: f"{r.bic:.1f}"}}
    table = summary_col(fits, stars=True, model_names=["ml", "md"], info_dict=info).tables[0]
    assert table.index[:8:2].tolist() == res.rho.param_names and table.loc["T", "md"] == 120
    assert table["ml"].iloc[:2].tolist() == [
        f"{res.rho.params.iloc[0]:.4f}***",
        f"({res.rho.bse.iloc[0]:.4f})",
    ]
    assert table.loc["BIC", "ml"] == f"{res.bic:.1f}"
    assert res.rho.model.fit().model.data.param_names == res.param_names


def test_summary2_takes_both_views(res):
    for view in (res, res.rho):
        summary = Summary()
        summary.add_base(view)
        assert_allclose(summary.tables[1].iloc[:, -2:], view.conf_int())
        assert summary.tables[1].index.tolist() == view.param_names


def test_statsmodels_sandwiches_agree_or_are_refused(frame, res):
    keywords = {"cov_type": "HAC", "cov_kwds": {"maxlags": 4}}
    known = km.KroneckerCovariance(frame).fit(**keywords)
    assert_allclose(cov_hac(known, 4, use_correction=False), known.cov_params(), atol=1e-9)
    for wrong in (res, known.model.fit("md")):
        with pytest.raises(ValueError, match="get_robustcov_results"):
            cov_hac(wrong, 4)


@pytest.mark.parametrize("shrinkage", [None, "adaptive", "core"])
def test_storing_the_precision_changes_nothing(shrinkage):
    rows = kronecker((2, 3), 100) * [1e-5, 1, 1e5, 1, 1e4, 1e-4]
    stored, computed = (
        KroneckerEstimator(shrinkage=shrinkage, store_precision=wanted).fit(rows)
        for wanted in (True, False)
    )
    assert computed.precision_ is None and computed.score(rows) == stored.score(rows)
    assert_allclose(computed.mahalanobis(rows), stored.mahalanobis(rows), rtol=1e-12)


@pytest.mark.parametrize("dist", ["normal", "t"])
def test_nan_is_scored_only_where_it_is_allowed(dist):
    rows = km.simulate((2, 3), 80, df=5, seed=0)
    fitted = KroneckerEstimator((2, 3), dist=dist).fit(rows)
    rows[0, 0] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        fitted.score(rows)
    with pytest.raises(ValueError, match="True or False"):
        KroneckerEstimator((2, 3), assume_centered="no").fit(rows[1:])


class OneFactor(KroneckerEstimator):
    """Fits any number of features, so that no check is lost."""

    def fit(self, X, y=None):
        dims, self.dims = self.dims, np.asarray(X).shape[1:2] or None
        try:
            return super().fit(X, y)
        finally:
            self.dims = dims


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("estimator", [KroneckerEstimator(), OneFactor()], ids=str)
def test_scikit_learns_checks(estimator):
    """A check may fail for one reason: its data have a prime number of features."""
    pytest.importorskip("sklearn", "1.6")
    outcomes = check_estimator(estimator, on_fail=None)
    assert sum(outcome["status"] == "passed" for outcome in outcomes) > 20
    for outcome in outcomes:
        if outcome["status"] == "failed":
            assert type(estimator) is KroneckerEstimator, outcome
            assert "form no grid" in str(outcome["exception"]), outcome
