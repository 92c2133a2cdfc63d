"""statsmodels' tables and summaries, with labels that stay text in every format."""

import html
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from .escaping import csv_lines, latex, one_line

WIDTH = 78
#: A tabular cannot break across pages, and this many rows fit on one.
_LATEX_ROWS = 40


class TextTable(SimpleTable):
    """Text cells, which may be edited as in a SimpleTable. `align` has l or r for each column."""

    def __init__(
        self, rows: Sequence[Sequence[str]], headers: Sequence[str] | None, title: str, align: str
    ) -> None:
        self._align = align
        super().__init__(rows, headers, title=title)

    @classmethod
    def like(cls, table: SimpleTable) -> "TextTable":
        """From a table of statsmodels' with a row of headers and a column of labels."""
        headers, *rows = ([str(cell.data).strip() for cell in row] for row in table)
        return cls(rows, headers, table.title or "", "l")

    def __reduce__(self) -> tuple[Any, ...]:
        lines = self._lines()
        headers = lines.pop(0) if self._header_count else None
        return TextTable, (lines, headers, self.title, self._align)

    @property
    def _header_count(self) -> int:
        return next((j for j, row in enumerate(self) if row.datatype != "header"), 0)

    @property
    def _sides(self) -> str:
        width = max(map(len, self), default=1)
        return self._align.ljust(width, "r")[:width]

    @property
    def _title(self) -> str:
        return one_line(self.title or "")

    def _lines(self, escape: Callable[[str], str] = str) -> list[list[str]]:
        width = len(self._sides)
        cells = ([one_line(getattr(cell, "data", cell)) for cell in row] for row in self)
        return [[*map(escape, line), *[""] * (width - len(line))] for line in cells]

    def as_text(self, **formats: Any) -> str:
        lines, sides = self._lines(), self._sides
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)] or [0]
        # Spare room goes to the columns of numbers, evenly.
        right = [j for j, side in enumerate(sides) if side == "r"] or [-1]
        for step in range(WIDTH - sum(widths) - 2 * (len(widths) - 1)):
            widths[right[step % len(right)]] += 1
        total = sum(widths) + 2 * (len(widths) - 1)
        pad = {"l": str.ljust, "r": str.rjust}
        text = [
            "  ".join(pad[a](c, w) for c, w, a in zip(line, widths, sides, strict=True))
            for line in lines
        ]
        if self._header_count:
            text.insert(self._header_count, "-" * total)
        framed = [self._title.center(total), "=" * total, *text, "=" * total]
        return "\n".join(line.rstrip() for line in framed)

    def as_html(self, **formats: Any) -> str:
        sides = [{"l": "left", "r": "right"}[side] for side in self._sides]
        rows, headers = [], self._header_count
        for j, line in enumerate(self._lines(html.escape)):
            tag = "th" if j < headers else "td"
            cells = zip(line, sides, strict=True)
            row = "".join(f'<{tag} style="text-align:{s}">{c}</{tag}>' for c, s in cells)
            rows.append(f"<tr>{row}</tr>")
        caption = f"<caption>{html.escape(self._title)}</caption>"
        return "\n".join(['<table class="simpletable">', caption, *rows, "</table>"])

    def as_latex_tabular(self, center: bool = True, **formats: Any) -> str:
        """A long table comes in parts, each with the title and the headers."""
        lines, count = (
            [" & ".join(line) + r" \\" for line in self._lines(latex)],
            self._header_count,
        )
        title = rf"\multicolumn{{{len(self._sides)}}}{{c}}{{\textbf{{{latex(self._title)}}}}} \\"
        head = [rf"\begin{{tabular}}{{{self._sides}}}", title, r"\toprule", *lines[:count]]
        head += [r"\midrule"] * bool(count)
        parts = [
            "\n".join(
                [*head, *lines[start : start + _LATEX_ROWS], r"\bottomrule", r"\end{tabular}"]
            )
            for start in range(count, max(len(lines), count + 1), _LATEX_ROWS)
        ]
        if center:
            parts = [f"\\begin{{center}}\n{part}\n\\end{{center}}" for part in parts]
        return "\n\n".join(parts)

    def as_csv(self, **formats: Any) -> str:
        return csv_lines([[self._title], *self._lines()])


class Report(Summary):
    """Tables, then numbered notes."""

    def __init__(self, tables: Sequence[TextTable], notes: Sequence[str]) -> None:
        super().__init__()
        self.tables = list(tables)
        if notes:
            self.add_extra_txt(
                ["Notes:", *(f"[{j}] {one_line(note)}" for j, note in enumerate(notes, 1))]
            )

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
        notes = [r"\noindent " + latex(note) for note in self._notes]
        return "\n\n".join([*(table.as_latex_tabular() for table in self.tables), *notes])

    def as_csv(self) -> str:
        notes = csv_lines([[note] for note in self._notes])
        return "\n".join([*(table.as_csv() for table in self.tables), notes])


def number(value: float, digits: int) -> str:
    """Fixed decimals, unless they would show a small number as zero or run very long."""
    if value != 0 and not 0.5 * 10**-digits <= abs(value) < 1e12:
        return f"{value:.1e}" if abs(value) < 1 else f"{value:.6e}"
    return f"{value + 0.0:.{digits}f}"


def product_label(dims: Sequence[int]) -> str:
    return "x".join(map(str, dims))


def interval_headers(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
