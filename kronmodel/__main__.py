"""Fit the wage panel, and rank the fit against wider models on held-out rows."""

from . import KroneckerCorrelation, compare, datasets

if __name__ == "__main__":
    wages = datasets.load_wage_panel()
    plain = KroneckerCorrelation(wages).fit()
    parts = {
        "person": {"year": "constant"},
        "shock": {"year": "ar1"},
        "noise": {"year": "identity"},
    }
    summed = KroneckerCorrelation(wages, components=parts)
    wider = KroneckerCorrelation(wages, dist="t", patterns={"year": "arma11"}, common_factors=1)
    fits = {"plain": plain, "a sum of three": summed.fit(), "t, ARMA, common factor": wider.fit()}
    print(plain.rho.summary(max_rows=7), end="\n\n")
    print(compare(fits, ic="cv", seed=0))
