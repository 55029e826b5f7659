"""The host's cores, for NumPy's work."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import threadpool_limits

Outcome = TypeVar("Outcome")
_MAX_THREADS = 8  # each has its own working memory, and they share the interpreter's lock


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_on_cores(function: Callable[..., Outcome], rows: Iterable[tuple]) -> list[Outcome]:
    """`function(*row)` of each row, in order. After an error or Ctrl-C, no more are begun."""
    rows = list(rows)
    threads = min(len(rows), usable_cores(), _MAX_THREADS)
    if threads < 2:
        return [function(*row) for row in rows]
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda row: function(*row), rows))
