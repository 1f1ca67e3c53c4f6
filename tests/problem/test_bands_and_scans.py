import numpy as np
import pytest
from bundled import sidelobe_db, solve
from reference import CONFIGS, unit

import jaxsynth as js


@pytest.mark.slow
def test_a_band_design_holds_where_the_centre_design_breaks():
    spec = js.load_spec(CONFIGS / "cosecant-band.toml")
    wide, centre = js.synthesize(spec), solve("cosecant-band", band=None)
    assert wide.met and centre.met
    assert not js.verify(spec, centre.weights).met
    for ratio in (0.95, 1.05):
        assert js.verify(
            spec.array.moved(spec.array.positions * ratio), wide.weights, spec.mask
        ).met


@pytest.mark.slow
def test_one_taper_holds_at_each_scan_angle():
    array = js.linear_array(12)
    mask = js.Mask(js.Beam(at=90), js.Sidelobes(guard=14, level_db=-22))
    design = js.synthesize(array, mask, scan=[65, 115])
    assert design.met
    for at in (65, 115):
        steered = design.weights * np.exp(-2j * np.pi * array.positions @ unit(at))
        assert sidelobe_db(array.positions, steered, 14 / np.sin(np.radians(at)), at) <= -21.95
    assert not js.verify(array, design.weights, mask, scan=[20]).met


@pytest.mark.slow
@pytest.mark.parametrize(("count", "guard", "angle"), [(8, 22, 30), (16, 12, 60)])
def test_a_peak_that_the_elements_pull_aside_does_not_cost_the_sidelobes(count, guard, angle):
    array = js.linear_array(count, axis="x", element=js.Cosine())
    mask = js.Mask(js.Beam(at=0), js.Sidelobes(guard=guard, level_db=-20))
    taper = js.verify(
        array, js.tapers.dolph_chebyshev(count, -24 - angle / 15), mask, scan=[-angle, angle]
    )
    design = js.synthesize(array, mask, scan=[-angle, angle])
    worst = [min(margin.margin_db for margin in own.report.margins) for own in (design, taper)]
    assert design.met or worst[0] > worst[1]
    assert design.met == (angle == 30)
