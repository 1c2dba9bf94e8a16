"""The solver's ``Rows``, for rows that stay on Dask workers.

Each partition keeps its residuals between calls, under a version number. A partition that Dask
has rebuilt or moved has lost them, says so, and is sent the steps again.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from fusion_encoder._support.threads import Threads
from fusion_encoder._support.types import Floats, Ints
from fusion_encoder.solver.local import LocalRows
from fusion_encoder.solver.losses import Loss
from fusion_encoder.solver.rows import Layout

Step = tuple[str, tuple[Any, ...]]

_GATHER_BATCH = 16  # partitions' results that the client holds at once


def gathered(client: Any, futures: list[Any]) -> Iterator[list[Any]]:
    """The futures' results, in order, a few at a time."""
    for start in range(0, len(futures), _GATHER_BATCH):
        yield client.gather(futures[start : start + _GATHER_BATCH])


class Shard:
    """One partition's rows, on a worker."""

    def __init__(self, rows: LocalRows) -> None:
        self.rows, self.version = rows, -1

    def __reduce__(self) -> tuple[Any, ...]:
        # Residuals never travel or spill: a copy made in mid-update would be torn.
        r = self.rows
        return _shard, (r.layout, r.loss, r.codes, r.numeric, r.y, r.weight, r.unclipped_y)

    def __sizeof__(self) -> int:
        # Dask moves and spills by size, so count the working arrays too.
        return int(self.rows.codes.nbytes + self.rows.numeric.nbytes + 4 * self.rows.y.nbytes)


def _shard(
    layout: Layout,
    loss: Loss,
    codes: Ints,
    numeric: Floats,
    y: Floats,
    w: Floats,
    unclipped_y: Floats | None,
) -> Shard:
    return Shard(LocalRows(layout, loss, codes, numeric, y, w, Threads(), unclipped_y))


def _read(method: str, arguments: tuple[Any, ...], shard: Shard) -> Any:
    return getattr(shard.rows, method)(*arguments)


def _advance(steps: list[Step], before: int | None, after: int, shard: Shard) -> Any:
    """Run ``steps`` and return the last one's result; None if the shard is not at ``before``."""
    if before is not None and shard.version != before:
        return None
    shard.version, result = -1, None
    for method, arguments in steps:
        result = _read(method, arguments, shard)
    shard.version = after
    return result


class RemoteRows:
    """``shards`` are futures of ``Shard``.

    ``_steps`` is all that has changed the residuals, from the last expand on. The shards have run
    the first ``_sent`` of them, and are then at ``_version``. Steps that start with the expand are
    valid at any version.
    """

    def __init__(
        self, client: Any, shards: list[Any], layout: Layout, loss: Loss, threads: Threads
    ) -> None:
        self.layout, self.loss = layout, loss
        self._client, self._shards, self._threads = client, shards, threads
        self._steps: list[Step] = []
        self._sent = self._version = 0

    def totals(self) -> Floats:
        return self._sum(partial(_read, "totals", ()))

    def counts(self) -> Floats:
        return self._sum(partial(_read, "counts", ()))

    def target_sums(self) -> Floats:
        return self._sum(partial(_read, "target_sums", ()))

    def total(self, summand: Callable[[LocalRows], Floats]) -> Floats:
        return self._sum(partial(_read, "total", (summand,)))

    def expand(self, coef: Floats, damping: float) -> float:
        step = "expand", (coef.copy(), damping)
        self._steps, self._sent = [], 0
        loss = self._ask(*step)
        self._steps, self._sent = [step], 1  # it was sent as the question
        return float(loss)

    def curvature(self) -> Floats:
        return self._ask("curvature", ())

    def pearson(self, least: float, per_weight: bool) -> float:
        return float(self._ask("pearson", (least, per_weight)))

    def moments(self, unit: float) -> Floats:
        return self._ask("moments", (unit,))

    def residuals(self, block: int | None) -> Floats:
        return self._ask("residuals", (block,))

    def shift(self, block: int, step: Floats) -> None:
        self._steps.append(("shift", (block, step)))  # it rides along with the next question

    def product(self, direction: Floats) -> Floats:
        return self._ask("product", (direction,))

    def _ask(self, method: str, arguments: tuple[Any, ...]) -> Floats:
        steps, before = [*self._steps, (method, arguments)], self._version if self._sent else None
        news, self._sent, self._version = steps[self._sent :], len(self._steps), self._version + 1
        task = partial(_advance, news, before, self._version)
        return self._sum(task, partial(_advance, steps, None, self._version))

    def _sum(self, task: Any, replay: Any = None) -> Floats:
        """Add up ``task`` over the shards, in a fixed order, so that rounding never varies."""
        self._threads.check()
        client, total = self._client, 0
        results = chain.from_iterable(gathered(client, client.map(task, self._shards, pure=False)))
        for shard, result in zip(self._shards, results, strict=True):
            if result is None:
                result = client.submit(replay, shard, pure=False).result()
            total = total + result
        return np.asarray(total)
