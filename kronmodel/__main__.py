"""Fit the wage panel, and rank the fit against a wider model."""

from . import KroneckerCorrelation, compare, datasets

if __name__ == "__main__":
    wages = datasets.load_wage_panel()
    plain = KroneckerCorrelation(wages).fit()
    wider = KroneckerCorrelation(wages, dist="t", patterns={"year": "arma11"}, common_factors=1)
    print(plain.rho.summary(max_rows=7), end="\n\n")
    print(compare({"plain": plain, "t, ARMA years, a common factor": wider.fit()}))
