"""The model inside scikit-learn, statsmodels and PyPortfolioOpt."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import kronecker
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.iolib.summary2 import summary_col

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
