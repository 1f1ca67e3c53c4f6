"""What could change a table's meaning is understood, or refused with the key that settles it."""

import json
from functools import partial

import numpy as np
import pytest
import scipy
import shapely
from reference import assert_close

import jaxsynth as js

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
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
def in_waves(placed):
    return partial(placed, unit="wavelength")


@pytest.fixture
def weighed(in_waves, tmp_path):
    def read(text, **options):
        spec = in_waves("name,z\n" + "".join(f"{n},{k / 2}\n" for k, n in enumerate("abcde")))
        (tmp_path / "w.csv").write_text(text)
        return spec.read_weights(tmp_path / "w.csv", **options)

    return read


def appended(*cells):
    return "".join(f"{row},{cell}\n" for row, cell in zip(BODY.split(), cells, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        f"Units: mm\nx,y,z\n{BODY}",
        f"Center-X(mm),Center-Y(mm),Center-Z(mm)\n{BODY}",
        f"BEGIN DATA\nx_mm,y_mm,z_mm,Temp (C)\n{appended(20.1, 20.4, 20.2)}END\n",
        f"Einheit: mm\nx,y,z\n{BODY}",
        "x_mm,y_mm,z_mm,note\n" + appended('"moved,\nin May"', "ok", "ok"),
        f"# All dimensions in millimetres\n{BODY}",
        f"Layout 7 (mm)\nPitch: 2 cm\nx,y,z\n{BODY}",
        f"mm,mm,mm\nx,y,z\n{BODY}",
        f"x,y,z\n{BODY}# Unit: mm\n",
        f"A mm-wave panel\nx_mm,y,z\n{BODY}",
        f"x,y,z,unit\n{appended('mm', 'mm', 'mm')}",
        f"x_mm,y_mm,z_mm,serial\n{appended(4711, 32, 907)}",
        f"x,y,z,,Units:,mm\n{BODY}",
        f"x,y,z,Unit\n{appended('mm', '', '')}",
        f"x,y,z,note\n{appended('', 'all in mm', '')}",
        "Coordinates / m\nx,y,z\n0,.01,.02\n.05,.03,.07\n.1,.02,.13\n",
        "Positions in m from the centre\nx,y,z\n0,.01,.02\n.05,.03,.07\n.1,.02,.13\n",
        *(
            f"<MicArray>{said}"
            + "".join(f'<pos x="{x:g}" y="{y:g}" z="{z:g}"/>' for x, y, z in 100 * PLACES)
            + "</MicArray>"
            for said in ("<units>mm</units>", "<!-- coordinates in millimetres -->")
        ),
        "x_mm,\ty_mm,\tz_mm\n" + BODY.replace(",", ".0,\t"),
        '<?xml version="1.0"?>\n<MicArray>'
        + "".join(f'<pos x="\t{x / 10}" y="{y / 10}" z="{z / 10}"/>' for x, y, z in PLACES)
        + "</MicArray>",
    ],
)
def test_positions_read_the_same_wherever_their_unit_is_said(placed, text):
    assert_close(placed(text).array.positions, PLACES, 1e-12)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"x_mm,y_mm,Höhe\n{BODY}", "'Höhe' is not known.*array.columns"),
        (f"x,y,z\n{BODY}", "no unit, and the spec has a frequency. Give array.unit"),
        (f"x_mm,lateral_mm,z_mm\n{BODY}", "'lateral_mm' is not known"),
        (f"x,y,z,tilt\n{appended(10, 10, 10)}", "may turn the elements"),
        (f"x,y,z,fitted\n{appended('yes', 'no', 'yes')}", "'fitted' is not known"),
        (f"x,y,z,unit\n{appended('mm', 'cm', 'mm')}", "in cm and in mm"),
        (f"Units: furlongs\nx,y,z\n{BODY}", "names no unit that is known. Give array.unit"),
        (f"Scale factor 0.01\nx,y,z\n{BODY}", "may scale the values"),
        (f"Panel mm drawing\nx,y,z\n{BODY}", "line 1 names mm"),
        ("x_m,theta,phi\n0,0.1745,0\n0.5,0.3491,1.5708\n", "degrees or in radians"),
        (f"x,y,Zcol\n{BODY}", "'Zcol' is not known"),
        (f"Conversion factor 25.4\nx,y,z\n{BODY}", "may scale the values"),
        ("x [mm];y [mm]\n500;0\n1.000;0\n", "decimals or thousands"),
        ("Units: mm\n101,0,0\n104,5,0\n102,0,5\n", "may not be x, y, z"),
        (f"All dimensions in inches\nx_mm,y,z\n{BODY}", "in in and in mm"),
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


@pytest.mark.parametrize(
    ("name", "saved_as", "encoding"),
    [
        ("Луч", "cp1251", "cp1251"),
        ("Луч", "utf-8", None),
        ("Луч", "utf-8", "cp1251"),
        ("Süd", "cp1252", None),
    ],
)
def test_names_are_read_in_unicode_or_in_the_code_page_that_is_stated(
    in_waves, name, saved_as, encoding
):
    keys = {"encoding": encoding} if encoding else {}
    assert in_waves(f"name,z\n{name},0\nb,0.5\n", saved_as, **keys).names == [name, "b"]


@pytest.mark.parametrize(
    ("head", "labels"),
    [
        ("element", "3.0 0.0 4.0 1.0 2.0"),
        ("i", "4 1 5 2 3"),
        ("Port No.", "04 01 05 02 03"),
        ("element", "E11 E8 E12 E9 E10"),
        ("n", "1 -2 2 -1 0"),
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
        (columns("channel,re,im", "50 40 30 20 10", *["1 2 3 4 5"] * 2), "another order"),
        (columns("position [mm],re,im", "90 25 0 -25 -90", *["1 2 3 4 5"] * 2), "not known"),
        (columns("re,im,loss_db", *["1 2 3 4 5"] * 2, "6 0 0 0 6"), '--columns "re,im,skip"'),
        (columns("weight,phase", "1 2 3 4 5", "0 -2.72 -5.44 -8.16 -10.88"), "or in radians"),
        (columns("weight,phase", "1 2 3 4 5", "0 -10.88 -2.72 -8.16 -5.44"), "or in radians"),
        (columns("weight,phase (code)", "1 2 3 4 5", "0 9 18 27 36"), "has codes"),
        (columns("gain,phase_deg", "14 18 20 18 14", "0 0 0 0 0"), "may be in dB"),
        (columns("power", "14 18 20 18 14"), "may be in dB"),
        (columns("Leistung", ".2 .5 1 .5 .2"), "does not say what its column holds"),
        (columns("Loss", "6 3 0 3 6"), "does not say what its column holds"),
        (columns("gain", "0 3 6 3 0"), "may be in dB"),
        (columns("Delay (ns)", "1 2 3 4 5"), "does not say what its column holds"),
        (columns("Taper in dB", "6 3 0 3 6"), "a gain or a loss"),
        (columns("# power weights\nweight", "1 2 3 4 5"), "weights are powers"),
        (columns("weight", "-6 -3 0 -3 -6"), "may be in dB"),
        (columns("amplitude", "-6 -2 1 -2 -6"), "may be in dB"),
        (columns("attenuation", "-6 -3 0 -3 -6"), "may be a gain"),
        (columns("weight,used", "1 2 3 4 5", "1 1 0 1 1"), "'used' is not known"),
        (columns("weight,db", "1 2 3 4 5", "0 0 0 0 0"), "weight disagrees with db"),
        (columns("re,im,phase_offset", *["1 2 3 4 5"] * 3), "'phase_offset' is not known"),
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


@pytest.mark.parametrize(
    "title",
    [
        "# spacing in mm is 50",
        "# Array factor of 4 elements",
        "# velocity factor 0.66",
        "# fill factor 50%",
        "# MIL-STD-461",
        "# cable loss 0.2 dB/m, at 2.4 x 10^9 Hz",
    ],
)
def test_a_title_about_something_else_changes_nothing(placed, title):
    found = placed(f"{title}\nx [wavelengths]\n0\n.5\n1\n").array.positions
    assert found[:, 0].tolist() == [0, 0.5, 1]
    with pytest.raises(js.InputError, match="Give array.unit"):
        placed(f"{title}\nx\n0\n.5\n1\n")


@pytest.mark.parametrize(
    ("name", "cells"),
    [("status", "ok failed ok"), ("alpha", "0 90 180"), ("angle", "0 90 180"), ("pol", "H V H")],
)
def test_an_unknown_column_that_varies_is_refused_until_it_is_skipped(placed, name, cells):
    text = f"x_mm,y_mm,z_mm,{name}\n{appended(*cells.split())}"
    with pytest.raises(js.InputError, match=f"'{name}' is not known.*array.columns = .*skip"):
        placed(text)
    assert_close(placed(text, columns=["x", "y", "z", "skip"]).array.positions, PLACES, 1e-12)


def test_one_column_reads_in_per_cent_and_under_a_phrase(weighed):
    assert_close(weighed(columns("amplitude (%)", "20 40 60 80 100")), 20 * RISING, 1e-12)
    assert_close(weighed(columns("Taper", "1 2 3 4 5")), RISING, 1e-12)
    for head in ("Taper in dB", "Gain in dB"):
        assert_close(weighed(columns(head, "-20 0 0 0 -40")), [0.1, 1, 1, 1, 0.01], 1e-12)


def test_letters_out_of_order_are_not_taken_by_row(in_waves, tmp_path):
    (path := tmp_path / "w.csv").write_text(columns("element,weight", "D A C B", "4 1 3 2"))
    with pytest.raises(js.InputError, match="another order"):
        in_waves("z\n0\n.5\n1\n1.5\n").read_weights(path)


@pytest.mark.parametrize("head", ["port", "Element ID"])
def test_positions_stay_in_row_order_and_numbered_weights_find_them(in_waves, tmp_path, head):
    spec = in_waves(table := f"{head},x\n3,0\n1,.5\n2,1\n")
    (tmp_path / "w.csv").write_text("weight\n3\n1\n2\n")
    for by_row in (
        lambda: spec.read_weights(tmp_path / "w.csv"),
        lambda: in_waves(table, remove=[1]),
    ):
        with pytest.raises(js.InputError, match=f"rows.* or .*{head}"):
            by_row()
    assert in_waves(table, remove=[1], columns=["skip", "x"]).array.positions[:, 0].tolist() == [
        0,
        1,
    ]
    assert spec.array.positions[:, 0].tolist() == [0, 0.5, 1]
    for text in ("n,weight\n1,1\n2,2\n3,3\n", "n,weight\n0,1\n1,2\n2,3\n"):
        (tmp_path / "w.csv").write_text(text)
        assert spec.read_weights(tmp_path / "w.csv").tolist() == [3, 1, 2]
    with pytest.warns(UserWarning, match="volts are incident"):
        js.verify(spec, [4, 1, 2]).export(tmp_path / "e.csv", "hfss-terminal")
    assert_close(spec.read_weights(tmp_path / "e.csv"), [1, 0.25, 0.5], 1e-12)


def test_a_name_with_a_comments_mark_is_told_from_a_row_that_is_commented_out(in_waves):
    assert in_waves("name,x\n#1,0\n#2,.5\n").names == ["#1", "#2"]
    assert in_waves("x,y\n0,0\n#.5,0\n1,0\n").array.positions[:, 0].tolist() == [0, 1]
    assert in_waves("name,x,y\nE1,0,0\n#E2,.5,0\nE3,1,0\n").names == ["E1", "E3"]
    with pytest.raises(js.InputError, match="line 2 may be a comment"):
        in_waves("name,x,y\n#1,0,0\n!2,.5,0\nC,1,0\n")


def test_arrays_give_their_unit_and_normals_or_take_the_specs_unit(placed, tmp_path):
    np.savez(tmp_path / "a.npz", positions=PLACES / 10, unit="m", normals=[[1, 0, 0]] * 3)
    np.savez(tmp_path / "b.npz", positions=PLACES / 10)
    stated, bare = placed("", path="a.npz").array, placed("", path="b.npz", unit="m").array
    assert_close([stated.positions, bare.positions], [PLACES, PLACES], 1e-12)
    assert np.allclose(stated.frames[..., 2], [1, 0, 0])
    with pytest.raises(js.InputError, match="in m and in mm"):
        placed("", path="a.npz", unit="mm")


@pytest.mark.parametrize("weights", [[1, 0, 1], [0.5, 1j, 0.5]])
@pytest.mark.parametrize("form", ["hfss", "cst", "mat", "npz"])
def test_exports_read_back_with_marked_names_and_weights_like_switches(
    placed, in_waves, tmp_path, weights, form
):
    spec = in_waves("z,name\n0,#1\n.5,!b\n1,c\n")
    js.verify(spec, weights).export(tmp_path / "e.dat", form)
    assert_close(spec.read_weights(tmp_path / "e.dat"), weights, 1e-12)
    if form != "hfss":
        assert_close(placed("", path="e.dat").array.positions[:, 2], [0, 0.5, 1], 1e-12)


def test_names_match_however_their_accents_are_composed_and_blank_names_are_none(
    in_waves, tmp_path
):
    (path := tmp_path / "w.csv").write_text("name,weight\nOst,2\nSu\u0308d,1\n", "utf-8")
    assert in_waves("name,z\nS\u00fcd,0\nOst,.5\n").read_weights(path).tolist() == [1, 2]
    assert in_waves("z,name,y\n0,,0\n.5,,0\n").names is None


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


def test_wave_speed_sets_the_wavelength_and_a_low_frequency_without_it_is_refused(tmp_path):
    (path := tmp_path / "s.toml").write_text(
        'frequency = "3.43 kHz"\narray = {kind = "linear", count = 4, spacing = "5 cm"}\n'
        "mask.beam = [{at = 90}]"
    )
    sound = js.load_spec(path, set={"wave_speed": "343 m/s"})
    assert np.diff(sound.array.positions[:, 2]) == pytest.approx(0.5)
    (design := js.verify(sound, np.ones(4))).export(tmp_path / "a.npz", "npz")
    assert (design.notes, np.load(tmp_path / "a.npz")["frequency"]) == ((), pytest.approx(3430))
    with pytest.raises(js.InputError, match="may be sound's.*wave_speed"):
        js.load_spec(path)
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


def test_no_feature_of_an_outline_is_dropped_in_silence():
    assert len(js.footprint(outline("Polygon", "polygon"), 0).geoms) == 2
    for bad, words in (
        (outline("Polygon", "Polygone"), "GeoJSON.*polygone"),
        (outline("Polygon", "MultiLineString"), "closed line"),
        (outline("Polygon", crs={"properties": {"name": "EPSG:3857"}}), "reference system"),
    ):
        with pytest.raises(js.InputError, match=words):
            js.footprint(bad, 0)


def box(west, east):
    return [[west, -10], [east, -10], [east, 10], [west, 10], [west, -10]]


def test_an_edge_is_straight_in_longitude_and_a_jump_across_the_antimeridian_is_refused():
    with pytest.warns(UserWarning, match="beyond the satellite's horizon"):
        assert js.footprint(box(-110, 110), 20).contains(shapely.Point(0, 0))
    assert js.footprint(box(170, 190), 180).area == pytest.approx(
        js.footprint(box(-10, 10), 0).area, rel=1e-3
    )
    with pytest.raises(js.InputError, match="190 for -170"):
        js.footprint(box(170, -170), 180)


def test_an_edge_that_goes_against_its_bounding_box_is_refused():
    pacific = {"type": "Polygon", "coordinates": [box(110, -120)], "bbox": [110, -10, -120, 10]}
    with pytest.raises(js.InputError, match="bbox that crosses"):
        js.footprint(pacific, 180)


@pytest.mark.parametrize("shape", [(3, 2), (2, 2)])
@pytest.mark.parametrize("head", ["row,col", "iy,ix"])
def test_a_grid_that_is_listed_by_columns_is_not_taken_by_rows(tmp_path, head, shape):
    (tmp_path / "s.toml").write_text(
        f'array = {{kind = "rectangular", count = {list(shape)}}}\nmask.beam = [{{at = [0, 0]}}]'
    )

    def read(places):
        rows = "".join(f"{row},{column},{10 * row + column + 1},0\n" for row, column in places)
        (tmp_path / "w.csv").write_text(f"{head},re,im\n{rows}")
        return js.load_spec(tmp_path / "s.toml").read_weights(tmp_path / "w.csv")

    places = list(np.ndindex(shape[::-1]))
    assert read(places).tolist() == [10 * row + column + 1 for row, column in places]
    with pytest.raises(js.InputError, match="another order"):
        read(sorted(places, key=lambda place: place[1]))


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("power\n1W\n250mW\n0mW\n250mW\n1W\n", None),
        ("Mag (dB)\n0\n-6.0206\n-inf\n-6.0206\n0\n", None),
        (",0\n0,1\n1,0.5\n2,0\n3,0.5\n4,1\n", ["element", "weight"]),
    ],
)
def test_weights_read_as_hfss_numpy_and_pandas_write_them(weighed, text, columns):
    assert_close(weighed(text, columns=columns), [1, 0.5, 0, 0.5, 1], 1e-5)


def test_matlab_s_positions_may_have_a_column_for_each_element(placed, tmp_path):
    places = np.r_[PLACES, PLACES + 2]
    scipy.io.savemat(tmp_path / "p.mat", {"positions": places.T})
    assert_close(placed("", path="p.mat", unit="wavelength").array.positions, places, 1e-12)


def test_a_result_that_rests_on_a_guess_still_opens(in_waves, tmp_path):
    js.verify(in_waves("z\n0\n.5\n"), [1, 1]).save(tmp_path / "out")
    report = json.loads((path := tmp_path / "out/report.json").read_text())
    del report["spec"]["array"]["unit"]
    path.write_text(json.dumps(report))
    with pytest.warns(UserWarning, match="cannot be relied on.*array.unit"):
        assert js.load_result(tmp_path / "out").spec().array.positions[1, 2] == 0.5


def test_our_own_table_is_in_wavelengths(placed, tmp_path):
    js.verify(js.linear_array(2), [1, 1], js.Mask(js.Beam(at=90))).save(tmp_path / "out")
    assert placed("", path="out/excitations.csv").array.positions[:, 2].tolist() == [-0.25, 0.25]


def test_spaces_may_group_thousands(placed):
    spec = placed("x (mm);y (mm)\n0;12,5\n1\u202f250,5;0\n2 500;0\n")
    assert_close(spec.array.positions[:, :2], [[0, 0.125], [12.505, 0], [25, 0]], 1e-6)


@pytest.mark.parametrize(
    ("key", "text", "wanted"),
    [
        ("subarrays", "name,subarray\nc,tile M\na,left\nb,left\n", ["left", "left", "tile M"]),
        ("matrix", "c1,c2,Remarks\n1,0,new\n2,0,\n0,3,old\n", [[1, 0], [2, 0], [0, 3]]),
        ("subarrays", "z,subarray\n1,B\n0,A\n0.5,A\n", ["A", "A", "B"]),
        (
            "matrix",
            "element,channel,re,note\n0,0,1,new\n1,0,2,\n2,1,3,old\n",
            [[1, 0], [2, 0], [0, 3]],
        ),
    ],
)
def test_a_feeds_table_may_hold_words(in_waves, tmp_path, key, text, wanted):
    in_waves("name,z\na,0\nb,0.5\nc,1\n")
    (tmp_path / "feed.csv").write_text(text)
    keys = {"array.unit": "wavelength", f"excitation.{key}": str(tmp_path / "feed.csv")}
    found = getattr(js.load_spec(tmp_path / "s.toml", set=keys).excitation, key)
    assert np.array_equal(found, wanted)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (("A", "", "B"), "line 3: has no subarray"),
        (("A", "a", "B"), "line 3: 'a' and 'A' may be one subarray, or two"),
        (("A", "#N/A", "B"), "line 3: has no subarray"),
        (("SA1", "SA2", "SA 1"), "line 4: 'SA 1' and 'SA1' may be one"),
        (("1", "2", "02"), "line 4: '02' and '2' may be one"),
    ],
)
def test_subarrays_from_merged_cells_or_in_two_spellings_are_refused(
    in_waves, tmp_path, cells, cause
):
    in_waves("z\n0\n0.5\n1\n")
    rows = "".join(f"{cell},{k}\n" for k, cell in enumerate(cells))
    (tmp_path / "feed.csv").write_text("subarray,element\n" + rows)
    keys = {"array.unit": "wavelength", "excitation.subarrays": str(tmp_path / "feed.csv")}
    with pytest.raises(js.InputError, match=cause):
        js.load_spec(tmp_path / "s.toml", set=keys)


def test_a_sum_or_a_mean_in_any_language_is_no_element(in_waves):
    body = "name;x;y\nE1;0;1\nE2;1,5;-1\nE3;3;0\n"
    for last in ("Mittelwert;1,5;0\n", "Somme;4,5;\u00a00\nMédiane;1,5;0\n", ";1,5;0\n"):
        with pytest.raises(js.InputError, match="line 5 may be a summary"):
            in_waves(body + last)
    for last in ("E4;1,5;0\n", "Centre;1,5;0\n", "spare;7;0\n"):
        assert len(in_waves(body + last).array) == 4
