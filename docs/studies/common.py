"""What the studies share. Import this first: it pins BLAS to one thread."""

import os

for _name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ[_name] = "1"
    if os.environ.get("KRONMODEL_DEFAULT_THREADS"):
        del os.environ[_name]

import argparse  # noqa: E402
import re  # noqa: E402
import warnings  # noqa: E402
import zlib  # noqa: E402
from pathlib import Path  # noqa: E402

import numpy as np  # noqa: E402
from joblib import Parallel, delayed  # noqa: E402

VALIDATION = Path(__file__).parents[1] / "validation"


def parser(description):
    out = argparse.ArgumentParser(description=description)
    out.add_argument("--dry-run", action="store_true", help="print the tables, and change no page")
    out.add_argument("--jobs", type=int, default=-1)
    return out


def run_parts(description, parts):
    """The command line of a simulation study: each part maps the arguments to a table."""
    command = parser(description)
    command.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    command.add_argument("--samples", type=int, default=1000)
    command.add_argument("--power-samples", type=int, default=200)
    args = command.parse_args()
    for name in args.parts or parts:
        write_table(args, name, parts[name](args))


def replicate(function, cell, args):
    """`function(rng, *cell)` on independent streams, seeded by the cell's own description."""

    def run(chunk):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            key = zlib.crc32(repr((function.__name__, cell)).encode())
            return [function(np.random.default_rng([key, j]), *cell) for j in chunk]

    chunks = np.array_split(np.arange(args.samples), 20)
    return [row for rows in Parallel(args.jobs)(map(delayed(run), chunks)) for row in rows]


def power_of(function, cell, args):
    """`replicate` on the fewer samples that a power needs."""
    return replicate(function, cell, argparse.Namespace(jobs=args.jobs, samples=args.power_samples))


def write_table(args, name, rows):
    """Rows are dicts with the same keys. They replace the manual's table of this name."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    text = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
    print(f"{name}\n{text}", flush=True)
    if args.dry_run:
        return
    place = re.compile(f"(?<=<!-- table: {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    pages = {page: page.read_text("utf-8") for page in VALIDATION.glob("*.md")}
    found = [page for page, old in pages.items() for _ in place.findall(old)]
    if len(found) != 1:
        raise SystemExit(f"The manual needs one <!-- table: {name} -->, and has {len(found)}.")
    found[0].write_text(place.sub(lambda _: f"\n{text}\n", pages[found[0]], 1), encoding="utf-8")


def label(dims):
    return f"2^{len(dims)}" if len(dims) > 3 and set(dims) == {2} else "x".join(map(str, dims))


def decaying(dims):
    """Factors with correlations r^|i - k|, for r = 0.5, 0.3, -0.4 in turn."""
    lags = [np.abs(np.subtract.outer(range(size), range(size))) for size in dims]
    return [(0.5, 0.3, -0.4)[j % 3] ** lag for j, lag in enumerate(lags)]
