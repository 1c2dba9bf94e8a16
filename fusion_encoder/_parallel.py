"""Threads and the progress bar. Kernels release the GIL, so threads are enough."""

import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from joblib import cpu_count

T = TypeVar("T")
R = TypeVar("R")


def count_threads(n_jobs: int | None) -> int:
    return 1 if n_jobs is None else n_jobs if n_jobs > 0 else max(cpu_count() + 1 + n_jobs, 1)


def run_threads(function: Callable[[T], R], items: Iterable[T], threads: int) -> list[R]:
    """Map in order. No pool outlives the call, so the process stays safe to fork."""
    if threads == 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


class Progress:
    """A bar on standard error, for one stage of a fit."""

    def __init__(self, stage: str, total: int, shown: bool) -> None:
        self._stage, self._total, self._shown = stage, total, shown
        self._done, self._lock = 0, threading.Lock()
        self.advance(0)

    def advance(self, steps: int = 1) -> None:
        if self._shown and self._total:
            with self._lock:
                self._done += steps
                bar = "#" * (30 * self._done // self._total)
                end = "\n" if self._done == self._total else ""
                line = f"\r{self._stage:<13} [{bar:<30}] {self._done}/{self._total}"
                print(line, end=end, file=sys.stderr, flush=True)
