"""Rows with the same cells share one block, and blocks of like size are worked on together."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..algebra.arrays import Array
from ..algebra.definite import NotDefinite
from ..algebra.triangular import lower_inverses
from ..gaussian.seen import Seen
from ..limits import require_memory

#: Blocks up to the `small` size are padded to one size, and larger ones by up to this ratio.
_GROWTH = 1.25


@dataclass(frozen=True)
class Batch:
    """B blocks of m `cells`, each with R `rows`. `flat` is B x R x m: each value's position.

    Padding is not `valid`, and points one past the last row and the last value.
    """

    cells: Array
    valid: Array
    rows: Array
    counts: Array
    flat: Array

    @cached_property
    def _real(self) -> Array:
        return self.valid[:, :, None] & self.valid[:, None, :]

    def whiteners(self, blocks: Array) -> Array:
        """The inverses of the lower Cholesky factors, with the identity for the padding."""
        blocks = np.where(self._real, blocks, np.eye(blocks.shape[1]))
        try:
            return lower_inverses(np.linalg.cholesky(blocks))
        except np.linalg.LinAlgError:
            raise NotDefinite("The fitted matrix is singular.", "Drop levels.") from None

    def invert(self, blocks: Array) -> tuple[Array, Array]:
        """The inverses, with zeros for the padding, and the log determinants."""
        # Through the root, or a near-singular block's inverse loses its small eigenvalues.
        whiteners = self.whiteners(blocks)
        logdets = -2 * np.log(whiteners.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return whiteners.swapaxes(1, 2) @ whiteners * self._real, logdets


def _depth(counts: Array, size: int, deepest: int) -> int:
    """The R that costs least: a block costs more than a row, and padding as much as a row."""
    most = min(int(counts.max()), deepest)
    depths = np.array([*(2**power for power in range(most.bit_length())), most])
    repeats, how_many = np.unique(counts, return_counts=True)
    return int(depths[(-(-repeats // depths[:, None]) @ how_many * (8 + size + depths)).argmin()])


def batches(seen: Seen, chosen: Array, deepest: int, small: int = 16) -> Iterator[Batch]:
    """Of the `chosen` rows, but for empty ones. No block gets more than `deepest` rows."""
    classes = np.ceil(np.log(np.maximum(seen.sizes, small) / small) / np.log(_GROWTH))
    chosen, held = chosen & (seen.sizes > 0), 0
    columns = np.append(seen.cells[1], -1)
    for own in np.unique(classes[chosen]):
        rows = np.flatnonzero(chosen & (classes == own))
        steps = np.arange(size := int(seen.sizes[rows].max()))
        flat = np.where(steps < seen.sizes[rows, None], seen.starts[rows, None] + steps, seen.count)
        keys = columns[flat].view(f"V{columns.itemsize * size}").ravel()
        _, owners, counts = np.unique(keys, return_inverse=True, return_counts=True)
        depth, order = _depth(counts, size, deepest), np.argsort(owners, kind="stable")
        room = -(-counts // depth) * depth
        slots = np.full(room.sum(), len(rows))
        slots[
            np.arange(len(rows)) + np.repeat(np.cumsum(room - counts) - room + counts, counts)
        ] = order
        slots = slots.reshape(-1, depth)
        held += 8 * len(slots) * size**2
        require_memory(held, "Conditioning on the seen cells", "Use fewer rows or columns")
        flat = np.vstack([flat, np.full(size, seen.count)])[slots]
        cells, members = columns[flat[:, 0]], np.append(rows, seen.nobs)[slots]
        yield Batch(
            np.maximum(cells, 0), cells >= 0, members, (slots < len(rows)).sum(axis=1), flat
        )
