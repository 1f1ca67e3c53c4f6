"""Each format's absolute level, against the gain that the file states or implies."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from reference import db, unit
from solver_files import FREQUENCY, rows_text

import jaxsynth as js
from jaxsynth._elements.gain import has_gain, unit_gain_db

pytestmark = [pytest.mark.usefixtures("double"), pytest.mark.filterwarnings("ignore:.*no polaris")]
needs_nec = pytest.mark.skipif(not shutil.which("nec2c"), reason="nec2c is not installed")
ONE, TWO = js.AntennaArray([[0, 0, 0]]), js.AntennaArray([[0, 0, 0], [0, 0, 0.5]])
THETA, PHI = np.mgrid[0:181:10, 0:360:30].reshape(2, -1) * 1.0
# A short dipole along z. Radiating P watts, its peak r·E is √(90·P) volts.
SHAPE, DIRECTIVITY = np.sin(np.radians(THETA)) + 1e-9, 10 * np.log10(1.5)
ZERO, HALF = 0 * THETA, 10 * np.log10(0.5)


@pytest.fixture
def read(tmp_path):
    def read(*texts, suffix="txt", array=None, **options):
        paths = [tmp_path / f"{k}.{suffix}" for k in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        array = array or (ONE, TWO)[len(texts) - 1]
        return js.read_patterns(array, paths, polarization="theta", **options)

    return read


def gain(array, weights=(1,), at=(90, 0)):
    power_db = 10 * np.log10(np.sum(np.abs(weights) ** 2))
    return db(js.pattern(array, weights, unit(*at))) - power_db + unit_gain_db(array.element)


def reading(array):
    return " ".join(own.line for own in array.element.provenance.readings)


def near(value):
    return pytest.approx(value, abs=0.01)


def volts(watts):
    return np.sqrt(90 * watts) * SHAPE


def ffd(watts):
    return "0 180 19\n0 330 12\n" + rows_text(volts(watts), ZERO, ZERO, ZERO)


def ffs(watts, *powers):
    head = "3.0\nFarfield\n1\n0 0 0\n0 0 1\n1 0 0\n" + rows_text([*powers, FREQUENCY]) + "12 19\n"
    return head + rows_text(PHI, THETA, volts(watts), ZERO, ZERO, ZERO)


def ffe(watts, name, peak_dbi, more=""):
    head = f"#Frequency: {FREQUENCY}\n#No. of Theta Samples: 19\n#No. of Phi Samples: 12\n{more}"
    head += f'# "Theta" "Phi" "Re(Etheta)" "Im(Etheta)" "Re(Ephi)" "Im(Ephi)" "{name}(Total)"\n'
    return head + rows_text(THETA, PHI, volts(watts), ZERO, ZERO, ZERO, db(SHAPE) + peak_dbi)


def cst(name, unit, size):
    head = f"Theta [deg.] Phi [deg.] Abs({name})[{unit}] Abs(Theta)[{unit}] Phase(Theta)[deg.] "
    head += f"Abs(Phi )[{unit}] Phase(Phi )[deg.] Ax.Ratio[dB]\n-----\n"
    return head + rows_text(THETA, PHI, size, size, ZERO, ZERO - 200 * ("dB" in unit), ZERO, ZERO)


def table(head, *columns):
    return f"theta,phi,{head}\n" + rows_text(THETA, PHI, *columns, sep=",")


def test_hfss_fields_are_for_one_watt_and_stay_in_volts(read):
    array = read(ffd(0.5), suffix="ffd")
    assert gain(array) == near(DIRECTIVITY + HALF)
    assert js.pattern(array, [1], unit(90, 0)) == pytest.approx(np.sqrt(45))
    assert re.search("assumed 1 W.*carry 50% of that", reading(array))


@pytest.mark.parametrize(
    ("powers", "share", "words"),
    [
        ((0.2, 0.4, 0.5), 0.4, "level: realised gain"),
        ((0.2, 0.4, -1), 0.5, "level: gain taken"),
        ((0.2, -1, -1), 1, "level: directivity taken"),
    ],
)
def test_a_cst_source_is_for_the_first_power_that_it_knows(read, powers, share, words):
    array = read(ffs(0.2, *powers), suffix="ffs")
    assert gain(array) == near(10 * np.log10(1.5 * share))
    assert words in reading(array)


ALIKE = {"phase_origin": "element"}


def test_ports_that_were_driven_unequally_come_to_one_scale(read):
    array = read(ffs(0.5, 0.5, 0.5, 0.5), ffs(2, 2, 2, 2), suffix="ffs", **ALIKE)
    assert [gain(array, w) for w in np.eye(2)] == near([DIRECTIVITY] * 2)
    assert "scaled by -6.02 dB" in reading(array)


def test_if_one_pattern_has_no_level_none_has_until_it_is_given(read):
    texts = ffs(0.5, 0.5, 0.5, 0.5), ffs(0.5, -1, -1, -1)
    array = read(*texts, suffix="ffs", **ALIKE)
    assert not has_gain(array.element)
    assert re.search("another pattern has none.*states no power.*gain_dbi", reading(array))
    assert gain(read(*texts, suffix="ffs", gain_dbi=7, **ALIKE), [0, 1]) == near(7)
    with pytest.raises(js.InputError, match="gain_dbi"):
        read(*texts, suffix="ffs", gain_dbi="high")


@pytest.mark.parametrize(
    ("name", "more", "wanted", "words"),
    [
        ("Directivity", "", 1, "directivity taken"),
        ("Directivity", "#Efficiency: 0.5\n", 1 + HALF, "level: gain taken"),
        ("Gain", "#Efficiency: 0.5\n", 1, "level: gain taken"),
        ("Realized Gain", "", 1, "level: realised gain"),
    ],
)
def test_a_feko_file_has_the_gain_of_its_last_column(read, name, more, wanted, words):
    array = read(ffe(0.003, name, 1, more), suffix="ffe")
    assert gain(array) == near(wanted)
    assert words in reading(array)


def test_ports_that_accept_unequal_power_keep_their_fields(read):
    array = read(*(ffe(watts, "Gain", DIRECTIVITY) for watts in (0.8, 1.2)), suffix="ffe", **ALIKE)
    found = [abs(js.pattern(array, w, unit(90, 0))) ** 2 for w in np.eye(2)]
    assert found == pytest.approx([72, 108])
    assert gain(array, [1, 0]) == near(10 * np.log10(1.5 * 0.8))


@pytest.mark.parametrize(
    ("name", "units", "size"),
    [
        ("Dir.", "dBi", db(SHAPE) + DIRECTIVITY),
        ("Gain", "dB", db(SHAPE) + DIRECTIVITY),
        ("Grlz", " ", 1.5 * SHAPE**2),
        ("E", "V/m", volts(0.5)),
        ("E", "dB(uV/m)", db(volts(0.5)) + 120),
        ("V", "dBV", db(volts(0.5))),
    ],
)
def test_a_cst_export_is_the_quantity_that_it_names(read, name, units, size):
    assert gain(read(cst(name, units, size))) == near(DIRECTIVITY)


def test_a_grasp_field_is_the_root_of_gain(read):
    rows = rows_text(np.sqrt(1.5) * SHAPE[::12], np.zeros((19, 3)))
    text = "".join(f"cut\n0 10 19 {phi} 1 1 2\n{rows}" for phi in range(0, 360, 30))
    assert gain(read(text, suffix="cut")) == near(DIRECTIVITY)


@pytest.mark.parametrize(
    ("line", "wanted"),
    [("GAIN 10", 12.15), ("GAIN\t7,5 dBd", 9.65), ("Gain 10dBi", 10), ("GAIN (dBi) -3", -3)],
)
def test_an_msi_gain_is_in_dbd_unless_it_says_dbi(read, line, wanted):
    rows = rows_text(np.arange(360), 1 - np.cos(np.radians(np.arange(360))))
    cuts = f"HORIZONTAL 360\n{rows}VERTICAL 360\n{rows}"
    assert gain(read(f"NAME a\n{line}\n{cuts}"), at=(0, 0)) == near(wanted)
    assert not has_gain(read(f"NAME a\n{cuts}").element)


@pytest.mark.parametrize(
    ("head", "columns", "wanted"),
    [
        ("gain_dbi", [db(SHAPE)], 0),
        ("Gain (dBic)", [db(SHAPE) - 3], -3),
        ("Level [dBd]", [db(SHAPE) + 1], 3.15),
        ("Gain (dB)", [db(SHAPE) + 5], 5),
        ("dB(RealizedGainTotal) []", [db(SHAPE) - 2], -2),
        ("gain_linear", [1.5 * SHAPE**2], DIRECTIVITY),
        ("GainTheta [dBi],GainPhi [dBi]", [db(SHAPE)] * 2, -HALF),
        ("mag(rETotal) [mV]", [1e3 * volts(1)], DIRECTIVITY),
        (
            "re(rETheta) [mV],im(rETheta) [mV],re(rEPhi) [V],im(rEPhi) [V]",
            [1e3 * volts(1), ZERO, ZERO, ZERO],
            DIRECTIVITY,
        ),
        (
            "mag_etheta_dbi,phase_etheta,mag_ephi_dbi,phase_ephi",
            [db(SHAPE) + 4, ZERO, ZERO - 99, ZERO],
            4,
        ),
        (
            "re,im,level_db,directivity_dbi,gain_dbi,eirp_dbw",
            [SHAPE, ZERO, *(db(SHAPE) + peak for peak in (0, 9, 7, 30))],
            7,
        ),
        ("Gain (dB)", [db(SHAPE)], None),
        ("Gain (dB)", [db(SHAPE) - 35], None),
        ("Normalized gain (dBi)", [db(SHAPE)], None),
        ("level_db", [db(SHAPE) + 5], None),
        ("Field (dBuV/m)", [db(SHAPE) + 80], None),
        ("re_etheta,im_etheta,re_ephi,im_ephi", [volts(1), ZERO, ZERO, ZERO], None),
        ("re,im,gain_dbi", [SHAPE, ZERO, ZERO + 3], None),
    ],
)
def test_a_table_has_a_level_if_its_heading_gives_one(read, head, columns, wanted):
    array = read(table(head, *columns))
    if wanted is None:
        assert not has_gain(array.element)
        assert "level: none" in reading(array)
    else:
        assert gain(array) == near(wanted)


def test_a_saved_design_keeps_its_level(read, tmp_path, monkeypatch):
    design = js.verify(read(ffd(0.5), suffix="ffd"), [1], js.Mask(js.Beam(at=90)))
    monkeypatch.setattr(type(design), "_repr_png_", lambda self: b"")
    design.save(tmp_path / "out")
    assert gain(js.load_result(tmp_path / "out").spec().array) == near(DIRECTIVITY + HALF)


ROW = js.AntennaArray([[0.4 * n, 0, 0] for n in range(4)])
HORIZON = "RP 0 1 72 1000 90 0 0 5"
AROUND = 90, np.arange(0, 360, 5.0)


def nec(folder, *cards, count=4):
    wires = [f"GW {n + 1} 11 {0.4 * n} 0 -0.235 {0.4 * n} 0 0.235 0.001" for n in range(count)]
    deck = ["CE", *wires, "GE 0", "FR 0 1 0 0 299.792458 0", *cards, "EN", ""]
    (folder / "a.nec").write_text("\n".join(deck))
    subprocess.run(["nec2c", "-ia.nec", "-oa.out"], check=True, cwd=folder)
    return (folder / "a.out").read_text()


def printed(text):
    """NEC's gains round the horizon, and the input power that they are against."""
    rows = text.split("RADIATION PATTERNS")[1].splitlines()[5:77]
    watts = float(re.search(r"INPUT POWER *= *(\S+)", text)[1])
    return np.array([row.split()[4] for row in rows], float), watts


def in_turn(volts=(1, 1, 1, 1)):
    return [f"EX 0 {n} 6 0 {size} 0\n{HORIZON}" for n, size in enumerate(volts, 1)]


@needs_nec
def test_coupled_dipoles_have_the_gain_of_necs_run_of_the_exported_weights(read, tmp_path):
    loads = ["LD 4 1 6 6 50 0", "LD 0 2 6 6 50 0 0", "LD 4 0 28 28 50 -9", "LD 5 0 0 0 1e6"]
    loads += ["LD 4 4 6 6 20 0", "LD 4 4 6 6 30 0"]
    array = read(nec(tmp_path, *loads, *in_turn((1, 2, 0.5, 1))), suffix="out", array=ROW)
    weights = np.array([0.4, 1, 0.9, 0.5]) * np.asarray(js.steering(ROW, unit(90, 55)))
    design = js.verify(array, weights, js.Mask(js.Beam(at=55), over="phi"))
    design.export(tmp_path / "ex.nec", "nec", names=[f"{n}:6" for n in range(1, 5)])
    cards = (tmp_path / "ex.nec").read_text().splitlines()
    over_input, input_watts = printed(nec(tmp_path, *loads, *cards, HORIZON))
    # NEC's gain is against all that the sources deliver, the loads' heat included. A generator of V
    # volts behind R ohms has V²/8R to give, and realised gain is against the sum of those.
    available = sum(float(part) ** 2 for card in cards for part in card.split()[5:]) / (8 * 50)
    wanted = over_input + 10 * np.log10(input_watts / available)
    high = wanted > wanted.max() - 25
    assert gain(array, weights, AROUND)[high] == pytest.approx(wanted[high], abs=0.02)


@needs_nec
@pytest.mark.parametrize(
    "cards", [[], ["LD 4 1 6 6 50 0", "TL 1 6 2 6 50 0.4"], ["LD 4 1 0 0 1 0"]]
)
def test_one_source_with_no_series_load_has_necs_power_gain(read, tmp_path, cards):
    text = nec(tmp_path, *cards, "EX 0 1 6 0 3 4", HORIZON, count=2)
    array = read(text, suffix="out", passive=False)
    assert gain(array, at=(90, 90)) == near(printed(text)[0][18])
    assert "leaves out mismatch" in reading(array)


@needs_nec
@pytest.mark.parametrize(("ohms", "words"), [((), "shorted"), ((50, 50, 75, 50), "loads differ")])
def test_volts_are_no_waves_without_one_load_on_every_port(read, tmp_path, ohms, words):
    loads = [f"LD 4 {n} 6 6 {size} 0" for n, size in enumerate(ohms, 1)]
    array = read(nec(tmp_path, *loads, *in_turn()), suffix="out", array=ROW)
    assert not has_gain(array.element)
    assert re.search(f"{words}.*series load", reading(array))
