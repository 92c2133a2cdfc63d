"""The names of the parameters, and how to find them in text."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._core.algebra.layout import Layout, layout_of, rho_cells, rho_count
from .._core.inference.charts import Target
from .._core.limits import require_memory
from .._core.patterns import Pattern
from .._input.grid import Grid
from .._messages import listed

PREFIXES: dict[Target, str] = {"theta": "log", "rho": "corr"}


def _as_text(labels: pd.Index) -> list[str]:
    """Plain labels, quoted only if two pairs of them would otherwise read the same."""
    plain = [
        str(v) for v in (labels.astype(str) if isinstance(labels, pd.DatetimeIndex) else labels)
    ]
    if len(set(plain)) == len(plain):
        if not any("," in label for label in plain):
            return plain
        pairs = Counter(f"{a},{b}" for j, a in enumerate(plain) for b in plain[j:])
        if max(pairs.values()) == 1:
            return plain
    return [repr(label) for label in labels]


@dataclass(frozen=True)
class Mention:
    """A parameter's name in a text, which ends before position `stop`."""

    target: Target
    position: int
    stop: int


class ListedNames:
    """Names that are given in full. The `aliased` ones are known, and refused."""

    def __init__(self, lists: dict[Target, list[str]], aliased: Sequence[str] = ()) -> None:
        self._lists, self._aliased = lists, aliased
        self._places = {n: (t, j) for t, names in lists.items() for j, n in enumerate(names)}
        self._lengths = sorted(set(map(len, self._places)), reverse=True)

    @property
    def example(self) -> str:
        return next(iter(self._places))

    def of(self, target: Target, which: Iterable[int] | None = None) -> list[str]:
        names = self._lists[target]
        return list(names) if which is None else [names[j] for j in which]

    def find(self, text: str, start: int) -> Mention | None:
        """The longest name that starts at `start`, and does not end inside a word."""
        for stop in (start + length for length in self._lengths):
            place = self._places.get(text[start:stop]) if stop <= len(text) else None
            if place and not (text[stop - 1].isalnum() and text[stop : stop + 1].isalnum()):
                return Mention(*place, stop)
        return None

    def mention(self, text: str, start: int) -> Mention:
        found = self.find(text, start)
        for name in self._aliased:
            if text.startswith(name, start) and start + len(name) > (found.stop if found else 0):
                raise ValueError(f"{name!r} is aliased, so it is not estimable. Leave it out.")
        if found:
            return found
        raise ValueError(
            f"The hypothesis holds an unknown name at {text[start : start + 30]!r}. The names are "
            f"{listed(self._places)}."
        )


class Names:
    def __init__(
        self,
        grid: Grid,
        patterns: Sequence[Pattern] = (),
        estimates_nu: bool = False,
        shares: list[str] | None = None,
    ) -> None:
        """A component of a sum has `shares`, and no θ."""
        self._prefixes = {t: own for t, own in PREFIXES.items() if t == "rho" or not shares}
        self._grid, self.factors = grid, [str(name) for name in grid.names]
        own = [
            f"{pattern.name}.{self.factors[mode]}" + f"[{label}]" * bool(label)
            for mode, pattern in enumerate(patterns)
            for label in pattern.labels(self.levels[mode] if pattern.names_levels else [])
        ]
        self._listed = ListedNames(
            {"patterns": own, "nu": ["nu"] * estimates_nu, "share": shares or []}
        )

    @cached_property
    def levels(self) -> list[list[str]]:
        return [_as_text(labels) for labels in self._grid.levels]

    @property
    def example(self) -> str:
        return self.of("rho", [0])[0]

    @cached_property
    def _layout(self) -> Layout:
        return layout_of(self._grid.dims)

    @cached_property
    def _packed(self) -> dict[Target, np.ndarray]:
        return {"theta": self._layout.free, "rho": np.flatnonzero(self._layout.multiplicity == 2)}

    def cells(self, target: Target, which: Iterable[int] | None = None) -> list[tuple[str, ...]]:
        """The factor and the two levels of each parameter."""
        dims = self._grid.dims
        if which is None:
            count = rho_count(dims) + (sum(dims) - len(dims) + 1) * (target == "theta")
            require_memory(32 * count, f"Naming {count} parameters", "Use factors")
            which = range(count)
        places = np.fromiter(which, int)
        if target == "rho":
            modes, first, second = rho_cells(dims, places)
        else:
            # A triangle with its diagonal is the triangle above the diagonal of a larger matrix.
            modes, first, second = rho_cells(tuple(d + 1 for d in dims), self._layout.free[places])
            second = second - 1
        entries = np.transpose([modes, first, second]).tolist()
        return [(self.factors[j], self.levels[j][a], self.levels[j][b]) for j, a, b in entries]

    def of(self, target: Target, which: Iterable[int] | None = None) -> list[str]:
        if target not in PREFIXES:
            return self._listed.of(target, which)
        return [f"{PREFIXES[target]}.{name}[{a},{b}]" for name, a, b in self.cells(target, which)]

    @cached_property
    def _lookup(self) -> list[tuple[dict[str, int], dict[str, int], int]]:
        """For each factor: its levels by their text, by their stripped text, and the longest."""
        return [
            (
                {label: j for j, label in enumerate(labels)},
                {label.strip(): j for j, label in reversed(list(enumerate(labels)))},
                max(map(len, labels)),
            )
            for labels in self.levels
        ]

    def _level(self, factor: int, text: str) -> int | None:
        exact, stripped, _ = self._lookup[factor]
        return exact.get(text, stripped.get(text.strip()))

    def _pair(self, factor: int, text: str, start: int) -> tuple[int, int, int] | None:
        """The two levels in the brackets that open before `start`, and where those close."""
        longest = 2 * self._lookup[factor][2] + 20
        inside, found = text[start : start + longest], []
        for close in (match.start() for match in re.finditer("]", inside)):
            for comma in (match.start() for match in re.finditer(",", inside[:close])):
                a = self._level(factor, inside[:comma])
                b = self._level(factor, inside[comma + 1 : close])
                if a is not None and b is not None:
                    found.append((a, b, start + close + 1))
        return min(found, key=lambda pair: (-pair[2], pair[0] > pair[1]), default=None)

    def _position(self, target: Target, factor: int, a: int, b: int, name: str) -> int:
        layout = self._layout
        packed = layout.packed_slices[factor].start + layout.triangles[factor].positions[a, b]
        found = int(np.searchsorted(self._packed[target], packed))
        if packed not in self._packed[target][found : found + 1]:
            raise ValueError(
                f"{name} is no parameter: the model fixes it at {int(target == 'rho')}. Leave it "
                "out of the hypothesis."
            )
        return found

    def mention(self, text: str, start: int) -> Mention:
        """The parameter whose name starts at `start`. Its two levels may come in either order."""
        if found := self._listed.find(text, start):
            return found
        for target, prefix in self._prefixes.items():
            for factor, name in enumerate(self.factors):
                opening = f"{prefix}.{name}["
                if not text.startswith(opening, start):
                    continue
                if (pair := self._pair(factor, text, start + len(opening))) is None:
                    raise ValueError(
                        f"The hypothesis {text[start : start + 80]!r} names no two levels of "
                        f"factor {name!r}. Its levels are {listed(self.levels[factor], 12)}."
                    )
                a, b, stop = pair
                return Mention(target, self._position(target, factor, a, b, text[start:stop]), stop)
        raise ValueError(
            f"The hypothesis holds an unknown name at {text[start : start + 30]!r}. Names "
            f"look like {self.example!r}, with 'corr.' or 'log.' and a factor of "
            f"{listed(self.factors)}."
        )


AnyNames = Names | ListedNames
