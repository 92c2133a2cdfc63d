import csv
import io
from xml.etree import ElementTree

import numpy as np
import pytest
from panels import kronecker
from statsmodels.iolib.summary import Summary

import kronmodel as km


def words(summary):
    return " ".join(str(summary).split())


def test_tables_hold_the_results(res):
    summary = res.summary(alpha=0.1)
    assert isinstance(summary, Summary) and len(summary.tables) == 4
    assert max(map(len, str(summary).splitlines())) <= 78 and "Notes" not in str(summary)
    low, high = res.rho.conf_int(0.1).iloc[1]
    rho = [part.iloc[1] for part in (res.rho.params, res.rho.bse, res.rho.tvalues, res.rho.pvalues)]
    assert "low, mid {:.4f} {:.4f} {:.2f} {:.3f} {:.3f} {:.3f}".format(*rho, low, high) in words(
        summary
    )
    for text in (
        f"{res.llf:.3f}",
        f"RMSE: {res.correlation_rmse:.4f}",
        "[0.05 0.95]",
        "log.value[mid,high]",
    ):
        assert text in words(summary)


def test_labels_stay_text():
    levels = ["<b>R&D</b>", '5%_"$x$",']
    summary = (
        km.KroneckerCorrelation(kronecker((2, 2), 50), dims={"a<b": levels, "c": 2}).fit().summary()
    )
    page = ElementTree.fromstring(f"<div>{summary._repr_html_()}</div>")
    assert page.find(".//b") is None and ", ".join(levels) in page.itertext()
    assert r'$<$b$>$R\&D$<$/b$>$, 5\%\_"\$x\$",' in summary.as_latex()
    assert [", ".join(levels)] in [row[:1] for row in csv.reader(io.StringIO(summary.as_csv()))]


def test_note_on_very_wide_panels():
    rows = kronecker((2,) * 7, 30)
    assert "half-panel jackknife" in words(km.KroneckerCorrelation(rows).fit().summary())
    assert "jackknife" not in words(km.KroneckerCovariance(rows).fit().summary())


def test_long_tables_are_cut():
    res = km.KroneckerCorrelation(kronecker((2, 12), 200), dims=(2, 12)).fit()
    assert "first 40 of 66" in words(res.summary()) and "max_rows=None" in words(res.summary())
    assert "first" not in words(res.summary(max_rows=None))


@pytest.mark.parametrize(
    ("options", "note"),
    [
        ({"method": "md"}, "minimum distance is biased"),
        ({"method": "onestep"}, "inherits the bias"),
        ({"cov_kwds": {"information": "expected"}}, "approximate"),
        ({"cov_type": "nonrobust"}, "normal rows"),
        ({"cov_type": "HAC"}, "8 cosine terms, with no correction"),
        ({"cov_type": "HAC", "small_sample": False}, "4 lags and the bartlett kernel, with no"),
        (
            {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(100) % 9}},
            "9 clusters, with the correction G/(G-1)",
        ),
    ],
)
def test_notes(options, note):
    assert note in words(
        km.KroneckerCorrelation(kronecker((8, 8), 100), dims=(8, 8)).fit(**options).summary()
    )


def test_only_given_variances_are_called_known(frame):
    known = km.KroneckerCorrelation(frame, variances=frame.var()).fit()
    assert " known " in str(known.summary().tables[0])
    assert "in the factors" in str(km.KroneckerCovariance(frame).fit().summary().tables[0])
