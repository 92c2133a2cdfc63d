"""The estimators of θ, and the solvers behind them."""
