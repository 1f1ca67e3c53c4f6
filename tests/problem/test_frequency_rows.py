"""Patterns, S-parameters and calibration between the frequencies of their tables."""

import pickle

import jax
import numpy as np
import pytest
from reference import unit

import jaxsynth as js
from jaxsynth._problem.problem import Problem

BEAM, BAND = js.Mask(js.Beam(at=90)), [0.9, 1.1]
RATIOS, INSIDE = np.linspace(0.9, 1.1, 5), np.linspace(0.9, 1.1, 29)
TOWARDS = unit(np.arange(20, 170, 10))


def reflection_at(ratios, law, rows=RATIOS):
    coupling = js.Coupling(law(np.asarray(rows))[:, None, None] * np.eye(2), rows)
    return np.array([coupling.at(ratio, 2)[0, 0] for ratio in ratios])


@pytest.mark.parametrize("rows", [RATIOS, [0.9, 0.92, 0.97, 1.01, 1.06, 1.1]], ids=len)
@pytest.mark.parametrize(
    ("law", "error"),
    [
        (lambda r: 0.4 * np.exp(-2j * np.pi * 5 * r), 1e-9),
        (lambda r: 3 * (r - 0.98) + 0j, 1e-6),
        (lambda r: 3 * (r - 1) + 0j, 1e-6),
        (lambda r: 3 * (r - 1.025) * np.exp(-2j * np.pi * 2 * r), 1e-6),
        (lambda r: (0.05 + 3j * (r - 0.98)) / (1 + 3j * (r - 0.98)), 0.012),
    ],
    ids=["cable", "zero", "zero on a row", "zero behind a cable", "resonance"],
)
def test_a_reflection_is_followed_between_its_rows(law, error, rows):
    assert reflection_at(INSIDE, law, rows) == pytest.approx(law(INSIDE), abs=error)


def test_a_reflection_keeps_its_size_where_its_phase_turns_unevenly():
    turning = 0.4 * np.exp(1j * np.radians([0, 10, 100, 110, 115]))
    assert abs(reflection_at(INSIDE, lambda _: turning)) == pytest.approx(0.4)


@pytest.mark.parametrize("degrees", [150 * np.arange(5), [0, 0, 180, 180, 180]], ids=str)
def test_rows_that_do_not_show_which_way_a_phase_turned_are_refused(degrees):
    with pytest.raises(js.InputError, match="too coarse.*0.95 and 1 .*more frequencies"):
        reflection_at([0.97], lambda _: 0.4 * np.exp(1j * np.radians(degrees)))


@pytest.mark.parametrize(
    ("s", "cause"),
    [
        ([[0.25, 0], [0.25, 0]], "one way only"),
        ([[0.25, 0], [0.002, 0]], "one way only"),
        ([[0.2, 0], [0.005, 0.2]], "not reciprocal"),
        ([[0.2, 0.1], [-0.1, 0.2]], "not reciprocal"),
    ],
)
def test_a_matrix_that_no_antenna_has_is_refused(s, cause):
    with pytest.raises(js.InputError, match=cause):
        js.verify(js.linear_array(2), [1, 1], BEAM, coupling=js.Coupling(s))


def test_a_saved_result_still_opens_if_its_data_are_now_refused(tmp_path):
    ports, path = tmp_path / "a.s2p", tmp_path / "a.toml"
    ports.write_text("# GHz S RI R 50\n1 0.25 0 0.25 0 0.25 0 0.25 0\n")
    path.write_text(
        'array = {kind = "linear", count = 2}\nmask.beam = [{at = 90}]\n'
        'coupling.touchstone = "a.s2p"\n'
    )
    js.verify(js.load_spec(path), [1, 1]).save(tmp_path / "out")
    ports.write_text("# GHz S RI R 50\n1 0.25 0 0.25 0 0 0 0 0\n")
    with pytest.warns(UserWarning, match="cannot be relied on|has changed") as caught:
        assert js.verify(js.load_result(tmp_path / "out").spec(), [1, 1]).met
    assert "one way only" in str(caught[0].message)


def cables(ratio):
    """A long one that all share, and short ones that differ."""
    return np.array([1, 0.8, 0.9, 1.1]) * np.exp(-2j * np.pi * ratio * (209 + np.arange(4)))


def alike(found, wanted, error=1e-6):
    """Up to one complex factor."""
    found, wanted = np.ravel(found), np.ravel(wanted)
    scale = np.vdot(found, wanted) / np.vdot(found, found)
    return abs(found * scale - wanted).max() < error * abs(wanted).max()


def saved(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows), ""]))
    return path


def test_offsets_follow_their_rows(tmp_path):
    rows = [(k, 10 * r, z.real, z.imag) for r in RATIOS for k, z in enumerate(cables(r))]
    path = saved(tmp_path / "o.csv", "element,frequency [GHz],re,im", rows)
    calibration = js.read_calibration(offsets=path, frequency=10.1e9)
    problem = Problem(js.linear_array(4), BEAM, band=[0.92, 1.05], calibration=calibration)
    assert problem.band_rows == pytest.approx([0.92, *(RATIOS[1:4] / 1.01), 1.05])
    for own in (problem, pickle.loads(pickle.dumps(problem))):
        assert all(alike(own.offsets_at(r), cables(1.01 * r)) for r in (0.92, 0.97, 1, 1.03))
    with pytest.raises(js.InputError, match="o.csv is known from 0.8911 to 1.089"):
        Problem(js.linear_array(4), BEAM, band=BAND, calibration=calibration)


def test_states_follow_their_rows(tmp_path):
    def lines(ratio):
        """Switched lines, whose phase grows with the frequency."""
        return cables(ratio)[:, None, None] * np.exp(2j * np.pi * ratio * np.arange(8) / 8)

    given = {
        "excitation": js.Excitation(phase_bits=3),
        "calibration": js.Calibration(states={ratio: lines(ratio) for ratio in RATIOS}),
        "band": BAND,
    }
    problem, codes = Problem(js.linear_array(4), BEAM, **given), np.array([0, 3, 7, 5])
    js.verify(js.linear_array(4), lines(1)[np.arange(4), 0, codes], BEAM, **given).save(tmp_path)
    for own in (problem, js.load_result(tmp_path).spec()._problem):
        for ratio in INSIDE[::3]:
            weights = own.delivered(np.exp(2j * np.pi * codes / 8), ratio) * own.offsets_at(ratio)
            assert alike(weights, lines(ratio)[np.arange(4), 0, codes])
            assert abs(weights).max() == pytest.approx(1)
    assert problem.continuous().offsets_at(0.93) == pytest.approx(problem.offsets_at(0.93))


def embedded(ratio, port, theta):
    """Each port has a delay of its own, and a phase centre off its place."""
    height = np.cos(np.radians(theta))
    size = (1.2 + 4 * (ratio - 1) * height) * (1 + (port == 1) * (0.1 - abs(ratio - 1)) * 5)
    return size * np.exp(2j * np.pi * ratio * (33 + 2 * port + 0.5 * height))


@pytest.fixture
def patterns(tmp_path):
    rows = [
        (10 * r, port, theta, phi, (z := embedded(r, port, theta)).real, z.imag)
        for r in RATIOS
        for port in range(3)
        for theta in range(0, 181, 5)
        for phi in range(0, 360, 90)
    ]
    return saved(tmp_path / "p.csv", "frequency [GHz],port,theta,phi,re,im", rows)


@pytest.mark.parametrize("way", ["list", "edges", "spec", "reopened", "off a row"])
def test_patterns_follow_the_rows_of_their_files(way, patterns, tmp_path):
    line, home, band = js.linear_array(3), 1.0, BAND

    def read(ratio):
        array = line.moved(line.positions * ratio)
        return js.read_patterns(array, patterns, frequency=1e10 * ratio, phase_origin="element")

    if way == "off a row":
        home, band = 1.02, np.divide(BAND, 1.02)
    problem = Problem(read(home), BEAM, band={r: read(r) for r in BAND} if way == "edges" else band)
    if way == "spec":
        (tmp_path / "a.toml").write_text(
            'frequency = "10 GHz"\narray = {kind = "linear", count = 3}\nband.ratios = [0.9, 1.1]\n'
            'element = {kind = "file", paths = "p.csv", phase_origin = "element"}\n'
            "mask.beam = [{at = 90}]\n"
        )
        problem = js.load_spec(tmp_path / "a.toml")._problem
    if way == "reopened":
        js.verify(read(1), [1, 1, 1], BEAM, band=BAND).save(tmp_path / "out")
        problem = js.load_result(tmp_path / "out").spec()._problem
    assert problem.band_rows == pytest.approx(RATIOS / home)
    weights, theta = np.array([1, 0.5j, -0.7]), np.arange(20, 170, 10)[:, None]
    for ratio in INSIDE[::3]:
        phases = np.exp(2j * np.pi * ratio * TOWARDS @ line.positions.T)
        wanted = (embedded(ratio, np.arange(3), theta) * phases) @ weights
        assert alike(js.pattern(problem.array_at(ratio / home), weights, TOWARDS), wanted, 3e-3)
    assert jax.tree.structure(problem.array_at(0.91)) == jax.tree.structure(problem.array_at(0.98))


def test_a_band_that_the_patterns_do_not_cover_is_refused(patterns):
    array = js.read_patterns(js.linear_array(3), patterns, frequency=1e10, phase_origin="element")
    with pytest.raises(js.InputError, match="known from 0.9 to 1.1 .* needed at 1.2"):
        Problem(array, BEAM, band=[1, 1.2])
    assert (
        len(Problem(array.without([1]), BEAM, band=BAND).array_at(0.93).element.table.coefficients)
        == 2
    )


def test_arrays_that_are_stated_at_the_edges_are_followed_between_them():
    def array(ratio):
        return js.linear_array(4, spacing=ratio / 2, element=js.Cosine(1 + 5 * (ratio - 1)))

    found = Problem(array(1), BEAM, band={r: array(r) for r in BAND}).array_at(1.04)
    assert found.positions == pytest.approx(array(1.04).positions)
    assert found.element.exponent == pytest.approx(1.2)
    with pytest.raises(js.InputError, match="different kinds of element"):
        Problem(array(1), BEAM, band={0.9: js.linear_array(4), 1.1: array(1.1)})


@pytest.mark.parametrize("body", ["cylinder", "ellipse"])
def test_slots_are_worked_out_again_at_each_frequency(body):
    def array(ratio):
        slot = js.Slot(0.48 * ratio, 0.01 * ratio, polarization="phi")
        if body == "cylinder":
            return js.arc_array(5, radius=2 * ratio, step=15, element=slot)
        return js.elliptic_array(5, semi_axes=(ratio, 2 * ratio), pitch=ratio / 2, element=slot)

    problem = Problem(array(1), js.Mask(js.Beam(at=0), over="phi"), band=BAND)
    around = js.directions(90, np.arange(0, 360, 7))
    found, wanted = (
        js.pattern(a, np.ones(5), around) for a in (problem.array_at(1.07), array(1.07))
    )
    assert abs(found - wanted).max() < 1e-5
