"""Element patterns from cuts, gains and data sheets, and the statements that beat guesses."""

import shutil
import subprocess

import numpy as np
import pytest
from reference import SHARED, assert_close, db, unit
from solver_files import FREQUENCY, cst_ascii, ffd, known_field, rows_text

import jaxsynth as js

pytestmark = pytest.mark.usefixtures("double")
ONE = js.AntennaArray([[0, 0, 0]])
THETA, PHI = np.mgrid[0:181:10, 0:360:10].reshape(2, -1) * 1.0
AT = np.array([[25, 45, 65, 115, 135], [15, 205, 105, 255, 55]], float)


@pytest.fixture
def saved(tmp_path):
    def save(text, name="f.txt"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


def assert_is_known_field(path, at=AT, **options):
    for k, name in enumerate(("theta", "phi")):
        array = js.read_patterns(ONE, path, polarization=name, **options)
        assert_close(js.pattern(array, [1], unit(*at)), known_field(*at)[:, k], 1e-3)


def magnitude(path, vectors, array=ONE):
    return abs(np.asarray(js.pattern(js.read_patterns(array, path), [1], vectors)))


@pytest.mark.parametrize("basis", ["ludwig", "spherical"])
@pytest.mark.slow
def test_left_and_right_are_read_on_the_basis_that_the_poles_show(saved, basis):
    first, second = known_field(THETA, PHI).T
    turn = np.exp(1j * np.radians(PHI) * (basis == "ludwig"))
    circular = np.c_[(first - 1j * second) / turn, (first + 1j * second) * turn] / np.sqrt(2)
    assert_is_known_field(saved(cst_ascii(THETA, PHI, circular, ("Left", "Right"))))
    band = abs(THETA - 90) < 85
    path = saved(cst_ascii(THETA[band], PHI[band], circular[band], ("Left", "Right")))
    with pytest.raises(js.InputError, match="Give basis"):
        js.read_patterns(ONE, path)
    assert_is_known_field(path, AT[:, 1:], basis=basis)


def test_a_polar_cut_has_each_pole_once(saved):
    theta, phi = np.r_[0:181:5, 175:0:-5] * 1.0, np.repeat([30.0, 210], [37, 35])
    path = saved(cst_ascii(theta, phi, known_field(theta, phi)))
    assert_is_known_field(path, np.array([[2, 67, 178, 2, 133], [30, 30, 210, 210, 210.0]]))


def test_a_frequency_in_a_name_gives_way_and_a_block_never_changes_it(saved):
    text = cst_ascii(THETA, PHI, known_field(THETA, PHI))
    assert_is_known_field(saved(text, "a_2p4GHz.txt"), frequency=2.4e9)
    with pytest.warns(UserWarning, match="its name suggests another frequency"):
        assert_is_known_field(saved(text, "a_5GHz.txt"), frequency=2.4e9)
    with pytest.raises(js.InputError, match="block 0 is at another frequency.*one of 1"):
        js.read_patterns(ONE, saved(ffd(np.zeros(3)), "a.ffd"), frequency=FREQUENCY, block=0)


@pytest.mark.skipif(not shutil.which("nec2c"), reason="nec2c is not installed")
def test_a_dipole_fed_by_a_line_is_phased_to_itself(saved, tmp_path):
    deck = "CE\nGW 1 11 0.3 0 -0.24 0.3 0 0.24 0.001\nGW 2 1 0 50 -0.001 0 50 0.001 0.0001\nGE 0\n"
    deck += "TL 2 1 1 6 50 0.5\nEX 0 2 1 0 1 0\nFR 0 1 0 0 299.792458 0\n"
    saved(deck + "RP 0 19 37 1000 0 0 10 10\nEN\n", "a.nec")
    subprocess.run(["nec2c", "-ia.nec", "-oa.out"], check=True, cwd=tmp_path)
    array = js.read_patterns(ONE, tmp_path / "a.out", polarization="theta")
    found, theta = np.asarray(js.pattern(array, [1], unit(*AT))), np.radians(AT[0])
    dipole = np.cos(np.pi / 2 * np.cos(theta)) / np.sin(theta)
    assert_close(found / found[2], dipole / dipole[2], 0.02)


def test_a_third_grasp_component_is_read_only_if_it_is_nothing(saved):
    def text(radial):
        theta, cuts = np.arange(0, 181, 10.0), []
        for phi in range(0, 360, 15):
            field = np.c_[known_field(theta, phi + 0 * theta), radial + 0 * theta]
            cuts.append(f"cut\n0 10 19 {phi} 1 1 3\n{rows_text(field.view(float))}")
        return "".join(cuts)

    assert_is_known_field(saved(text(0), "a.cut"))
    with pytest.raises(js.InputError, match="near field"):
        js.read_patterns(ONE, saved(text(0.3), "a.cut"))


def test_phases_that_may_be_radians_are_refused_until_they_are_named(saved):
    field = known_field(THETA, PHI)
    names = ["theta", "phi", "mag_etheta", "mag_ephi", "phase_etheta", "phase_ephi"]
    path = saved(
        ",".join(names) + "\n" + rows_text(THETA, PHI, abs(field), np.angle(field), sep=",")
    )
    with pytest.raises(js.InputError, match="degrees or in radians.*element.columns"):
        js.read_patterns(ONE, path)
    assert_is_known_field(path, columns=[*names[:4], "phase_etheta_rad", "phase_ephi_rad"])


@pytest.mark.parametrize("head", ["Gain [dBi]", "dB(RealizedGainTotal) []", "gain_linear"])
def test_gain_alone_is_a_pattern_with_no_phase_and_the_report_says_so(saved, head):
    size = 2 + unit(THETA, PHI) @ [0.6, 0, 0.8]
    path = saved(
        f"theta,phi,{head}\n"
        + rows_text(THETA, PHI, size**2 if "lin" in head else db(size), sep=",")
    )
    assert_close(magnitude(path, unit(*AT)), 2 + unit(*AT) @ [0.6, 0, 0.8], 1e-4)
    report = js.verify(js.read_patterns(ONE, path), [1], js.Mask(js.Beam(at=37))).report
    assert report.figures["directivity_dbi"] == pytest.approx(
        10 * np.log10(9 / (4 + 1 / 3)), abs=0.01
    )
    assert "no phase, so it is taken as constant" in report.readings[0]


@pytest.mark.parametrize(
    ("normal", "ahead_left_up"), [((0, 0, 1), [2, 0, 1]), ((1, 0, 0), [0, 1, 2])]
)
def test_azimuth_and_elevation_are_about_the_normal_and_the_sky(saved, normal, ahead_left_up):
    tilt = np.array([0.8, 0.36, 0.48])
    text = rows_text(PHI, 90 - THETA, db(2 + unit(THETA, PHI) @ tilt), sep=",")
    array = js.AntennaArray([[0, 0, 0]], normal=normal)
    found = magnitude(saved(f"Az,El,Gain (dBi)\n{text}"), unit(*AT), array)
    assert_close(found, 2 + unit(*AT)[:, ahead_left_up] @ tilt, 1e-4)


def test_an_msi_file_holds_both_of_its_cuts(saved):
    turn = np.arange(360.0)
    around = 10 - 10 * np.cos(np.radians(turn)) + 2 * np.sin(np.radians(turn))
    down = 10 - 10 * np.cos(np.radians(turn)) - np.sin(np.radians(2 * turn)) / 2
    text = f"NAME a\nHORIZONTAL 360\n{rows_text(turn, around)}VERTICAL 360\n{rows_text(turn, down)}"
    array, path = js.AntennaArray([[0, 0, 0]], normal=(1, 0, 0)), saved(text, "a.pln")
    assert db(magnitude(path, unit(90, -turn), array)) == pytest.approx(-around, abs=0.15)
    assert db(magnitude(path, unit(90 + turn, 0), array)) == pytest.approx(-down, abs=0.15)


@pytest.mark.skipif(not SHARED.exists(), reason="the sample files are not beside the project")
def test_the_sample_msi_cst_and_hfss_files_read_to_their_spot_values(saved):
    files, array = SHARED / "files", js.AntennaArray([[0, 0, 0]], normal=(1, 0, 0))
    found = db(magnitude(files / "msi/anonymous.msi", unit([90, 90, 100], [0, -90, 0]), array))
    assert found == pytest.approx([-0.27, -0.33, -0.8], abs=0.101)
    spec = js.load_spec(saved('array = {kind = "linear", count = 1}\nmask.beam = [{at = 90}]'))
    (weight,) = spec.read_weights(files / "hfss_sources/source.csv")
    assert (abs(weight) ** 2, np.angle(weight, deg=True)) == pytest.approx((0.01246963, -31.340406))


SIZE = 2 + unit(THETA, PHI) @ [0.48, 0.36, 0.8]
WANTED = 2 + unit(*AT) @ [0.48, 0.36, 0.8]


def table(head, *columns):
    return f"{head}\n{rows_text(*columns, sep=',')}"


def levels(head="gain_dbi", values=None, title=""):
    return table(f"{title}\ntheta,phi,{head}", THETA, PHI, db(SIZE) if values is None else values)


def with_ports(saved, ports, names):
    rows = [
        f"{port},{t},{p},{-3 * k}\n"
        for k, port in enumerate(ports)
        for t, p in zip(THETA, PHI, strict=True)
    ]
    saved("port,theta,phi,gain_dbi\n" + "".join(rows), "e.csv")
    saved("name,z\n" + "".join(f"{name},{k / 2}\n" for k, name in enumerate(names)), "p.csv")
    text = 'array = {kind = "file", path = "p.csv"}\nelement = {kind = "file", paths = "e.csv"}\n'
    array = js.load_spec(saved(text + "mask.beam = [{at = 90}]", "s.toml")).array
    return [db(js.pattern(array, w, unit(90, 0))) for w in np.eye(3)]


def test_ports_go_by_name_and_names_that_half_match_are_refused(saved):
    names = ["left", "center", "right"]
    assert with_ports(saved, ["Right", "left", "center"], names) == pytest.approx([-3, -6, 0])
    assert with_ports(saved, ["2", "1", "3"], names) == pytest.approx([-3, 0, -6])
    with pytest.raises(js.InputError, match="port 'centre', and none for the element 'center'"):
        with_ports(saved, ["right", "left", "centre"], names)
    with pytest.raises(js.InputError, match="no port has an element's name"):
        with_ports(saved, ["R", "L", "C"], names)


ROUND = rows_text(np.arange(0, 360, 10), np.arange(36) % 5)


@pytest.mark.parametrize(
    "text",
    [
        f"NAME a\nFREQUENCY 5800\nHORIZONTAL 36\n{ROUND}VERTICAL 36\n{ROUND}",
        f"NAME a\nFREQUENCY 5.1 - 5.9 GHz\nHORIZONTAL 36\n{ROUND}VERTICAL 36\n{ROUND}",
        levels(title="Frequency: 5.8 GHz"),
        levels(title="# Test frequency (MHz),5800"),
        levels(title="f = 5,8GHz"),
        levels("dB(GainTotal) [] - Freq='5.8GHz'"),
        table("Frequency Point (GHz),theta,phi,gain_dbi", 5.8 + 0 * PHI, THETA, PHI, db(SIZE)),
        "# Frequency = 5.8 GHz\n" + cst_ascii(THETA, PHI, known_field(THETA, PHI)),
    ],
    ids=range(8),
)
@pytest.mark.filterwarnings("error")
def test_a_stated_frequency_holds_wherever_it_stands(saved, text):
    (reading,) = js.read_patterns(ONE, saved(text), frequency=5.8e9).element.provenance.readings
    assert "no frequency" not in reading.line
    with pytest.raises(js.InputError, match="5800 MHz|5.[189] GHz|5,8 GHz"):
        js.read_patterns(ONE, saved(text), frequency=2.4e9)


def test_a_frequency_that_is_only_mentioned_draws_a_warning(saved):
    carrier = table("Carrier [GHz],theta,phi,gain_dbi", 5.8 + 0 * PHI, THETA, PHI, db(SIZE))
    for text in (levels(title="A 5.8 GHz patch"), carrier):
        with pytest.warns(UserWarning, match="speaks of 5.8.* GHz"):
            js.read_patterns(ONE, saved(text), frequency=2.4e9)


@pytest.mark.parametrize(
    ("head", "values"),
    [
        ("Pattern loss (dB)", 10 - db(SIZE)),
        ("Pattern attenuation [dB]", 10 - db(SIZE)),
        ("Field strength dBuV", 80 + db(SIZE)),
        ("Field (dBµV/m)", 80 + db(SIZE)),
        ("Amplitude dBFS", 20 + db(SIZE)),
        ("Magnitude dBsm", 20 + db(SIZE)),
        ("S21 (dB)", db(SIZE) - 40),
        ("Relative field", SIZE),
        ("Field pattern", SIZE),
        ("Power (mW)", SIZE**2),
    ],
)
def test_a_level_is_read_as_its_heading_says(saved, head, values):
    found = magnitude(saved(levels(head, values)), unit(*AT))
    assert_close(found / found[0], WANTED / WANTED[0], 1e-4)


@pytest.mark.parametrize(
    "head", ["Gain reduction (dB)", "Level below peak [dB]", "Amplitude dBxyz", "Level (-dB)"]
)
def test_a_level_with_an_unknown_word_is_refused_until_it_is_named(saved, head):
    path = saved(levels(head, 10 - db(SIZE)))
    with pytest.raises(js.InputError, match="not understood.*element.columns"):
        js.read_patterns(ONE, path)
    array = js.read_patterns(ONE, path, columns=["theta", "phi", "loss_db"])
    assert_close(abs(js.pattern(array, [1], unit(*AT))), WANTED / 10**0.5, 1e-4)


def test_an_instrument_s_mark_for_no_reading_is_a_gap(saved):
    levels = np.where((THETA == 90) & (PHI == 300), 9.91e37, db(SIZE))
    path = saved(table("theta,phi,gain_dbi", THETA, PHI, levels))
    assert_close(magnitude(path, unit(*AT)), WANTED, 1e-3)


def test_a_title_on_azimuth_is_followed_or_refused(saved):
    array = js.AntennaArray([[0, 0, 0]], normal=(1, 0, 0))
    for sense, words in ((-1, "clockwise from boresight"), (1, "positive counter-clockwise")):
        text = table(f"Azimuth {words}\naz,el,gain_dbi", sense * PHI, 90 - THETA, db(SIZE))
        assert_close(magnitude(saved(text), unit(*AT), array), WANTED, 1e-4)
    for name in ("Azimuth CW", "azimuth (clockwise)", "az [deg CW]", "Mode: CW\nazimuth_cw"):
        text = table(f"{name},Elevation,gain_dbi", -PHI, 90 - THETA, db(SIZE))
        assert_close(magnitude(saved(text), unit(*AT), array), WANTED, 1e-4)
    unclear = "CW azimuth scan", "Rotation: CW", "Drehtisch CCW"
    for title in ("Azimuth from north", "Elevation positive downwards", *unclear):
        with pytest.raises(js.InputError, match="run another way"):
            magnitude(saved(table(f"{title}\naz,el,gain_dbi", PHI, 90 - THETA, SIZE)), unit(*AT))
    with pytest.raises(js.InputError, match="from the zenith"):
        magnitude(saved(table("az,el,gain_dbi", PHI, THETA, SIZE)), unit(*AT))


@pytest.mark.filterwarnings("error")
def test_phases_that_may_be_unwrapped_radians_are_refused(saved):
    def read(name, phase):
        text = table(f"theta,phi,gain_dbi,{name}", THETA, PHI, db(SIZE), phase)
        js.read_patterns(ONE, saved(text))

    with pytest.raises(js.InputError, match="degrees or in radians"):
        read("phase", 7 * np.cos(np.radians(THETA)))
    read("phase_deg", 7 * np.cos(np.radians(THETA)))
    read("phase", 170 * np.cos(np.radians(THETA)))


def test_other_pairs_of_angles_and_single_cuts_are_read(saved):
    for head, down in (("theta,azimuth", THETA), ("elevation,phi", 90 - THETA)):
        path = saved(table(f"{head},gain_dbi", down, PHI, db(SIZE)))
        assert_close(magnitude(path, unit(*AT)), WANTED, 1e-4)
    turn = np.arange(0, 360.0, 5)
    size = db(2 + np.sin(np.radians(turn)))
    with pytest.warns(UserWarning, match="the cut at phi = 0"):
        found = magnitude(saved(table("angle,gain_dbi", turn, size)), unit(30, np.r_[0, 180]))
    assert_close(found, [2.5, 1.5], 1e-4)
    path = saved(table("Cut at phi = 90\ntheta,gain_dbi", turn, size))
    assert_close(magnitude(path, unit(30, np.r_[90, 270])), [2.5, 1.5], 1e-4)


@pytest.mark.parametrize("normal", [(0, 0, 1), (1, 0, 0), (0, 1, 0)])
def test_an_export_over_azimuth_and_elevation_comes_back_in_the_arrays_frame(saved, normal):
    array, turn = js.AntennaArray([[0, 0, 0]], normal=normal), np.arange(-180, 181.0, 5)
    for head, azimuth, elevation, at in (
        ("azimuth,elevation,{}", PHI, 90 - THETA, AT),
        ("azimuth,{},elevation", turn, 20 + 0 * turn, (70, np.r_[-33, 112])),
        ("elevation,{},azimuth", 40 + 0 * turn[18:55], turn[18:55], (np.r_[33, 112], 40)),
    ):
        field = 2 + unit(90 - elevation, azimuth) @ [0.5, 0.4j, 0.7]
        columns = {"azimuth": azimuth, "elevation": elevation, "re": field.real, "im": field.imag}
        columns |= {"level_db": db(field), "gain_dbi": db(field) + 3}
        head = head.format("re,im,level_db,gain_dbi")
        read = js.read_patterns(array, saved(table(head, *map(columns.get, head.split(",")))))
        assert_close(js.pattern(read, [1], unit(*at)), 2 + unit(*at) @ [0.5, 0.4j, 0.7], 1e-4)
