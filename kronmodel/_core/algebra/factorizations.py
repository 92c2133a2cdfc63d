"""The ways to write n as a product."""

from collections.abc import Iterator
from functools import cache
from math import isqrt

from .arrays import Dims


def _divisors(size: int) -> list[int]:
    """Those strictly between 1 and `size`, ascending."""
    small = [d for d in range(2, isqrt(size) + 1) if size % d == 0]
    return sorted({*small, *(size // d for d in small)})


def prime_factors(size: int) -> Dims:
    divisors = _divisors(size)
    return (divisors[0], *prime_factors(size // divisors[0])) if divisors else (size,)


def two_factor_splits(size: int) -> list[Dims]:
    """The most even first."""
    return sorted(((d, size // d) for d in _divisors(size)), key=sum)


def factorizations(size: int) -> Iterator[Dims]:
    """Every ordered product of two or more factors above 1."""
    for first in _divisors(size):
        yield (first, size // first)
        yield from ((first, *rest) for rest in factorizations(size // first))


@cache
def count_factorizations(size: int) -> int:
    return sum(1 + count_factorizations(size // first) for first in _divisors(size))


def next_composite(size: int) -> int:
    """The smallest number from `size` on that has a factorisation."""
    return size if _divisors(size) else next_composite(size + 1)
