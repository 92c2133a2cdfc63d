"""How a message names some columns of the panel, and the way to be rid of them."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._messages import listed, shown
from .alignment import labels_at, level_at


@dataclass(frozen=True)
class Wording:
    """For a wide table, which the user passed as `name`."""

    name: str = "endog"
    labels: pd.Index | None = None
    rows: str = "rows"

    def columns(self, which: Any) -> str:
        return f"columns {labels_at(self.labels, which)}"

    def subject(self, which: Any) -> str:
        """To start a sentence, whose verb is then in the plural."""
        return f"Columns {labels_at(self.labels, which)} of {self.name}"

    def way_out(self, which: Any, one: bool = False) -> str:
        """To be rid of them all, or of any `one`."""
        if one:
            return "Drop one of them, with its level if the columns form a grid."
        return "Drop them, with their levels if the columns form a grid."

    def if_empty(self, which: Any) -> str:
        return "Drop them with dropna(axis=1, how='all')."


class LongWording(Wording):
    """A long table's user knows no such columns, but an outcome at some levels of the factors."""

    def columns(self, which: Any) -> str:
        assert self.labels is not None
        names, cells = tuple(self.labels.names), self.labels[which]
        if len(names) == 1:
            return f"the values of {self.name} at {names[0]} {listed(level_at(cells, 0))}"
        return f"the values of {self.name} at ({', '.join(map(str, names))}) = {listed(cells)}"

    def subject(self, which: Any) -> str:
        return capitalised(self.columns(which))

    def if_empty(self, which: Any) -> str:
        return self.way_out(which)

    def way_out(self, which: Any, one: bool = False) -> str:
        """By the factor of which the least is lost."""
        assert self.labels is not None
        own = [level_at(self.labels[which], j).unique() for j in range(self.labels.nlevels)]
        shares = [len(a) / level_at(self.labels, j).nunique() for j, a in enumerate(own)]
        levels = own[shares.index(min(shares))]
        chosen = listed(levels[-1:] if one else levels)
        return f"Leave out the rows of data where {shown(levels.name)} is {chosen}."


def wording_of(labels: pd.Index | None, response: str | None) -> Wording:
    """Only a long table has a `response`."""
    return (
        Wording("endog", labels)
        if response is None
        else LongWording(shown(response), labels, "observations")
    )


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
