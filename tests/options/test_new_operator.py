"""A new covariance operator through the whole package: a Kronecker product and white noise."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kronmodel as km
from kronmodel._core.operators.base import Family, Operator
from kronmodel._fitting import families


class NoisyFamily(Family):
    """The last parameter is the log of the noise's variance."""

    def __init__(self, own):
        self.own, self.size, self.extra, self.count = own, own.size, own.extra, own.count + 1

    @property
    def redundant(self):
        return self.own.redundant

    def at(self, params):
        return Noisy(self, params)

    def starts(self, rough, correlations=()):
        return (np.append(own, -1.0) for own in self.own.starts(rough, correlations))


class Noisy(Operator):
    @property
    def product(self):
        return self.family.own.at(self.params[:-1])

    def _noise(self, cells):
        return np.exp(self.params[-1]) * (cells[:, :, None] == cells[:, None, :])

    def block(self, cells):
        return self.product.block(cells) + self._noise(cells)

    def block_slopes(self, cells):
        place = np.array([[self.family.width - 1]])
        return [*self.product.block_slopes(cells), (place, self._noise(cells)[:, None])]

    # A free factor has coordinates of its own, which these two pass on.
    def moved(self, step):
        return np.append(self.product.moved(step[:-1]), self.params[-1] + step[-1])

    def in_coordinates(self, gradients):
        return np.hstack([self.product.in_coordinates(gradients[:, :-1]), gradients[:, -1:]])


@pytest.fixture
def noisy(monkeypatch):
    plain = families.KroneckerFamily
    monkeypatch.setattr(families, "KroneckerFamily", lambda *own: NoisyFamily(plain(*own)))


@pytest.mark.parametrize("dist", ["normal", "t"])
def test_it_needs_only_its_two_classes(noisy, dist):
    """Noise beside AR(1) is ARMA(1,1), so the two fits must agree."""
    rng, lags = np.random.default_rng(0), np.abs(np.subtract.outer(range(6), range(6)))
    rows = km.simulate([0.8**lags + np.eye(6) / 2], 400, df=7, seed=0)
    rows[rng.random(rows.shape) < 0.2] = np.nan
    options = {"dims": (6,), "missing": "fiml", "dist": dist}
    res = km.KroneckerCovariance(rows, patterns="ar1", **options).fit()
    found = [res.llf, res.df_model, *res.patterns.params, *res.patterns.bse, *res.mean.bse]
    matrices = res.covariance, *res.impute(return_std=True), res.logpdf(rows)
    res.save(file := io.BytesIO())
    assert str(type(res).load(io.BytesIO(file.getvalue())).summary()) == str(res.summary())
    draws = res.whiten(res.simulate(3000, seed=0) - res.mean_params)
    assert np.abs(np.cov(draws.T) - np.eye(6)).max() < stats.norm.isf(1e-5) * 2 / 3000**0.5

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(families, "KroneckerFamily", res._fit.solution.product.family.__class__)
        arma = km.KroneckerCovariance(rows, patterns="arma11", **options).fit()
        own = arma.patterns.params[1], arma.patterns.bse[1]
        assert_allclose(found, [arma.llf, arma.df_model, *own, *arma.mean.bse], rtol=1e-6)
        expected = arma.covariance, *arma.impute(return_std=True), arma.logpdf(rows)
    for matrix, other in zip(matrices, expected, strict=True):
        assert_allclose(matrix, other, atol=1e-6)


def test_it_takes_a_free_factor(noisy):
    lags = np.abs(np.subtract.outer(range(5), range(5)))
    rows = km.simulate([np.kron([[1, 0.6], [0.6, 1]], 0.7**lags) + np.eye(10)], 2000, seed=0)
    res = km.KroneckerCovariance(rows, dims=(2, 5), patterns=[None, "ar1"]).fit()
    assert res.converged
    assert abs(res.patterns.params[0] - 0.7) < 4 * res.patterns.bse[0]
    assert_allclose(
        res.llf, stats.multivariate_normal(rows.mean(0), res.covariance).logpdf(rows).sum()
    )
