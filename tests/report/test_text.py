"""Labels stay text in every table, file and legend."""

import csv
import io
import pickle
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from panels import kronecker

import kronmodel as km

LEVELS = ["=1+1", "+x", "-y", "@SUM(A1)", "a;=2", "<b>R&D</b>", '5%_"$x$",', "x\n\ny", "\t=3"]


def fit(levels, name="=a\n\nb"):
    dims = {name: levels, "c": 2}
    return km.KroneckerCorrelation(kronecker((len(levels), 2), 200), dims=dims).fit()


def tables():
    res = fit(LEVELS)
    return [
        res.summary(title="=2+2", yname="=3+3", max_rows=None),
        res.rho.t_test(-np.eye(37)).summary(),
        res.rho.t_test(np.eye(37)[:9]).summary(xname=LEVELS, title="@<i>"),
        res.select_factorization().summary(),
    ]


def test_no_cell_is_a_formula_and_numbers_stay_numbers():
    for table in tables():
        rows = list(csv.reader(io.StringIO(table.as_csv())))
        for cell in (part.strip() for row in rows for text in row for part in text.split(";")):
            if cell.startswith(("=", "+", "-", "@")):
                assert float(cell) <= 0
        assert not any(cell[:2] == "'-" and cell[2].isdigit() for row in rows for cell in row)
    rows = list(csv.reader(io.StringIO(tables()[1].as_csv())))
    assert {len(row) for row in rows[1:]} == {7} and len(rows) == 39


def test_html_and_text():
    for table in tables():
        page = ElementTree.fromstring(f"<div>{table._repr_html_()}</div>")
        assert page.find(".//b") is None and page.find(".//i") is None
    assert len(tables()[2].as_text().splitlines()) == 14


def test_edits_show_in_every_format(res):
    summary = res.summary()
    table = summary.tables[2]
    table[1][0].data, table.title = "RENAMED", "RETITLED"
    table.append(table._Row(["ADDED"]))
    del table[2]
    for edited in (summary, pickle.loads(pickle.dumps(summary))):
        for text in (edited.as_text(), edited.as_html(), edited.as_latex(), edited.as_csv()):
            assert all(word in text for word in ("RENAMED", "RETITLED", "ADDED"))
            assert "low, high" not in text


def test_legend_shows_every_name():
    from matplotlib.figure import Figure

    names = ["_mine", "$a$ & $b$", 7]
    estimators = dict.fromkeys(names, lambda rows: np.eye(6))
    ax = Figure().add_subplot()
    km.portfolio.backtest(kronecker((2, 3), 200), estimators, 100, 50).plot(ax)
    texts = [text.get_text().replace("\\$", "$") for text in ax.get_legend().get_texts()]
    assert texts == ["sample", *map(str, names)]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("preamble", ["", r"\usepackage[T1]{fontenc}"])
def test_latex_compiles_and_no_row_leaves_the_page(tmp_path, preamble):
    characters = "".join(map(chr, [*range(0x250), *range(0x370, 0x460), *range(0x2000, 0x2130)]))
    levels = [characters[start : start + 100] for start in range(0, len(characters), 100)]
    parts = [*tables(), fit([*levels, "東京 😀"]).rho.summary(max_rows=None)]
    body = "\n\n".join(part._repr_latex_() for part in parts)
    head = r"\documentclass{article}\usepackage{booktabs}" + preamble
    (tmp_path / "a.tex").write_text(
        f"{head}\\begin{{document}}\n{body}\n\\end{{document}}", "utf-8"
    )
    command = ["pdflatex", "-no-shell-escape", "-draftmode", "-interaction=nonstopmode", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert [line for line in done.stdout.splitlines() if line.startswith("!")] == []
    assert done.returncode == 0 and "Overfull \\vbox" not in done.stdout
