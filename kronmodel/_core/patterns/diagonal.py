"""Uncorrelated levels, each with its own variance."""

from .identity import Identity


class Diagonal(Identity):
    name = "diagonal"
    within = ()
    own_variances = True
