"""Tables of settings, codes and control voltages, taken through the front end."""

from pathlib import Path

import numpy as np
import pytest
from reference import db

import jaxsynth as js

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LOSSES, TURNS = np.array([3, 1, 1, 2, 5, 4]), np.array([0, 7, 2, 3, 5, 1])
STEPS = "[excitation]\nphase_bits = 3\nattenuator_step_db = 1\n"
IDEAL = 10 ** (-np.arange(6)[:, None] / 20) * np.exp(2j * np.pi * np.arange(8) / 8)


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(name, **columns):
    rows = zip(*map(np.ravel, columns.values()), strict=True)
    with Path(name).open("w") as file:
        print(",".join(columns), *(",".join(map(str, row)) for row in rows), sep="\n", file=file)
    return name


def spec(more, mask="mask.beam = [{at = 80}]"):
    with Path("a.toml").open("w") as file:
        print(
            'frequency = "1 GHz"',
            mask,
            '[array]\nkind = "linear"\ncount = 6',
            more,
            sep="\n",
            file=file,
        )
    return js.load_spec("a.toml")


def scaled(weights):
    return pytest.approx(weights / abs(weights).max(), abs=1e-9)


@pytest.fixture
def states(rng):
    real = IDEAL * np.exp(0.05 * (rng.normal(size=(6, 6, 8)) + 1j * rng.normal(size=(6, 6, 8))))
    element, loss, turn = np.indices(real.shape)
    table(
        "s.csv", element=element, attenuation_code=loss, phase_code=turn, re=real.real, im=real.imag
    )
    return real


@pytest.mark.parametrize(
    "columns",
    [
        {"attenuation_code": LOSSES, "phase_code": TURNS},
        {"attenuation_db": LOSSES, "phase_deg": 45 * TURNS},
        {"attenuation_db": LOSSES, "phase_code": TURNS},
        {"attenuation_code": LOSSES, "phase_deg": 45 * TURNS},
    ],
    ids=" ".join,
)
def test_settings_give_the_states_that_they_name(states, columns):
    front, real = spec(STEPS + '[calibration]\nstates = "s.csv"'), states[range(6), LOSSES, TURNS]
    design = js.verify(front, front.read_weights(table("t.csv", **columns)))
    assert design.weights == scaled(real)
    strongest = abs(states).max(axis=(1, 2))
    assert design.settings["attenuation_db"] == pytest.approx(-db(real / strongest))
    assert design.settings["phase_deg"] == pytest.approx(np.angle(real, deg=True))
    design.save("out")
    for name in ("settings", "codes", "excitations"):
        again = js.verify(front, front.read_weights(f"out/{name}.csv"))
        assert again.codes["attenuation_code"].tolist() == LOSSES.tolist()
        assert again.codes["phase_code"].tolist() == TURNS.tolist()


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"attenuation_db": LOSSES + 0.3, "phase_deg": 45 * TURNS}, "not that of a measured state"),
        (
            {"attenuation_code": LOSSES + 1, "phase_code": TURNS},
            "element 4 has the attenuation code 6",
        ),
        ({"attenuation_code": LOSSES, "phase_code": TURNS + 1}, "element 1 has the phase code 8"),
        ({"phase_deg": 45 * TURNS}, "settings or weights"),
        ({"phase_code": TURNS}, "only a part"),
        ({"attenuation_code": LOSSES, "phase_code": TURNS, "delay_ps": TURNS}, "time_delay"),
    ],
)
def test_settings_that_the_hardware_does_not_have_are_refused(states, columns, cause):
    with pytest.raises(js.InputError, match=f"t.csv.*{cause}"):
        spec(STEPS + '[calibration]\nstates = "s.csv"').read_weights(table("t.csv", **columns))


@pytest.mark.parametrize("masks", [1, 2])
def test_settings_go_through_the_offsets_and_the_delays(masks, rng):
    offsets = np.exp(0.1 * rng.normal(size=6) + 1j * rng.normal(size=6))
    table("o.csv", re=offsets.real, im=offsets.imag)
    mask = (
        "mask = [{beam = [{at = 80}]}, {beam = [{at = 60}]}]"
        if masks > 1
        else "mask.beam = [{at = 80}]"
    )
    front = spec(
        '[excitation]\ntime_delay = true\nfailed = [2]\n[calibration]\noffsets = "o.csv"', mask
    )
    weights = np.squeeze([[0.5, 1j, 0, -0.7, 0.9, 0.4], [0.5j, 1, 0, 0.7, -0.9, 0.4]][:masks])
    js.verify(front, weights).save("out")
    assert front.read_weights("out/settings.csv") == scaled(weights)
    if masks == 1:
        plain = front.read_weights(table("t.csv", attenuation_db=LOSSES, phase_deg=0 * TURNS))
        steering = np.exp(-2j * np.pi * front.array.positions[:, 2] * np.cos(np.radians(80)))
        assert plain == scaled(10 ** (-LOSSES / 20) * offsets * steering)


@pytest.mark.parametrize(
    "limits", [{}, {"attenuator_step_db": 0.5, "attenuator_range_db": 25}], ids=str
)
def test_codes_that_are_linear_in_volts_report_their_measured_attenuation(limits):
    states, codes = np.arange(1, 129)[:, None] / 128, np.array([7, 31, 127, 100])
    given = {"calibration": js.Calibration(states=states), "excitation": js.Excitation(**limits)}
    array, mask = js.linear_array(4), js.Mask(js.Beam(at=90))
    design = js.verify(array, states[codes, 0], mask, **given)
    assert design.met
    assert design.codes["attenuation_code"].tolist() == codes.tolist()
    assert design.settings["attenuation_db"] == pytest.approx(-db(states[codes, 0]))
    assert js.verify(array, states[[2, 31, 127, 100], 0], mask, **given).met == (not limits)


@pytest.mark.parametrize("count", [3, 6, 24])
@pytest.mark.parametrize("heading", ["state", "phase_code", "nominal_phase_deg"])
def test_a_phase_shifter_may_have_any_number_of_states(count, heading):
    degrees = np.arange(count) * 360 / count
    listed = {heading: degrees if "deg" in heading else range(count), "phase_deg": degrees + 2}
    table("s.csv", **listed)
    front = spec('[excitation]\nphase_only = true\n[calibration]\nstates = "s.csv"')
    design = js.verify(front, np.exp(1j * np.radians(degrees + 2))[TURNS % count])
    assert design.codes["phase_code"].tolist() == (TURNS % count).tolist()
    assert not any("excitation" in line for line in design.report.violations)


@pytest.fixture
def varactor():
    volts = np.linspace(0, 9, 19)
    real = 10 ** (-(2 + np.sin(volts / 3)) / 20) * np.exp(5.5j * np.tanh(volts / 6))
    columns = {"Bias (V)": volts[::-1], "gain_db": db(real)[::-1]}
    table("s.csv", **columns, phase_deg=np.angle(real, deg=True)[::-1])
    return volts, real


def test_states_may_be_listed_by_control_voltage(varactor):
    (volts, real), front = (
        varactor,
        spec('[excitation]\nphase_only = true\n[calibration]\nstates = "s.csv"'),
    )
    design = js.verify(front, front.read_weights(table("t.csv", phase_control_v=volts[2 * TURNS])))
    assert design.weights == scaled(real[2 * TURNS])
    assert design.settings["phase_control_v"] == pytest.approx(TURNS)
    assert design.settings["attenuation_db"] == pytest.approx(db(real).max() - db(real[2 * TURNS]))
    design.save("out")
    assert front.read_weights("out/settings.csv") == scaled(real[2 * TURNS])
    with pytest.raises(js.InputError, match="0.2 V, at which no phase was measured"):
        front.read_weights(table("t.csv", phase_control_v=TURNS + 0.2))


@pytest.mark.slow
def test_the_search_chooses_among_states_of_any_number(varactor):
    mask = "mask = {beam = [{at = 80, pointing = 2}], sidelobes = [{guard = 22, level_db = -10}]}"
    design = js.synthesize(
        spec('[excitation]\nphase_only = true\n[calibration]\nstates = "s.csv"', mask)
    )
    assert design.met
    assert design.weights == scaled(varactor[1][design.codes["phase_code"]])


@pytest.mark.slow
def test_ideal_phase_steps_may_be_any_number():
    mask = js.Mask(js.Beam(at=70, pointing=1), js.Sidelobes(guard=14, level_db=-18))
    design = js.synthesize(js.linear_array(12), mask, excitation=js.Excitation(phase_states=12))
    assert design.met
    assert design.weights == pytest.approx(
        abs(design.weights) * np.exp(1j * np.pi / 6 * design.codes["phase_code"])
    )
