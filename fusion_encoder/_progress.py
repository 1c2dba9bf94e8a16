"""The progress bar."""

import sys
import threading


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
                line = f"\r{self._stage:<7} [{bar:<30}] {self._done}/{self._total}"
                print(line, end=end, file=sys.stderr, flush=True)
