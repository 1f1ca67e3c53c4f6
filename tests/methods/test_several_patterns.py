import numpy as np
import pytest
from reference import (
    CONFIGS,
    assert_close,
    db,
    line_db,
    unit,
)

import jaxsynth as js


@pytest.mark.slow
def test_contours_in_phi_cuts_and_a_cross_polar_limit_hold_together():
    def cap(polarization):
        return js.sphere_array(4, radius=3, element=js.Patch(polarization=polarization))

    inner, outer = (
        [[0, 12], [90, 5], [180, 12], [270, 5]],
        [[0, 42], [90, 35], [180, 42], [270, 35]],
    )
    mask = js.Mask(
        js.Beam(contour=inner, ripple_db=2),
        js.Sidelobes(contour=outer, level_db=-20),
        over="sphere",
        cross_polar_db=-32,
    )
    design = js.synthesize(cap(None), mask)
    assert design.met
    assert design.array.element.polarization == "x"
    theta, phi = np.meshgrid(np.arange(0.5, 180, 1.5), np.arange(0, 360, 3))
    co, cross = (db(np.asarray(js.pattern(cap(p), design.weights, unit(theta, phi)))) for p in "xy")
    assert cross.max() - co.max() < -31.9
    assert co[theta > np.interp(phi, *np.transpose(outer), period=360)].max() - co.max() < -19.9


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "projections"])
def test_reconfigurable_beams_differ_in_phase_only(method, tmp_path):
    design = js.synthesize(js.load_spec(CONFIGS / "reconfigurable-20.toml"), method=method)
    pencil, flat = design.weights
    theta = np.linspace(0, 180, 7201)
    assert_close(abs(pencil), abs(flat), 1e-12)
    assert line_db(pencil, theta)[abs(theta - 90) >= 9].max() < -24.95
    assert line_db(flat, theta)[abs(theta - 90) >= 21].max() < -24.95
    assert np.ptp(line_db(flat, theta)[abs(theta - 90) <= 12]) < 1.05
    design.save(tmp_path)
    assert (tmp_path / "excitations-1.csv").exists()
    assert (tmp_path / "convergence.png").exists() == (method == "projections")
