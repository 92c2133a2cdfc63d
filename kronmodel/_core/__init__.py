"""The numerics. Modules here take arrays and know nothing of pandas or statsmodels.

Batches lie along the first axis, and variables stand in grid order: the first factor varies
slowest. Symbols are those of docs/reference/mathematics.md.
"""
