"""The solver on everyday problems, and what it does when a stage fails."""

import signal
from unittest import mock

import jax.numpy as jnp
import numpy as np
import optax
import pytest
from reference import CONFIGS, db, field, unit
from scipy.optimize import minimize
from scipy.signal.windows import chebwin

import jaxsynth as js
from jaxsynth._methods.auto import resampling, search, second_order
from jaxsynth._methods.auto.stages import holds_well
from jaxsynth._runtime.stops import Stop

LINE = js.linear_array(16)
PENCIL = js.Mask(js.Beam(at=90), js.Sidelobes(guard=10, level_db=-20))
FLAT = js.Mask(js.Beam((72, 108), ripple_db=1), js.Sidelobes(guard=12, level_db=-22))


@pytest.mark.slow
def test_the_bundled_panel_beats_a_chebyshev_taper():
    """Equal weights put exact nulls on its round sample positions."""
    spec, taper = js.load_spec(CONFIGS / "panel-8x8.toml"), chebwin(8, 20)
    design, textbook = js.synthesize(spec), js.verify(spec, np.outer(taper, taper).ravel())
    assert design.met and textbook.met
    assert design.report.stop == "converged"
    assert design.report.figures["directivity_dbi"] > textbook.report.figures["directivity_dbi"]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "gradient"])
def test_with_no_objective_a_pencil_beam_has_the_most_directivity(method):
    """At half a wavelength, the directivity of weights that sum to 1 is one over their power."""
    rows = np.cos(2 * np.pi * unit(np.linspace(0, 80, 801)) @ LINE.positions.T)
    limits = [
        {"type": "eq", "fun": lambda w: w.sum() - 1},
        {"type": "ineq", "fun": lambda w: 0.1 - abs(rows @ w)},
    ]
    best = minimize(lambda w: 16 * w @ w, np.ones(16) / 16, constraints=limits, tol=1e-10).x
    design = js.synthesize(LINE, PENCIL, method=method)
    assert design.met
    assert design.report.figures["directivity_dbi"] == pytest.approx(-db(best @ best) / 2, abs=0.01)


def test_a_stalled_interior_point_hands_over_to_the_multipliers(monkeypatch):
    def stuck(*given):
        return local_solve(*given)._replace(stop_code=Stop.STALLED.code)

    local_solve = second_order.local_solve
    monkeypatch.setattr(second_order, "_STEPS", 0)
    monkeypatch.setattr(second_order, "local_solve", stuck)
    design = js.synthesize(LINE, PENCIL)
    stops = [(stage["stage"].split(",")[0], stage["stop"]) for stage in design._about["stages"]]
    assert design.met
    assert stops.index(("interior point", "stalled")) < stops.index(("multipliers", "met"))


@pytest.mark.slow
@pytest.mark.parametrize(("count", "loses_path"), [(128, False), (128, True), (256, False)])
def test_a_long_line_reaches_the_sidelobes_of_dolph(count, loses_path, monkeypatch):
    def on_path(*given):
        found = local_solve(*given)
        is_lost = loses_path and given[3:5] == second_order._PATH_GAPS[1:3]
        return found._replace(stop_code=Stop.STALLED.code) if is_lost else found

    local_solve, guard, stages = second_order.local_solve, 200 / count, set()
    monkeypatch.setattr(second_order, "local_solve", on_path)
    design = js.synthesize(
        js.linear_array(count),
        js.Mask(js.Beam(at=90), js.Sidelobes(guard=guard, level_db=-20)),
        minimize="sidelobes",
        progress=lambda stage, _: stages.add(stage),
    )
    edge = np.cos(np.pi / 2 * np.sin(np.radians(guard)))
    least = -db(np.cosh((count - 1) * np.arccosh(1 / edge)))
    assert design.report.figures["sidelobe_db"] == pytest.approx(least, abs=0.04)
    assert "Following the central path" in stages
    assert ("Refining the best starts" in stages) == loses_path
    assert any(stage["stop"] == "stalled" for stage in design._about["stages"]) == loses_path


@pytest.mark.slow
@pytest.mark.parametrize(("at_leg", "is_lost"), [(1, False), (2, False), (4, False), (3, True)])
def test_ctrl_c_on_the_central_path_loses_no_verified_design(at_leg, is_lost, monkeypatch):
    def on_path(*given):
        found = local_solve(*given)
        lost = found._replace(stop_code=Stop.STALLED.code, solution=np.ones_like(found.solution))
        return lost if is_lost and sum(legs) == at_leg else found

    def watched(*given):
        found = verified(*given)
        if holds_well(found.verdict):
            held.append(directivity_dbi(found.verdict.weights))
        return found

    def directivity_dbi(weights):
        return db(field(array.positions, weights, unit(60)) / np.linalg.norm(weights))

    def progress(stage, _):
        legs.append(stage == "Following the central path")
        if legs[-1] and sum(legs) == at_leg:
            signal.raise_signal(signal.SIGINT)

    array, held, legs = js.linear_array(200), [0], []
    local_solve, verified = second_order.local_solve, second_order.verified
    monkeypatch.setattr(second_order, "local_solve", on_path)
    monkeypatch.setattr(second_order, "verified", watched)
    monkeypatch.setattr(resampling, "verified", watched)
    limits = {(0, 58.5): -30, (61.5, 180): -40, (100, 110): -70}
    regions = [js.Sidelobes(span, level_db=level) for span, level in limits.items()]
    design = js.synthesize(array, js.Mask(js.Beam(at=60), *regions), progress=progress)
    assert design.met
    assert design.report.stop == "interrupted"
    assert sum(legs) == at_leg
    assert directivity_dbi(design.weights) > max(held) - 1e-6


@pytest.mark.slow
def test_a_loss_that_is_not_finite_is_reported_and_the_mask_still_holds():
    design = js.synthesize(LINE, PENCIL, extra_loss=lambda w: jnp.log(-(w * w.conj()).real.sum()))
    assert design.met
    assert design.report.stop == "not_finite"


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "met"), [(0.0, False), (3e-3, True)])
def test_the_users_optimizer_takes_every_step(rate, met):
    design = js.synthesize(
        LINE, FLAT, method="gradient", optimizer=optax.adam(rate), options={"starts": 4}
    )
    assert design.met == met
    assert design.report.stop == ("met" if met else "stalled")


@pytest.mark.slow
def test_the_solver_keeps_the_phase_bounds_at_each_scan_angle():
    array, limits = js.linear_array(8), js.Excitation(phase=(-80, 80))
    mask = js.Mask(js.Beam((80, 100), ripple_db=1), js.Sidelobes(guard=18, level_db=-12))
    design = js.synthesize(array, mask, excitation=limits, scan=[87, 93])
    assert design.met
    for at in (87, 93):
        steered = design.weights * np.exp(-2j * np.pi * array.positions @ unit(at))
        assert abs(np.angle(steered, deg=True)).max() < 80.01
        assert db(field(array.positions, steered, unit(at))) > 0


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize(
    ("objective", "figure", "gain"),
    [
        ({"maximize": "directivity"}, "least_directivity_dbi", 0.05),
        ({"minimize": "sidelobes"}, "sidelobe_db", -2),
        ({"minimize": "ripple"}, "ripple_db", -0.1),
        ({"minimize": "dynamic_range"}, "dynamic_range", -10),
        ({"minimize": "smoothness"}, "smoothness", -1),
    ],
)
def test_each_objective_improves_a_large_footprint_within_its_mask(objective, figure, gain):
    array = js.rectangular_array(30, spacing=0.7, radius=10)
    outline = [(-0.2, -0.1), (0.2, -0.15), (0.15, 0.2), (-0.1, 0.15)]
    mask = js.Mask(js.Beam(polygon=outline, ripple_db=1), js.Sidelobes(guard=0.09, level_db=-28))
    plain, best = js.synthesize(array, mask), js.synthesize(array, mask, **objective)
    assert plain.met and best.met
    assert (best.report.figures[figure] - plain.report.figures[figure]) / gain > 1


@pytest.mark.slow
def test_aiming_under_hidden_lobes_saves_a_large_footprint_a_round(monkeypatch):
    outline = [(-0.2, -0.1), (0.2, -0.15), (0.15, 0.2), (-0.1, 0.15)]
    mask = js.Mask(js.Beam(polygon=outline, ripple_db=2), js.Sidelobes(guard=0.08, level_db=-35))

    def rounds():
        with mock.patch.object(resampling, "verified", wraps=resampling.verified) as verified:
            assert js.synthesize(js.rectangular_array(64, spacing=0.6), mask).met
        return verified.call_count

    aimed = rounds()
    monkeypatch.setattr(search, "_HIDDEN_DB", 0)
    assert aimed < rounds()
