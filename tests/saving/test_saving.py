"""Saving, loading and removing the data."""

import copy
import io
import json
import pickle
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_index_equal
from panels import kronecker
from saved.labels import label_types

import kronmodel as km

pytestmark = pytest.mark.filterwarnings("ignore:At n = .* the optimal weights are noisy")

SAVED = Path(__file__).parents[1] / "saved"


def saved(res, **options):
    file = io.BytesIO()
    res.save(file, **options)
    return file.getvalue()


def reloaded(res, **options):
    return km.KroneckerResults.load(io.BytesIO(saved(res, **options)))


@pytest.mark.parametrize("remove_data", [False, True])
def test_every_estimator(frame, estimator, remove_data):
    res = km.KroneckerCorrelation(frame.iloc[:, ::-1]).fit(**estimator)
    loaded = reloaded(res, remove_data=remove_data)
    assert str(loaded.summary()) == str(res.summary())
    assert_frame_equal(loaded.covariance, res.covariance)
    assert_frame_equal(loaded.rho.cov_params(), res.rho.cov_params())
    assert_allclose(loaded.wald_test_terms().table, res.wald_test_terms().table)
    assert res.resid.shape == (120, 6)
    if not remove_data:
        assert_frame_equal(loaded.resid, res.resid)


@pytest.mark.parametrize("remove_data", [False, True])
def test_other_models_and_covariances(frame, remove_data):
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": frame.index.day}}
    kernel = {"cov_type": "HAC", "cov_kwds": {"kernel": lambda lags: 0.5 ** np.arange(lags + 1)}}
    for res in [
        km.KroneckerCovariance(frame).fit(**clusters),
        km.KroneckerCorrelation(frame.to_numpy()[:, :5], pad="random").fit(**kernel),
        km.KroneckerCorrelation.from_cov(frame.cov(), 120).fit("md", weights=np.arange(1, 22)),
    ]:
        assert str(reloaded(res, remove_data=remove_data).summary()) == str(res.summary())


def test_remove_data_leaves_nothing_of_length_t_and_spares_the_model():
    model = km.KroneckerCorrelation(rows := kronecker((2, 3), 20_000), np.sin(np.arange(20_000)))
    res = model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(20_000) // 2})
    rho, mean = res.rho, res.predict([0.5])
    res.remove_data()
    res.remove_data()
    assert len(saved(res)) < 5000 and res.model.endog is None and (model.endog == rows).all()
    assert_allclose(res.predict([0.5]), mean)
    assert_allclose(pickle.loads(pickle.dumps(rho)).bse, copy.deepcopy(res).rho.bse)
    for call in (
        lambda: res.resid,
        res.overid_test,
        res.get_robustcov_results,
        res.model.fit,
        res.shrunk_covariance,
    ):
        with pytest.raises(ValueError, match="removed"):
            call()


def test_large_stripped_result_keeps_its_errors_only():
    res = km.KroneckerCorrelation(kronecker((2, 46), 100), dims=(2, 46)).fit()
    loaded = reloaded(res, remove_data=True)
    assert str(loaded.summary()) == str(res.summary())
    with pytest.raises(ValueError, match="only the standard errors"):
        loaded.t_test("corr.f1[0,1]")


@pytest.mark.parametrize("remove_data", [False, True])
def test_formula_predicts_after_loading(frame, remove_data):
    def double(x):
        return 2 * x

    data = frame.set_axis(list("abcdef"), axis=1).assign(
        x=np.sin(np.arange(120)), g=list("uvw") * 40
    )
    res = km.KroneckerCorrelation.from_formula(
        "a + b + c + d ~ double(x) + center(I(x**2)):C(g, Sum) + bs(np.exp(x), 4) + g", data
    ).fit()
    new = data.iloc[:2]
    assert_frame_equal(reloaded(res, remove_data=remove_data).predict(new), res.predict(new))


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2001-01-01", periods=120, tz="Europe/Paris"),
        pd.period_range("2001-01", periods=120, freq="M"),
        pd.MultiIndex.from_product([range(60), ["x", "y"]], names=["id", None]),
        pd.CategoricalIndex(list("ab") * 60, ["b", "a"], ordered=True),
        pd.interval_range(0, 120),
        pd.Index(range(120), dtype="Int64"),
        pd.Index([(1, 2), "a", 3.5] * 40, name=("a", "b")),
    ],
    ids=lambda index: type(index).__name__,
)
def test_labels_survive(frame, index):
    assert_index_equal(
        reloaded(km.KroneckerCorrelation(frame.set_axis(index)).fit()).resid.index, index
    )


def test_file_names_no_private_module(res):
    for value in (res, res.rho, res.overid_test()):
        assert not any(
            name in pickle.dumps(value) for name in (b"kronmodel._", b"numpy", b"pandas")
        )
    selection = res.select_factorization()
    assert b"kronmodel._" not in pickle.dumps(selection)
    assert str(pickle.loads(pickle.dumps(selection))) == str(selection)


def test_later_format_is_refused(res):
    with pytest.raises(ValueError, match="Upgrade"):
        copy.copy(res).__setstate__(res.__getstate__() | {"format": 99})


@pytest.mark.filterwarnings("ignore:The standard errors rest on about 20")
@pytest.mark.parametrize("name", ["format1", "format1_stripped"])
def test_files_of_released_formats_open_whole(name):
    """The files are never written again: they are what users of that release hold."""
    res = km.KroneckerResults.load(SAVED / f"{name}.pickle")
    expected = json.loads((SAVED / "format1.json").read_text())
    new = pd.DataFrame({"x": [0.5], "g": ["v"]})
    for key, value in {
        "params": res.params,
        "bse": res.bse,
        "rho_bse": res.rho.bse,
        "bic": res.bic,
        "covariance": res.covariance,
        "prediction": res.predict(new),
    }.items():
        assert_allclose(value, expected[key], rtol=1e-7)
    assert res.param_names == expected["names"] and "20 clusters" in str(res.summary())
    if name == "format1":
        assert res.resid.index[0] == pd.Timestamp("2001-01-01")
        assert_allclose(res.overid_test().statistic, expected["robust"], rtol=1e-7)


@pytest.mark.parametrize("name", label_types(2))
def test_no_type_of_label_brings_its_library_into_the_file(frame, name):
    index, columns = label_types(120)[name], label_types(6)[name]
    arms = pd.DataFrame({columns[0]: pd.Categorical(columns.take(np.arange(120) % 3))}, index)
    res = km.KroneckerCorrelation(frame.set_axis(index).set_axis(columns, axis=1), arms).fit()
    backtest = km.portfolio.backtest(res.resid, {"a": lambda rows: np.eye(6)}, 60, 30)
    for value in (res, res.select_factorization(), backtest):
        assert not re.search(b"numpy|pandas|pytz", pickle.dumps(value))
    assert_frame_equal(reloaded(res).predict(arms), res.predict(arms))
    assert reloaded(res).resid.index.tolist() == index.tolist()
    assert_frame_equal(pickle.loads(pickle.dumps(backtest)).weights["a"], backtest.weights["a"])


@pytest.mark.parametrize("version", ["pandas2", "pandas3"])
def test_labels_saved_under_another_pandas(version):
    found = pickle.loads((SAVED / f"labels-{version}.pickle").read_bytes())
    for name, index in label_types(30).items():
        if name in found:
            assert found[name].fit().resid.index.tolist() == index.tolist()
    assert len(found) >= 17


def test_format_1_opens_without_pytz(monkeypatch):
    monkeypatch.setitem(sys.modules, "pytz", None)
    with pytest.raises(ImportError):
        pickle.loads((SAVED / "format1_pytz.pickle").read_bytes())
    index = km.KroneckerResults.load(SAVED / "format1_pytz.pickle").resid.index
    assert str(index[-1]) == "2020-04-18 00:00:00+02:00"


def test_a_failed_save_leaves_the_earlier_file(res, frame, tmp_path, monkeypatch):
    res.save(path := tmp_path / "fit.pickle")
    before, pattern = (
        path.read_bytes(),
        km.patterns.Custom(lambda p: p[0] ** (1 - np.eye(3)), [0.1]),
    )
    with pytest.raises(pickle.PicklingError, match="top level of a module"):
        km.KroneckerCorrelation(frame, patterns=[None, pattern]).fit().save(path)

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        res.save(path, remove_data=True)
    assert [own.read_bytes() for own in tmp_path.iterdir()] == [before]


def test_a_save_keeps_links_and_permissions(res, tmp_path):
    (path := tmp_path / "fit.pickle").touch(0o600)
    (link := tmp_path / "latest").symlink_to(path)
    res.save(str(link))
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600
    assert_allclose(km.KroneckerResults.load(path).params, res.params)


def test_a_loaded_fit_still_takes_columns_of_its_long_table(frame):
    long = frame.reset_index(drop=True).melt(value_name="y", ignore_index=False).reset_index()
    res = km.KroneckerCorrelation.from_long(long, "y", "index", frame.columns.names).fit()
    found, right = (
        own.get_robustcov_results("cluster", groups=long["index"] // 4).bse
        for own in (pickle.loads(pickle.dumps(res)), res)
    )
    assert_allclose(found, right)
