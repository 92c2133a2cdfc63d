"""Each law of the rows against its own density, and a new one through the whole package."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import kronecker
from scipy import integrate, special, stats

import kronmodel as km
from kronmodel._core.laws import LAWS, Law


class Contaminated(Law):
    """A share 1 / ν of the rows is three times as large."""

    name = "contaminated"
    first_nu, least_nu, most_nu = 10.0, 2.0, 1000.0

    def _parts(self, distances, sizes):
        narrow = np.log1p(-1 / self.shape) - distances / 2
        return np.array([narrow, -np.log(self.shape) - sizes * np.log(3) - distances / 18])

    def _wide(self, distances, sizes):
        return special.softmax(self._parts(distances, sizes), axis=0)[1]

    def log_density(self, distances, sizes):
        return np.logaddexp(*self._parts(distances, sizes)) - sizes * np.log(2 * np.pi) / 2

    def weights(self, distances, sizes):
        return 1 - 8 / 9 * self._wide(distances, sizes)

    def slopes(self, distances, sizes):
        wide = self._wide(distances, sizes)
        return wide * self.shape - (1 - wide) / (1 - 1 / self.shape)

    def spread(self, distances, sizes):
        return 1 + 8 * self._wide(distances, sizes)

    def scales(self, count, rng):
        return np.where(rng.random((count, 1)) < 1 / self.shape, 3.0, 1.0)


del LAWS["contaminated"]


@pytest.mark.parametrize("kind", [*LAWS.values(), Contaminated], ids=lambda kind: kind.name)
def test_each_law_agrees_with_its_density(kind):
    law, distances, sizes, step = kind(kind.first_nu), np.array([0.3, 4, 20]), np.arange(1, 4), 1e-6

    def slope(function):
        return (function(step) - function(-step)) / (2 * step)

    by_distance = slope(lambda move: law.log_density(distances + move, sizes))
    assert_allclose(law.weights(distances, sizes), -2 * by_distance, rtol=1e-6)
    by_shape = slope(lambda move: kind(1 / (1 / law.shape + move)).log_density(distances, sizes))
    assert_allclose(law.slopes(distances, sizes), by_shape, rtol=1e-6)

    def moment(power, distance, size):
        """Of one more cell, given `size` at this distance."""

        def density(x):
            logs = law.log_density(distance + x**2, size + 1) - law.log_density(distance, size)
            return x**power * np.exp(logs)

        return integrate.quad(density, -np.inf, np.inf)[0]

    assert_allclose([moment(0, 0.0, 0), moment(2, 0.0, 0)], [1, law.variance])
    assert_allclose(law.spread(distances, sizes), list(map(moment, [2] * 3, distances, sizes)))
    rng = np.random.default_rng(0)
    draws = law.scales(5000, rng)[:, 0] * rng.standard_normal(5000)
    grid = np.linspace(-60, 60, 24_001)
    cdf = integrate.cumulative_trapezoid(np.exp(law.log_density(grid**2, 1)), grid, initial=0)
    assert stats.kstest(draws, lambda x: np.interp(x, grid, cdf)).pvalue > 0.001


def test_a_new_law_needs_only_its_class(monkeypatch):
    monkeypatch.setitem(LAWS, "contaminated", Contaminated)
    rng = np.random.default_rng(0)
    rows = kronecker((2, 3), 1500) * Contaminated(8.0).scales(1500, rng)
    rows[rng.random(rows.shape) < 0.05] = np.nan
    fits = {
        dist: km.KroneckerCorrelation(rows, dims=(2, 3), missing="fiml", dist=dist).fit()
        for dist in ("contaminated", "t")
    }
    res = fits["contaminated"]
    assert abs(res.nu - 8) < 3 * res.nu_bse < 3
    assert km.compare(fits).best == "contaminated"
    assert f"contaminated({res.nu:.4g})" in str(res.summary())
    assert_allclose(res.covariance, res.scatter * (1 + 8 / res.nu))
    assert_allclose(res.logpdf(rows).sum(), res.llf)
    assert_allclose(res.simulate(50_000, seed=0).var(axis=0), np.diag(res.covariance), rtol=0.1)
    assert res.overid_test("lr", bootstrap=3, seed=0).law == "contaminated"
    with pytest.raises(ValueError, match="distribution is no special case"):
        res.compare_lr_test(
            km.KroneckerCorrelation(rows, dims=(2, 3), missing="fiml", dist="t", nu=5).fit()
        )
    res.save(file := io.BytesIO())
    file.seek(0)
    assert_allclose(type(res).load(file).impute(return_std=True), res.impute(return_std=True))
