"""The one loop behind bootstraps, searches and backtests."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from ._core.algebra.arrays import Seed
from ._messages import is_integer, missing_extra

Item = TypeVar("Item")
Result = TypeVar("Result")


def spawn_seeds(seed: Seed, count: int) -> list[np.random.SeedSequence]:
    """One seed a task, so that results do not depend on how the tasks are shared out."""
    return np.random.SeedSequence(np.random.default_rng(seed).integers(2**63, size=4)).spawn(count)


def _apply(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    return [function(item) for item in items]


def _by_joblib(
    function: Callable[[Item], Result], items: Sequence[Item], n_jobs: int
) -> Iterable[Result]:
    try:
        import joblib
    except ImportError:
        raise missing_extra("joblib", "parallel") from None
    try:
        parallel = joblib.Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # Some backends can only return everything at the end.
        parallel = joblib.Parallel(n_jobs=n_jobs)
    # `function` carries the data, so it is sent once a chunk and not once an item.
    step = max(1, len(items) // (16 * joblib.effective_n_jobs(n_jobs)))
    chunks = [items[start : start + step] for start in range(0, len(items), step)]
    tasks = (joblib.delayed(_apply)(function, chunk) for chunk in chunks)
    return (result for chunk in parallel(tasks) for result in chunk)


def run_all(
    function: Callable[[Item], Result], items: Sequence[Item], n_jobs: int, progress: bool
) -> list[Result]:
    """`function` of each item, in order."""
    if not is_integer(n_jobs) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    if progress:
        try:
            from tqdm.auto import tqdm
        except ImportError:
            raise missing_extra("tqdm", "progress") from None
    results = map(function, items) if n_jobs == 1 else _by_joblib(function, items, n_jobs)
    return list(tqdm(results, total=len(items)) if progress else results)
