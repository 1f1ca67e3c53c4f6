"""What could change a table's meaning is understood, or refused with the key that settles it."""

import json

import numpy as np
import pytest
from reference import assert_close

import jaxsynth as js

PLACES = np.array([[0, 1, 2], [5, 3, 7], [10, 2, 13]]) / 10
BODY = "0,10,20\n50,30,70\n100,20,130\n"
RISING = np.arange(1, 6)


@pytest.fixture
def placed(tmp_path):
    """The spec of a positions table, at a wavelength of 0.1 m."""

    def load(text, saved_as="utf-8", **keys):
        (tmp_path / "p.csv").write_text(text, encoding=saved_as)
        (tmp_path / "s.toml").write_text(
            'frequency = "2.99792458 GHz"\narray = {kind = "file", path = "p.csv"}\n'
            "mask.beam = [{at = 90}]"
        )
        return js.load_spec(tmp_path / "s.toml", set={f"array.{k}": v for k, v in keys.items()})

    return load


@pytest.fixture
def weighed(placed, tmp_path):
    def read(text, **options):
        spec = placed("name,z\n" + "".join(f"{n},{k / 2}\n" for k, n in enumerate("abcde")))
        (tmp_path / "w.csv").write_text(text)
        return spec.read_weights(tmp_path / "w.csv", **options)

    return read


def appended(*cells):
    return "".join(f"{row},{cell}\n" for row, cell in zip(BODY.split(), cells, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        f"Units: mm\nx,y,z\n{BODY}",
        f"# All dimensions in millimetres\n{BODY}",
        f"Layout 7 (mm)\nPitch: 2 cm\nx,y,z\n{BODY}",
        f"mm,mm,mm\nx,y,z\n{BODY}",
        f"x,y,z\n{BODY}# Einheit: mm\n",
        f"A mm-wave panel\nx_mm,y,z\n{BODY}",
        f"x,y,z,unit\n{appended('mm', 'mm', 'mm')}",
        f"x_mm,y_mm,z_mm,serial\n{appended(4711, 32, 907)}",
        "Element ID,x_mm,y_mm,z_mm\n3,100,20,130\n1,0,10,20\n2,50,30,70\n",
        "x_mm,\ty_mm,\tz_mm\n" + BODY.replace(",", ".0,\t"),
        '<?xml version="1.0"?>\n<MicArray>'
        + "".join(f'<pos x="\t{x / 10}" y="{y / 10}" z="{z / 10}"/>' for x, y, z in PLACES)
        + "</MicArray>",
    ],
)
def test_positions_read_the_same_wherever_their_unit_and_order_are_said(placed, text):
    assert_close(placed(text).array.positions, PLACES, 1e-12)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"x_mm,y_mm,Höhe\n{BODY}", "'Höhe' is not known, and may be z.*array.columns"),
        (f"x_mm,lateral_mm,z_mm\n{BODY}", "may be y"),
        (f"x,y,z,tilt\n{appended(0, 10, 20)}", "may turn the elements"),
        (f"x,y,z,fitted\n{appended('yes', 'no', 'yes')}", "may switch elements off"),
        (f"x,y,z,unit\n{appended('mm', 'cm', 'mm')}", "in cm and in mm"),
        (f"Units: furlongs\nx,y,z\n{BODY}", "names no unit that is known. Give array.unit"),
        (f"Scale factor 0.01\nx,y,z\n{BODY}", "may scale the values"),
        (f"Panel mm drawing\nx,y,z\n{BODY}", "line 1: names mm"),
        ("x,theta,phi\n0,0.1745,0\n0.5,0.3491,1.5708\n", "degrees or in radians"),
        ("r phi\n1 0\n1 90\n", "has no column x, y or z"),
    ],
)
def test_a_positions_table_that_could_mean_two_things_is_refused(placed, text, words):
    with pytest.raises(js.InputError, match=words):
        placed(text)


def test_naming_the_columns_settles_it_and_keeps_the_headers_units(placed):
    text = f"x_mm,y_mm,Höhe\n{BODY}"
    assert_close(placed(text, columns=["x", "y", "z"]).array.positions, PLACES, 1e-12)
    flat = placed(text, columns=["x", "y", "skip"]).array.positions
    assert_close(flat, PLACES * [1, 1, 0], 1e-12)


def test_names_in_a_legacy_code_page_need_its_name(placed):
    text = "name,z\nЛуч1,0\nЛуч2,0.5\n"
    with pytest.raises(js.InputError, match="array.encoding"):
        placed(text, "cp1251")
    assert placed(text, "cp1251", encoding="cp1251").names == ["Луч1", "Луч2"]
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert placed("name,z\nSüd,0\nNord,0.5\n", "cp1252").names == ["Süd", "Nord"]


@pytest.mark.parametrize(
    ("head", "labels"),
    [
        ("element", "3.0 0.0 4.0 1.0 2.0"),
        ("i", "4 1 5 2 3"),
        ("Port No.", "04 01 05 02 03"),
        ("element", "E11 E8 E12 E9 E10"),
        ("Bezeichnung", "D a e b c"),
    ],
)
def test_weights_follow_their_labels(weighed, head, labels):
    rows = (f"{label},{n},0\n" for label, n in zip(labels.split(), (4, 1, 5, 2, 3), strict=True))
    assert_close(weighed(f"{head},re,im\n{''.join(rows)}"), RISING, 1e-12)


def columns(head, *cells):
    rows = zip(*(column.split() for column in cells), strict=True)
    return "\n".join([head, *map(",".join, rows), ""])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (columns("Kanal,re,im", "4 1 5 2 3", "1 2 3 4 5", "0 0 0 0 0"), "another order"),
        (columns("element,weight", "a b c d z", "1 2 3 4 5"), "'z', which no element is called"),
        (columns("weight", "-6 -3 0 -3 -6"), "may be in dB"),
        (columns("amplitude", "-6 -2 1 -2 -6"), "may be in dB"),
        (columns("attenuation", "-6 -3 0 -3 -6"), "may be a gain"),
        (columns("weight,used", "1 2 3 4 5", "1 1 0 1 1"), "switch elements off"),
        (columns("weight,db", "1 2 3 4 5", "0 0 0 0 0"), "weight disagrees with db"),
        (columns("re,im,phase_offset", *["1 2 3 4 5"] * 3), "may change the weights"),
    ],
)
def test_a_weights_table_that_could_mean_two_things_is_refused(weighed, text, words):
    with pytest.raises(js.InputError, match=words):
        weighed(text)


def test_a_title_gives_the_units_of_amplitude_and_phase(weighed):
    table = columns("amplitude,phase", "-20 0 0 0 0", "0 1 2 3 10")
    found = weighed(f"Chebyshev -30 dB. Amplitude in dB, phase in radians\n{table}")
    assert_close(found, [0.1, 1, 1, 1, 1] * np.exp(1j * np.array([0, 1, 2, 3, 10])), 1e-12)
    assert_close(weighed(columns("Chebyshev -30 dB\nweight", "-2 -1 0 1 2")), RISING - 3, 1e-12)


def test_the_report_says_how_each_file_was_read(placed, cli, tmp_path):
    placed(f"Units: mm\nx,y,z,note\n{appended('p', 'p', 'q')}")
    (tmp_path / "w.csv").write_text("port,db\n2,-3\n1,0\n3,0\n")
    printed = cli("check", "s.toml", "w.csv", "--out", "out")[1]
    positions, weights = json.loads((tmp_path / "out/report.json").read_text())["readings"]
    assert all(part in positions for part in ("p.csv", "x, y, z", "in mm", "'note'"))
    assert all(part in weights for part in ("w.csv", "in db", "no phase", "matched by 'port'"))
    assert positions in printed and weights in printed


def test_a_table_past_the_limit_is_refused_before_its_rows_are_read(placed):
    with pytest.raises(js.InputError, match="the limit is 250,000 rows"):
        placed("x,y\n" + "not,numbers\n" * 300_000)


def test_wave_speed_sets_the_wavelength_and_a_low_frequency_without_it_is_noted(tmp_path):
    (path := tmp_path / "s.toml").write_text(
        'frequency = "3.43 kHz"\narray = {kind = "linear", count = 4, spacing = "5 cm"}\n'
        "mask.beam = [{at = 90}]"
    )
    sound = js.load_spec(path, set={"wave_speed": "343 m/s"})
    assert np.diff(sound.array.positions[:, 2]) == pytest.approx(0.5)
    (design := js.verify(sound, np.ones(4))).export(tmp_path / "a.npz", "npz")
    assert (design.notes, np.load(tmp_path / "a.npz")["frequency"]) == ((), pytest.approx(3430))
    assert "wave_speed" in js.verify(js.load_spec(path), np.ones(4)).notes[0]
    with pytest.raises(js.InputError, match='wave_speed is 343. Give .* "343 m/s"'):
        js.load_spec(path, set={"wave_speed": 343})


def outline(*kinds, **more):
    square = np.array([[0, 0], [5, 0], [5, 5], [0, 5], [0, 0]])
    shapes = [
        {"type": kind, "coordinates": [(square + [9 * k, 0]).tolist()]}
        for k, kind in enumerate(kinds)
    ]
    features = [{"type": "feature", "geometry": g, "properties": {"name": "Юг"}} for g in shapes]
    return {"type": "FeatureCollection", "features": features, **more}


def test_no_feature_of_an_outline_is_dropped_in_silence(tmp_path):
    assert len(js.footprint(outline("Polygon", "polygon"), 0).geoms) == 2
    for bad, words in (
        (outline("Polygon", "Polygone"), "not a GeoJSON type"),
        (outline("Polygon", "MultiLineString"), "closed line"),
        (outline("Polygon", crs={"properties": {"name": "EPSG:3857"}}), "reference system"),
    ):
        with pytest.raises(js.InputError, match=words):
            js.footprint(bad, 0)
    (path := tmp_path / "m.json").write_text(
        json.dumps(outline("Polygon"), ensure_ascii=False), "cp1251"
    )
    with pytest.raises(js.InputError, match="legacy code page"):
        js.footprint(path, 0, feature="Юг")
