"""Calibration, active match and time delay, against sums written here."""

import numpy as np
import pytest
from reference import db, field, random_weights, unit
from scipy.special import sici

import jaxsynth as js

THETA = np.linspace(0, 180, 7201)
LINE = js.linear_array(24)
STEPS = js.Excitation(phase_bits=6, attenuator_step_db=0.5, attenuator_range_db=15.5)
IDEAL = 10 ** (-np.arange(32)[:, None] / 40) * np.exp(2j * np.pi * np.arange(64) / 64)


def errors(rng, *shape):
    """Of 1 dB and 10 degrees."""
    return 10 ** (rng.normal(size=shape) / 20) * np.exp(
        1j * np.radians(10) * rng.normal(size=shape)
    )


def sidelobe_db(weights, at, guard):
    levels = db(field(LINE.positions, weights, unit(THETA)))
    return levels[abs(THETA - at) >= guard].max() - levels.max()


def dipoles(count, spacing=0.5, ohms=75):
    """The S matrix of resonant dipoles side by side, by the induced-EMF method."""
    d = 2 * np.pi * spacing * np.maximum(abs(np.subtract.outer(*[np.arange(count)] * 2)), 1)
    (s0, c0), (s1, c1), (s2, c2) = (
        sici(u) for u in (d, np.hypot(d, np.pi) + np.pi, np.hypot(d, np.pi) - np.pi)
    )
    z = np.where(np.eye(count), 73.1, 30 * (2 * c0 - c1 - c2) - 30j * (2 * s0 - s1 - s2))
    return np.linalg.solve(z + ohms * np.eye(count), z - ohms * np.eye(count))


def vswr(s, weights):
    size = abs(s @ weights / weights)
    return (1 + size) / (1 - size)


@pytest.mark.slow
def test_a_calibrated_table_meets_a_mask_that_the_plain_one_misses(rng):
    states, aims = IDEAL * errors(rng, 24, 32, 64), [70, 80, 90, 100, 115]
    mask = js.Mask(js.Beam(at=90), js.Sidelobes(guard=8, level_db=-25))
    for calibration, is_met in ((None, False), (js.Calibration(states=states), True)):
        book = js.codebook(LINE, mask, at=aims, excitation=STEPS, calibration=calibration)
        assert book.met.all()
        real = states[np.arange(24), book.codes["attenuation_code"], book.codes["phase_code"]]
        guards = 8 / np.sin(np.radians(aims))
        levels = np.array([sidelobe_db(*beam) for beam in zip(real, aims, guards, strict=True)])
        assert ((levels < -24.95) == is_met).all()
    assert book.weights == pytest.approx(real / abs(real).max(axis=1, keepdims=True))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["offsets", "shared", "phases", "attenuations", "reversed"])
def test_the_settings_deliver_the_weights(kind, rng):
    offsets = errors(rng, 24) ** 2
    table, limits = {
        "offsets": (None, STEPS),
        "shared": (IDEAL * errors(rng, 32, 64), STEPS),
        "phases": (IDEAL[:1] * errors(rng, 1, 64), js.Excitation(phase_bits=6)),
        "attenuations": (IDEAL[:, :1] * errors(rng, 32, 1), js.Excitation(attenuator_step_db=0.5)),
        "reversed": (IDEAL[::-1].conj() * errors(rng, 32, 64), STEPS),
    }[kind]
    mask = js.Mask(js.Beam(at=75), js.Sidelobes(guard=9, level_db=-25))
    given = {"excitation": limits, "calibration": js.Calibration(offsets=offsets, states=table)}
    design = js.synthesize(LINE, mask, **given)
    codes, settings = design.codes, design.settings
    real = (
        offsets
        * (IDEAL if table is None else table)[
            codes.get("attenuation_code", 0), codes.get("phase_code", 0)
        ]
    )
    real *= 10 ** (-settings["attenuation_db"] / 20) if kind == "phases" else 1
    real *= np.exp(1j * np.radians(settings["phase_deg"])) if kind == "attenuations" else 1
    assert design.met
    assert sidelobe_db(real, 75, 9) < -24.95
    assert design.weights == pytest.approx(real / abs(real).max())
    assert js.verify(LINE, design.weights, mask, **given).met


def test_weights_are_the_waves_at_the_ports_even_if_they_lie_on_the_ideal_steps(rng):
    states = IDEAL * errors(rng, 24, 32, 64)
    mask = js.Mask(js.Beam(at=90, pointing=2), js.Sidelobes(guard=8, level_db=-5))
    given = {"excitation": STEPS, "calibration": js.Calibration(states=states)}
    loss = 2 + np.round(-db(np.hamming(24) * 0.6 + 0.4) * 2).astype(int)
    real = states[np.arange(24), loss, 3]
    design = js.verify(LINE, 7 * real, mask, **given)
    assert design.met
    assert design.codes["attenuation_code"].tolist() == loss.tolist()
    assert design.report.figures["sidelobe_db"] == pytest.approx(sidelobe_db(real, 90, 8), abs=0.01)
    for weights in (IDEAL[loss, 3], real * (1 + 0.01 * random_weights(rng, 24))):
        off = js.verify(LINE, weights, mask, **given)
        assert "not among calibration.states" in off.report.violations[0]


def test_an_amplifiers_range_counts_down_from_its_highest_code():
    limits = js.Excitation(attenuator_step_db=0.5, attenuator_range_db=6)
    weights, mask = IDEAL[np.arange(24) % 13, 0], js.Mask(js.Beam(at=90))
    design = js.verify(
        LINE, weights, mask, excitation=limits, calibration=js.Calibration(states=IDEAL[::-1, :1])
    )
    assert design.codes["attenuation_code"].tolist() == (31 - np.arange(24) % 13).tolist()
    assert design.settings["attenuation_db"] == pytest.approx(np.arange(24) % 13 / 2)


def test_offsets_are_taken_out_of_a_direct_methods_settings(rng):
    offsets, mask = errors(rng, 24), js.Mask(js.Beam(at=90), js.Sidelobes(guard=9, level_db=-25))
    design = js.synthesize(
        LINE, mask, method="dolph_chebyshev", calibration=js.Calibration(offsets=offsets)
    )
    asked = 10 ** (-design.settings["attenuation_db"] / 20) * np.exp(
        1j * np.radians(design.settings["phase_deg"])
    )
    assert sidelobe_db(asked * offsets, 90, 9) == pytest.approx(-25, abs=0.01)
    gain = db(design.weights.sum() / np.linalg.norm(design.weights))
    assert design.report.figures["gain_dbi"] == pytest.approx(gain)


def test_the_active_match_is_that_of_the_impedance_matrix(rng, tmp_path):
    s, weights = dipoles(6), 1 + 0.1 * random_weights(rng, 6)
    weights[4] = 0
    coupling, mask = js.Coupling(s, impedance=75), js.Mask(js.Beam(at=90))
    design = js.verify(js.linear_array(6), weights, mask, coupling=coupling)
    z = 75 * np.linalg.solve(np.eye(6) - s, np.eye(6) + s)
    currents = np.linalg.solve(z + 75 * np.eye(6), weights)
    on, figures = weights != 0, design.report.figures
    assert design.active_match.impedance[0, on] == pytest.approx((z @ currents / currents)[on])
    assert np.isnan(design.active_match.vswr[0, 4])
    assert figures["active_vswr"] == pytest.approx(np.nanmax(design.active_match.vswr))
    accepted = 4 * 75 * (currents.conj() @ z @ currents).real / np.sum(abs(weights) ** 2)
    assert figures["mismatch_loss_db"] == pytest.approx(-10 * np.log10(accepted))
    assert figures["total_active_reflection"] == pytest.approx(np.sqrt(1 - accepted))
    design.save(tmp_path)
    assert len((tmp_path / "match.csv").read_text().splitlines()) == 7
    assert js.verify(js.load_result(tmp_path).spec(), weights).report.figures == pytest.approx(
        figures
    )


@pytest.mark.parametrize(("over", "met"), [(1.001, True), (0.999, False), (0.9, False)])
def test_the_limit_on_the_match_has_no_tolerance(over, met):
    limits = js.Excitation(active_vswr=vswr(dipoles(6), np.ones(6)).max() * over)
    given = {"excitation": limits, "coupling": js.Coupling(dipoles(6))}
    design = js.verify(js.linear_array(6), np.ones(6), js.Mask(js.Beam(at=90)), **given)
    assert design.met == met
    assert met or "active_vswr is broken at port" in design.report.violations[0]


@pytest.mark.slow
@pytest.mark.parametrize("steps", [{}, {"phase_bits": 7, "attenuator_step_db": 0.25}], ids=str)
def test_the_solver_holds_the_match(steps):
    mask = js.Mask(js.Beam(at=60), js.Sidelobes((0, 43), -22), js.Sidelobes((77, 180), -22))
    limits = js.Excitation(active_vswr=1.5, **steps)
    design = js.synthesize(
        js.linear_array(12), mask, excitation=limits, coupling=js.Coupling(dipoles(12))
    )
    assert design.met
    assert vswr(dipoles(12), design.weights).max() <= 1.5


@pytest.mark.slow
def test_the_match_holds_at_every_frequency_and_scan_angle():
    ratios, array = [0.97, 1.03], js.linear_array(12)
    matrices = [dipoles(12, ratio / 2) for ratio in ratios]
    mask = js.Mask(js.Beam(at=90, pointing=2), js.Sidelobes(guard=17, level_db=-20))
    given = {"band": ratios, "scan": [65], "coupling": js.Coupling(matrices, ratios)}
    free = js.synthesize(array, mask, **given).report.figures["active_vswr"]
    design = js.synthesize(array, mask, excitation=js.Excitation(active_vswr=free - 0.03), **given)
    assert design.met
    for s in matrices:
        for steering in (1, np.exp(-2j * np.pi * array.positions @ unit(65))):
            assert vswr(s, design.weights * steering).max() <= free - 0.03


@pytest.mark.parametrize(
    "delay", [None, {}, {"delay_step": 0.25}, {"delay_subarray_size": 4}], ids=str
)
def test_delays_hold_a_beam_that_phases_let_squint(delay):
    array, band = js.linear_array(64, axis="x"), [0.9, 1, 1.1]
    mask = js.Mask(js.Beam(at=45, pointing=0.1), js.Sidelobes(guard=4, level_db=-12))
    limits = js.Excitation(time_delay=delay is not None, **(delay or {}))
    weights = np.exp(-2j * np.pi * array.positions @ unit(45))
    design = js.verify(array, weights, mask, excitation=limits, band=band)
    squint = design.report.figures["squint_deg"]
    assert design.met == (delay is not None)
    if delay is None:
        assert squint == pytest.approx(
            np.degrees(np.arcsin(np.sin(np.pi / 4) / 0.9)) - 45, abs=1e-3
        )
        return
    settings, theta, peaks = design.settings, np.linspace(40, 50, 20001), []
    for ratio in band:
        turns = settings["phase_deg"] / 360 - ratio * settings["delay_periods"]
        peaks.append(
            theta[
                abs(
                    field(ratio * array.positions, np.exp(2j * np.pi * turns), unit(theta))
                ).argmax()
            ]
        )
    assert peaks == pytest.approx([45] * 3, abs=0.05)
    assert squint == pytest.approx(abs(np.subtract(peaks, peaks[1])).max(), abs=1e-3)
    if "delay_step" in delay:
        assert settings["delay_periods"] == pytest.approx(design.codes["delay_code"] / 4)


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize(
    ("limits", "at", "scan"),
    [
        ({}, 45, None),
        ({"phase_bits": 5, "delay_step": 0.25}, 45, None),
        ({"real": True}, 0, [45]),
    ],
    ids=str,
)
def test_a_long_line_is_solved_over_a_wide_band_with_delays(limits, at, scan):
    mask = js.Mask(js.Beam(at=at), js.Sidelobes(guard=5, level_db=-22))
    limits = js.Excitation(time_delay=True, **limits)
    design = js.synthesize(
        js.linear_array(64, axis="x"), mask, excitation=limits, band=[0.9, 1, 1.1], scan=scan
    )
    assert design.met
    assert design.report.figures["squint_deg"] < 0.05


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"coupling": js.Coupling(np.eye(5) / 9)}, "5 ports for 24"),
        ({"coupling": js.Coupling(np.eye(24) / 9), "band": [1, 1.1]}, "needed at 1.1"),
        ({"excitation": js.Excitation(active_vswr=2)}, "needs S-parameters"),
        ({"calibration": js.Calibration(offsets=np.ones(5))}, "for 5 elements"),
        (
            {
                "calibration": js.Calibration(states=IDEAL[0]),
                "excitation": js.Excitation(phase_bits=5),
            },
            "64 phase states, and the excitation allows 32",
        ),
        (
            {
                "calibration": js.Calibration(states=IDEAL[0]),
                "excitation": js.Excitation(phase_bits=6, symmetric=True),
            },
            "symmetric cannot be kept",
        ),
    ],
)
def test_hardware_that_does_not_fit_is_refused(given, message):
    with pytest.raises(js.InputError, match=message):
        js.verify(LINE, np.ones(24), js.Mask(js.Beam(at=90)), **given)
