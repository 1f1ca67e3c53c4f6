import numpy as np
import pytest
from reference import assert_close, field, random_weights

import jaxsynth as js
from jaxsynth._analysis import far_field
from jaxsynth._problem.problem import Problem


@pytest.mark.parametrize("step", [1.5, 1.7, 12], ids=["divides a turn", "does not", "is coarse"])
def test_the_strips_of_a_polar_grid_are_the_plain_sum(step, double, rng, monkeypatch):
    monkeypatch.setattr(far_field, "_STRIP_POINTS", 400)
    array = js.AntennaArray(rng.uniform(-1, 1, (12, 3)))
    weights = random_weights(rng, 12)
    mask = js.Mask(js.Beam(at=(20, 0)), js.Sidelobes(guard=30, level_db=-5), over="sphere")
    found = far_field.FarField(Problem(array, mask).views[0], weights)
    theta, phi = np.arange(1, 180, 7.0), np.arange(-1, 360 / step + 1) * step
    strips = list(found.strips(theta, phi, polar=True))
    assert len(strips) > 1
    assert np.array_equal(np.concatenate([first[1:-1] for first, _ in strips]), theta[1:-1])
    for first, power in strips:
        towards = js.directions(first[:, None], phi)
        true = abs(field(array.positions, weights, towards)) ** 2
        assert_close(power, true, 1e-8)
