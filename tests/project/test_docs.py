"""The examples of the README, the manual and the docstrings run as they are printed."""

import doctest
import os
import re
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import kronmodel as km

matplotlib.use("agg")
ROOT = Path(__file__).parents[2]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    p
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if EXAMPLE.search(p.read_text("utf-8"))
]


def write_french_files():
    """In the layout of Kenneth French's library: the real returns if at hand, else simulated."""
    if folder := os.environ.get("KRONMODEL_DATA"):
        names = ("ff25_size_bm_monthly.csv", "ff3_factors_monthly.csv")
        tables = [pd.read_csv(Path(folder, name), index_col=0) for name in names]
    else:
        months = pd.period_range("1960-01", periods=500, freq="M").astype(str)
        factors = np.random.default_rng(0).standard_normal((500, 4))
        tables = [
            pd.DataFrame(km.simulate((5, 5), 500, seed=1) + factors[:, 3:], months),
            pd.DataFrame(factors, months, ["Mkt-RF", "SMB", "HML", "RF"]),
        ]
    for name, table in zip(["25_Portfolios_5x5", "F-F_Research_Data_Factors"], tables, strict=True):
        table = table.rename(lambda month: month.replace("-", "")).rename_axis(None)
        body = table.to_csv(float_format="%9.4f", lineterminator="\r\n")
        text = f"Some text, and more.\r\n\r\n  Monthly\r\n{body}\r\n  Annual\r\n,a\r\n1927, 1\r\n"
        Path(f"{name}.csv").write_bytes(text.encode())


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
@pytest.mark.filterwarnings("ignore:::(distributed|dask|cvxpy|pypfopt).*")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(km.limits, "memory_gb", km.limits.memory_gb)
    write_french_files()
    namespace = {}
    for example in EXAMPLE.findall(page.read_text("utf-8")):
        for peer in re.findall(r"^(?:from|import) (dask|pypfopt)", example, re.MULTILINE):
            pytest.importorskip(peer)
        exec(compile(example, str(page), "exec"), namespace)
    pyplot.close("all")
    assert namespace["km"] is km


@pytest.mark.parametrize(
    "public",
    [
        km.patterns.RandomEffects,
        km.KroneckerCorrelation,
        km.KroneckerGLS,
        km.compare,
        km.select_factorization,
        km.simulate,
    ],
)
def test_docstring(public):
    test = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, 0)
    outcome = doctest.DocTestRunner().run(test)
    assert outcome.attempted and not outcome.failed
