"""How many threads to use, and a map that uses them."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count() -> int:
    """OMP_NUM_THREADS, which each job sets to its rule's threads; else the cores at hand."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return int(limit) if limit.isdigit() and int(limit) > 0 else available_cores()


def map_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map in order, with BLAS held to one thread per worker.

    It pays where `function` releases the GIL, as matrix products and `compiled` code do.
    """
    items = list(items)
    workers = min(thread_count(), len(items))
    if workers < 2:
        return list(map(function, items))
    with threadpool_limits(1, user_api="blas"), ThreadPoolExecutor(workers) as pool:
        return list(pool.map(function, items))
