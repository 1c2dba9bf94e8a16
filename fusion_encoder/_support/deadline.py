"""The exact solver's time limit: the only place where the library reads a clock."""

import math
import time
from collections.abc import Callable


class Deadline:
    """``seconds`` from now on ``clock``, which tests replace."""

    clock: Callable[[], float] = time.monotonic

    def __init__(self, seconds: float = math.inf) -> None:
        self._end = self.now() + seconds

    @classmethod
    def now(cls) -> float:
        return cls.clock()

    def left(self) -> float:
        return self._end - self.now()

    def check(self, needed: float = 0.0) -> None:
        """Raise TimeoutError unless ``needed`` seconds are left."""
        if self.left() < needed:
            raise TimeoutError
