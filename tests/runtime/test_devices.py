import json
import os
import socket
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from reference import CONFIGS

import jaxsynth as js
from jaxsynth._runtime import devices
from jaxsynth._runtime.background import core_count

SPEC = """
[array]
kind = "linear"
count = 10
[[mask.beam]]
span = [78, 102]
ripple_db = 1
[[mask.sidelobes]]
guard = 14
level_db = -15
[solve]
minimize = "sidelobes"
auto.starts = 6
[codebook]
theta = [70, 80, 90, 105]
[sweep]
"mask.beam.ripple_db" = [0.5, 1, 2]
"""
SCRIPT = """
import sys
from jaxsynth._cli import app, session
session.start_jax("auto", sys.argv[2] == "hosts")
out = sys.argv[1]
for line in (
    f"run spec.toml --precision double --out {out}/run",
    f"tolerance one/run --phase-deg 0.5 --trials 203 --out {out}/run",
    f"sweep spec.toml --precision double --out {out}/sweep",
    f"codebook spec.toml --precision double --out {out}/table",
):
    app(line.split(), standalone_mode=False)
"""


def sector(ripple_db=1.0, level_db=-15):
    return js.Mask(
        js.Beam((78, 102), ripple_db=ripple_db), js.Sidelobes(guard=14, level_db=level_db)
    )


def launched(script, *arguments, cwd, **variables):
    command, own = [sys.executable, "-c", script, *arguments], {"JAX_PLATFORMS": "cpu"} | variables
    return subprocess.Popen(command, cwd=cwd, env=os.environ | own)


def wait(*children):
    try:
        assert [child.wait(600) for child in children] == [0] * len(children)
    finally:
        for child in children:
            child.kill()


def two_hosts():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    job = dict.fromkeys(("JAX_COORDINATOR_ADDRESS", "JAX_COORDINATOR_BIND_ADDRESS"), address)
    return [job | {"JAX_NUM_PROCESSES": "2", "JAX_PROCESS_ID": number} for number in "01"]


UNLIKE_HOSTS = """
import jax, numpy as np, pytest
from jaxsynth._cli import session
from jaxsynth._runtime import devices
from jaxsynth._runtime.clock import Clock
session.start_jax("auto", True)
host, rows = jax.process_index(), np.arange(6, dtype="float32")
doubled = devices.sharded(lambda rows: 2 * rows, rows=(0,))

def job(rounds=1, batches=1, error=0):
    with devices.running_on("auto"):
        clock = Clock(1000 * (1 + host))
        assert clock.left() <= 1000
        for _ in range(rounds):
            clock.is_over()
        for _ in range(batches):
            assert doubled(rows + error).tolist() == (2 * (rows + error)).tolist()
        return len(devices.in_use())

for own in ({"rounds": 1 + host}, {"batches": 2 - host}, {"error": 1e-6 * host}):
    with pytest.warns(UserWarning, match="each finished alone"):
        job(**own)
    assert job() == 2
"""


@pytest.mark.slow
def test_hosts_that_come_to_different_steps_finish_alone_with_their_own_answers(tmp_path):
    wait(*(launched(UNLIKE_HOSTS, cwd=tmp_path, **own) for own in two_hosts()))


def test_unlike_cards_share_no_batch():
    cards = [SimpleNamespace(device_kind=kind, process_index=0) for kind in "ABA"]
    assert devices.of_one_kind(tuple(cards)) == (cards[0], cards[2])
    cards[1].process_index = 1
    with pytest.raises(js.InputError, match="some hosts have no A"):
        devices.of_one_kind(tuple(cards))


BROKEN_CARD = """
import sys, jax.extend
from jaxsynth._cli import main

def start():
    open("started", "w").close()
    raise RuntimeError("the driver is too old")

jax.extend.backend.register_backend_factory("cuda", start, priority=500, fail_quietly=True)
jax._src.hardware_utils.has_visible_nvidia_gpu = lambda: True
jax._src.xla_bridge._discover_and_register_pjrt_plugins = lambda: None
try:
    main()
finally:
    jax.devices()
"""


@pytest.mark.parametrize(
    "line",
    [
        "run spec.toml --device cpu",
        "codebook spec.toml --device cpu",
        "sweep spec.toml --device cpu",
        "check spec.toml w.csv --device cpu",
        "tolerance out --device cpu",
        "bench spec.toml --device CPU:0",
        "export out --format npz",
        "run spec.toml --device gpu",
    ],
)
def test_only_a_command_that_may_use_a_card_starts_one_and_it_says_why_that_failed(line, tmp_path):
    """Each stops at its empty spec, and then asks for JAX's devices as its next step would."""
    (tmp_path / "spec.toml").touch()
    done = subprocess.run(
        [sys.executable, "-c", BROKEN_CARD, *line.split()],
        cwd=tmp_path,
        env=os.environ | {"JAX_PLATFORMS": ""},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2, done.stderr
    assert (tmp_path / "started").exists() == ("too old" in done.stderr) == ("gpu" in line)


@pytest.mark.slow
def test_four_devices_and_two_hosts_give_the_results_of_one(tmp_path):
    (tmp_path / "spec.toml").write_text(SPEC)

    def launch(out, **variables):
        return launched(SCRIPT, out, out, cwd=tmp_path, **variables)

    wait(launch("one"))
    wait(launch("four", JAX_NUM_CPU_DEVICES="4"))
    wait(*(launch("hosts", **own) for own in two_hosts()))

    def results(out):
        result = js.load_result(tmp_path / out / "run")
        trials = json.loads((tmp_path / out / "run" / "tolerance.json").read_text())
        return (
            result,
            trials["yield_fraction"],
            (tmp_path / out / "sweep" / "sweep.csv").read_text(),
        )

    one = results("one")
    for out, count in (("four", 4), ("hosts", 2)):
        many = results(out)
        assert many[0].report["device_count"] == count
        assert many[0].report["figures"]["sidelobe_db"] == pytest.approx(
            one[0].report["figures"]["sidelobe_db"], abs=1e-3
        )
        assert many[1:] == one[1:]
        assert js.load_result(tmp_path / out / "table").report["met"]


def test_batches_cut_to_a_small_memory_give_the_same_rows(monkeypatch):
    seen = []
    squares = devices.sharded(lambda rows, by: seen.append(len(rows)) or by * rows**2, rows=(0,))
    rows = np.arange(11.0, dtype="float32")
    monkeypatch.setattr(devices, "memory_at_hand", lambda: 3200)
    assert squares(rows, 2).tolist() == (2 * rows**2).tolist()
    assert seen == [4]


@pytest.mark.parametrize(
    "given", [{"device": "abacus"}, {"device": "cpu:99"}, {"precision": "half"}]
)
def test_a_bad_device_or_precision_is_named(given):
    with pytest.raises(js.InputError, match=next(iter(given))):
        js.synthesize(js.linear_array(10), sector(), **given)


@pytest.mark.slow
def test_a_sound_solve_passes_jax_s_own_check_for_nan():
    mask = js.Mask(js.Beam((75, 105), ripple_db=1), js.Sidelobes(guard=12, level_db=-20))
    jax.config.update("jax_debug_nans", True)
    try:
        assert js.synthesize(js.linear_array(16), mask).met
    finally:
        jax.config.update("jax_debug_nans", False)


@pytest.mark.slow
def test_new_levels_and_resampling_compile_nothing(caplog, monkeypatch):
    monkeypatch.setenv("JAXSYNTH_CACHE", "off")

    def compilations(count, mask):
        caplog.clear()
        with jax.log_compiles():
            assert js.synthesize(
                js.linear_array(count), mask, minimize="sidelobes", options={"starts": 3}
            ).met
        return sum(record.getMessage().startswith("Compiling") for record in caplog.records)

    assert compilations(13, sector()) > 0
    assert compilations(13, sector(0.6, -17)) == 0


@pytest.mark.slow
def test_batches_of_ffts_on_every_core_do_not_wait_for_each_other(tmp_path):
    """An FFT that shares itself out among XLA's threads can find them all in FFTs of their own."""
    starts = f"solve.auto.starts={32 * max(core_count(), 4)}"
    command = ["-m", "jaxsynth", "run", CONFIGS / "hexagon-127-fan.toml", "--set", starts]
    subprocess.run([sys.executable, *command, "--out", tmp_path], check=True, timeout=800)
