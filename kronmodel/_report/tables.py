"""statsmodels' tables and summaries, with labels that stay text in every format."""

import csv
import html
import io
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

WIDTH = 78
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}", "*": "{*}"}
)


def _latex(text: str) -> str:
    return text.translate(_LATEX)


class TextTable(SimpleTable):
    """Text cells. `align` holds an l or an r for each column."""

    def __init__(
        self, rows: Sequence[Sequence[str]], headers: Sequence[str] | None, title: str, align: str
    ) -> None:
        self._rows = [[" ".join(cell.splitlines()) for cell in row] for row in rows]
        self._headers, self._align = list(headers or ()), align
        super().__init__(self._rows, headers, title=title)

    def __reduce__(self) -> tuple[Any, ...]:
        return TextTable, (self._rows, self._headers or None, self.title, self._align)

    def _lines(self, escape: Callable[[str], str] = str) -> list[list[str]]:
        lines = [self._headers, *self._rows] if self._headers else self._rows
        return [[escape(cell) for cell in line] for line in lines]

    def as_text(self, **formats: Any) -> str:
        lines = self._lines()
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        # Spare room goes to the columns of numbers, evenly.
        right = [j for j, side in enumerate(self._align) if side == "r"]
        for step in range(WIDTH - sum(widths) - 2 * (len(widths) - 1)):
            widths[right[step % len(right)]] += 1
        total = sum(widths) + 2 * (len(widths) - 1)
        pad = {"l": str.ljust, "r": str.rjust}
        text = [
            "  ".join(pad[a](c, w) for c, w, a in zip(line, widths, self._align, strict=True))
            for line in lines
        ]
        if self._headers:
            text.insert(1, "-" * total)
        framed = [self.title.center(total), "=" * total, *text, "=" * total]
        return "\n".join(line.rstrip() for line in framed)

    def as_html(self, **formats: Any) -> str:
        sides = [{"l": "left", "r": "right"}[side] for side in self._align]
        rows = []
        for j, line in enumerate(self._lines(html.escape)):
            tag = "th" if self._headers and j == 0 else "td"
            cells = zip(line, sides, strict=True)
            row = "".join(f'<{tag} style="text-align:{s}">{c}</{tag}>' for c, s in cells)
            rows.append(f"<tr>{row}</tr>")
        caption = f"<caption>{html.escape(self.title)}</caption>"
        return "\n".join(['<table class="simpletable">', caption, *rows, "</table>"])

    def as_latex_tabular(self, center: bool = True, **formats: Any) -> str:
        rows = [" & ".join(line) + r" \\" for line in self._lines(_latex)]
        if self._headers:
            rows.insert(1, r"\midrule")
        title = rf"\multicolumn{{{len(self._align)}}}{{c}}{{\textbf{{{_latex(self.title)}}}}} \\"
        begin = rf"\begin{{tabular}}{{{self._align}}}"
        table = "\n".join([begin, title, r"\toprule", *rows, r"\bottomrule", r"\end{tabular}"])
        return f"\\begin{{center}}\n{table}\n\\end{{center}}" if center else table

    def as_csv(self, **formats: Any) -> str:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([[self.title], *self._lines()])
        return text.getvalue()


class Report(Summary):
    """Tables, then numbered notes."""

    def __init__(self, tables: Sequence[TextTable], notes: Sequence[str]) -> None:
        super().__init__()
        self.tables = list(tables)
        if notes:
            self.add_extra_txt(["Notes:", *(f"[{j}] {note}" for j, note in enumerate(notes, 1))])

    @property
    def _notes(self) -> list[str]:
        return (self.extra_txt or "").splitlines()

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        wrapper = textwrap.TextWrapper(WIDTH, subsequent_indent="    ", break_on_hyphens=False)
        notes = "\n".join(wrapper.fill(note) for note in self._notes)
        return "\n\n".join([*(table.as_text() for table in self.tables), notes]).rstrip()

    def as_html(self) -> str:
        notes = "<br/>\n".join(map(html.escape, self._notes))
        return "\n".join([*(table.as_html() for table in self.tables), f"<p>{notes}</p>"])

    def as_latex(self) -> str:
        notes = [r"\noindent " + _latex(note) for note in self._notes]
        return "\n\n".join([*(table.as_latex_tabular() for table in self.tables), *notes])

    def as_csv(self) -> str:
        notes = io.StringIO()
        csv.writer(notes, lineterminator="\n").writerows([note] for note in self._notes)
        return "\n".join([*(table.as_csv() for table in self.tables), notes.getvalue()])


def number(value: float, digits: int) -> str:
    """Fixed decimals, unless they would show a small number as zero or run very long."""
    if value != 0 and not 0.5 * 10**-digits <= abs(value) < 1e12:
        return f"{value:.1e}" if abs(value) < 1 else f"{value:.6e}"
    return f"{value + 0.0:.{digits}f}"


def product_label(dims: Sequence[int]) -> str:
    return "x".join(map(str, dims))
