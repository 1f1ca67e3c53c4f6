import numpy as np
import pytest
from reference import assert_close

import jaxsynth as js
from jaxsynth._analysis.line_bound import spectral_factor

LINE = js.linear_array(16)
PENCIL = js.Mask(js.Beam(at=90), js.Sidelobes(guard=10, level_db=-20))
# T15(x0) with x0 cos(psi / 2) = 1 at the guard's edge.
DOLPH_DB = -20 * np.log10(np.cosh(15 * np.arccosh(1 / np.cos(np.pi / 2 * np.sin(np.radians(10))))))


@pytest.mark.slow
def test_a_mask_just_past_dolphs_optimum_is_proved_impossible():
    design = js.synthesize(
        LINE, js.Mask(js.Beam(at=90), js.Sidelobes(guard=10, level_db=DOLPH_DB - 1))
    )
    assert not design.met
    assert design.details["possible"] is False
    assert design.details["least_excess_db"] == pytest.approx(1, abs=0.05)
    assert "by 1.00 dB" in design.report.violations[0]


@pytest.mark.slow
def test_a_miss_caused_by_the_limits_says_so():
    design = js.synthesize(LINE, PENCIL, excitation=js.Excitation(phase_only=True))
    assert not design.met
    assert design.details["possible"] is True
    assert_close(abs(design.weights), np.ones(16), 1e-12)


def test_the_spectral_factor_has_the_given_autocorrelation(rng):
    weights = rng.normal(size=(8, 2)) @ [1, 1j]
    correlation = np.correlate(weights, weights, "full")[7:]
    factor = spectral_factor(correlation)
    assert_close(np.correlate(factor, factor, "full")[7:], correlation, 1e-6)
