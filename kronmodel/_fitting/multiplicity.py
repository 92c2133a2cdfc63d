"""p-values and intervals that hold for a whole family of contrasts at once."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import stats
from statsmodels.stats.multitest import multipletests

from .._core.algebra.arrays import Array, to_correlation
from .._core.inference.max_t import MaxT
from .._messages import announce, between, one_of
from .linear_functions import LinearFunctions
from .reference import two_sided, z_scores

_METHODS = ["mvt", "bonferroni", "sidak", "holm", "holm-sidak", "simes-hochberg", "hommel"]
_METHODS += ["fdr_bh", "fdr_by", "fdr_tsbh", "fdr_tsbky", "fdr_gbs"]
_SHORT = {"b": "bonferroni", "s": "sidak", "h": "holm", "hs": "holm-sidak", "ho": "hommel"}
_SHORT |= {"sh": "simes-hochberg", "bonf": "bonferroni", "fdr_i": "fdr_bh", "fdr_n": "fdr_by"}


def read_adjustment(given: str | None) -> str | None:
    name = _SHORT.get(given.lower(), given.lower()) if isinstance(given, str) else given
    if name in ("tukey", "dunnett", "dunnettx"):
        raise ValueError(f"Use adjust='mvt', which is {given!r} for any design.")
    return one_of("adjust", name, [None, *_METHODS])


class Multiplicity:
    """`families` numbers each function's. Those that are not estimable, or fixed, do not count."""

    def __init__(self, functions: LinearFunctions, families: Array, method: str | None) -> None:
        self._functions, self._families, self._method = functions, families, method

    @cached_property
    def _members(self) -> list[Array]:
        if self._method is None:
            return []
        counted = self._functions.standard_errors("mean") > 0
        found = (np.flatnonzero(counted & (self._families == j)) for j in np.unique(self._families))
        return [own for own in found if len(own) > 1]

    @cached_property
    def _laws(self) -> list[MaxT]:
        work = sum(2e4 * len(own) ** 2 for own in self._members)
        announce(work, "adjust='mvt' for so many contrasts", "Use adjust='holm'")
        rows, project = self._functions.estimable, self._functions.project
        return [MaxT(to_correlation(project(rows[own]))) for own in self._members]

    def _by_law(self) -> Iterator[tuple[int, MaxT, float]]:
        """The degrees of freedom are rounded as emmeans does, so that both give one p-value."""
        degrees = np.maximum(np.floor(self._functions.degrees("mean") + 0.25), 1)
        for members, law in zip(self._members, self._laws, strict=True):
            yield from ((j, law, degrees[j]) for j in members)

    @cached_property
    def pvalues(self) -> Array:
        own = self._functions
        scores = z_scores(own.values("mean"), own.standard_errors("mean"))
        found = two_sided(scores, own.degrees("mean"))
        if self._method == "mvt":
            for j, law, degrees in self._by_law():
                found[j] = max(law.sf(abs(scores[j]), degrees), found[j])
            return found
        for members in self._members:
            with np.errstate(divide="ignore"):
                found[members] = multipletests(found[members], method=self._method)[1]
        return found

    def quantiles(self, alpha: float) -> Array:
        """The half-widths in standard errors. A stepwise method has Bonferroni's."""
        levels = np.full(len(self._families), between("alpha", alpha, 0, 1))
        for members in self._members if self._method != "mvt" else ():
            count = len(members)
            is_sidak = self._method in ("sidak", "holm-sidak")
            levels[members] = -np.expm1(np.log1p(-alpha) / count) if is_sidak else alpha / count
        found, known = stats.t.isf(levels / 2, self._functions.degrees("mean")), {}
        for j, law, degrees in self._by_law() if self._method == "mvt" else ():
            if (law, degrees) not in known:
                known[law, degrees] = law.isf(alpha, degrees)
            found[j] = max(known[law, degrees], found[j])
        return found

    @property
    def description(self) -> str:
        name = "the multivariate t law" if self._method == "mvt" else repr(self._method)
        is_exact = self._method in ("mvt", "bonferroni", "sidak", "holm-sidak")
        return f"p-values are adjusted by {name}, and intervals " + (
            "likewise" if is_exact else "by Bonferroni's bound"
        )
