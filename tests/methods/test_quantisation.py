import numpy as np
import pytest
from reference import assert_close, line_db
from scipy.signal.windows import chebwin

import jaxsynth as js

THETA = np.linspace(0, 180, 18001)
LINE = js.linear_array(16)


@pytest.mark.slow
@pytest.mark.long
def test_optimised_codes_beat_rounding_by_3_db():
    array, far = js.linear_array(64), abs(THETA - 73) >= 2.8
    steered = chebwin(64, 30) * np.exp(-2j * np.pi * array.positions[:, 2] * np.cos(np.radians(73)))
    rounded = abs(steered) * np.exp(1j * np.pi / 8 * np.round(np.angle(steered) / (np.pi / 8)))
    mask = js.Mask(js.Beam(at=73), js.Sidelobes(guard=2.8, level_db=-30))
    design = js.synthesize(
        array, mask, excitation=js.Excitation(phase_bits=4), method="dolph_chebyshev"
    )
    assert line_db(design.weights, THETA)[far].max() < line_db(rounded, THETA)[far].max() - 3
    assert_close(
        design.weights,
        abs(design.weights) * np.exp(1j * np.pi / 8 * design.codes["phase_code"]),
        1e-12,
    )


@pytest.mark.slow
def test_codes_keep_every_other_limit_and_are_saved(tmp_path):
    limits = js.Excitation(
        phase_bits=5,
        attenuator_step_db=1.5,
        attenuator_range_db=7,
        smoothness=1.3,
        symmetric="conjugate",
    )
    design = js.synthesize(
        LINE,
        js.Mask(js.Beam(at=80), js.Sidelobes(guard=12, level_db=-18)),
        excitation=limits,
        method="projections",
    )
    design.save(tmp_path)
    _, turns, steps = np.loadtxt(tmp_path / "codes.csv", delimiter=",", skiprows=1).T
    assert design.met
    assert_close(design.weights, 10 ** (-1.5 * steps / 20) * np.exp(2j * np.pi * turns / 32), 1e-12)
    assert (steps.min(), steps.max() <= 4, abs(np.diff(steps)).max() <= 1) == (0, True, True)
    assert not ((turns + turns[::-1]) % 32).any()
    assert not js.verify(LINE, design.weights * np.exp(0.01j), design.mask, excitation=limits).met


@pytest.mark.slow
def test_subarrays_share_a_weight_and_failed_elements_are_solved_round():
    mask = js.Mask(js.Beam(at=90), js.Sidelobes(guard=12, level_db=-19))
    design = js.synthesize(
        LINE, mask, excitation=js.Excitation(subarray_size=2, failed=[3]), method="gradient"
    )
    weights = design.weights
    assert line_db(weights, THETA)[abs(THETA - 90) >= 12].max() < -18.95
    assert weights[3] == 0 != weights[2]
    assert np.array_equal(np.delete(weights[::2], 1), np.delete(weights[1::2], 1))


@pytest.mark.slow
def test_the_lowest_sidelobes_on_steps_beat_the_best_rounded_taper():
    """Every Chebyshev level is rounded at many common phases, which takes no search at all."""
    x, theta = np.arange(32) / 2, np.linspace(-90, 90, 3601)
    rows = np.exp(2j * np.pi * np.outer(x, np.sin(np.radians(theta))))
    tapers = np.array([abs(js.tapers.dolph_chebyshev(32, -level)) for level in range(15, 45)])
    sizes = 10 ** (np.maximum(np.round(10 * np.log10(tapers)), -10) / 10)
    turns = np.round(np.linspace(0, 1, 20)[:, None] - 8 * x * np.sin(np.radians(20))) / 8
    fields = abs((sizes[:, None] * np.exp(2j * np.pi * turns)).reshape(-1, 32) @ rows)
    rounded = 20 * np.log10(fields[:, abs(theta - 20) >= 7].max(axis=1) / fields.max(axis=1)).min()
    design = js.synthesize(
        js.linear_array(32, axis="x"),
        js.Mask(js.Beam(at=20), js.Sidelobes(guard=7, level_db=-8)),
        excitation=js.Excitation(phase_bits=3, attenuator_step_db=2, attenuator_range_db=20),
        minimize="sidelobes",
    )
    own = abs(design.weights @ rows)
    assert 20 * np.log10(own[abs(theta - 20) >= 7].max() / own.max()) < rounded - 3


@pytest.mark.slow
def test_coarse_steps_meet_a_mask_on_which_every_lobe_binds_and_keep_the_directivity():
    """Plain rounding misses by 7 dB. Half a wave apart, directivity is |F|² over Σ |w|²."""
    mask = js.Mask(js.Beam(at=66), js.Sidelobes(guard=3.8, level_db=-28))
    limits = js.Excitation(phase_bits=4, attenuator_step_db=0.5, attenuator_range_db=31.5)
    weights = js.synthesize(js.linear_array(48), mask, excitation=limits).weights
    assert line_db(weights, THETA)[abs(THETA - 66) >= 3.8].max() < -28
    field = weights @ np.exp(1j * np.pi * np.arange(48) * np.cos(np.radians(66)))
    dolph = chebwin(48, 28)
    ratio = abs(field) ** 2 / (abs(weights) ** 2).sum() / (dolph.sum() ** 2 / (dolph**2).sum())
    assert 10 * np.log10(ratio) > -0.5
