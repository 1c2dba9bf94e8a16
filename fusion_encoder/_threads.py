"""Running in parallel. Kernels release the GIL, so threads are enough."""

import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from joblib import cpu_count

T = TypeVar("T")
R = TypeVar("R")


class Threads:
    """The threads of one fit, of which at most ``n_jobs`` run at a time.

    Maps nest: an inner one, over bands of rows, takes whichever threads the outer one, over folds,
    has left idle. The threads end with this object, so the process stays safe to fork.
    """

    def __init__(self, n_jobs: int | None = None) -> None:
        n_jobs = n_jobs or 1
        self.count = n_jobs if n_jobs > 0 else max(cpu_count() + 1 + n_jobs, 1)
        self._spare = threading.Semaphore(self.count - 1)
        # Twice as many exist as may run, since a helper can be waiting for helpers of its own.
        self._pool = ThreadPoolExecutor(2 * self.count, "fusion_encoder")

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (self.count,)

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """The results in order. The calling thread takes the first item."""
        todo = deque(enumerate(items))
        if self.count == 1 or len(todo) < 2:
            return [function(item) for _, item in todo]
        results: list[Any] = [None] * len(todo)

        def take() -> tuple[int, T] | None:
            try:
                return todo.popleft()
            except IndexError:
                return None

        def work(task: tuple[int, T] | None) -> None:
            try:
                while task:
                    results[task[0]] = function(task[1])
                    task = take()
            finally:
                todo.clear()  # after an error, nothing more is started

        def help_out() -> None:
            try:
                work(take())
            finally:
                self._spare.release()

        first, helpers = take(), list[Future[None]]()
        while len(helpers) < len(todo) and self._spare.acquire(blocking=False):
            helpers.append(self._pool.submit(help_out))
        try:
            work(first)
        finally:
            self._join(helpers)
        for helper in helpers:
            if not helper.cancelled():
                helper.result()
        return results

    def _join(self, helpers: list[Future[None]]) -> None:
        for helper in helpers:
            if helper.cancel():
                self._spare.release()
        if running := [helper for helper in helpers if not helper.done()]:
            self._spare.release()  # while this thread waits, another may run in its place
            wait(running)
            self._spare.acquire()
