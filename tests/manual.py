"""Runs the examples of the README and the manual.

A `python` block may be followed by a `text` block with what it prints, and then by the figure that
it draws. `python tests/manual.py [pages]` writes those afresh, and `test_docs.py` checks them.
"""

import contextlib
import io
import json
import os
import re
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path
from typing import NamedTuple

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import pyplot
from PIL import Image, PngImagePlugin
from statsmodels.tools.sm_exceptions import ValueWarning

import kronmodel as km

matplotlib.use("agg")
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<output>.*?)^```\n)?"
    r"(?:\n!\[[^\]]+\]\((?P<figure>[^)]+)\)\n)?",
    re.MULTILINE | re.DOTALL,
)
REAL_PANELS = os.environ.get("KRONMODEL_DATA") and Path(os.environ["KRONMODEL_DATA"]).resolve()
#: Its output and figures are those of returns that may not be redistributed.
ON_REAL_RETURNS = ROOT / "docs" / "tutorials" / "returns.md"


class Outcome(NamedTuple):
    example: re.Match
    output: str
    figure: object


def write_french_files():
    """In the layout of Kenneth French's library: the real returns if at hand, else simulated."""
    if REAL_PANELS:
        names = ("ff100_size_bm_monthly.csv", "ff3_factors_monthly.csv")
        tables = [pd.read_csv(REAL_PANELS / name, index_col=0) for name in names]
    else:
        months = pd.period_range("2010-01", periods=180, freq="M").astype(str)
        factors = np.random.default_rng(0).standard_normal((180, 4))
        near = 0.2 ** np.abs(np.subtract.outer(range(10), range(10)))
        tables = [
            pd.DataFrame(km.simulate([near, near], 180, df=8, seed=1) + factors[:, 3:], months),
            pd.DataFrame(factors, months, ["Mkt-RF", "SMB", "HML", "RF"]),
        ]
    names = ["100_Portfolios_10x10", "F-F_Research_Data_Factors"]
    for name, table in zip(names, tables, strict=True):
        table = table.rename(lambda month: month.replace("-", "")).rename_axis(None)
        body = table.fillna(-99.99).to_csv(float_format="%9.4f", lineterminator="\r\n")
        text = f"Some text, and more.\r\n\r\n  Monthly\r\n{body}\r\n  Annual\r\n,a\r\n1927, 1\r\n"
        Path(f"{name}.csv").write_bytes(text.encode())


def _print_warning(message, category, *_):
    print(textwrap.fill(f"{category.__name__}: {message}", 88))


def run(page):
    """Each example in turn, in the working directory. Our warnings count as output."""
    write_french_files()
    namespace = {}
    for example in EXAMPLE.finditer(page.read_text("utf-8")):
        with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()) as printed:
            warnings.simplefilter("always", ValueWarning)
            warnings.showwarning = _print_warning
            exec(compile(example["code"], str(page), "exec"), namespace)
        output = re.sub(r" +$", "", printed.getvalue(), flags=re.MULTILINE)
        yield Outcome(example, output, pyplot.gcf() if pyplot.get_fignums() else None)
        pyplot.close("all")


def content(figure):
    """Each panel's words, and moments of the numbers that it draws.

    Pixels differ between versions of matplotlib, so this is what a figure's file is checked by.
    """
    lines = []
    for ax in (own for own in figure.axes if own.get_label() != "<colorbar>"):
        legend = ax.get_legend().get_texts() if ax.get_legend() else []
        lines.append([ax.get_title(), ax.get_xlabel(), ax.get_ylabel()])
        lines[-1] += [text.get_text() for text in legend]
        drawn = [image.get_array() for image in ax.images]
        drawn += [line.get_xydata() for line in ax.lines]
        drawn += [bar.get_bbox().bounds for bar in ax.patches]
        drawn += [getattr(own, "get_segments", own.get_offsets)() for own in ax.collections]
        values = np.concatenate([np.ravel(own).astype(float) for own in drawn])
        lines[-1].append(f"{values.size} {np.nanmean(values):.3f} {np.nanstd(values):.3f}")
    return json.dumps(lines)


def stored_content(path):
    with Image.open(path) as image:
        return image.text["Content"]


def save(figure, path):
    """With a palette, which makes the file a third of the size."""
    figure.savefig(drawn := io.BytesIO(), dpi=100)
    (notes := PngImagePlugin.PngInfo()).add_text("Content", content(figure))
    with Image.open(drawn) as image:
        small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=0)
    small.save(path, optimize=True, pnginfo=notes)


def refresh(page):
    text = page.read_text("utf-8")
    edits = []
    for example, output, figure in run(page):
        if example["output"] is not None:
            edits.append((*example.span("output"), output))
        if example["figure"]:
            save(figure, page.parent / example["figure"])
    for start, stop, output in reversed(edits):
        text = text[:start] + output + text[stop:]
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    chosen = [Path(name).resolve() for name in sys.argv[1:]] or PAGES
    if ON_REAL_RETURNS in chosen and not REAL_PANELS:
        print(f"{ON_REAL_RETURNS.name} is left as it is: set KRONMODEL_DATA to write it.")
        chosen.remove(ON_REAL_RETURNS)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for own in chosen:
            refresh(own)
        os.chdir(ROOT)
