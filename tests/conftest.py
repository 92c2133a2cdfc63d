import pytest
from panels import ESTIMATORS, labelled

import kronmodel as km


@pytest.fixture(params=ESTIMATORS)
def estimator(request):
    return ESTIMATORS[request.param]


@pytest.fixture
def frame():
    return labelled()


@pytest.fixture
def res(frame):
    return km.KroneckerCorrelation(frame).fit()
