"""Fit the wage panel and print the summary."""

from . import KroneckerCorrelation, datasets

if __name__ == "__main__":
    results = KroneckerCorrelation(datasets.load_wage_panel()).fit()
    print(results.summary(yname="log wage, hours"))
