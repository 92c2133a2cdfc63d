"""What earlier releases saved opens whole. The files in tests/saved are never written again."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from saved.cases import numbers

FILES = sorted((Path(__file__).parents[1] / "saved").glob("format*/*.pickle"))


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
            if np.asarray(part).dtype.kind == "U":
                assert found[key] == part
            else:
                assert_allclose(found[key], part, rtol=1e-6, atol=1e-12, err_msg=key)


def test_the_current_format_has_files(res):
    assert f"format{res.__getstate__()['format']}" in {path.parent.name for path in FILES}
