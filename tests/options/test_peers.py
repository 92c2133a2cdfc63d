"""The model's options against OpenMx, nlme, MASS, sn, MixMatrix and systemfit."""

from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from peers import assert_same_errors, assert_same_regression, cases, fit_like

FOLDER = Path(__file__).parents[1] / "reference"
FILES = ("missing_3x4", "student_3x4", "patterns1_4x5", "patterns2_4x5", "patterns3_3x5")
pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")


@pytest.mark.parametrize(
    ("path", "key"), cases(FOLDER, *FILES), ids=lambda v: getattr(v, "stem", v)
)
def test_covariance_models(path, key):
    res, peer = fit_like(path, key)
    assert_same_errors(res, peer)
    names = [name for name in peer["params"] if name.startswith("mean")]
    assert_allclose(res.mean.params, [peer["params"][name] for name in names], atol=1e-6)
    assert_allclose(res.mean.bse, [peer["se_observed"][name] for name in names], rtol=1e-4)


@pytest.mark.parametrize(
    ("path", "key"), cases(FOLDER, "mean_3x4"), ids=lambda v: getattr(v, "stem", v)
)
def test_regressions(path, key):
    assert_same_regression(*fit_like(path, key))
