"""Labelled and shaped arguments are aligned or refused, and results share nothing."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.tools.sm_exceptions import ValueWarning

import kronmodel as km
from kronmodel.sklearn import KroneckerEstimator

Model = km.KroneckerCorrelation
seeded = settings(derandomize=True, deadline=None, max_examples=15, database=None)
#: Both factors have the same levels, so that only their names tell them apart.
WIDE = km.simulate({"p": 3, "q": 3}, 60, variances=np.arange(1, 10), seed=0).rename_axis("id")
EXOG = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), WIDE.index, ["u", "v"])
GROUPS = pd.Series(np.arange(60) // 2, WIDE.index)
LONG = WIDE.melt(ignore_index=False, value_name="y").join(EXOG).assign(g=GROUPS).reset_index()
ROLES = ("y", "id", ["p", "q"])
columns, rows = st.permutations(range(9)), st.permutations(range(60))


def shuffled(data, order, swap, axis):
    data = data.take(order, axis=axis)
    return data.swaplevel(axis=axis) if swap and axis else data.swaplevel() if swap else data


def clustered(model, groups):
    return model.fit(cov_type="cluster", cov_kwds={"groups": groups})


def assert_same_fit(res, expected):
    for name in ("params", "bse", "pvalues"):
        ours, theirs = getattr(res.rho, name), getattr(expected.rho, name)
        assert_allclose(ours[theirs.index], theirs, rtol=1e-6, atol=1e-12)
    assert_allclose(res.llf, expected.llf)


EXPECTED = clustered(Model(WIDE, EXOG), GROUPS)


@seeded
@given(columns, st.booleans(), rows, rows, rows)
def test_order_of_the_data_changes_nothing(order, swap, own, of_exog, of_groups):
    model = Model(shuffled(WIDE, order, swap, 1).take(own), EXOG.take(of_exog).iloc[:, ::-1])
    res = clustered(model, GROUPS.take(of_groups))
    assert_same_fit(res, EXPECTED)
    weights = res.min_variance_weights().reorder_levels(["p", "q"])
    assert_allclose(weights[WIDE.columns], EXPECTED.min_variance_weights(), atol=1e-7)


@seeded
@given(st.randoms(use_true_random=False), st.booleans(), st.booleans())
def test_order_of_a_long_table_changes_nothing(random, swap, by_name):
    first, second, third = (LONG.sample(frac=1, random_state=random.randrange(99)) for _ in "123")
    exog = ["v", "u"] if by_name else second[["u", "v"]]
    model = Model.from_long(first, "y", "id", ["q", "p"] if swap else ["p", "q"], exog)
    assert_same_fit(clustered(model, third["g"]), EXPECTED)
    assert_same_fit(clustered(model, first["g"].to_numpy()), EXPECTED)


@seeded
@given(columns, st.booleans(), rows)
def test_order_of_an_argument_changes_nothing(order, swap, own):
    res, model, variances = EXPECTED, EXPECTED.model, WIDE.var()
    frame, vector = shuffled(WIDE, order, swap, 1), shuffled(variances, order, swap, 0)
    assert_allclose(res.logpdf(frame, EXOG.take(own)), res.logpdf(WIDE, EXOG))
    assert_frame_equal(res.whiten(frame), res.whiten(WIDE))
    assert_allclose(res.solve(vector), res.solve(variances))
    assert_allclose(model.loglike(res.params[::-1], vector), model.loglike(res.params, variances))
    assert_same_fit(Model(WIDE, variances=vector).fit(), Model(WIDE, variances=variances).fit())
    matrix = shuffled(WIDE.cov(), order, swap, 0)
    assert_same_fit(Model.from_cov(matrix, 60).fit(), Model.from_cov(WIDE.cov(), 60).fit())
    assert_allclose(*map(km.portfolio.min_variance_weights, (matrix, WIDE.cov())))
    drawn = (
        km.simulate({"p": 3, "q": 3}, 2, mean=v, variances=v, seed=0) for v in (vector, variances)
    )
    assert_frame_equal(*drawn)
    estimator = KroneckerEstimator().fit(WIDE)
    assert_allclose(estimator.score(frame), estimator.score(WIDE))
    assert_allclose(estimator.mahalanobis(frame), estimator.mahalanobis(WIDE))
    assert_allclose(estimator.error_norm(matrix), estimator.error_norm(WIDE.cov().to_numpy()))


@seeded
@given(st.permutations(range(6)), st.permutations(range(3)))
def test_order_in_a_hypothesis_changes_nothing(order, of_rows):
    rho = EXPECTED.rho
    left = pd.DataFrame(np.eye(6)[:3], list("abc"), rho.param_names)
    right, cov_p = pd.Series([0.1, 0.2, 0.3], list("abc")), rho.cov_params()
    found = rho.wald_test((left.take(order, axis=1), right.take(of_rows)), cov_p.take(order))
    assert_allclose(found.statistic, rho.wald_test((np.eye(6)[:3], [0.1, 0.2, 0.3])).statistic)


@seeded
@given(rows, rows)
def test_outside_series_in_a_formula_are_aligned(own, other):
    data = WIDE.set_axis(list("abcdefghi"), axis=1).join(EXOG).take(own)
    outside, table = EXOG["u"].take(other), EXOG.take(other)  # noqa: F841
    template = "I(a - {0}) + b + c + d ~ np.where({0} > 0, {1}, 0)"
    expected = Model.from_formula(template.format("u", "v"), data).fit()
    assert_same_fit(Model.from_formula(template.format("outside", "table.v"), data).fit(), expected)


def test_formula_may_use_the_index_and_lookup_tables():
    data = WIDE.iloc[:, :4].set_axis(list("abcd"), axis=1).assign(x=EXOG["u"], k=np.arange(60) % 3)
    data = data.set_axis(pd.MultiIndex.from_product([range(6), range(10)]))
    lookup = pd.Series([1.0, 4.0, 9.0])
    res = Model.from_formula(
        "a + b + c + d ~ x.groupby(level=0).shift(1) + k.map(lookup)", data, missing="drop"
    ).fit()
    exog = np.c_[data.x.groupby(level=0).shift(1), data.k.map(lookup)]
    assert_same_fit(res, Model(data[list("abcd")], exog, missing="drop").fit())
    unlabelled = pd.Series(data.x.to_numpy())  # noqa: F841
    with pytest.warns(ValueWarning, match="by position"):
        Model.from_formula("a + b + c + d ~ unlabelled", data)


def test_row_numbers_are_not_taken_for_ids():
    for call in (lambda: Model(WIDE, LONG[["u"]]), lambda: clustered(Model(WIDE), LONG["g"])):
        with pytest.raises(ValueError, match="long table.*groupby"):
            call()
    with pytest.warns(ValueWarning, match="row numbers"):
        Model(WIDE.set_axis(WIDE.index + 1), EXOG.reset_index(drop=True), missing="drop")
    with pytest.warns(ValueWarning, match="sorted observations"):
        Model.from_long(LONG[::-1], *ROLES, EXOG.to_numpy())
    with pytest.raises(ValueError, match="groups.*differ between the cells"):
        clustered(Model.from_long(LONG, *ROLES), LONG["p"])


def test_tables_by_level_are_aligned():
    variances = WIDE.var()
    expected = Model(WIDE, variances=variances).fit()
    for table in (variances.unstack("p"), variances.unstack("q")[::-1], variances.to_frame().T):
        assert_same_fit(Model(WIDE, variances=table).fit(), expected)
    named = Model(WIDE.to_numpy(), dims={"p": 3, "q": 3}, variances=variances.swaplevel()[::-1])
    assert_allclose(named.fit().llf, expected.llf)
    factor = EXPECTED.factors["p"]
    assert_frame_equal(*(km.simulate({"p": f, "q": 2}, 3, seed=0) for f in (factor, factor[::-1])))


def test_names_in_dims_and_tuples_find_their_levels(frame, res):
    renamed = Model(frame, dims={"value": 3, "cap": 2}).fit()
    assert_frame_equal(renamed.factors["value"], res.factors["value"], check_like=True)
    assert Model(WIDE.set_axis(WIDE.columns.to_flat_index(), axis=1)[::-1]).dims == (3, 3)
    flat = frame.set_axis(list("abcdef"), axis=1)
    single = Model(flat, dims={"x": list("fedcba")}).fit().factors["x"]
    assert_allclose(single.loc[flat.columns, flat.columns], flat.corr(), atol=1e-8)


def test_arrays_of_another_shape(frame, res):
    turned = frame.to_numpy().reshape(-1, 2, 3).swapaxes(1, 2)
    for call in (
        lambda: res.logpdf(turned),
        lambda: res.whiten(turned),
        lambda: Model(frame, variances=turned.var(axis=0)),
        lambda: km.simulate((2, 3), 5, mean=turned[0]),
    ):
        with pytest.raises(ValueError, match=r"shape \(3, 2\)"):
            call()
    assert_allclose(res.logpdf(turned.swapaxes(1, 2)), res.logpdf(frame))
    with pytest.warns(ValueWarning, match="cuts across"):
        Model(turned, dims=(2, 3))
    with pytest.warns(ValueWarning, match="weights has no labels"):
        Model(WIDE.iloc[:, ::-1]).fit("md", weights=np.arange(1, 46))


def test_estimator_takes_the_grid_from_the_labels():
    data = km.simulate({"size": 5, "value": 4}, 90, seed=0).sample(frac=1, axis=1, random_state=0)
    assert_allclose(KroneckerEstimator().fit(data).covariance_, Model(data).fit().covariance)
    found = km.portfolio.backtest(
        data, {"a": KroneckerEstimator(), "b": lambda past: Model(past).fit()}, 60, 30
    )
    assert_frame_equal(found.weights["a"], found.weights["b"])


def test_nothing_returned_shares_state_with_the_model(frame):
    def outputs():
        found = [res.covariance, res.correlation, res.precision, res.resid, res.fittedvalues]
        found += [res.scale, res.mean_params, res.params, res.bse, res.rho.params, res.conf_int()]
        found += [res.cov_params(), res.simulate(seed=0), res.whiten(frame), res.logpdf(frame)]
        return [*found, res.solve(frame.mean()), res.min_variance_weights(), *res.factors.values()]

    res = Model(frame).fit()
    before = [part.copy(deep=True).to_string() for part in outputs()]
    for part in outputs():
        part.iloc[:] = 0.0
        for axis in part.axes:
            axis.names = ["changed"] * axis.nlevels
    res.model.data.row_labels.name = "changed"
    res.cov_kwds["information"] = res.mle_settings["tol"] = None
    assert [part.to_string() for part in outputs()] == before
    assert frame.index.name == "date" and res.cov_kwds["information"] == "observed"
