"""The one loop behind bootstraps, searches and backtests."""

import os
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ._core.algebra.arrays import Seed
from ._core.limits import limits
from ._messages import generator, is_integer, missing_extra

Item = TypeVar("Item")
Result = TypeVar("Result")
#: A warning's text, category, file and line.
Heard = tuple[str, type[Warning], str, int]
_IMPORT = uuid.uuid4()


@dataclass(frozen=True)
class Seeds(Sequence[Any]):
    """One seed a task, made when it is needed, whichever worker that is on."""

    entropy: Any
    tasks: range

    @classmethod
    def of(cls, seed: Seed, count: int) -> "Seeds":
        return cls(generator(seed).integers(2**63, size=4), range(count))

    def __len__(self) -> int:
        return len(self.tasks)

    def __getitem__(self, which: Any) -> Any:
        if isinstance(which, slice):
            return replace(self, tasks=self.tasks[which])
        return np.random.SeedSequence(self.entropy, spawn_key=(self.tasks[which],))


class _Listener:
    """Keeps each thread's warnings. The filters belong to the process, so its threads share one."""

    def __init__(self) -> None:
        self._lock, self._filters = threading.Lock(), ExitStack()
        self._heard: dict[int, list[Heard]] = {}

    def _show(self, message: Any, category: Any, filename: str, lineno: int, *_: Any) -> None:
        heard = self._heard.get(threading.get_ident(), [])
        heard.append((str(message), category, filename, lineno))

    @contextmanager
    def listening(self) -> Iterator[list[Heard]]:
        thread = threading.get_ident()
        with self._lock:
            if not self._heard:
                self._filters.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always")
                warnings.showwarning = self._show  # type: ignore[assignment]
            self._heard[thread] = []
        try:
            yield self._heard[thread]
        finally:
            with self._lock:
                del self._heard[thread]
                if not self._heard:
                    self._filters.close()


_LISTENER = _Listener()


def _process() -> tuple[uuid.UUID, int]:
    return _IMPORT, os.getpid()


def _apply(
    function: Callable[[Item], Result], items: Sequence[Item], caller: Any, settings: dict[str, Any]
) -> tuple[list[Result], list[Heard]]:
    """In another process, take on the caller's limits and keep the warnings for it."""
    if caller == _process():
        return [function(item) for item in items], []
    for name, value in settings.items():
        setattr(limits, name, value)
    with _LISTENER.listening() as heard:
        return [function(item) for item in items], heard


def _by_joblib(
    function: Callable[[Item], Result], items: Sequence[Item], n_jobs: int
) -> Iterator[Result]:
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
    chunks = (items[start : start + step] for start in range(0, len(items), step))
    caller, settings = _process(), asdict(limits)
    tasks = (joblib.delayed(_apply)(function, chunk, caller, settings) for chunk in chunks)
    heard: list[Heard] = []
    for results, own in parallel(tasks):
        heard += own
        yield from results
    # A filter may turn one into an error, which must not leave workers running.
    given: dict[Any, Any] = {}
    for text, category, filename, line in heard:
        warnings.warn_explicit(text, category, filename, line, registry=given)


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
