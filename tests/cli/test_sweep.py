import csv
import threading
import time
from concurrent.futures import Future
from pathlib import Path

import pytest

from jaxsynth._cli import sweep
from jaxsynth._runtime.clock import Clock
from jaxsynth._runtime.stops import Stop

SPEC = """
[array]
kind = "linear"
count = 16
[[mask.beam]]
at = 90
[[mask.sidelobes]]
guard = 12
level_db = -20
[solve]
method = "dolph_chebyshev"
[sweep]
solve.dolph_chebyshev.sidelobe_db = {start = -30, stop = -20, count = 3}
"""


@pytest.fixture
def run(cli):
    Path("spec.toml").write_text(SPEC)
    return lambda *more: cli("sweep", "spec.toml", *more)


def column(name):
    return [row[name] for row in csv.DictReader(Path("out/sweep.csv").read_text().splitlines())]


def test_a_range_gives_a_table_and_a_plot(run):
    assert run()[0] == 0
    assert [float(level) for level in column("sidelobe_db")] == pytest.approx(
        [-30, -25, -20], abs=0.01
    )
    assert Path("out/sweep.png").read_bytes().startswith(b"\x89PNG")


def test_a_bad_point_is_recorded_and_the_rest_are_solved(run):
    assert run("--vary", "array.count=16,-1,4")[0] == 3
    assert column("status") == ["met", "failed", "not met"]
    assert "array.count" in column("error")[1]


@pytest.mark.slow
def test_a_killed_sweep_resumes_and_a_changed_spec_does_not(run, monkeypatch):
    calls, synthesize = [], sweep.synthesize

    def counted(spec, **given):
        calls.append(spec)
        if len(calls) == 3:
            raise SystemExit(137)
        return synthesize(spec, **given)

    monkeypatch.setattr(sweep, "synthesize", counted)
    assert run()[0] == 137
    assert (run()[0], len(calls)) == (0, 4)
    assert (run("--set", "array.count=17")[0], len(calls)) == (0, 7)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (("--vary", "array.cuont=1,2"), "array.cuont"),
        (("--figure", "sidelobe"), "sidelobe_db"),
        (("--vary", "array.count=1:2:99999"), "count"),
    ],
)
def test_bad_input_is_named(run, more, cause):
    status, printed = run(*more)
    assert status == 2
    assert cause in printed


def test_a_resumed_sweep_sees_a_change_in_a_file_that_the_spec_reads(cli):
    Path("spec.toml").write_text(
        'array = {kind = "linear", count = 16}\nsolve.method = "fourier_series"\n'
        'mask.beam = [{span = [70, 110], shape = "shape.csv", ripple_db = 2}]'
    )
    folders = []
    for edge_db in (0, 0, -8):
        Path("shape.csv").write_text(f"angle,level_db\n70,0\n110,{edge_db}\n")
        cli("sweep", "spec.toml", "--vary", "mask.beam.ripple_db=3,4")
        folders.append(column("folder"))
    assert folders[0] == folders[1]
    assert not set(folders[1]) & set(folders[2])


def test_ctrl_c_ends_the_points_that_other_threads_are_solving(run, monkeypatch):
    both, clocks = threading.Barrier(2, timeout=60), []

    def endless(spec, **_):
        clocks.append(clock := Clock(60))
        both.wait()
        while not clock.is_over():
            time.sleep(0.01)
        raise KeyboardInterrupt

    def interrupted(*_):
        while len(clocks) < 2:
            time.sleep(0.01)
        raise KeyboardInterrupt

    monkeypatch.setattr(sweep, "synthesize", endless)
    monkeypatch.setattr(sweep, "on_this_host", lambda devices: [devices[0]] * 2)
    monkeypatch.setattr(Future, "result", interrupted)
    assert run("--vary", "array.count=16,18")[0] == 130
    assert [clock.stop for clock in clocks] == [Stop.INTERRUPTED] * 2
