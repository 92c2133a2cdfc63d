"""A formula's coefficients as they would be under another coding of its categories.

This follows from the contrast matrices alone, so it also holds where a combination is empty.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from .._core.algebra.arrays import Array
from .._core.algebra.spans import combined
from .._messages import shown

#: For so many levels, the weights of the one that effects are measured from, and of the effects.
Coding = Callable[[int], tuple[Array, Array]]


def sum_coding(size: int) -> tuple[Array, Array]:
    """Each level but the last, less the mean of all."""
    return np.full((1, size), 1 / size), np.eye(size)[:-1] - 1 / size


def treatment_coding(size: int) -> tuple[Array, Array]:
    """Each later level less the first."""
    return np.eye(size)[:1], np.eye(size)[1:] - np.eye(size)[0]


@dataclass(frozen=True)
class _Block:
    """Columns of a term that are one product of `numbers` and of categories with `contrasts`."""

    term: str
    codes: list[str]
    contrasts: dict[str, Array]

    @property
    def numbers(self) -> set[str]:
        return set(self.codes) - set(self.contrasts)

    def is_full(self, code: str) -> bool:
        """Whether each level has a column."""
        return bool(np.subtract(*self.contrasts[code].shape) <= 0)


class TermCoding:
    """Of the `description` of a recipe."""

    def __init__(self, description: dict[str, Any]) -> None:
        self._factors = {code: own["kind"] for code, own in description["factors"].items()}
        self.codes = {":".join(codes) or "Intercept": codes for codes, _ in description["terms"]}
        self._blocks, self._widths = [], []
        for name, (_, subterms) in zip(self.codes, description["terms"], strict=True):
            for codes, contrasts, width in subterms:
                matrices = {code: np.asarray(own[0], float) for code, own in contrasts.items()}
                self._blocks.append(_Block(name, codes, matrices))
                self._widths.append(width)

    def _weights(self, coding: Coding, wanted: _Block, given: _Block, code: str) -> Array:
        """One factor's part of the map from the `given` coefficients to the `wanted` ones."""
        kind, width, levels = self._factors[code]
        if kind == "numerical":
            return np.eye(width)
        values, (centre, effects) = (
            given.contrasts.get(code, np.ones((len(levels), 1))),
            coding(len(levels)),
        )
        if code not in wanted.codes:
            return combined(centre, values)
        return values if wanted.is_full(code) else combined(effects, values)

    def _part(self, coding: Coding, wanted: _Block, given: _Block) -> Array:
        codes = list(dict.fromkeys([*wanted.codes, *given.codes]))
        parts = [self._weights(coding, wanted, given, code) for code in codes]
        whole = reduce(np.multiply.outer, parts, np.ones(()))
        # patsy runs through a block's first factor fastest.
        rows = [2 * j for j in range(len(codes))][::-1]
        order = [*given.codes, *(code for code in codes if code not in given.codes)]
        columns = [2 * codes.index(code) + 1 for code in order][::-1]
        return whole.transpose(rows + columns).reshape(np.prod(whole.shape[::2], dtype=int), -1)

    def _rows(self, coding: Coding, wanted: _Block) -> Array:
        own = self._part(coding, wanted, wanted)
        return np.hstack(
            [
                self._part(coding, wanted, given)
                if given.numbers == wanted.numbers
                else np.zeros((len(own), width))
                for given, width in zip(self._blocks, self._widths, strict=True)
            ]
        )

    def recoded(self, coding: Coding) -> dict[str, Array]:
        """Each term's coefficients under this coding, as rows of weights on the formula's own.

        Without an intercept, the term that stands in for it gives it up.
        """
        found: dict[str, list[Array]] = {}
        for block in self._blocks:
            rows = self._rows(coding, block)
            if block.codes and not block.numbers and all(map(block.is_full, block.codes)):
                centre, rows = (combined(own, rows) for own in coding(len(rows)))
                found["Intercept"] = [centre]
            found.setdefault(block.term, []).append(rows)
        return {name: np.vstack(rows) for name, rows in found.items()}

    def containing(self, term: str, by_numbers: bool) -> list[str]:
        """The terms that add variables to this one: only categories, unless `by_numbers`."""
        own = set(self.codes.get(term, ()))
        added = {name: set(codes) - own for name, codes in self.codes.items() if own < set(codes)}
        return [
            name
            for name, codes in added.items()
            if by_numbers or all(self._factors[code][0] == "categorical" for code in codes)
        ]

    def _origin(self, code: str, terms: list[str]) -> str:
        """Where this factor's columns in these terms vanish, unless that is on average."""
        if self._factors[code][0] == "numerical":
            return f"{code} is 0"
        blocks = [own for own in self._blocks if own.term in terms and code in own.contrasts]
        for matrix in (own.contrasts[code] for own in blocks if not own.is_full(code)):
            if np.abs(matrix.sum(axis=0)).max(initial=0) < 1e-9:
                return ""
            for place in np.flatnonzero(~matrix.any(axis=1))[:1]:
                return f"{code} is {shown(self._factors[code][2][place])}"
        return f"the columns of {code} are 0"

    def condition(self, term: str) -> str:
        """Where a term's own coefficients are its effect, if an interaction makes that matter."""
        wider, own = self.containing(term, by_numbers=True), self.codes[term]
        others = dict.fromkeys(code for name in wider for code in self.codes[name])
        origins = [self._origin(code, wider) for code in others if own and code not in own]
        return " and ".join(filter(None, origins))
