import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from reference import assert_close

import jaxsynth as js
from jaxsynth._runtime import compiled, compiler, store
from jaxsynth._runtime.complexes import power

SCRIPT = """
import json, sys, jax, jaxsynth as js
built, before = [], dict(jax.config.values)
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: built.append(event))
mask = js.Mask(js.Beam(at=90), js.Sidelobes(guard=15, level_db=-20))
design = js.synthesize(js.linear_array(10), mask, minimize="sidelobes")
design.tolerance(phase_deg=1, trials=4)
js.synthesize(js.linear_array(10), mask, method="topography")
js.synthesize(js.linear_array(10), mask, excitation=js.Excitation(phase_bits=4))
js.linear.eigenfilter(12, js.linear.sector_target((45, 135)))
dipoles = js.linear_array(10, element=js.Dipole())
js.synthesize(dipoles, mask, maximize="directivity").report
assert dict(jax.config.values) == before
compiles = sum("backend_compile" in event for event in built)
print(json.dumps([compiles, design.weights.real.tolist(), "optax" in sys.modules]))
"""
SMALL_JOB = """
import sys, jaxsynth as js
mask = js.Mask(js.Beam(span=(80, 100), ripple_db=2), js.Sidelobes(guard=15, level_db=-15))
js.synthesize(js.linear_array(10), mask).save(sys.argv[1])
print(*sorted(sys.modules))
"""
Z = np.array([3 + 4j, 1j], "complex64")


@pytest.fixture
def builds(tmp_path, monkeypatch):
    """A function that calls as a new process would, and returns how many programs it built."""
    monkeypatch.setenv(store.VARIABLE, str(tmp_path))
    made, trace = [], compiled._build
    monkeypatch.setattr(compiled, "_build", lambda *given: made.append(1) or trace(*given))

    def call(function=power, argument=Z, expected=(25, 1)):
        monkeypatch.setattr(compiled, "_loaded", {})
        made.clear()
        assert_close(compiled.compiled(function)(argument), np.array(expected), 1e-6)
        return len(made)

    return call


def test_a_program_is_built_once_for_each_shape_precision_and_transformation(builds):
    assert [builds(), builds()] == [1, 0]
    assert builds(argument=Z[:1], expected=[25]) == 1
    assert builds(jax.vmap(power)) == 1
    with jax.enable_x64(True):
        assert [builds(argument=Z.astype(complex)) for _ in range(2)] == [1, 0]


def test_the_user_s_own_code_is_never_kept(builds, tmp_path):
    assert [builds(lambda z, k=k: k * abs(z), expected=[5 * k, k]) for k in (1, 2)] == [1, 1]
    exec("def typed_in(z): return abs(z)", names := {})
    assert builds(names["typed_in"], expected=[5, 1]) == 1
    assert not list(tmp_path.rglob("*.jaxsynth"))


@pytest.mark.parametrize(
    "damage", [lambda b: b[:-9], lambda b: b"", lambda b: b[:99] + b"!" + b[99:]]
)
def test_a_damaged_entry_is_made_again(builds, tmp_path, damage):
    builds()
    (entry,) = tmp_path.rglob("*.jaxsynth")
    entry.write_bytes(damage(entry.read_bytes()))
    assert [builds(), builds()] == [1, 0]


def test_with_no_private_folder_nothing_is_kept(builds, tmp_path, monkeypatch):
    builds()
    assert (tmp_path / "programs").stat().st_mode & 0o777 == 0o700
    (tmp_path / "programs").chmod(0o777)
    assert builds() == 1
    (tmp_path / "file").touch()
    for value in ("off", tmp_path / "file" / "below"):
        monkeypatch.setenv(store.VARIABLE, str(value))
        assert [builds(), builds()] == [1, 1]


def test_the_least_used_entries_make_room(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "MOST_BYTES", 2500)
    for age, name in enumerate("ab"):
        store.write(tmp_path, name, bytes(1000))
        os.utime(tmp_path / f"{name}.jaxsynth", (age, age))
    store.read(tmp_path, "a")
    store.write(tmp_path, "c", bytes(1000))
    assert [store.read(tmp_path, name) is not None for name in "abc"] == [True, False, True]


@pytest.mark.slow
def test_an_element_s_settings_are_part_of_the_key(builds):
    mask = js.Mask(js.Beam(at=0), js.Sidelobes(guard=40, level_db=-1), over="phi")
    levels = set()
    for along in ("x", "y"):
        array = js.arc_array(5, radius=1, step=25, element=js.Slot(along=along, polarization="phi"))
        compiled._loaded.clear()
        levels.add(js.verify(array, [1] * 5, mask).report.figures["sidelobe_db"])
    assert len(levels) == 2


@pytest.mark.slow
def test_a_later_process_compiles_nothing_even_beside_jax_s_own_cache(tmp_path):
    own = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax")}
    own["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"

    def started(cache):
        variables = os.environ | own | {store.VARIABLE: str(cache)}
        return subprocess.Popen(
            [sys.executable, "-c", SCRIPT], env=variables, stdout=subprocess.PIPE
        )

    def ended(child):
        return json.loads(child.communicate()[0])

    first = ended(started("off"))
    together = [ended(child) for child in [started(tmp_path), started(tmp_path)]]
    compiles, weights, has_optax = ended(started(tmp_path))
    assert first[0] > 0 and compiles == 0 and not has_optax
    assert weights == first[1] == together[0][1] == together[1][1]


def test_no_compiler_option_is_lost():
    """Each that this XLA does not know would be dropped, and solves would only be slower."""
    withdrawn = {"xla_cpu_use_fusion_emitters"} if jax.__version_info__ >= (0, 11) else set()
    assert compiler.unknown_options() <= withdrawn


def test_an_unknown_compiler_option_costs_none_of_the_others(monkeypatch):
    known = compiler.compiler_options("cpu")
    monkeypatch.setattr(compiler, "_QUICK", compiler._QUICK | {"xla_withdrawn": True})
    monkeypatch.setattr(compiler, "unknown_options", compiler.unknown_options.__wrapped__)
    assert compiler.compiler_options("cpu") == known


def test_a_small_job_imports_no_library_that_it_can_do_without(tmp_path):
    loaded = subprocess.check_output([sys.executable, "-c", SMALL_JOB, tmp_path], text=True).split()
    assert "matplotlib" in loaded
    assert not {"scipy.spatial", "scipy.special", "scipy.fft", "scipy.optimize"} & {*loaded}
    assert not [name for name in loaded if "thinning" in name or "farfield.feko" in name]
