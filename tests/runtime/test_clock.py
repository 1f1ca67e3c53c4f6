"""Time passes only when a test says so."""

import signal
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from bundled import sidelobe_db

import jaxsynth as js
from jaxsynth._methods.auto import strategy
from jaxsynth._runtime import clock, interrupts
from jaxsynth._runtime.clock import Clock

PENCIL = js.Mask(js.Beam(at=90), js.Sidelobes(guard=9, level_db=-12))
FLAT = js.Mask(js.Beam((75, 105), ripple_db=1.5), js.Sidelobes(guard=14, level_db=-18))
EQUAL = {"excitation": js.Excitation(phase_only=True, phase=(0, 0)), "minimize": "sidelobes"}
SEARCHES = {
    "auto": (FLAT, {"minimize": "dynamic_range"}),
    "gradient": (FLAT, {"minimize": "sidelobes"}),
    "projections": (FLAT, {"minimize": "dynamic_range"}),
    "thinning": (PENCIL, EQUAL),
    "positions": (PENCIL, EQUAL | {"options": {"aperture": 12}}),
}


@pytest.fixture
def time(monkeypatch):
    fake = SimpleNamespace(now=0.0)
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: fake.now))
    return fake


def solved(method, progress=None, **more):
    mask, own = SEARCHES[method]
    return js.synthesize(js.linear_array(16), mask, method=method, progress=progress, **own | more)


def test_a_paced_descent_reaches_its_last_stage_in_time(time):
    seen = []
    for stage, steps in Clock(10).paced("abcd", 1000):
        time.now += 0.01 * steps
        seen.append(stage)
    assert seen[-4:] == list("abcd") and 9 < time.now <= 10


def test_time_that_is_kept_back_comes_again(time):
    own = Clock(10)
    with own.leaving(0.3):
        time.now = 7.5
        assert own.is_over()
    assert not own.is_over()


@pytest.mark.slow
@pytest.mark.parametrize("method", SEARCHES)
def test_a_search_takes_no_step_after_its_time_and_more_time_is_no_worse(time, method):
    def tick(stage, _):
        time.now += stage != "Verifying"

    short, time_taken = solved(method, tick, seconds=0.5), time.now
    assert short.report.stop == "out_of_time" and time_taken <= 2
    long = solved(method, tick, seconds=40)
    assert long.met and not short._verdict.beats(long._verdict)
    assert time_taken + 2 < time.now <= time_taken + 42


@pytest.mark.slow
@pytest.mark.parametrize("method", ["thinning", "positions"])
def test_ctrl_c_keeps_the_best_so_far(method):
    def press(stage, _):
        if stage.endswith("round 2"):
            signal.raise_signal(signal.SIGINT)

    design = solved(method, press)
    assert design.met and design.report.stop == "interrupted"
    assert sidelobe_db(design.array.positions, design.weights, 9) < -14
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("seconds", [0, -1, np.inf, "long"])
def test_a_time_that_is_none_is_refused(seconds):
    with pytest.raises(js.InputError, match=r"solve\.seconds"):
        solved("auto", seconds=seconds)


def test_a_direct_method_declines_seconds():
    design = js.synthesize(js.linear_array(16), PENCIL, method="dolph_chebyshev", seconds=5)
    assert any("solve.seconds was not used" in note for note in design.notes)


def test_a_long_call_gets_the_steps_that_there_is_time_for(monkeypatch):
    now, asked = [0.0], []
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: now[0]))

    def work(most):
        asked.append(min(most, 1000))
        now[0] += 0.1 * asked[-1]
        return SimpleNamespace(steps=asked[-1])

    Clock(20).within("descent", work)
    assert asked[-1] > 100
    assert now[0] <= 20


@pytest.mark.slow
def test_ctrl_c_does_not_wait_for_a_call_that_cannot_be_cut_short(monkeypatch):
    released, improve = threading.Event(), strategy.improve

    def stuck(*given):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        released.wait(60)
        return improve(*given)

    monkeypatch.setattr(strategy, "improve", stuck)
    mask = js.Mask(js.Beam(at=90), js.Sidelobes(guard=12, level_db=-25))
    design = js.synthesize(js.linear_array(16), mask)
    is_still_running = not interrupts.left_running[0].done()
    released.set()
    assert (design.met, design.report.stop, is_still_running) == (True, "interrupted", True)
    assert type(interrupts.left_running[0].exception()) is KeyboardInterrupt
