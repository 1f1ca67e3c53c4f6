import numpy as np
import pytest
from reference import CONFIGS, db, field, unit
from scipy.optimize import linprog, minimize

import jaxsynth as js

LINE = js.linear_array(16)
THETA = np.linspace(0, 180, 3601)
PENCIL = js.Mask(js.Beam(at=90), js.Sidelobes(guard=10, level_db=-22))
SIDELOBES = np.cos(2 * np.pi * unit(np.linspace(0, 80, 801)) @ LINE.positions.T)


def eirp_dbw(design, theta=THETA):
    return db(field(design.array.positions, design.weights, unit(theta)))


@pytest.mark.slow
def test_the_most_eirp_under_sidelobes_is_a_linear_programs():
    rows = np.r_[SIDELOBES, -SIDELOBES] - 10 ** (-22 / 20)
    best = linprog(-np.ones(16), rows, np.zeros(len(rows)), bounds=(-1, 1))
    design = js.synthesize(LINE, PENCIL, maximize="eirp")
    assert design.met
    assert eirp_dbw(design, 90) == pytest.approx(db(best.fun), abs=0.02)


@pytest.mark.slow
def test_the_most_gain_under_a_ceiling_in_dbi_is_scipys():
    def room(w):
        return 10 ** (-12 / 10) * (w @ w) - (SIDELOBES[::4] @ w) ** 2

    constraints = [{"type": "ineq", "fun": room}, {"type": "eq", "fun": lambda w: w.sum() - 10}]
    best = minimize(lambda w: w @ w, np.hamming(16), constraints=constraints).x
    design = js.synthesize(LINE, js.Mask(js.Beam(at=90), js.Sidelobes(guard=10, level_dbi=-12)))
    assert design.met
    expected = db(best.sum() / np.linalg.norm(best))
    assert design.report.figures["gain_dbi"] == pytest.approx(expected, abs=0.02)


def test_a_floor_past_all_elements_in_phase_is_impossible():
    design = js.verify(LINE, np.ones(16), js.Mask(js.Beam(at=90, min_gain_dbi=13)))
    assert not design.met
    assert "12.04 dBi at most" in design.notes[0]


@pytest.mark.slow
def test_pointing_gives_back_the_directivity_that_a_band_costs():
    array, limit = js.linear_array(32, axis="x"), js.Sidelobes(guard=9, level_db=-20)
    design = js.synthesize(
        array, js.Mask(js.Beam(at=40, pointing=1.2), limit), band=[0.98, 1, 1.02]
    )
    assert design.met
    assert design.report.figures["directivity_dbi"] > 10 * np.log10(32) - 0.2


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize(
    ("limits", "keywords"),
    [
        ({}, {}),
        ({}, {"method": "gradient"}),
        ({"phase_only": True}, {}),
        ({"dynamic_range": 2, "symmetric": True}, {}),
        ({"smoothness": 1.5, "failed": [2]}, {}),
        ({"phase_bits": 5, "attenuator_step_db": 1}, {}),
        ({}, {"band": [0.97, 1.03]}),
    ],
    ids=str,
)
def test_eirp_drives_most_elements_hard_under_every_limit(limits, keywords):
    """24 W over 40 degrees can give 18.5 dBW at most, since all of it would be in the beam."""
    mask = js.Mask(js.Beam((70, 110), ripple_db=1.5), js.Sidelobes(guard=14, level_db=-13))
    excitation = js.Excitation(**limits)
    design = js.synthesize(
        js.linear_array(24), mask, excitation=excitation, maximize="eirp", **keywords
    )
    assert design.met
    assert 16 < eirp_dbw(design)[abs(THETA - 90) <= 20].min() < 18.5
    assert np.mean(abs(design.weights) ** 2) > 0.7


@pytest.mark.slow
def test_floors_ceilings_and_fills_in_all_units_are_met_together():
    mask = js.Mask(
        js.Beam((70, 110), min_eirp_dbw=16),
        js.Fill((111, 125), -12),
        js.Sidelobes((0, 60), eirp_dbw=-2),
        js.Sidelobes((140, 180), -22),
        js.Nulls(30, level_dbi=-40),
    )
    design = js.synthesize(js.linear_array(24), mask)
    eirp = eirp_dbw(design)
    assert design.met
    assert eirp[abs(THETA - 90) <= 20].min() > 15.95
    assert eirp[abs(THETA - 118) <= 7].min() > eirp.max() - 12.05
    assert eirp[THETA <= 60].max() < -1.95
    assert eirp[THETA >= 140].max() < eirp.max() - 21.95
    assert eirp[600] - db(np.linalg.norm(design.weights)) < -39.95


@pytest.mark.slow
def test_zones_of_coverage_get_their_own_levels():
    mask = js.Mask(
        js.Beam((60, 120), ripple_db=np.inf, level_db=-4), js.Beam((85, 95), ripple_db=np.inf)
    )
    eirp = eirp_dbw(js.synthesize(js.linear_array(24), mask, maximize="eirp"))
    inner, outer = (eirp[abs(THETA - 90) <= half].min() for half in (5, 30))
    assert inner - outer == pytest.approx(4, abs=0.1)


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "figure", "least"),
    [("eirp-576", "least_eirp_dbw", 35.4), ("terminal-2304", "gain_dbi", 36.55)],
)
def test_the_large_examples_reach_their_targets(name, figure, least):
    design = js.synthesize(js.load_spec(CONFIGS / f"{name}.toml"))
    assert design.met
    assert design.report.figures[figure] >= least
