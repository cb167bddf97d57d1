"""Work in blocks of runs, on threads."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from numbers import Integral
from typing import TypeVar

import numpy as np

from compartmental.diagnostics import bad_request

T = TypeVar("T")
Progress = Callable[[int, int], None]
"""It is told how much is done, and of how much."""
MOST_VALUES = 300_000_000


def worker_count(workers: int | None) -> int:
    if workers is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not (isinstance(workers, Integral) and 1 <= workers <= 1024):
        raise bad_request(f"there cannot be {workers} workers", "Give a whole number from 1 to 1024.")
    return int(workers)


def blocks(runs: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, runs)) for start in range(0, runs, size)]


def table(rows: int, runs: int, remedy: str) -> np.ndarray:
    """Room for results, unless they would not fit in memory."""
    if rows * runs > MOST_VALUES:
        raise bad_request(
            f"the result would hold {rows * runs:,} numbers, and the limit is {MOST_VALUES:,}", remedy
        )
    return np.empty((rows, runs))


def on_threads(
    work: Callable[[T], object], items: Sequence[T], workers: int, stop: threading.Event | None = None
) -> Iterator[T]:
    """Each item once it is done. Leaving early drops those that have not started, and sets `stop`."""
    with ThreadPoolExecutor(workers) as pool:
        try:
            futures = {pool.submit(work, item): item for item in items}
            for future in as_completed(futures):
                future.result()
                yield futures[future]
        finally:
            if stop is not None:
                stop.set()
            pool.shutdown(cancel_futures=True)
