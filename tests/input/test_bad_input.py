"""Each fault gets a ValueError that names the cause and the way out."""

import numpy as np
import pandas as pd
import pytest
from panels import labelled, misspecified

import kronmodel as km

Model = km.KroneckerCorrelation
GRID = labelled()
FLAT = GRID.set_axis(list("abcdef"), axis=1)
X = np.linspace(0, 1, 120)


def with_cell(value):
    frame = FLAT.astype(object if isinstance(value, str) else float)
    frame.iloc[4, 2] = value
    return frame


def fit(**options):
    return Model(FLAT).fit(**options)


FAULTS = {
    "NaN.*'c'.*2001-01-05.*missing='drop'": lambda: Model(with_cell(np.nan)),
    "infinite.*'c'": lambda: Model(with_cell(np.inf), missing="drop"),
    "'c' hold text, such as 'n/a'": lambda: Model(with_cell("n/a")),
    "'c' .*-99.99.*code for missing": lambda: Model(with_cell(-99.99)),
    "stored as text.*to_numeric": lambda: Model(FLAT.astype(str)),
    "'date' hold dates.*set_index": lambda: Model(FLAT.reset_index()),
    "'ymd'.*looks like a date": lambda: Model(
        FLAT.assign(ymd=FLAT.index.strftime("%Y%m%d").astype(int))
    ),
    "'b' of endog are constant": lambda: Model(FLAT.assign(b=3)),
    "'g' of endog are empty": lambda: Model(FLAT.assign(g=np.nan), missing="drop"),
    "wholly empty.*missing='drop'": lambda: Model(FLAT.reset_index(drop=True).reindex(range(123))),
    "duplicates: 'a'": lambda: Model(FLAT.rename(columns={"b": "a"})),
    "form a grid.*transposed": lambda: Model(GRID.reset_index(drop=True).T),
    "symmetric.*from_cov": lambda: Model(FLAT.corr()),
    "2001-01-01.*missing from it": lambda: Model(FLAT, pd.Series(X, FLAT.index).iloc[1:]),
    "start_params give a nearly singular": lambda: fit(start_params=np.full(8, 20)),
    "are dates.*looks transposed": lambda: Model(FLAT.T),
    "transposed, pass endog.T": lambda: Model(FLAT.to_numpy().T, dims=(2, 3)),
    r"multiply to 4, not to the 6.*\(2, 3\), \(3, 2\)": lambda: Model(FLAT, dims=(2, 2)),
    "positive integers": lambda: Model(FLAT, dims=(2.5, 3)),
    r"5 is prime.*dims=\(5,\).*pad=": lambda: Model(FLAT.iloc[:, :5]),
    "absent, such as .'big', 'high'.": lambda: Model(GRID.iloc[:, :5]),
    "whole level": lambda: Model(FLAT, dims=(3, 3), pad="identity"),
    "variances must be positive.*'b' have 0": lambda: Model(FLAT, variances=[1, 0, 1, 1, 1, 1]),
    "variances is aligned by label and lacks 'f'": lambda: Model(
        FLAT, variances=FLAT.var().iloc[:5]
    ),
    "collinear: column 'x2'.*'x1'": lambda: Model(FLAT, np.c_[X, 2 * X]),
    "explain columns 'a' exactly": lambda: Model(FLAT, FLAT.a),
    "exog has 119 rows": lambda: Model(FLAT, X[1:]),
    "match none of endog's": lambda: Model(FLAT, pd.Series(X)),
    "at least 2 columns": lambda: Model(X),
    "Too few rows: 1": lambda: Model(FLAT.iloc[:1]),
    "too large or too small": lambda: Model(FLAT * 1e200),
    "singular with only 5 rows.*'ml'": lambda: Model(FLAT.iloc[:5]).fit("md"),
    "singular to working precision.*'ml'": lambda: Model(FLAT.assign(b=FLAT.a)).fit("md"),
    "no unique maximum.*10 rows are too few": lambda: Model(
        misspecified(60, 10), dims=(2, 30)
    ).fit(),
    "no unique maximum.*collinear": lambda: Model(np.c_[FLAT, FLAT], dims=(2, 6)).fit(),
    "trend='ct'.*'c', 'n'": lambda: Model(FLAT, trend="ct"),
    "missing='none'.*'raise', 'drop'": lambda: Model(FLAT, missing="none"),
    "pad=True.*'identity', 'random'": lambda: Model(FLAT, pad=True),
    "method='mle'.*'ml', 'qmle', 'onestep', 'md'": lambda: fit(method="mle"),
    "cov_type='HC1'.*'HC0', 'HAC', 'cluster'": lambda: fit(cov_type="HC1"),
    "cov_kwds 'maxlag'.*'maxlags'": lambda: fit(cov_type="HAC", cov_kwds={"maxlag": 2}),
    "needs cov_kwds={'groups'": lambda: fit(cov_type="cluster"),
    "weights applies only": lambda: fit(weights="variance"),
    "unit_diagonal applies only": lambda: fit(unit_diagonal=True),
    "start_params applies only": lambda: fit(method="md", start_params=np.zeros(8)),
    "start_params needs the 8": lambda: fit(start_params=np.zeros(3)),
    "weights needs.*21": lambda: fit(method="md", weights=np.ones(6)),
    "symmetric and positive definite": lambda: fit(method="md", weights=np.ones((21, 21))),
    "maxiter must be": lambda: fit(maxiter=0),
    "triangular": lambda: Model.from_cov(np.tril(FLAT.corr()), 50),
    "not symmetric": lambda: Model.from_cov(FLAT.corr() + np.tri(6) / 10, 50),
    "not positive semidefinite.*Rounding": lambda: Model.from_cov(
        FLAT.iloc[:4].corr().round(1), 50
    ),
    "must be square": lambda: Model.from_cov(FLAT, 50),
    "needs the rows.*'nonrobust'": lambda: Model.from_cov(FLAT.cov(), 50).fit(cov_type="HC0"),
    "resid needs the rows": lambda: Model.from_cov(FLAT.cov(), 50).fit().resid,
    "has D = I": lambda: km.KroneckerCovariance.from_cov(FLAT.cov(), 50, variances=2),
    "formula must look like": lambda: Model.from_formula("a + b", FLAT),
    "b needs a row for each of the 6": lambda: fit().solve(np.ones((2, 6))),
    "y needs 6 columns": lambda: fit().whiten(np.ones((3, 4))),
    "logpdf needs them": lambda: Model(FLAT, X).fit().logpdf(FLAT.iloc[:3]),
    "alpha must be": lambda: fit().conf_int(5),
    "score is not available for a padded": lambda: Model(FLAT, dims=(2, 4), pad="identity").score(
        np.zeros(12)
    ),
}


@pytest.mark.parametrize("message", FAULTS)
def test_fault_is_named(message):
    with pytest.raises(ValueError, match=message) as caught:
        FAULTS[message]()
    assert not isinstance(caught.value, np.linalg.LinAlgError)


def test_misspelt_keywords_are_refused():
    for call in (lambda: Model(FLAT, dim=(2, 3)), lambda: fit(covtype="HAC")):
        with pytest.raises(TypeError):
            call()
