"""A bound is never wrong, and on a convex problem it is close. JAXSYNTH_SEED_COUNT tries more."""

import os
import re

import numpy as np
import pytest
from reference import db, field, unit
from scipy.signal.windows import chebwin

import jaxsynth as js

THETA = np.linspace(0, 180, 7201)


def dolph_db(count, guard):
    edge = np.cos(np.pi / 2 * np.sin(np.radians(guard)))
    return -db(np.cosh((count - 1) * np.arccosh(1 / edge)))


def pencil(guard, level_db):
    return js.Mask(js.Beam(at=90), js.Sidelobes(guard=guard, level_db=level_db))


@pytest.mark.parametrize(("limits", "most_gap"), [({}, 0.05), ({"dynamic_range": 2}, 10)])
def test_the_bound_on_a_line_s_sidelobes_is_dolph_s(limits, most_gap):
    """With a dynamic range it is that of the free weights, which is still a bound."""
    given = js.linear_array(16), pencil(10, -15)
    figures = js.synthesize(
        *given, minimize="sidelobes", excitation=js.Excitation(**limits)
    ).report.figures
    assert 0 <= figures["gap_db"] < most_gap
    assert 0 <= dolph_db(16, 10) - (figures["sidelobe_db"] - figures["gap_db"]) < 0.1


def test_an_impossible_mask_is_told_its_relief_and_its_limit():
    design = js.synthesize(js.linear_array(16), pencil(8, -30))
    relief_db = float(re.search(r"need ([\d.]+) dB.*sidelobes\[0\] \(100%\)", design.notes[0])[1])
    assert design.report.stop == "impossible" and design.report.figures["gap_db"] is None
    assert 0 <= dolph_db(16, 8) + 30 - relief_db < 0.15


def test_a_verified_design_claims_no_gap():
    assert (
        js.verify(js.linear_array(16), chebwin(16, 30), pencil(12, -25)).report.figures["gap_db"]
        is None
    )


@pytest.mark.slow
def test_a_shaped_beam_on_a_line_is_bounded_by_its_autocorrelation():
    mask = js.Mask(js.Beam((75, 105), ripple_db=1), js.Sidelobes(guard=10, level_db=-15))
    assert (
        0
        <= js.synthesize(js.linear_array(16), mask, minimize="sidelobes").report.figures["gap_db"]
        < 0.2
    )


@pytest.mark.slow
def test_a_panel_s_bound_is_close_and_is_under_a_separable_taper():
    array, taper = (
        js.rectangular_array((9, 8), element=js.Cosine()),
        np.outer(chebwin(8, 22), chebwin(9, 22)),
    )
    mask = js.Mask(js.Beam(at=(0, 0)), js.Sidelobes(guard=0.36, level_db=-15))
    figures = js.synthesize(array, mask, minimize="sidelobes").report.figures
    known = js.verify(array, taper.ravel(), mask).report.figures["sidelobe_db"]
    assert 0 <= figures["gap_db"] < 0.1 and figures["sidelobe_db"] - figures["gap_db"] < known


def planted(seed):
    """A line, weights for it, and a mask that they meet by 0.01 dB. Some are super-directive."""
    rng = np.random.default_rng(seed)
    count, spacing = int(rng.integers(6, 21)), rng.choice([0.3, 0.4, 0.5, 0.55, 0.6])
    z = spacing * (np.arange(count) + rng.choice([0, 0.2]) * rng.uniform(-1, 1, count))
    positions, aim = np.outer(z, [0, 0, 1]), rng.uniform(70, 110)
    rows, beam = (np.exp(2j * np.pi * unit(own) @ positions.T) for own in (THETA, aim))
    guard = np.degrees(rng.uniform(1.1, 1.9) / (count * spacing))
    sides = rows[abs(THETA - aim) > guard]
    # Lawson's iteration, cut short at random, leaves a design near the best or far from it.
    shares, ridge = np.ones(len(sides)), 10 ** rng.uniform(-9, -2) * np.eye(count)
    for _ in range(rng.choice([1, 5, 60])):
        weights = np.linalg.solve(
            sides.conj().T * (shares / shares.sum()) @ sides + ridge, beam.conj()
        )
        shares *= abs(sides @ weights)
    levels = db(field(positions, weights, unit(THETA)))
    at = THETA[levels.argmax()]
    edges = db(field(positions, weights, unit(np.clip([at - guard, at + guard], 0, 180))))
    level_db = max(*edges, levels[abs(THETA - at) > guard].max()) - levels.max() + 0.01
    mask = js.Mask(js.Beam(at=at), js.Sidelobes(guard=guard, level_db=min(level_db, 0)))
    power = np.vdot(weights, np.sinc(2 * (z[:, None] - z)) @ weights).real
    known = {
        "sidelobes": level_db - 0.01,
        "directivity": levels.max() - db(power) / 2,
        "gain": levels.max() - db(max(power, np.vdot(weights, weights).real)) / 2,
    }
    return js.AntennaArray(positions), mask, known


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("JAXSYNTH_SEED_COUNT", 9))))
def test_a_feasible_mask_is_never_called_impossible_and_no_known_design_beats_a_bound(seed):
    (array, mask, known), aim = planted(seed), ("sidelobes", "directivity", "gain")[seed % 3]
    report = js.synthesize(
        array, mask, **{"minimize" if aim == "sidelobes" else "maximize": aim}
    ).report
    assert report.stop != "impossible"
    if (gap := report.figures["gap_db"]) is not None:
        sign, name = (-1, "sidelobe_db") if aim == "sidelobes" else (1, f"least_{aim}_dbi")
        assert gap >= 0 and sign * (known[aim] - report.figures[name]) <= gap
