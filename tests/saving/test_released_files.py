"""What earlier releases saved opens whole. The files in tests/saved are never written again."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from saved.cases import numbers

import kronmodel as km

FILES = sorted((Path(__file__).parents[1] / "saved").glob("format*/*.pickle"))


def corrected(value, path):
    """A regression from before CR2 that kept its rows gets it for its default errors."""
    is_default = isinstance(value, km.KroneckerGLSResults) and value.cov_type == "HC0"
    has_rows = is_default and value.model.endog is not None and path.parent.name < "format4"
    return ("bse", "pvalues", "conf_int", "tests") if has_rows else ()


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
def test_a_saved_regression_gets_the_errors_of_a_new_fit_and_still_offers_its_own():
    path = FILES[0].parents[1] / "format2" / "gls.pickle"
    loaded, expected = (
        pickle.loads(path.read_bytes()),
        json.loads(path.with_suffix(".json").read_text()),
    )
    assert_allclose(loaded.conf_int(), loaded.model.fit().conf_int(), rtol=1e-6)
    own = loaded.get_robustcov_results(information="observed")
    assert_allclose(own.conf_int(), expected["conf_int"], rtol=1e-3)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_file_keeps_its_numbers_and_can_be_saved_again(path):
    loaded = pickle.loads(path.read_bytes())
    expected = json.loads(path.with_suffix(".json").read_text())
    for value in (loaded, pickle.loads(pickle.dumps(loaded))):
        found = numbers(value)
        assert found.keys() == expected.keys()
        for key, part in expected.items():
            if key in corrected(value, path):
                continue
            if np.asarray(part).dtype.kind == "U":
                assert found[key] == part
            else:
                assert_allclose(found[key], part, rtol=1e-6, atol=1e-12, err_msg=key)


def test_the_current_format_has_files(res):
    assert f"format{res.__getstate__()['format']}" in {path.parent.name for path in FILES}
