"""Each level gets its own coordinates, however the user holds them."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist, pdist
from tables import heard

import kronmodel as km
from kronmodel.patterns import Exponential

Model = km.KroneckerCorrelation
IDS = [7, 1, 4, 2, 5]
SITES = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (9, 2)), columns=["east", "north"])
OWN = SITES.loc[IDS].to_numpy()
APART = pd.DataFrame(cdist(SITES, SITES))
WIDE = pd.DataFrame(km.simulate([np.exp(-cdist(OWN, OWN) / 5)], 80, seed=0), columns=IDS)
LONG = WIDE.rename_axis("day").melt(var_name="site", ignore_index=False).reset_index()
LONG = LONG.astype({"site": int}).join(SITES, on="site")


def flat(pattern, wide=WIDE):
    res = Model(wide, dims=(5,), patterns=pattern).fit()
    return [np.ravel(res.patterns.params)[0], np.ravel(res.patterns.bse)[0], res.llf]


def from_long(pattern, long=LONG):
    res = Model.from_long(long, "value", "day", "site", patterns=pattern).fit()
    return [res.patterns.params.iloc[0], res.patterns.bse.iloc[0], res.llf]


RIGHT = flat(Exponential(OWN), WIDE.to_numpy())
BY_LABEL = {
    "all sites": Exponential(SITES),
    "dict": Exponential({site: tuple(row) for site, row in SITES.iterrows()}),
    "ids in a column": Exponential(
        SITES.rename_axis("site").reset_index()[::-1].reset_index(drop=True)
    ),
    "ids as text": Exponential(SITES.rename(index=str)),
    "repeated": Exponential(LONG.set_index("site")[["east", "north"]]),
    "distances": Exponential(distances=APART),
    "distances as coordinates": Exponential(APART),
    "distances from a file": Exponential(distances=APART.rename(columns=str)[::-1]),
    "half of them": Exponential(distances=APART.where(np.tri(9, k=-1, dtype=bool))),
}


@pytest.mark.parametrize("name", BY_LABEL)
def test_coordinates_go_by_the_real_labels(name):
    assert_allclose(from_long(BY_LABEL[name]), RIGHT, rtol=1e-6)
    if name != "ids in a column":  # Flat columns have no name for their factor.
        assert_allclose(flat(BY_LABEL[name]), RIGHT, rtol=1e-6)


@pytest.mark.parametrize(
    "coordinates",
    [
        LONG[["east", "north"]],
        LONG[["east", "north"]][::-1],
        LONG[["east", "north"]].to_numpy(),
        LONG.drop_duplicates("site")[["east", "north"]],
        ["east", "north"],
    ],
    ids=["columns", "reversed", "array", "one row each", "names"],
)
def test_coordinates_may_be_columns_of_the_long_table(coordinates):
    assert_allclose(from_long(Exponential(coordinates)), RIGHT, rtol=1e-6)


def test_flat_columns_keep_their_names_and_still_take_positions():
    for pattern in (Exponential(pd.DataFrame(OWN)), Exponential(distances=pdist(OWN))):
        assert_allclose(flat(pattern), RIGHT, rtol=1e-6)
    assert Model(WIDE, dims=(5,), patterns=pattern).fit().rho.param_names[0] == "corr.f1[0,1]"


def test_flat_columns_are_their_own_coordinates():
    assert_allclose(flat("exponential"), flat(Exponential(IDS)))
    found, said = heard(flat, "exponential", WIDE.set_axis(list("abcde"), axis=1))
    assert "taken one apart" in said
    assert_allclose(found, flat(Exponential(range(5))))


def test_an_array_warns_if_the_table_has_another_order():
    assert "in the order 1, 2, 4, 5, 7" in heard(from_long, Exponential(OWN))[1]
    res = Model.from_long(
        LONG, "value", "day", "site", dims={"site": IDS}, patterns=Exponential(OWN)
    )
    assert_allclose(res.fit().llf, RIGHT[2])


def test_a_bare_matrix_of_distances_is_recognised():
    found, said = heard(flat, Exponential(cdist(OWN, OWN)))
    assert "taken for distances" in said
    assert_allclose(found, RIGHT, rtol=1e-6)


def test_distances_need_not_be_euclidean():
    """Two groups, near across and far within: long ranges give no correlation matrix."""
    groups = np.array([0, 0, 1, 1, 1])
    apart = (1.0 + (groups[:, None] == groups)) * (1 - np.eye(5))
    assert np.linalg.eigvalsh(np.exp(-apart / 20)).min() < 0
    rows = km.simulate([np.exp(-apart / 1.5)], 400, seed=0)
    same = km.patterns.Custom(lambda p: np.exp(-apart / p[0]), [1.0])
    assert_allclose(flat(Exponential(distances=apart), rows), flat(same, rows), rtol=1e-5)


@pytest.mark.parametrize(
    "convert",
    [
        lambda dates: dates.astype("M8[ns]"),
        lambda dates: (dates - dates[0]).astype("m8[ns]"),
        lambda dates: dates.astype("M8[ns]")[:, None],
        lambda dates: dates.astype(str),
        lambda dates: [dates[0].astype(datetime.date), *pd.to_datetime(dates[1:])],
        lambda dates: pd.to_datetime(dates).tz_localize("Asia/Tokyo"),
    ],
)
def test_dates_count_in_days(convert):
    dates = np.datetime64("2020-01-01") + np.array(IDS)
    assert_allclose(flat(Exponential(convert(dates))), flat(Exponential(IDS)), rtol=1e-6)


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        (Exponential([(0, 1), (2,), (4, 4), (1, 1), (2, 2)]), "coordinates must hold as many"),
        (Exponential(dict(zip(IDS, [(0, 1), 2, 3, 4, 5], strict=True))), "as many numbers"),
        (Exponential([pd.Timestamp(0, tz="UTC"), *pd.date_range("2020", periods=4)]), "time zone"),
        (Exponential(SITES.mask(SITES > 9)), r"missing \(NaN\) for levels 2, 4"),
        (Exponential(SITES[:6]), "lacks 7"),
        (Exponential("value"), "more than one position"),
        (Exponential("height"), "names 'height'"),
        (Exponential(SITES, distances=APART), "Leave one out"),
        (Exponential(distances=APART + np.tri(9, k=-1)), "from 1 to 2 it has"),
        (Exponential(distances=np.ones((3, 3))), "each of the 5 levels"),
        (km.patterns.Custom(np.eye(5), [0.1]), "Custom needs a function"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_slip_in_the_settings_is_named(pattern, message):
    with pytest.raises(ValueError, match=message):
        from_long(pattern, LONG.sort_values("site"))
