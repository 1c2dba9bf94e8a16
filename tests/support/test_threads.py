import threading
import time

import pandas as pd
import pytest
from samples import HUNG, shop

from fusion_encoder import FusedLevelEncoder
from fusion_encoder._support.threads import Threads
from fusion_encoder.solver import local


@pytest.mark.parametrize("kind", ["continuous", "binary", "multiclass"])
def test_threads_change_nothing(kind, monkeypatch):
    X, y = shop(kind=kind)
    whole = FusedLevelEncoder().fit(X, y)
    monkeypatch.setattr(local, "_CHUNK_ROWS", 100)
    monkeypatch.setattr(local, "_TILE", 200)
    one, two = FusedLevelEncoder(), FusedLevelEncoder(n_jobs=2)
    pd.testing.assert_frame_equal(one.fit_transform(X, y), two.fit_transform(X, y))
    assert one.mapping_ == two.mapping_
    assert two.objective_ == pytest.approx(whole.objective_, rel=1e-10)


@pytest.mark.parametrize("count", [1, 2, 3, 8])
def test_nested_maps_keep_their_order_and_the_limit(count):
    threads, running, peaks = Threads(count), set(), []

    def leaf(number):
        running.add(number)
        time.sleep(0.001 * (number % 3))
        peaks.append(len(running))
        running.remove(number)
        return -number

    for _ in range(5):
        results = threads.map(lambda i: threads.map(leaf, range(6 * i, 6 * i + 6)), range(5))
        assert [value for inner in results for value in inner] == [-k for k in range(30)]
    assert max(peaks) <= count


@pytest.mark.parametrize("on_the_caller", [False, True])
def test_an_idle_thread_helps_with_an_inner_map(on_the_caller):
    threads, both_started = Threads(2), threading.Barrier(2)

    def fold(k):
        both_started.wait(HUNG)
        if (k == 0) != on_the_caller:
            return []
        deadline, helpers = time.monotonic() + HUNG, set()
        while len(helpers) < 2 and time.monotonic() < deadline:  # the other fold must end first
            helpers = set(threads.map(band, range(2)))
        return helpers

    def band(_):
        time.sleep(0.01)
        return threading.get_ident()

    assert max(map(len, threads.map(fold, range(2)))) == 2


def test_every_thread_gets_work():
    meeting = threading.Barrier(8)
    assert sorted(Threads(8).map(lambda _: meeting.wait(HUNG), range(8))) == list(range(8))


@pytest.mark.parametrize("failing", [0, 1])
@pytest.mark.parametrize("error", [KeyError, KeyboardInterrupt])
def test_an_error_stops_the_other_folds_midway(failing, error):
    threads, both_started, finished = Threads(2), threading.Barrier(2), []

    def fold(k):
        both_started.wait(HUNG)
        if k == failing:
            raise error
        for _ in range(100 * HUNG):
            threads.map(time.sleep, [0.01])
        finished.append(k)

    with pytest.raises(error):
        threads.map(fold, range(2))
    assert not finished


def test_no_thread_outlives_a_fit(monkeypatch):
    start, started = threading.Thread.start, []

    def record_and_start(thread):
        started.append(thread)
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", record_and_start)
    encoder = FusedLevelEncoder(n_jobs=3)
    encoder.fit_transform(*shop())
    ours = [thread for thread in started if thread.name.startswith("fusion_encoder")]
    assert ours
    for thread in ours:
        thread.join(HUNG)
        assert not thread.is_alive()
