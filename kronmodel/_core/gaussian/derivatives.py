"""Derivatives of the Gaussian log-likelihood in θ, per observation.

Rows are residuals over the square root of D. A `root` holds rows whose outer products add up to
the second moments.
"""

from itertools import combinations

import numpy as np

from ..algebra import kron
from ..algebra.arrays import Array, in_blocks, unit_rows
from ..algebra.definite import Definite
from ..algebra.spectrum import exp_second_differences
from ..algebra.tangent import Tangent
from ..limits import require_memory
from .moments import Moments


def _from_grams(tangent: Tangent, grams: Array) -> Array:
    return (grams - tangent.copies * tangent.identities.sum(axis=0)) / 2


def coordinate_score(tangent: Tangent, moments: Moments, scale: Array | None = None) -> Array:
    """The mean score in the tangent's coordinates, of the rows times `scale`."""
    factors = [Definite(spectrum.matrix) for spectrum in tangent.spectra]
    grams = {}

    def record(mode: int, gram: Array) -> Definite:
        whitener = tangent.spectra[mode].whitener
        grams[mode] = whitener @ gram @ whitener.T * tangent.layout.copies[mode]
        return factors[mode]

    moments.sweep(factors, record, scale)
    return _from_grams(tangent, tangent.coordinates([grams[mode] for mode in sorted(grams)]))


def row_scores(tangent: Tangent, rows: Array) -> Array:
    layout = tangent.layout
    require_memory(2 * len(rows) * layout.n_theta, "The scores of all rows", "Use score()")

    def scores(block: Array) -> Array:
        grams = tangent.grams(tangent.whiten(block))
        return tangent.from_theta_adjoint(_from_grams(tangent, grams))

    return in_blocks(scores, rows, layout.size + 2 * layout.n_packed)


def _directions(tangent: Tangent, name: str) -> Array:
    size = tangent.layout.n_theta
    require_memory(
        12 * size**2, f"The {size} x {size} {name}", "Use bse, t_test() or wald_test() of a fit"
    )
    return tangent.from_theta(np.eye(size))


def information(tangent: Tangent) -> Array:
    """The paper's Υ at θ."""
    directions = _directions(tangent, "information matrix")
    # Different factors meet only in the scale that they share.
    traces = directions @ tangent.identities.T / tangent.layout.dims
    between = tangent.layout.size * (traces @ (1 - np.eye(traces.shape[1])) @ traces.T)
    return ((directions * tangent.copies) @ directions.T + between) / 2


def between_factors(tangent: Tangent, white_root: Array, first: int, second: int) -> Array:
    """Minus the Hessian's block for the coordinates of two factors."""
    layout = tangent.layout
    block = kron.pair_gram(white_root, layout.dims, first, second) / 2
    for mode in (second, first):
        triangle = layout.triangles[mode]
        square = block.reshape(-1, triangle.size, triangle.size)
        block = (triangle.pack(square + square.swapaxes(1, 2)) * triangle.multiplicity**0.5 / 2).T
    return block


def hessian(tangent: Tangent, root: Array) -> Array:
    layout = tangent.layout
    directions = _directions(tangent, "Hessian")
    white = tangent.whiten(root)
    parts = layout.packed_slices
    out = np.zeros((layout.n_theta, layout.n_theta))
    for first, second in combinations(range(len(parts)), 2):
        block = between_factors(tangent, white, first, second)
        term = directions[:, parts[first]] @ block @ directions[:, parts[second]].T
        out -= term + term.T

    for mode, spectrum in enumerate(tangent.spectra):
        own = np.flatnonzero((layout.free >= parts[mode].start) & (layout.free < parts[mode].stop))
        changes = spectrum.rotate(layout.logs(unit_rows(own, layout.n_theta))[mode])
        sd = np.exp(spectrum.log_values / 2)
        gram = kron.total_gram(white, layout.dims, mode) * np.outer(sd, sd)
        weights = exp_second_differences(-spectrum.log_values) * gram
        bent = (changes.swapaxes(0, 1) @ weights).swapaxes(0, 1)
        out[np.ix_(own, own)] -= np.tensordot(bent, changes, axes=([1, 2], [1, 2]))
    return (out + out.T) / 2
