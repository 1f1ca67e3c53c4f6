import numpy as np
import pytest
from bundled import sidelobe_db, solve
from scipy.spatial.distance import pdist

import jaxsynth as js


@pytest.mark.slow
def test_positions_alone_lower_the_sidelobes():
    design = solve("positions-32")
    assert design.met
    assert pdist(design.array.positions).min() >= 0.5
    assert np.ptp(design.array.positions[:, 2]) <= 24
    assert sidelobe_db(design.array.positions, np.ones(32), 3.5) <= -20


@pytest.mark.slow
def test_planar_positions_keep_their_bounds():
    array = js.rectangular_array((4, 4))
    mask = js.Mask(js.Beam(at=(0, 0)), js.Sidelobes(guard=0.42, level_db=-10), over="uv")
    equal = js.Excitation(phase_only=True, phase=(0, 0))
    options = {"aperture": [2.6, 2.6], "min_spacing": 0.45, "starts": 4}
    design = js.synthesize(
        array, mask, excitation=equal, method="positions", minimize="sidelobes", options=options
    )
    before = js.verify(array, np.ones(16), mask).report.figures["sidelobe_db"]
    assert design.report.figures["sidelobe_db"] < before - 2
    assert pdist(design.array.positions).min() >= 0.45 - 1e-9
    assert np.ptp(design.array.positions, axis=0).max() <= 2.6 + 1e-9


@pytest.mark.slow
def test_thinning_beats_the_smallest_half_wave_line_by_a_fifth():
    design = solve("thinned-line")
    edge = np.cos(np.pi / 2 * np.sin(np.radians(5.7)))
    dolph = np.ceil(1 + np.arccosh(10 ** (30 / 20)) / np.arccosh(1 / edge))
    assert np.count_nonzero(design.weights) <= 0.8 * dolph
    assert sidelobe_db(design.array.positions, design.weights, 5.7) <= -29.95


@pytest.mark.slow
def test_tuning_meets_a_footprint_that_the_plain_transformation_misses():
    assert not solve("footprint-tuned", **{"solve.transformation.tune": 0}).met
    assert solve("footprint-tuned").met
