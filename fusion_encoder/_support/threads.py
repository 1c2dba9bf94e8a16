"""Running in parallel. Kernels release the GIL, so threads are enough."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from joblib import cpu_count

T = TypeVar("T")
R = TypeVar("R")


class Threads:
    """The threads of one fit, of which at most ``n_jobs`` run at a time.

    Maps nest: an inner one, over chunks of rows, takes whichever threads the outer one, over folds,
    has left idle. One error, or Ctrl-C, stops them all. The threads end soon after this object.
    """

    def __init__(self, n_jobs: int | None = None) -> None:
        n_jobs = n_jobs or 1
        self.count = n_jobs if n_jobs > 0 else max(cpu_count() + 1 + n_jobs, 1)
        self._spare = threading.Semaphore(self.count - 1)
        # Twice as many exist as may run, since a helper can be waiting for helpers of its own.
        self._pool = ThreadPoolExecutor(2 * self.count, "fusion_encoder")
        self._failed = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (self.count,)  # a CvxpyModel holds one

    def check(self) -> None:
        """Give up if another thread has failed."""
        if self._failed:
            raise CancelledError

    def map(self, function: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """The results in order. The calling thread takes the first item."""
        self.check()
        if self.count == 1 or len(items) < 2:
            return [function(item) for item in items]
        # The other items' indices, and then a None to stop each thread that may take part.
        todo = deque([*range(1, len(items)), *[None] * len(items)])
        results, errors = {}, list[BaseException]()

        def work(i: int | None) -> None:
            try:
                while i is not None:
                    self.check()
                    results[i] = function(items[i])
                    i = todo.popleft()
            except BaseException as error:
                errors.append(error)
                self._failed = True

        def help_out() -> None:
            work(todo.popleft())
            self._spare.release()

        helpers: list[Future[None]] = []
        try:
            while len(helpers) < len(items) - 1 and self._spare.acquire(blocking=False):
                helpers.append(self._pool.submit(help_out))
            work(0)
            self._join(helpers)
        except BaseException:  # Ctrl-C while waiting
            self._failed = True
            raise
        if errors:  # the cause, rather than a cancellation that followed from it
            raise min(errors, key=lambda error: isinstance(error, CancelledError))
        return [results[i] for i in range(len(items))]

    def _join(self, helpers: list[Future[None]]) -> None:
        for helper in helpers:
            if helper.cancel():
                self._spare.release()
        if running := [helper for helper in helpers if not helper.done()]:
            self._spare.release()  # while this thread waits, another may run in its place
            wait(running)
            self._spare.acquire()
