import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import db, field, unit

import jaxsynth as js

LINE = js.linear_array(12)


def pencil(at=90, level_db=-20, guard=14, *more):
    return js.Mask(js.Beam(at=at), js.Sidelobes(guard=guard, level_db=level_db), *more)


def quickly(function):
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": 0})


@pytest.mark.slow
def test_the_lowest_sidelobes_and_their_gradient_are_dolph_s(double):
    def dolph_db(spacing):
        edge = jnp.cos(jnp.pi * spacing * np.sin(np.radians(14)))
        return -20 * jnp.log10(jnp.cosh(11 * jnp.arccosh(1 / edge)))

    def lowest_db(spacing):
        return solver(js.linear_array(12, spacing=spacing)).objective_db

    solver = js.Solver(LINE, pencil(), minimize="sidelobes")
    found, wanted = (
        quickly(jax.vmap(jax.value_and_grad(f)))(np.array([0.5, 0.63, np.nan]))
        for f in (lowest_db, dolph_db)
    )
    np.testing.assert_allclose(found[0][:2], wanted[0][:2], atol=2e-3)
    np.testing.assert_allclose(found[1][:2], wanted[1][:2], rtol=2e-3)
    assert np.isfinite(found[0][2]).all()
    with pytest.raises(js.InputError, match="first derivatives"):
        jax.make_jaxpr(jax.hessian(lowest_db))(0.5)


CHANGES = {
    "ripple and dynamic range": lambda p: {
        "array": LINE,
        "mask": js.Mask(js.Beam((75, 105), ripple_db=p), js.Sidelobes(guard=12, level_db=-12)),
        "excitation": js.Excitation(dynamic_range=5 * p),
    },
    "element and beam": lambda p: {
        "array": js.linear_array(10, axis="x", element=js.Cosine(exponent=p)),
        "mask": js.Mask(js.Beam(at=20 * p), js.Sidelobes(guard=20, level_dbi=-8)),
    },
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "aim", "figure"),
    [
        ("ripple and dynamic range", {"minimize": "sidelobes"}, "sidelobe_db"),
        ("element and beam", {}, "least_gain_dbi"),
    ],
)
def test_a_changed_problem_is_met_and_its_gradients_are_those_of_differences(
    double, name, aim, figure
):
    def measures(p):
        found = solver(**CHANGES[name](p))
        return jnp.stack(
            [found.objective_db, abs(found.weights[1]) / abs(found.weights).sum()]
        ), found

    solver = js.Solver(**CHANGES[name](1.0), **aim)
    with_slopes = quickly(lambda p: jax.jvp(measures, (p,), (1.0,), has_aux=True))
    _, slopes, found = with_slopes(1.2)
    design = js.verify(weights=np.asarray(found.weights), **CHANGES[name](1.2))
    assert found.converged and design.met
    assert float(found.objective_db) == pytest.approx(design.report.figures[figure], abs=0.005)
    np.testing.assert_allclose(
        slopes, (with_slopes(1.21)[0] - with_slopes(1.19)[0]) / 0.02, rtol=0.03
    )


@pytest.mark.slow
def test_a_panel_s_beam_moves_and_does_as_well_as_a_whole_solve():
    array = js.rectangular_array(6, element=js.Cosine())
    found = js.Solver(array, pencil((0, 0), -15, 0.45))(
        mask=(mask := pencil((0.3, 0.1), -21, 0.45))
    )
    assert (
        type(found.weights) is np.ndarray
        and found.converged
        and js.verify(array, found.weights, mask).met
    )
    assert found.objective_db == pytest.approx(
        js.synthesize(array, mask).report.figures["directivity_dbi"], abs=0.01
    )


@pytest.mark.slow
def test_a_scanned_band_follows_the_spacing():
    ranges = {"band": js.Band([0.95, 1.05], between=False), "scan": js.Scan([70], between=False)}
    mask = js.Mask(js.Beam(at=90, pointing=2), js.Sidelobes(guard=25, level_db=-15))
    found = js.Solver(js.linear_array(8), mask, minimize="sidelobes", **ranges)(
        array := js.linear_array(8, spacing=0.46)
    )
    design = js.verify(array, found.weights, mask, **ranges)
    assert found.converged and design.met
    assert found.objective_db == pytest.approx(design.report.figures["sidelobe_db"], abs=0.01)


def on_arc(radius):
    turns = (np.arange(16) - 7.5) / 2 / radius
    outward = unit(90, np.degrees(turns))
    return js.AntennaArray(radius * outward, normal=outward, element=js.Cosine())


def filled(place, level_db, *more, **beam):
    return js.Mask(js.Beam(**beam), js.Fill(level_db=level_db, **place), *more)


COSECANT = js.Beam((100, 135), shape="csc2", horizon=90, ripple_db=2.5)
STRIP = {"polygon": [(0.2, -0.1), (0.6, -0.1), (0.6, 0.1), (0.2, 0.1)]}
HARD_TO_SEE = {
    "a peak beside a beam's edge": lambda p: {
        "array": js.linear_array(16, spacing=0.48 + 0.02 * p),
        "mask": js.Mask(COSECANT, js.Sidelobes(guard=12, level_db=-15)),
        "band": js.Band([0.97, 1.03], between=False),
    },
    "a lobe on an element's horizon": lambda p: {
        "array": on_arc(5 - p),
        "mask": js.Mask(js.Beam(at=0), js.Sidelobes(guard=20, level_db=-10), over="phi"),
    },
    "a deep dip": lambda p: {
        "array": js.linear_array(12, spacing=0.7 + 0.05 * p, element=js.Sector((65, 55))),
        "mask": filled({"span": (100, 116)}, -24, js.Sidelobes((60, 86), -20), at=96, pointing=1.5),
        "band": js.Band([0.9, 1.1], between=False),
    },
    "a dip on a round corner": lambda p: {
        "array": js.rectangular_array(7, spacing=0.45 + 0.1 * p),
        "mask": filled(STRIP, -26 + 4 * p, at=(0, 0), pointing=2),
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD_TO_SEE)
def test_what_lies_between_the_samples_is_held(name):
    changed, has_fill = HARD_TO_SEE[name], "dip" in name
    aim = {"maximize": "gain"} if has_fill else {"minimize": "sidelobes"}
    solver = js.Solver(**changed(0), **aim)
    for problem in map(changed, np.linspace(0.2, 1, 5)):
        found = solver(problem["array"], problem["mask"])
        report = js.verify(weights=found.weights, **problem).report
        wanted = report.figures["least_gain_dbi" if has_fill else "sidelobe_db"]
        assert found.converged and report.met
        assert found.objective_db == pytest.approx(wanted, abs=0.01)


@pytest.mark.slow
def test_an_array_that_bends_under_a_scanned_guard_does_not_converge():
    mask = js.Mask(js.Beam(at=0, pointing=2), js.Sidelobes(guard=14, level_db=-15), over="phi")
    solver = js.Solver(on_arc(5), mask, scan=js.Scan([25], between=False))
    assert solver().converged and not solver(on_arc(3)).converged


def test_one_of_a_pair_of_an_element_s_numbers_may_be_traced():
    def level(width):
        array = js.linear_array(1, element=js.Sector((65, width)))
        return 20 * jnp.log10(abs(js.pattern(array, [1], js.directions(110))))

    assert jax.grad(level)(50.0) == pytest.approx(24 * 20**2 / 50**3, rel=1e-3)


SHARDED = """
import sys, jax, numpy as np, jaxsynth as js
jax.config.update("jax_enable_x64", True)
def mask(at):
    return js.Mask(js.Beam(at=90), js.Sidelobes(guard=14, level_db=-20), js.Nulls(at, -60))
solver = js.Solver(js.linear_array(12), mask(30))
rows = jax.NamedSharding(jax.sharding.Mesh(jax.devices(), "rows"), jax.P("rows"))
at = jax.device_put(np.r_[np.linspace(20, 65, 6), 89, np.nan], rows)
found = jax.jit(jax.vmap(lambda at: solver(mask=mask(at))))(at)
assert [len(shard.data) for shard in found.weights.addressable_shards] == [4, 4]
np.savez(sys.argv[1], **found._asdict())
"""


@pytest.mark.slow
def test_a_batch_is_sharded_and_its_failures_show_in_converged_alone(tmp_path):
    own = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run([sys.executable, "-c", SHARDED, tmp_path / "found"], env=own, check=True)
    found = np.load(tmp_path / "found.npz")
    assert found["converged"].tolist() == [True] * 6 + [False] * 2
    assert np.isfinite(found["weights"]).all() and np.isfinite(found["objective_db"]).all()
    sides = unit(np.r_[np.linspace(0, 76, 1500), np.linspace(104, 180, 1500)])
    for weights, at in zip(found["weights"], np.linspace(20, 65, 6), strict=False):
        assert db(field(LINE.positions, weights, unit(at)) / weights.sum()) < -60
        assert db(field(LINE.positions, weights, sides) / weights.sum()).max() < -20


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"excitation": js.Excitation(phase_bits=4)}, "steps"),
        ({"array": js.linear_array(600)}, "too large"),
    ],
)
def test_what_has_no_gradient_or_is_too_large_is_refused(given, cause):
    with pytest.raises(js.InputError, match=cause):
        js.Solver(**{"array": LINE, "mask": pencil()} | given)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"array": js.linear_array(13)}, "number of elements"),
        ({"array": js.linear_array(12, element=js.Cosine())}, "another kind"),
        ({"mask": pencil(guard=15)}, "guards"),
        ({"mask": pencil(90, -20, 14, js.Nulls(30, -50))}, "mask differs"),
        ({"excitation": js.Excitation(dynamic_range=3)}, "dynamic_range"),
    ],
)
def test_another_structure_is_refused(given, cause):
    with pytest.raises(js.InputError, match=cause):
        js.Solver(LINE, pencil())(**given)


def test_single_precision_under_a_transformation_is_refused():
    solver = js.Solver(LINE, pencil())
    with pytest.raises(js.InputError, match="enable_x64"):
        jax.grad(lambda level: solver(mask=pencil(level_db=level)).objective_db)(-20.0)


@pytest.mark.parametrize(
    "call",
    [
        lambda p: js.synthesize(LINE, pencil(at=p)),
        lambda p: js.synthesize(js.linear_array(12, spacing=p), pencil()),
        lambda p: js.synthesize(LINE, pencil(), excitation=js.Excitation(dynamic_range=p)),
        lambda p: js.codebook(LINE, pencil(level_db=p), at=[80]),
        lambda p: js.verify(LINE, p * np.ones(12), pencil()),
        lambda p: js.smooth.sample_mask(LINE, pencil(at=p)),
    ],
)
def test_whatever_else_gets_a_tracer_points_to_the_solver(call):
    with pytest.raises(js.InputError, match="Solver"):
        jax.jit(call)(2.0)
