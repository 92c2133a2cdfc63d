"""statsmodels' results of t and Wald tests, with the name of the reference behind each p-value."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from .._core.algebra.arrays import Array
from .escaping import one_line
from .tables import TextTable


class Contrast(ContrastResults):
    reference: str
    note = ""

    @classmethod
    def _single(cls, effects: Array, errors: Array, scores: Array, degrees: Array) -> "Contrast":
        low, high = degrees.min(), degrees.max()
        if low == np.inf:
            test = cls(effect=effects, statistic=scores, sd=errors, distribution="norm")
            test.reference = "normal"
            return test
        test = cls(effect=effects, t=scores, sd=errors, df_denom=low if low == high else degrees)
        test.reference = f"t({low:.4g})" if low == high else f"t({low:.4g} to {high:.4g})"
        return test

    @classmethod
    def _joint(
        cls, wald: Any, count: int, df_resid: float | None, pvalue: float, reference: str, note: str
    ) -> "Contrast":
        """In the form of F if there is a `df_resid`."""
        if df_resid is None:
            test = cls(statistic=wald, distribution="chi2", df_denom=count, dist_args=(count,))
        else:
            test = cls(F=wald / count, df_num=count, df_denom=df_resid)
        test.pvalue, test.reference, test.note = np.float64(pvalue), reference, note
        return test

    def summary(self, xname: Any = None, alpha: float = 0.05, title: str | None = None) -> Any:
        if self.effect is None:
            text = f"{super().summary()[:-1]}, reference: {self.reference}>"
            return text + f"\nNote: {self.note}" * bool(self.note)
        if title is None:
            title = f"Test for Constraints, reference: {self.reference}"
        names = self.c_names if xname is None else xname
        return TextTable.like(super().summary([one_line(name) for name in names], alpha, title))


class TermTests(WaldTestResults):
    """Each row holds a name, the restrictions' count, and the parts of a `JointTest`.

    `remarks` say what the rows of these names test.
    """

    def __init__(
        self, rows: Sequence[tuple[Any, int, float, float, str, str]], remarks: dict[str, str]
    ) -> None:
        table = pd.DataFrame(
            [(statistic, pvalue, count) for _, count, statistic, pvalue, *_ in rows],
            [row[0] for row in rows],
            ["statistic", "pvalue", "df_constraint"],
        )
        super().__init__(None, "chi2", None, table=table)
        self.references = [row[4] for row in rows]
        self.notes = [f"{remarks.get(row[0], '')} {row[5]}".strip() for row in rows]

    def __str__(self) -> str:
        pairs = zip(self.table.index, self.references, strict=True)
        lines = [f"Reference for {name}: {reference}" for name, reference in pairs]
        notes = zip(self.table.index, getattr(self, "notes", ()), strict=False)
        lines += [f"Note on {name}: {note}" for name, note in notes if note]
        if all(reference.startswith("chi2") for reference in self.references):
            return "\n".join([super().__str__(), *lines])
        table = self.table.set_axis(["Wald", "p-value", "df constraint"], axis=1)
        return "\n".join([table.to_string(), *lines])
