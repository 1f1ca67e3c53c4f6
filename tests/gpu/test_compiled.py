"""Every solver and verifier, compiled for a workstation card at a realistic size.

Each job runs on the CPU, in the shapes that a card would get, until it has come to the functions
that it is listed for. Those are then compiled by XLA's CUDA compiler, which needs no card.
"""

import gc
import importlib
import inspect
import pkgutil
from contextlib import suppress
from functools import partial

import cuda
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from reference import CONFIGS, random_directions, random_weights

import jaxsynth as js
from jaxsynth._fields import lattice
from jaxsynth._fields.power import power_matrix
from jaxsynth._runtime import checks, compiler
from jaxsynth._runtime.compiled import compiled, host_numerics
from jaxsynth._tolerance.risk import Risk
from jaxsynth._tolerance.trials import Trials


def spec(name, **changes):
    return js.load_spec(CONFIGS / f"{name}.toml", set=changes)


def solve(name, changes=(), **keys):
    return lambda: js.synthesize(spec(name, **dict(changes)), **keys).report


def on_a_line(method, shaped=True, count=128, **keys):
    beam = js.Beam((80, 100), ripple_db=2) if shaped else js.Beam(at=90)
    mask = js.Mask(beam, js.Sidelobes(guard=4, level_db=-20))
    return lambda: js.synthesize(js.linear_array(count), mask, method=method, **keys)


def on_a_cylinder(**keys):
    array = js.cylinder_array((24, 10), radius=2, element=js.Dipole())
    mask = js.Mask(js.Beam(at=(90, 0)), js.Sidelobes(guard=25, level_db=-12), over="sphere")
    return js.synthesize(array, mask, **keys).report


def for_a_yield():
    mask = js.Mask(js.Beam(at=90), js.Sidelobes(guard=5, level_db=-25))
    verdict = js.verify(js.linear_array(256), np.ones(256), mask)._verdict
    with host_numerics():
        Risk.in_trials(Trials(verdict, js.Errors(phase_deg=3))).measured(verdict.weights)


def trials(**errors):
    mask = js.Mask(js.Beam(at=(0, 0)), js.Sidelobes(guard=0.2, level_db=-12))
    return lambda: js.verify(js.rectangular_array(16), np.ones(256), mask).tolerance(**errors)


SUBARRAYS = {"excitation.subarray_size": [2, 2], "excitation.smoothness": 1.5}
# A job, and the functions that it is here for. A kernel of `in_blocks` goes by its own name.
JOBS = {
    "contour": (
        solve("africa-6293"),
        "beam_sums _zeros lbfgs unknowns_of project summed_over_y _power _grids _read",
    ),
    "lattice": (solve("square-256-pencil", SUBARRAYS), "lbfgs interior_point project"),
    "conformal": (
        partial(on_a_cylinder, maximize="directivity"),
        "_vector_field radiation_matrix lbfgs interior_point _summed",
    ),
    "radiated power": (
        lambda: power_matrix(js.cylinder_array((40, 20), radius=3.2, element=js.Cosine())),
        "_hermitian_gram",
    ),
    "envelope": (solve("terminal-2304"), "_mean_power lbfgs"),
    "scan and band": (solve("cone-560"), "_evaluated lbfgs"),
    "gain in a scan": (lambda: js.verify(spec("terminal-scan"), np.ones(1024)), "_radiated"),
    "element": (
        lambda: js.verify(js.linear_array(256, element=js.Patch()), np.ones(256), PENCIL).report,
        "_mean_and_peak element_fields",
    ),
    "optax": (
        solve("square-1024-phase-only", method="gradient", optimizer=optax.adam(1e-2)),
        "optax_steps",
    ),
    "steps": (
        on_a_line("taylor", False, 256, excitation=js.Excitation(phase_bits=4)),
        "judged walks",
    ),
    "codebook": (lambda: js.codebook(spec("codebook-121")), "descend_each walk_each"),
    "thinning": (solve("thinned-disc-790"), "relaxed flipped"),
    "tiling": (solve("dominoes-144", seconds=1), "slopes tuned"),
    "network": (
        on_a_line(
            "auto", False, 256, excitation=js.Excitation(subarray_size=4, network="designed")
        ),
        "_fitted",
    ),
    "positions": (solve("sparse-1000"), "descended"),
    "projections": (solve("africa-6293", method="projections"), "iterate _fields"),
    "traps": (on_a_line("projections", minimize="dynamic_range"), "iterate _refit"),
    "genetic": (on_a_line("projections", start="genetic"), "_evolve"),
    "random starts": (on_a_line("projections", start="mask-random"), "_back_project"),
    "orchard": (on_a_line("orchard", count=100, minimize="dynamic_range"), "solve _flipped"),
    "topography": (
        on_a_line("topography", False, 256),
        "_power_matrix _field_and_slope_rows _loaded constrained_minimum",
    ),
    "eigenfilter": (on_a_line("eigenfilter", count=256), "eigenvector_weights"),
    "transformation": (solve("africa-transformation"), "_spread"),
    "tuning": (solve("footprint-tuned"), "_loss_and_gradient"),
    "pure solve": (lambda: js.Solver(spec("square-256-pencil"))(), "solution"),
    "yield": (trials(phase_deg=5), "keys_of _trials draw"),
    "design for a yield": (for_a_yield, "_summed_powers _measured"),
    "yield with moves": (trials(position=0.01), "_trials"),
}
PENCIL = js.Mask(js.Beam(at=0), js.Sidelobes(guard=4, level_db=-12))
SEARCHES = {
    "lbfgs",
    "descend_each",
    "relaxed",
    "flipped",
    "descended",
    "iterate",
    "walks",
    "walk_each",
    "slopes",
    "tuned",
}


class Enough(BaseException):
    pass


def test_every_compiled_function_has_a_job():
    for module in pkgutil.walk_packages(js.__path__, "jaxsynth."):
        if "__main__" not in module.name:
            importlib.import_module(module.name)
    # A command that ran in this process has frozen them.
    gc.unfreeze()
    functions = {own.function for own in gc.get_objects() if type(own) is compiled}
    ours = {own.__name__ for own in functions if own.__module__.startswith("jaxsynth")}
    assert ours - {name for _, names in JOBS.values() for name in names.split()} == {"_looped"}


@pytest.fixture
def as_on_a_card(request, monkeypatch):
    if request.config.option.markexpr != "cuda":
        pytest.skip("`.ci/newest` installs the CUDA compiler, and runs these")
    monkeypatch.setattr(compiler, "default_device", cuda.card)
    monkeypatch.setenv("JAXSYNTH_CACHE", "off")


@pytest.mark.cuda
@pytest.mark.parametrize("job", JOBS)
def test_a_job_s_functions_would_not_make_a_card_crawl(as_on_a_card, monkeypatch, job):
    (run, names), call, faults = JOBS[job], compiled.__call__, {}

    def inspected(own, *arguments, **keywords):
        fixed, given = own.split(keywords)
        name = fixed.get("kernel", own.function).__name__
        if name in names.split() and name not in faults and not checks.traced(arguments, given):
            function = partial(own.function, **fixed)
            faults[name] = cuda.faults(function, arguments, given, name in SEARCHES)
        if len(faults) == len(names.split()):
            raise Enough
        # One step of a descent leads on to the next function as well as hundreds do.
        names_given = inspect.signature(own.function).parameters
        cut = [1 if key == "budget" else x for key, x in zip(names_given, arguments, strict=False)]
        return call(own, *cut, *arguments[len(cut) :], **keywords)

    monkeypatch.setattr(compiled, "__call__", inspected)
    with suppress(Enough):
        run()
    assert not [fault for found in faults.values() for fault in found]
    assert {*faults} == {*names.split()}


@pytest.mark.cuda
@pytest.mark.parametrize("tolerance", [None, 1e-5])
@pytest.mark.parametrize("strays", [0, 0.1])
def test_nor_would_a_pattern_and_its_gradient(as_on_a_card, rng, strays, tolerance):
    moves = strays * rng.uniform(-1, 1, (4096, 3)) * [1, 1, 0]
    array = js.AntennaArray(js.rectangular_array(64).positions + moves)
    towards = random_directions(rng, 50_000)

    def loss(weights):
        return (abs(js.pattern(array, weights, towards, tolerance=tolerance)) ** 2).sum()

    assert not cuda.faults(jax.value_and_grad(loss), [random_weights(rng, 4096)], is_search=True)


def _set_in_cells(weights, cells):
    return jnp.zeros((90, 90), weights.dtype).at[cells[:, 0], cells[:, 1]].set(weights)


@pytest.mark.cuda
@pytest.mark.parametrize(
    ("function", "fault"),
    [
        (partial(lattice.to_table, shape=(90, 90)), None),
        (_set_in_cells, "a loop of 6000 trips"),
        (lambda w, _: jax.lax.scan(lambda a, b: (a * b, a), w[0], w[:40])[1], "a loop of 40 trips"),
        (
            lambda w, _: (m := w.real.astype("float32").reshape(60, 100)) @ m.T,
            "a reduced-precision",
        ),
        (lambda w, _: (m := w.astype("complex64").reshape(60, 100)) @ m.T, "a reduced-precision"),
        (lambda w, _: jnp.fft.fft(w), "a double-precision"),
        (lambda w, _: jax.pure_callback(np.sort, w, w), "a call to the host"),
    ],
)
def test_each_fault_is_seen(as_on_a_card, double, function, fault):
    given = np.ones(6000, complex), np.ones((6000, 2), int)
    found = cuda.faults(function, given, is_search=True)
    assert found[0].startswith(fault) if fault else not found
