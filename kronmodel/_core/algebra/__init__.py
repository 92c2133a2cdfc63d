"""Kronecker products, matrix logarithms and the places of the parameters. No statistics."""
