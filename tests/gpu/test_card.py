"""Each method and kind of job on a real GPU, against the CPU's answer or NumPy's.

`make test-gpu` runs these. `JAXSYNTH_TEST_DEVICE=cpu` rehearses them with no card.
"""

import json
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from reference import CONFIGS, assert_close, field, random_directions, random_weights

import jaxsynth as js
from jaxsynth._methods.table import METHODS
from jaxsynth._runtime.devices import devices_named

pytestmark = pytest.mark.gpu
NAME = os.environ.get("JAXSYNTH_TEST_DEVICE", "gpu")


@pytest.fixture
def card(request):
    try:
        return devices_named(NAME)[0]
    except js.InputError as error:
        (pytest.fail if request.config.option.markexpr == "gpu" else pytest.skip)(str(error))


def bundled(name, **changes):
    return js.load_spec(CONFIGS / f"{name}.toml", set=changes)


def on_both(card, job, *given, **keys):
    return [job(*given, **keys, device=device) for device in (card, "cpu")]


# A spec, the figure that it seeks, and how far apart two good designs' figures may be.
# Rounding can send a search that is not convex to another of its close optima.
SEARCHES = {
    "terminal-2304": ("gain_dbi", 0.05),
    "sphere-91-slots": ("least_directivity_dbi", 0.5),
    "eirp-576": ("least_eirp_dbw", 0.3),
    "sparse-78": ("sidelobe_db", 1),
    "thinned-200": ("sidelobe_db", 1),
    "positions-32": ("sidelobe_db", 0.5),
    "cosecant-16": ("dynamic_range", 0.1),
    "square-256-pencil": ("sidelobe_db", 0.05),
    "arc-25-asymmetric": ("sidelobe_db", 0.05),
    "quantised-64": ("directivity_dbi", 0.3),
    "scan-24": ("directivity_dbi", 0.1),
    "thinned-line": ("directivity_dbi", 0.5),
    "africa-6293": None,
    "square-1024-phase-only": None,
    "reconfigurable-20": None,
    "cosecant-band": None,
    "botha-ring-nulls": None,
    "footprint-tuned": None,
}
DIRECT = ["orchard-fig4c", "jervase-table3", "nagesh-case1", "botha-octagon"]
PENCIL = js.Mask(js.Beam(at=90), js.Sidelobes(guard=14, level_db=-25))
DIFFERENCE = js.Mask(js.Beam(at=90, difference=True), js.Sidelobes(guard=20, level_db=-20))
SECTOR = js.Mask(js.Beam((75, 105), ripple_db=2), js.Sidelobes(guard=14, level_db=-18))
ON_A_LINE = {
    **dict.fromkeys(["dolph_chebyshev", "taylor", "villeneuve", "max_directivity"], PENCIL),
    **dict.fromkeys(["bayliss", "zolotarev"], DIFFERENCE),
    **dict.fromkeys(["woodward_lawson", "fourier_series"], SECTOR),
}


def test_every_method_is_tried(card):
    tried = {bundled(name).method for name in (*SEARCHES, *DIRECT)}
    assert tried | {*ON_A_LINE, "gradient"} == {*METHODS}


@pytest.mark.parametrize("name", SEARCHES)
def test_a_search_does_as_well_as_on_the_cpu(card, name):
    ours, theirs = on_both(card, js.synthesize, bundled(name))
    assert ours.met and theirs.met
    if SEARCHES[name]:
        figure, apart = SEARCHES[name]
        assert ours.report.figures[figure] == pytest.approx(
            theirs.report.figures[figure], abs=apart
        )
    with jax.default_device(jax.devices("cpu")[0]):
        again = js.verify(ours._spec._moved_to(ours.array.positions), ours.weights)
    assert again.met
    for found, wanted in zip(ours.report.margins, again.report.margins, strict=True):
        assert found.margin_db == pytest.approx(wanted.margin_db, abs=2e-3)


@pytest.mark.parametrize("name", DIRECT)
def test_a_paper_s_method_gives_the_cpu_s_weights(card, name):
    ours, theirs = on_both(card, js.synthesize, bundled(name))
    assert ours.met
    assert_close(abs(ours.weights), abs(theirs.weights), 1e-4)


def test_the_classical_designs_give_the_cpu_s_weights(card):
    for method, mask in ON_A_LINE.items():
        ours, theirs = on_both(card, js.synthesize, js.linear_array(16), mask, method=method)
        assert_close(ours.weights, theirs.weights, 1e-6)


@pytest.mark.parametrize("optimizer", [None, optax.adam(3e-3)], ids=["lbfgs", "adam"])
def test_the_gradient_method_meets_its_mask(card, optimizer):
    given = js.linear_array(16), SECTOR
    assert all(
        d.met for d in on_both(card, js.synthesize, *given, method="gradient", optimizer=optimizer)
    )


def test_a_codebook_does_as_well_as_on_the_cpu(card):
    axis = {"start": -0.5, "stop": 0.5, "count": 3}
    ours, theirs = on_both(card, js.codebook, bundled("codebook-121"), at={"u": axis, "v": axis})
    assert ours.met.all()
    assert ours.figures["directivity_dbi"].mean() == pytest.approx(
        theirs.figures["directivity_dbi"].mean(), abs=0.15
    )


@pytest.mark.parametrize("errors", [{"phase_deg": 2}, {"position": 0.005}], ids=str)
def test_a_yield_is_the_cpu_s(card, errors):
    taper = js.tapers.dolph_chebyshev(16, -27)
    ours, theirs = on_both(card, js.verify(js.linear_array(16), taper, PENCIL).tolerance, **errors)
    assert 0.05 < ours.yield_fraction < 0.99
    assert ours.yield_fraction == pytest.approx(theirs.yield_fraction, abs=0.003)


@pytest.mark.parametrize("tolerance", [None, 1e-5])
@pytest.mark.parametrize("is_lattice", [True, False])
def test_a_pattern_and_its_gradient_keep_single_precision(card, rng, is_lattice, tolerance):
    """A card's own default for products would leave an error of 3e-4."""
    array = js.rectangular_array((24, 24))
    if not is_lattice:
        array = js.AntennaArray(array.positions + rng.uniform(-0.1, 0.1, (576, 3)) * [1, 1, 0])
    weights, towards = random_weights(rng, 576), random_directions(rng, 5000)
    wanted = field(array.positions, weights, towards)

    def pattern(weights):
        return js.pattern(array, weights, towards, tolerance=tolerance)

    with jax.default_device(card):
        found = jax.jit(pattern)(weights)
        slope = jax.grad(lambda w: (abs(pattern(w)) ** 2).sum())(jnp.asarray(weights))
    assert found.devices() == {card} and found.dtype == "complex64"
    assert_close(found, wanted, 5e-5)
    rows = np.exp(2j * np.pi * towards @ array.positions.T)
    assert_close(slope, 2 * wanted.conj() @ rows, 5e-5)


@pytest.mark.parametrize(
    "name, more",
    [
        ("hexagon-127-fan", []),
        ("square-1024-phase-only", ["--set", "excitation.subarray_size=[2,2]"]),
    ],
    ids=["free", "subarrays"],
)
def test_a_seed_repeats_when_compiled_afresh_and_when_loaded(card, tmp_path, name, more):
    def run(out, cache):
        command = [sys.executable, "-m", "jaxsynth", "run", CONFIGS / f"{name}.toml", *more]
        done = subprocess.run(
            [*command, "--device", NAME, "--out", tmp_path / out],
            env=os.environ | {"JAXSYNTH_CACHE": str(tmp_path / cache)},
        )
        assert done.returncode in (0, 3)
        assert (
            card.device_kind in json.loads((tmp_path / out / "report.json").read_text())["device"]
        )
        return (tmp_path / out / "excitations.csv").read_text()

    assert run("first", "one") == run("loaded", "one") == run("afresh", "other")
