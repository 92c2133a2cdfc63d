"""Limits on work that cannot use the Kronecker structure."""

from dataclasses import dataclass
from numbers import Real
from typing import Any


@dataclass(slots=True)
class Limits:
    """Sizes past which a call is refused at once. Assign to ``km.limits`` to change one.

    Attributes
    ----------
    memory_gb : float
        Gigabytes that the dense arrays of one call may take.
    candidates : int
        Factorisations that one search may fit.
    sum_columns : int
        Columns of a model with ``components``, unless its rows each show few of them.
    """

    memory_gb: float = 8.0
    candidates: int = 2500
    sum_columns: int = 2000

    def __setattr__(self, name: str, value: Any) -> None:
        if not isinstance(value, Real):
            raise ValueError(f"km.limits.{name} must be a number, not {value!r}.")
        object.__setattr__(self, name, value)


limits = Limits()


class OverMemoryLimit(ValueError):
    pass


def fits_in_memory(cells: float) -> bool:
    return 8e-9 * cells <= limits.memory_gb


def require_memory(cells: float, what: str, instead: str) -> None:
    """Refuse work that holds `cells` numbers at once if that passes the limit."""
    if not fits_in_memory(cells):
        raise OverMemoryLimit(
            f"{what} would need about {8e-9 * cells:.3g} GB of memory, above the limit of "
            f"{limits.memory_gb:g} GB. {instead}, or raise km.limits.memory_gb."
        )
