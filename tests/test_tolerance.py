import numpy as np
import pytest
from reference import line_db
from scipy.signal.windows import chebwin

import jaxsynth as js

THETA = np.linspace(0, 180, 18001)
LINE = js.linear_array(16)
PENCIL = js.Mask(js.Beam(at=90), js.Sidelobes(guard=12, level_db=-20))


@pytest.mark.slow
def test_monte_carlo_mean_power_is_the_closed_form():
    weights = chebwin(16, 35)
    design = js.verify(LINE, weights, PENCIL)
    found = design.tolerance(
        amplitude_db=0.5, phase_deg=5, position=0.01, failure_rate=0.03, trials=4000
    )
    gain, turn = (0.5 / 8.686) ** 2, np.radians(5) ** 2 + (2 * np.pi * 0.01) ** 2
    coherent = 0.97**2 * np.exp(gain - turn)
    floor = (0.97 * np.exp(2 * gain) - coherent) * (weights**2).sum() / weights.sum() ** 2
    expected = coherent * 10 ** (line_db(weights, found.points[:, 0]) / 10) + floor
    np.testing.assert_allclose(found.mean_db, 10 * np.log10(expected), atol=0.35)
    assert (found.percentiles_db[99] > found.percentiles_db[50]).all()


@pytest.mark.slow
def test_the_yield_is_that_of_independent_trials_and_a_seed_repeats(rng):
    design = js.verify(LINE, chebwin(16, 26), PENCIL)
    found = design.tolerance(amplitude_db=1.2, trials=1500, seed=5)
    theta = THETA[::20]
    own = [
        line_db(design.weights * 10 ** (rng.normal(0, 1.2, 16) / 20), theta)[
            abs(theta - 90) >= 12
        ].max()
        < -19.95
        for _ in range(1500)
    ]
    assert 0.2 < found.yield_fraction == pytest.approx(np.mean(own), abs=0.06)
    assert np.array_equal(
        found.excess_db, design.tolerance(amplitude_db=1.2, trials=1500, seed=5).excess_db
    )
