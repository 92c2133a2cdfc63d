"""Which cells of a T x n panel were seen. *Flat* arrays hold a value for each, row after row."""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..algebra.arrays import Array, Dims, column_dots
from ..limits import require_memory

#: A panel is thin if it has more columns than this, and shows less than this share of its cells.
_THIN_SIZE, _THIN_SHARE = 50, 0.1


def is_thin(nobs: int, size: int, count: int) -> bool:
    """Whether work on the whole grid would far exceed that on `count` cells."""
    return size > _THIN_SIZE and count < _THIN_SHARE * nobs * size


def linked(size: int, first: Array, second: Array) -> list[Array]:
    """The groups of two or more that these pairs join, directly or through others."""
    graph = sparse.csr_matrix((np.ones(len(first)), (first, second)), (size, size))
    labels = connected_components(graph, directed=False)[1]
    groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    return [own for own in groups if len(own) > 1]


@dataclass(frozen=True, eq=False)
class Seen:
    """`places` are positions in the flattened panel, ascending; None stands for all of them."""

    nobs: int
    size: int
    places: Array | None = None

    @classmethod
    def at(cls, nobs: int, size: int, places: Array) -> "Seen":
        return cls(nobs, size, None if len(places) == nobs * size else places)

    @classmethod
    def of(cls, values: Array) -> "Seen":
        """The cells that are not NaN."""
        return cls.at(len(values), values.shape[1], np.flatnonzero(~np.isnan(values)))

    @property
    def count(self) -> int:
        return self.nobs * self.size if self.places is None else len(self.places)

    @property
    def n_missing(self) -> int:
        return self.nobs * self.size - self.count

    @property
    def is_thin(self) -> bool:
        return is_thin(self.nobs, self.size, self.count)

    @cached_property
    def cells(self) -> tuple[Array, Array]:
        """The row and the column of each."""
        return np.divmod(np.arange(self.count) if self.places is None else self.places, self.size)

    @cached_property
    def sizes(self) -> Array:
        """Each row's number of cells."""
        if self.places is None:
            return np.full(self.nobs, self.size)
        return np.bincount(self.cells[0], minlength=self.nobs)

    @cached_property
    def starts(self) -> Array:
        """Where each row starts in a flat array."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def column_counts(self) -> Array:
        if self.places is None:
            return np.full(self.size, self.nobs)
        return np.bincount(self.cells[1], minlength=self.size)

    @cached_property
    def linked_columns(self) -> list[Array]:
        """Groups of columns, such that no row shows two of the groups."""
        if self.sizes.max() == self.size:
            return [np.arange(self.size)]
        rows, columns = self.cells
        return linked(self.size, columns, columns[self.starts[rows]])

    def spread(self, flat: Array, fill: Any = 0.0) -> Array:
        """As T x n, along the last axis."""
        shape = (*flat.shape[:-1], self.nobs, self.size)
        if self.places is None:
            return flat.reshape(shape)
        what = f"The whole grid of {self.nobs} rows and {self.size} columns"
        require_memory(3 * prod(shape), what, "Use fewer levels, as by rounding the times")
        whole = np.full((*shape[:-2], self.nobs * self.size), fill, flat.dtype)
        whole[..., self.places] = flat
        return whole.reshape(shape)

    def gather(self, whole: Array) -> Array:
        """The inverse of `spread`."""
        flat = whole.reshape(*whole.shape[:-2], self.nobs * self.size)
        return flat if self.places is None else flat.take(self.places, axis=-1)

    def of_rows(self, values: Array) -> Array:
        """Each cell gets its row's value."""
        return np.repeat(values, self.sizes)

    def of_columns(self, values: Array) -> Array:
        return np.tile(values, self.nobs) if self.places is None else values[self.cells[1]]

    def row_sums(self, flat: Array) -> Array:
        """Along the last axis. An empty row sums to zero."""
        sums, used = np.zeros((*flat.shape[:-1], self.nobs)), self.sizes > 0
        sums[..., used] = np.add.reduceat(flat, self.starts[used], axis=-1)
        return sums

    def column_sums(self, flat: Array) -> Array:
        if self.places is None:
            return self.spread(flat).sum(axis=0)
        return np.bincount(self.cells[1], flat, self.size)

    def column_dots(self, left: Array, right: Array) -> Array:
        if self.places is None:
            return column_dots(self.spread(left), self.spread(right))
        return self.column_sums(left * right)

    def scale_columns(self, flat: Array, by: Array) -> None:
        """In place."""
        own = self.spread(flat) if self.places is None else flat
        own *= by if self.places is None else self.of_columns(by)

    def take(self, rows: Array) -> tuple["Seen", Array]:
        """The panel of these rows, and the flat positions of its cells in this one."""
        sizes = self.sizes[rows]
        owners = np.repeat(np.arange(len(sizes)), sizes)
        flat = np.arange(len(owners)) + (self.starts[rows] - np.cumsum(sizes) + sizes)[owners]
        return Seen.at(len(sizes), self.size, owners * self.size + self.cells[1][flat]), flat

    def permuted(self, order: Array | None) -> tuple["Seen", Any]:
        """The panel whose column i is column `order[i]`, and the flat positions of its cells."""
        if order is None:
            return self, slice(None)
        places = self.cells[0] * self.size + np.argsort(order)[self.cells[1]]
        flat = np.argsort(places, kind="stable")
        return Seen.at(self.nobs, self.size, places[flat]), flat

    def by_level(self, flat: Array, dims: Dims, mode: int, by_row: bool = False) -> Any:
        """A matrix with a column for each level of one factor, which is sparse if that is smaller.

        Its lines hold the cells that differ in that factor alone, or `by_row` a whole row's sums.
        """
        size, after = dims[mode], prod(dims[mode + 1 :])
        if self.nobs * self.size <= 10 * self.count + 20_000:
            lines = self.spread(flat).reshape(self.nobs, -1, size, after)
            return lines.sum(axis=(1, 3)) if by_row else lines.swapaxes(2, 3).reshape(-1, size)
        rows, columns = self.cells
        levels = columns // after % size
        if not by_row:
            rows = np.unique(rows * self.size + columns - levels * after, return_inverse=True)[1]
        return sparse.csc_matrix((flat, (rows, levels)), (rows.max() + 1, size))

    def require_pairs(self, size: int, copies: int) -> None:
        count = min(size**2, int(self.sizes @ self.sizes))
        require_memory(copies * count, f"The pairs of {size} levels", "Use smaller factors")

    def together(self, dims: Dims, mode: int) -> tuple[Array, Array]:
        """The pairs of a factor's levels that some row has both of."""
        size = dims[mode]
        self.require_pairs(size, 4)
        if self.places is None:
            first, second = np.triu_indices(size, 1)
            return first, second
        marks = self.by_level(np.ones(self.count), dims, mode, by_row=True)
        first, second = (marks.T @ marks).nonzero()
        return first[first < second].astype(int), second[first < second].astype(int)
