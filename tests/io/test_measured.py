"""Patterns as ranges and scanners write them, and HFSS's metadata."""

import json

import numpy as np
import pytest
from reference import assert_close, db, unit
from solver_files import rows_text

import jaxsynth as js

pytestmark = [pytest.mark.usefixtures("double"), pytest.mark.filterwarnings("error::UserWarning")]
ROW = js.rectangular_array((8, 1), plane="yz")


def saved(folder, *lines, name="cut.csv"):
    (folder / name).write_text("\n".join([*lines, ""]))
    return folder / name


def level_db(degrees):
    return 5 * np.cos(np.radians(degrees)) + np.sin(np.radians(degrees))


def cut(folder, head, angles, gaps=()):
    return saved(folder, head, *(f"{a}," + f"{level_db(a):.4f}" * (a not in gaps) for a in angles))


@pytest.mark.parametrize(
    ("angles", "gaps"),
    [
        (np.r_[-120:121], [-120, -119, 33]),
        (np.r_[0:100, 101:359], []),
        (np.r_[-90:1:2, 0:91:2], []),
        (np.r_[0:91:2, 270:360:2], []),
        (np.r_[-180:-30:10, -30:30, 30:181:5], [40]),
        (np.r_[-90:91:2] + np.random.default_rng(0).uniform(-0.2, 0.2, 91).round(2), []),
    ],
)
def test_a_cut_with_uneven_steps_or_gaps_is_the_pattern_that_was_measured(tmp_path, angles, gaps):
    array, at = (
        js.read_patterns(ROW, cut(tmp_path, "azimuth,gain_dbi", angles, gaps)),
        np.r_[-85:86:1.7],
    )
    assert db(js.pattern(array, np.eye(8)[0], unit(90, at))) == pytest.approx(
        level_db(at), abs=0.003
    )


@pytest.mark.parametrize(
    ("array", "head", "over", "reach"),
    [
        (ROW, "azimuth", "azimuth", (-70, 80)),
        (js.linear_array(8, axis="x"), "phi = 0\ntheta", "theta", (-70, 80)),
    ],
)
def test_a_mask_is_checked_as_far_as_the_cut_was_measured(tmp_path, array, head, over, reach):
    array = js.read_patterns(array, cut(tmp_path, f"{head},gain_dbi", range(-70, 81)))
    design = js.synthesize(
        array, js.Mask(js.Beam(at=0), js.Sidelobes(guard=22, level_db=-22), over=over)
    )
    at = np.linspace(*reach, 1501)
    factor = np.exp(1j * np.pi * np.outer(np.sin(np.radians(at)), np.arange(8))) @ design.weights
    levels = db(factor) + level_db(at)
    assert design.met and levels[abs(at) >= 22].max() - levels.max() < -21.99
    assert any(f"from {reach[0]}° to {reach[1]}° alone" in note for note in design.notes)
    with pytest.raises(js.InputError, match="tabulated only for"):
        js.verify(array, design.weights, js.Mask(js.Beam(at=0), js.Nulls(85, -30), over=over))


@pytest.mark.parametrize("step", [2, 5, 10])
def test_embedded_cuts_give_their_own_values_at_their_own_angles(tmp_path, step):
    angles = np.r_[-90:91:step]
    head = "phi,theta," + ",".join(f"el{k}_mag_db,el{k}_phase_deg" for k in range(1, 5))
    path = saved(tmp_path, head, *(f"0,{a}" + f",{level_db(a):.6f},0" * 4 for a in angles))
    array = js.read_patterns(js.linear_array(4, axis="x"), path, phase_origin="element")
    found = js.pattern(array, np.eye(4)[0], js.directions(angles, 0))
    assert db(found) == pytest.approx(level_db(angles), abs=1e-5)


def test_decimal_commas_may_be_in_the_levels_alone(tmp_path):
    path = saved(tmp_path, "azimuth;gain_dbi", "-10;1,5", "0;3", "10;2,25")
    found = js.pattern(js.read_patterns(ROW, path), np.eye(8)[0], unit(90, 10))
    assert db(found) == pytest.approx(2.25)


def test_a_sweep_and_its_return_are_averaged(tmp_path):
    rows = [f"{a + 0.05 * back},{0.2 * back}" for back in (0, 1) for a in range(-20, 21, 10)]
    array = js.read_patterns(ROW, saved(tmp_path, "azimuth,gain_dbi", *rows))
    assert db(js.pattern(array, np.eye(8)[0], unit(90, np.r_[-19:20]))) == pytest.approx(
        0.1, abs=0.001
    )


def test_an_angle_that_may_be_the_phase_is_not_dropped(tmp_path):
    with pytest.raises(js.InputError, match="may be the phase"):
        js.read_patterns(ROW, saved(tmp_path, "azimuth,gain_dbi,Fase (deg)", "0,1,10", "5,2,40"))


def test_a_wide_gap_is_not_bridged(tmp_path):
    array = js.read_patterns(ROW, cut(tmp_path, "azimuth,gain_dbi", np.r_[-90:31, 61:91]))
    with pytest.raises(js.InputError, match="tabulated only for"):
        js.verify(
            array,
            np.ones(8),
            js.Mask(js.Beam(at=0), js.Sidelobes(guard=20, level_db=-10), over="azimuth"),
        )


@pytest.mark.parametrize(
    "pair",
    [
        "el{0}_mag_db,el{0}_phase_deg",
        "Ant{0} dB,Ant{0} deg",
        "S{1}1 (dB),S{1}1 (deg)",
        "Gain {0} (dB),Phase {0} (deg)",
        "Port{0} amplitude [dB],Port{0} phase [deg]",
        "I{0},Q{0}",
    ],
)
def test_a_sphere_with_dropped_rows_and_columns_for_each_element(tmp_path, rng, pair):
    def fields(theta, phi):
        sizes = 2 + unit(theta, phi) @ np.array([[0.5, 0], [0, 0.3], [0.4, -0.6]])
        return sizes * np.exp(2j * np.pi * unit(theta, phi) @ array.positions.T)

    array = js.AntennaArray([[-2, 0, 0], [3, 1, 0]])
    theta, phi = np.delete(np.mgrid[0:181:6, 0:360:6].reshape(2, -1), rng.integers(70, 1700, 30), 1)
    forms = (np.real, np.imag) if "Q" in pair else (db, lambda z: np.angle(z, deg=True))
    parts = [form(own) for own in fields(theta, phi).T for form in forms]
    head = f"theta,phi,{pair.format(1, 2)},{pair.format(2, 3)}"
    read = js.read_patterns(array, saved(tmp_path, head, rows_text(theta, phi, *parts, sep=",")))
    at = rng.uniform(0, 180, 200), rng.uniform(0, 360, 200)
    assert_close(js.pattern(read, [1, 2j], unit(*at)), fields(*at) @ [1, 2j], 1e-3)


def short_dipole(folder, name, watts):
    """It radiates 0.8 of them."""
    theta = np.radians(np.repeat(np.r_[0:181:10], 13))
    volts = np.sqrt(1.5 * 0.8 * watts * 376.730313 / (2 * np.pi)) * np.sin(theta)
    rows = rows_text(volts, np.zeros((len(volts), 3)))
    return saved(folder, "0 180 19", "0 360 13", "Frequencies 1", "Frequency 3e9", rows, name=name)


@pytest.mark.parametrize("form", ["xml", "json"])
def test_hfss_s_metadata_give_the_positions_and_the_incident_power(tmp_path, form):
    ports = {"A[1,1]_T1": (0.0, 0.01), "A[1,2]_T1": (0.05, 0.04)}
    sources, listed = "", {}
    for k, (name, (x, watts)) in enumerate(ports.items()):
        short_dipole(tmp_path, f"f{k}.ffd", watts)
        powers = {2: 1.0, 3: watts}
        each = (
            f"<Power Freq='{f}GHz'><IncidentPower>{p} </IncidentPower></Power>"
            for f, p in powers.items()
        )
        sources += f"<Source name='{name}'><Filename>f{k}.ffd </Filename><ReferenceLocation>{x},0,0"
        sources += f" </ReferenceLocation><PowerInfo>{''.join(each)}</PowerInfo></Source>"
        listed[name] = {
            "file_name": f"f{k}.ffd",
            "location": [f"{x}", "0", "0"],
            "incident_power": {f * 1e9: p for f, p in powers.items()},
        }
    xml = f"<Metadata><ElementPatterns>{sources}</ElementPatterns></Metadata>"
    saved(tmp_path, xml if form == "xml" else json.dumps({"element_pattern": listed}), name="m")
    text = 'frequency = "3 GHz"\narray = {kind = "file", path = "m"}\n'
    text += 'element = {kind = "file", paths = "m", polarization = "theta"}\n'
    spec = js.load_spec(
        saved(tmp_path, text + 'mask = {over = "phi", beam = [{at = 90}]}', name="s.toml")
    )
    assert spec.names == list(ports) and spec.array.positions[1, 0] == pytest.approx(0.50035, 1e-4)
    assert js.verify(spec, [1, 1]).report.figures["gain_dbi"] == pytest.approx(
        10 * np.log10(2 * 1.2), abs=0.01
    )


@pytest.mark.parametrize(("watts", "gain"), [(1, 1.2), (0.01, None), (5, None)])
def test_a_watt_is_assumed_only_if_the_radiated_power_bears_it_out(tmp_path, watts, gain):
    array = js.read_patterns(
        js.AntennaArray([[0, 0, 0]]), short_dipole(tmp_path, "a.ffd", watts), polarization="theta"
    )
    found = js.verify(array, [1], js.Mask(js.Beam(at=0), over="phi")).report.figures["gain_dbi"]
    assert found == (gain and pytest.approx(10 * np.log10(gain), abs=0.01))


@pytest.mark.parametrize(("mark", "lost"), [(-999, [30]), (-9999, [30, 32]), (-999.99, [30])])
def test_a_mark_of_a_lost_reading_is_not_taken_for_a_null(tmp_path, mark, lost):
    lines = (f"{a},{mark if a in lost else level_db(a)}" for a in range(-90, 91, 2))
    with pytest.raises(js.InputError, match=rf"line 62: {mark} .* leave the cell empty"):
        js.read_patterns(ROW, saved(tmp_path, "azimuth,gain_dbi", *lines))


def test_sweeps_are_averaged_unless_something_tells_them_apart(tmp_path):
    def read(head, between, first, second):
        sweeps = [
            [f"{a},{level_db(a) + off}{tail}" for a in range(-90, 91, 2)]
            for off, tail in ((0.2, first), (-0.2, second))
        ]
        return js.read_patterns(ROW, saved(tmp_path, head, *sweeps[0], between, *sweeps[1]))

    for given in (("", "", "", ""), (",sweep", "", ",1", ",2")):
        array = read("azimuth,gain_dbi" + given[0], *given[1:])
        assert db(js.pattern(array, np.eye(8)[0], unit(90, 20))) == pytest.approx(
            level_db(20), abs=0.003
        )
    for given in (("", "# At 11 GHz", "", ""), (",radome", "", ",on", ",off")):
        with pytest.raises(js.InputError, match="may tell patterns apart"):
            read("azimuth,gain_dbi" + given[0], *given[1:])


@pytest.mark.parametrize(
    ("head", "cause"),
    [
        ("Cut: YZ plane\ntheta", "another phi"),
        ("Roll = 90 deg\ntheta", "another phi"),
        ("Measured at 28 GHz\nazimuth", "stated to be at 28 GHz"),
        ("Coordinates: El over Az\nazimuth", "run another way"),
    ],
)
def test_a_title_that_changes_what_a_cut_is_for_is_refused(tmp_path, head, cause):
    with pytest.raises(js.InputError, match=cause):
        js.read_patterns(ROW, cut(tmp_path, f"{head},gain_dbi", range(-70, 71)), frequency=1e10)


@pytest.mark.parametrize("origin", ["element", "global"])
def test_phases_that_belie_the_usual_origin_are_refused(tmp_path, rng, origin):
    array, angles = js.linear_array(4, axis="x"), np.r_[-90:91:2]
    turns = np.outer(np.sin(np.radians(angles)), array.positions[:, 0])
    cables = rng.random(4)
    phases = 360 * (cables + turns * (origin == "global"))
    head = "Phi,0\ntheta," + ",".join(f"el{k}_mag_db,el{k}_phase_deg" for k in range(1, 5))
    columns = [own for k in range(4) for own in (level_db(angles), phases[:, k])]
    path = saved(tmp_path, head, rows_text(angles, *columns, sep=","))
    if origin == "element":
        with pytest.raises(js.InputError, match='as if their origin were "element"'):
            js.read_patterns(array, path)
    read = js.read_patterns(array, path, phase_origin=origin if origin == "element" else None)
    wanted = 10 ** (level_db(angles) / 20) * np.exp(2j * np.pi * (turns + cables)).sum(axis=1)
    assert_close(js.pattern(read, np.ones(4), js.directions(angles, 0)), wanted, 1e-4)


@pytest.fixture
def exported(tmp_path):
    """The spec of three ports of a terminal design, whose files lie in a folder of their own."""
    (tmp_path / "data").mkdir()
    listed = {}
    for k in range(3):
        short_dipole(tmp_path, f"data/f{k}.ffd", 0.1)
        own = {"file_name": f"data\\f{k}.ffd", "location": [0.05 * k, 0, 0], "incident_power": 0.1}
        listed[f"A{k}_T1"] = own
    saved(tmp_path, json.dumps({"element_pattern": listed}), name=METADATA)
    text = f'frequency = "3 GHz"\narray = {{kind = "file", path = "{METADATA}"}}\n'
    text += f'element = {{kind = "file", paths = "{METADATA}", polarization = "theta"}}\n'
    return saved(tmp_path, text + 'mask = {over = "phi", beam = [{at = 90}]}', name="s.toml")


METADATA = "pyaedt_antenna_metadata.json"


def test_s_parameters_go_to_the_elements_that_their_ports_name(tmp_path, exported):
    names = [f"! Port[{k}] = A{own}_T1" for k, own in enumerate((2, 0, 1), 1)]
    rows = "3 0.3 0 0 0 0 0", "0 0 0.1 0 0 0", "0 0 0 0 0.2 0"
    saved(tmp_path, "# GHz S RI R 50", *names, *rows, name="a.s3p")
    design = js.verify(js.load_spec(exported, set={"coupling.touchstone": "a.s3p"}), [1, 1, 1])
    assert_close(design.active_match.reflection[0], [0.1, 0.2, 0.3], 1e-12)
    design.save(tmp_path / "out")
    again = js.verify(js.load_result(tmp_path / "out").spec(), [1, 1, 1])
    assert_close(again.active_match.reflection[0], [0.1, 0.2, 0.3], 1e-12)


def test_a_port_on_another_element_s_place_is_refused_whatever_its_phase_origin(exported):
    places = [[0, 0, 0], [1, 0, 0], [0.5, 0, 0]]
    keys = {"array": {"kind": "points", "positions": places}, "element.phase_origin": "element"}
    with pytest.raises(js.InputError, match="but on element 2"):
        js.load_spec(exported, set=keys)


def test_an_index_is_refused_where_the_metadata_beside_it_give_another_power(tmp_path, exported):
    rows = (f"A{k}_T1 data/f{k} {0.05 * k} 0 0" for k in range(3))
    saved(tmp_path, "Source Name File Name X Y Z", *rows, name="e.txt")
    with pytest.raises(js.InputError, match=f"by {METADATA} it is not 1 W"):
        js.load_spec(exported, set={"element.paths": "e.txt"})
