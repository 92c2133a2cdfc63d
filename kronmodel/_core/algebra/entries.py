"""A few entries of `to_theta` and `to_rho`, where one factor changes by a matrix of rank one.

Row i of the result is for X_j = (l_i r_i' + r_i l_i') / 2, with the other factors held still. No
n_j x n_j matrix is formed for any row.
"""

import numpy as np

from .arrays import Array
from .tangent import Tangent


def theta_entries(tangent: Tangent, mode: int, which: Array, lefts: Array, rights: Array) -> Array:
    """Entry a, b of d log Θ_j is Σ_km U_ak X_km U_bm / S_km. Those with one a share the work."""
    layout, spectrum = tangent.layout, tangent.spectra[mode]
    part, triangle, vectors = layout.packed_slices[mode], layout.triangles[mode], spectrum.vectors

    def of_log(first: int, seconds: Array) -> Array:
        kernel = vectors[first][:, None] / spectrum.stretch
        line = lefts @ kernel * rights
        if rights is not lefts:
            line = (line + rights @ kernel * lefts) / 2
        return line @ vectors[seconds].T

    places, found = layout.free[which], np.zeros((len(lefts), len(which)))
    is_own = (part.start <= places) & (places < part.stop)
    own, cells = np.flatnonzero(is_own), places[is_own] - part.start
    for first in np.unique(triangle.first[cells]):
        shared = triangle.first[cells] == first
        found[:, own[shared]] = of_log(first, triangle.second[cells[shared]])
    # A leading factor's first entry is fixed at zero: it moves to the last factor's diagonal.
    in_last = places >= layout.packed_slices[-1].start
    if (moved := layout.is_diagonal[which] * (1.0 * in_last - is_own)).any():
        found += of_log(0, np.arange(1)) * moved
    return found


def rho_entries(tangent: Tangent, mode: int, which: Array, lefts: Array, rights: Array) -> Array:
    """dρ_ab = Y_ab - ρ_ab (Y_aa + Y_bb) / 2, with Y = R X R' for the root R of the correlations."""
    part, triangle = tangent.layout.rho_slices[mode], tangent.layout.triangles[mode]
    own = (part.start <= which) & (which < part.stop)
    cells = np.flatnonzero(~triangle.is_diagonal)[which[own] - part.start]
    roots = [
        tangent.unit_roots[mode][level[cells]].T for level in (triangle.first, triangle.second)
    ]
    (left_a, left_b), (right_a, right_b) = ([side @ r for r in roots] for side in (lefts, rights))
    on_diagonal = left_a * right_a + left_b * right_b
    found = np.zeros((len(lefts), len(which)))
    found[:, own] = (
        left_a * right_b + left_b * right_a - tangent.rho[which[own]] * on_diagonal
    ) / 2
    return found
