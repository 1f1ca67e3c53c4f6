"""Elements so close that their weights must be large and opposed."""

import numpy as np
import pytest
import scipy

import jaxsynth as js

FREE, AHEAD = js.Excitation(superdirective=True), js.Mask(js.Beam(at=0))


def rows(array, theta):
    return np.exp(2j * np.pi * np.outer(np.cos(np.radians(theta)), array.positions[:, 2]))


def loaded_optimum(array, loading):
    """Cox's weights for the most directivity: that in dBi, and their white-noise gain in dB."""
    z, (ahead,) = array.positions[:, 2], rows(array, [0])
    mutual = np.sinc(2 * (z[:, None] - z))
    weights = np.linalg.solve(mutual + loading * np.eye(len(z)), ahead.conj())
    powers = (weights.conj() @ mutual @ weights).real, np.linalg.norm(weights) ** 2
    return 10 * np.log10(abs(ahead @ weights) ** 2 / np.array(powers))


@pytest.mark.slow
@pytest.mark.parametrize("spacing", [0.02, 0.05, 0.12])
def test_close_elements_get_the_directivity_and_the_nulls_that_algebra_gives(spacing):
    array, nulls = js.linear_array(5, spacing=spacing), [70, 100, 140, 180]
    figures = js.synthesize(array, AHEAD, excitation=FREE).report.figures
    directivity, noise_gain = loaded_optimum(array, 0)
    assert figures["directivity_dbi"] == pytest.approx(directivity, abs=0.02)
    assert figures["white_noise_gain_db"] == pytest.approx(noise_gain, abs=1)
    design = js.synthesize(array, js.Mask(js.Beam(at=0), js.Nulls(nulls, -45)), excitation=FREE)
    field = abs(rows(array, [0, *nulls]) @ design.weights)
    assert design.met
    assert field[1:].max() < 10 ** (-45 / 20) * field[0]


@pytest.mark.slow
@pytest.mark.parametrize("floor_db", [-30, -10, 0])
def test_a_floor_on_the_white_noise_gain_gives_the_loaded_optimum(floor_db):
    array = js.linear_array(5, spacing=0.06)
    exponent = scipy.optimize.brentq(lambda x: loaded_optimum(array, 10**x)[1] - floor_db, -12, 3)
    design = js.synthesize(array, AHEAD, excitation=js.Excitation(min_white_noise_gain_db=floor_db))
    weights, figures = design.weights, design.report.figures
    assert abs(rows(array, [0]) @ weights) / np.linalg.norm(weights) >= 10 ** (floor_db / 20)
    best = loaded_optimum(array, 10**exponent)[0]
    assert figures["directivity_dbi"] == pytest.approx(best, abs=0.02)
    assert best <= figures["directivity_dbi"] + figures["gap_db"]


def test_weights_under_the_floor_on_white_noise_gain_are_not_met():
    array, limits = js.linear_array(2, spacing=0.05), js.Excitation(min_white_noise_gain_db=-5)
    design = js.verify(array, [1, -1], AHEAD, excitation=limits)
    gain_db = 10 * np.log10(2 * np.sin(0.05 * np.pi) ** 2)
    assert design.report.figures["white_noise_gain_db"] == pytest.approx(gain_db)
    assert design.report.violations[0].startswith("excitation.min_white_noise_gain_db is missed by")
