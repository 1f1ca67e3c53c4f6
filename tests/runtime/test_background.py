import threading

import jax
import numpy as np
import pytest

from jaxsynth._runtime import background, compiled
from jaxsynth._runtime.background import one_ahead, side_by_side
from jaxsynth._runtime.meter import Meter


def test_threads_keep_the_order_and_the_caller_s_precision(double):
    found = side_by_side(lambda k: jax.device_put(np.float64(k)), range(7))
    assert [(float(own), own.dtype) for own in found] == [(k, np.float64) for k in range(7)]
    with pytest.raises(ZeroDivisionError):
        side_by_side(lambda k: 1 / k, [1, 0])


def test_a_program_is_traced_once_however_many_threads_want_it():
    traces = []
    twice = compiled.compiled(lambda x: traces.append(1) or 2 * x)
    assert side_by_side(lambda k: float(twice(np.float32(k))), range(4)) == [0, 2, 4, 6]
    assert len(traces) == 1


def test_an_error_in_tracing_reaches_each_caller():
    broken = compiled.compiled(lambda x: x[1, 2])
    assert isinstance(background.in_background(lambda: broken(np.zeros(3))).exception(), IndexError)
    for _ in range(2):
        with pytest.raises(IndexError):
            broken(np.zeros(3))


def test_calls_that_overlap_are_timed_once():
    assert Meter([(4, 5), (0, 2), (1, 3), (1.5, 2.5)]).seconds == 4


def test_work_done_one_ahead_keeps_its_order_and_its_errors():
    assert list(one_ahead(lambda k: k * k, range(4))) == [0, 1, 4, 9]
    assert list(one_ahead(abs, [])) == []
    results = one_ahead(lambda k: 1 / k, [1, 0])
    assert next(results) == 1
    with pytest.raises(ZeroDivisionError):
        next(results)


def test_a_free_thread_takes_the_items_that_wait_behind_a_slow_one(monkeypatch):
    monkeypatch.setattr(background, "core_count", lambda: 2)
    last_done = threading.Event()

    def work(k):
        if k == 5:
            last_done.set()
        return last_done.wait(60) if k == 0 else k

    assert side_by_side(work, range(6)) == [True, 1, 2, 3, 4, 5]
