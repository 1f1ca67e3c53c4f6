import json
import os
import re
import socket
import subprocess
import sys
from functools import partial

import jax
import numpy as np
import optax
import pytest
from reference import CONFIGS

import jaxsynth as js
from jaxsynth._runtime import checks, compiled, devices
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
session.join_hosts(sys.argv[2] == "hosts")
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


@pytest.mark.slow
def test_four_devices_and_two_hosts_give_the_results_of_one(tmp_path):
    (tmp_path / "spec.toml").write_text(SPEC)

    def launch(out, **variables):
        command = [sys.executable, "-c", SCRIPT, out, out]
        return subprocess.Popen(
            command, cwd=tmp_path, env=os.environ | {"JAX_PLATFORMS": "cpu"} | variables
        )

    def wait(*children):
        try:
            assert [child.wait(600) for child in children] == [0] * len(children)
        finally:
            for child in children:
                child.kill()

    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        job = {
            "JAX_COORDINATOR_ADDRESS": f"127.0.0.1:{free.getsockname()[1]}",
            "JAX_NUM_PROCESSES": "2",
        }
    job["JAX_COORDINATOR_BIND_ADDRESS"] = job["JAX_COORDINATOR_ADDRESS"]
    wait(launch("one"))
    wait(launch("four", JAX_NUM_CPU_DEVICES="4"))
    wait(*(launch("hosts", JAX_PROCESS_ID=number, **job) for number in "01"))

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
@pytest.mark.parametrize(
    "name",
    [
        "cosecant-16",
        "hexagon-127-fan",
        "square-1024-phase-only",
        "africa-6293",
        "arc-25-nulls",
        "quantised-64",
        "positions-32",
        "footprint-tuned",
        "nagesh-case1",
        "orchard-fig4c",
        "jervase-table3",
    ],
)
def test_jitted_cores_lower_for_cuda_with_no_callback_rough_product_or_serial_scatter(
    name, monkeypatch
):
    lowered, run = {}, compiled._run

    def record(function, fixed, arguments, keywords, work):
        if function not in lowered and not checks.traced(arguments, keywords):
            traced = jax.jit(partial(function, **fixed)).trace(*arguments, **keywords)
            lowered[function] = traced.lower(lowering_platforms=("cuda",)).as_text()
        return run(function, fixed, arguments, keywords, work)

    monkeypatch.setattr(compiled, "_run", record)
    spec = js.load_spec(CONFIGS / f"{name}.toml")
    js.synthesize(spec)
    if name == "arc-25-nulls":
        js.synthesize(spec, method="projections", start="genetic", options={"iterations": 2})
        js.synthesize(
            spec, method="gradient", optimizer=optax.adam(1e-3), options={"iterations": 2}
        ).tolerance(phase_deg=1, trials=4)
    if name == "quantised-64":
        js.codebook(spec, at=[spec.mask.beams[0].at])
    assert lowered
    for text in lowered.values():
        assert not re.search(r"callback|infeed|outfeed|stablehlo\.(send|recv)|lapack|\bb?f16", text)
        for product in re.findall(r"stablehlo\.(?:dot_general|convolution).*f32.*", text):
            assert "HIGHEST" in product
        # XLA sets values of 128 bits one at a time, in a loop. It adds them side by side.
        assert not re.search(r"\^bb0\(.*complex<f64>.*\n\s*stablehlo\.return %arg", text)


@pytest.mark.slow
def test_batches_of_ffts_on_every_core_do_not_wait_for_each_other(tmp_path):
    """An FFT that shares itself out among XLA's threads can find them all in FFTs of their own."""
    starts = f"solve.auto.starts={32 * max(core_count(), 4)}"
    command = ["-m", "jaxsynth", "run", CONFIGS / "hexagon-127-fan.toml", "--set", starts]
    subprocess.run([sys.executable, *command, "--out", tmp_path], check=True, timeout=800)
