import numpy as np
import pytest
from reference import CONFIGS, db

import jaxsynth as js

PANEL = '[array]\nkind = "rectangular"\ncount = [4, 4]\n'
SQUARE = "[[-0.1, -0.1], [0.1, -0.1], [0.1, 0.1], [-0.1, 0.1]]"


def spec(tmp_path, text):
    (tmp_path / "spec.toml").write_text(text, encoding="utf-8")
    return js.load_spec(tmp_path / "spec.toml")


@pytest.mark.parametrize("name", ["base-station", "country-eirp", "isoflux-leo"])
@pytest.mark.slow
def test_a_saved_design_reopens_with_its_figures(name, tmp_path):
    """From its spec, and from the same objects with no spec."""
    own = js.load_spec(CONFIGS / f"{name}.toml")
    weights = np.linspace(1, 2, len(own.array))
    plain = js.verify(own.array, weights, own.mask, excitation=own.excitation)
    for number, design in enumerate((js.verify(own, weights), plain)):
        design.save(tmp_path / str(number))
        again = js.verify(js.load_result(tmp_path / str(number)).spec(), weights)
        assert again.report.figures == pytest.approx(design.report.figures, abs=1e-6)
        assert (tmp_path / str(number) / "pattern.png").exists()


def test_a_shape_is_read_over_an_area_in_any_order_of_columns(tmp_path):
    rows = [f"{10 * u},{v},{u}" for u in (-0.2, 0.2) for v in (-0.2, 0.2)]
    (tmp_path / "map.csv").write_text("\n".join(["level_db,v,u", *rows]))
    text = '[array]\nkind = "points"\npositions = [[0, 0]]\n[[mask.beam]]\nripple_db = 1\n'
    own = spec(tmp_path, f'{text}polygon = {SQUARE}\nshape = "map.csv"')
    (margin, _) = js.verify(own, [1]).report.margins
    assert (margin.value_db, margin.at[0]) == pytest.approx((2, 0.1))
    with pytest.raises(js.InputError, match="does not reach"):
        spec(tmp_path, f'{text}polygon = [[0, 0], [0.5, 0], [0, 0.1]]\nshape = "map.csv"')


def test_a_shape_is_read_over_the_earth(tmp_path):
    rows = [f"{lon},{lat},{lat / 4}" for lon in range(-8, 9) for lat in range(-8, 9)]
    (tmp_path / "rain.csv").write_text("\n".join(["lon,lat,level_db", *rows]))
    own = spec(
        tmp_path,
        '[array]\nkind = "points"\npositions = [[0, 0]]\n[[mask.beam]]\nripple_db = 1\n'
        'outline = [[-6, -6], [6, -6], [6, 6], [-6, 6]]\nsatellite = 0\nshape = "rain.csv"',
    )
    assert js.verify(own, [1]).report.figures["ripple_db"] == pytest.approx(3, abs=0.01)


def test_an_isolation_zone_is_seen_from_the_beams_satellite():
    own = js.load_spec(CONFIGS / "country-eirp.toml")
    rome = js.footprint([(12, 42), (13, 42), (13, 42.5)], 0, aim=(-3.5, 40))
    assert own.mask.sidelobes[0].polygon.contains(rome.centroid)


def test_a_bare_power_is_refused(tmp_path):
    with pytest.raises(js.InputError, match=r"element_power.*20 dBm"):
        spec(tmp_path, f"{PANEL}[excitation]\nelement_power = 20\n[[mask.beam]]\nat = [0, 0]")


def test_a_pattern_with_no_level_asks_for_gain_dbi(tmp_path):
    rows = [
        f"{t},{p},{0.1 + 0.9 * (1 - t / 180)}" for t in range(0, 181, 10) for p in range(0, 360, 30)
    ]
    (tmp_path / "e.csv").write_text("\n".join(["theta,phi,amplitude", *rows]))
    text = f'{PANEL}[[mask.beam]]\nat = [0, 0]\n[element]\nkind = "file"\npaths = "e.csv"\n'
    design = js.verify(spec(tmp_path, text), np.ones(16))
    assert design.report.figures["gain_dbi"] is None
    assert any("element.gain_dbi" in note for note in design.notes)
    with pytest.raises(js.InputError, match=r"element\.gain_dbi"):
        spec(tmp_path, f'{text}[solve]\nmaximize = "gain"')
    given = js.verify(spec(tmp_path, f"{text}gain_dbi = 3"), np.ones(16))
    assert given.report.figures["gain_dbi"] == pytest.approx(3 + db(4), abs=1e-3)


def test_exports_are_in_dbi_and_dbw(tmp_path):
    array, limits = (
        js.linear_array(8, element=js.Sector(passive=False)),
        js.Excitation(element_power="10 W"),
    )
    design = js.verify(
        array, np.ones(8), js.Mask(js.Beam(at=0), over="elevation"), excitation=limits
    )
    design.export(tmp_path / "p.csv", "pattern")
    table = np.genfromtxt(tmp_path / "p.csv", delimiter=",", names=True)
    top = table[table["gain_dbi"].argmax()]
    expected = 0, 0, 8 + db(8) / 2, 18 + db(8)
    found = [top[name] for name in ("elevation", "azimuth", "gain_dbi", "eirp_dbw")]
    assert found == pytest.approx(expected, abs=0.01)
    design.export(tmp_path / "p.msi", "msi", frequency=2e9)
    assert "GAIN 17.03 dBi" in (tmp_path / "p.msi").read_text()


SPAIN = "outline = [[-9, 36], [3, 36], [3, 43]]\nsatellite = 0\nripple_db = 1\n"
ITALY = "[[mask.sidelobes]]\noutline = [[8, 38], [18, 38], [18, 46]]\nlevel_db = -20\n"


def test_one_satellite_has_one_aim(tmp_path):
    text = f"{PANEL}[[mask.beam]]\n{SPAIN}aim = [-3, 40]\n{ITALY}"
    plain, again = (spec(tmp_path, own).mask.sidelobes[0] for own in (text, f"{text}satellite = 0"))
    assert plain.polygon.equals(again.polygon)
    with pytest.raises(js.InputError, match="one aim"):
        spec(tmp_path, f"{text}aim = [12, 42]")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (f'{SPAIN}shape = "isoflux"\naim = [-3, 40]', "off nadir"),
        (f'{SPAIN}shape = "isoflux"\nheight_km = 550', "35786"),
        ("downtilt = 6", 'plane = "yz"'),
    ],
)
def test_a_beam_that_contradicts_its_array_is_refused(more, message, tmp_path):
    with pytest.raises(js.InputError, match=message):
        spec(tmp_path, f"{PANEL}[[mask.beam]]\n{more}")


def test_a_null_in_azimuth_and_elevation_is_one_direction(tmp_path):
    text = f'{PANEL}plane = "yz"\n[[mask.beam]]\ndowntilt = 0\n[[mask.nulls]]\nlevel_db = -10\n'
    design = js.verify(spec(tmp_path, f"{text}at = [[40, 8.5]]"), np.ones(16))
    assert design.report.margins[0].at == pytest.approx((40, 8.5))
