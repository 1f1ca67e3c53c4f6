"""A library call leaves its host's process as it found it."""

import os
import signal
import subprocess
import sys
import threading
import time

import jax
import numpy as np
import pytest

import jaxsynth as js
from jaxsynth._runtime import compiled
from jaxsynth._runtime.clock import Clock
from jaxsynth._runtime.interrupts import interruptible

WATCHED = """
import gc, os, signal, sys
import jax, matplotlib.backends.backend_agg, numpy, scipy.linalg, threadpoolctl

def forbid(module, *names):
    for name in names:
        setattr(module, name, lambda *_, name=name: os._exit(print(name, flush=True) or 1))

def state():
    threads = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
    return threads, dict(os.environ), dict(matplotlib.rcParams), numpy.geterr()

def compare(*_):
    assert state() == before

threadpoolctl.threadpool_limits(2)
jax.devices()
before, settings = state(), dict(jax.config.values)
forbid(gc, "freeze", "unfreeze", "disable", "enable", "set_threshold", "collect")
forbid(signal, "signal")
forbid(jax, "clear_caches")
import jaxsynth as js
mask = js.Mask(js.Beam(at=90), js.Sidelobes(guard=25, level_db=-20))
design = js.synthesize(js.linear_array(8), mask, progress=compare)
design.save(sys.argv[1]), design.save(sys.argv[1]), compare()
assert design.met and settings == dict(jax.config.values)
"""


def test_a_solve_and_a_save_touch_nothing_that_belongs_to_the_process(tmp_path):
    subprocess.run([sys.executable, "-c", WATCHED, tmp_path / "out"], check=True)


def test_making_room_keeps_the_user_s_own_executables(monkeypatch):
    traces = []
    theirs, ours = jax.jit(lambda x: traces.append(1) or x + 1), compiled.compiled(lambda x: 2 * x)
    theirs(1.0)
    monkeypatch.setattr(compiled, "_loaded", {})
    monkeypatch.setattr(compiled, "_MOST_MAPPINGS", 0)
    assert [ours(np.ones(n, "float32")).sum() for n in (1, 2, 3)] == [2, 4, 6]
    assert theirs(1.0) == 2 and len(traces) == 1
    assert len(compiled._loaded) == (1 if sys.platform == "linux" else 3)


def until_over(progress):
    clock = Clock(60)
    progress("", 0)
    os.kill(os.getpid(), signal.SIGINT)
    while not clock.is_over():
        time.sleep(0.01)
    return clock.stop.word


def test_ctrl_c_ends_a_search_which_still_returns():
    assert interruptible(until_over, print) == "interrupted"


@pytest.mark.parametrize("errors", [[KeyboardInterrupt] * 2, [ZeroDivisionError]])
def test_a_second_ctrl_c_or_an_error_in_progress_raises_and_ends_the_search(errors):
    ended, waiting = threading.Event(), iter(errors)

    def search(progress):
        try:
            while True:
                progress("", 0), Clock().left(), time.sleep(0.01)
        finally:
            ended.set()

    def progress(*_):
        raise next(waiting)

    with pytest.raises(errors[0]):
        interruptible(search, progress)
    assert ended.wait(60)


@pytest.mark.parametrize("last", ["Placing the start", "Verifying"])
def test_a_host_stops_a_search_from_progress_and_keeps_its_design_at_any_stage(last):
    def progress(stage, _):
        if stage == last:
            raise KeyboardInterrupt

    mask = js.Mask(js.Beam(at=90), js.Sidelobes(guard=25, level_db=-20))
    design = js.synthesize(js.linear_array(8), mask, progress=progress)
    assert design.met and (design.report.stop == "interrupted") == (last != "Verifying")


def test_progress_is_called_on_the_caller_s_thread():
    threads = set()
    mask = js.Mask(js.Beam(at=90), js.Sidelobes(guard=25, level_db=-20))
    js.synthesize(js.linear_array(8), mask, progress=lambda *_: threads.add(threading.get_ident()))
    assert threads == {threading.get_ident()}
