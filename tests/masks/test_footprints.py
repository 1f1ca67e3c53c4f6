import json

import numpy as np
import pytest
import shapely
from reference import SHARED

import jaxsynth as js

RATIO = 6378.137 / 42164.137


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def test_a_box_on_the_equator_is_seen_at_the_closed_form_angles():
    west, south, east, north = js.footprint(box(40, -1, 70, 20), 30).bounds
    expected = np.sin(
        np.arctan2(RATIO * np.sin(np.radians(40)), 1 - RATIO * np.cos(np.radians(40)))
    )
    assert east == pytest.approx(expected, abs=2e-5)
    assert west > 0
    assert north > 10 * -south > 0
    assert js.footprint(box(40, -1, 70, 20), 30, v_axis="south").bounds[1] == pytest.approx(
        -north, abs=1e-5
    )


def test_winding_and_the_antimeridian_make_no_difference():
    expected = js.footprint(box(-10, 0, 15, 20), 5)
    split = {
        "type": "MultiPolygon",
        "coordinates": [[box(170, 0, 180, 20)], [box(-180, 0, -165, 20)]],
    }
    for outline in (box(-190, 0, -165, 20), box(170, 0, 195, 20)[::-1], split):
        found = js.footprint(outline, -175)
        assert found.geom_type == "Polygon"
        assert found.symmetric_difference(expected).area < 2e-3 * expected.area


def test_holes_parts_and_named_features(tmp_path):
    def feature(name, *polygons):
        geometry = {"type": "MultiPolygon", "coordinates": polygons}
        return {"type": "Feature", "properties": {"NAME": name}, "geometry": geometry}

    features = [
        feature("Ring", [box(-9, -9, 9, 9), box(-3, -3, 3, 3)], [box(20, 0, 25, 5)]),
        feature("Far", [box(100, 0, 110, 5)]),
    ]
    (path := tmp_path / "map.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    found = js.footprint(path, 0, feature="ring")
    assert len(found.geoms) == 2
    assert shapely.contains_xy(found, [0, 0.02], 0).tolist() == [False, True]
    with pytest.raises(js.InputError, match="Did you mean 'Ring'"):
        js.footprint(path, 0, feature="Rnig")
    with pytest.raises(js.InputError, match="beyond the satellite's horizon"):
        js.footprint(path, 0, feature="Far")


@pytest.mark.parametrize(("satellite", "ratio"), [(60, RATIO), ((10, 80, 900), 6360 / 7260)])
def test_the_whole_earth_is_clipped_to_its_disc(satellite, ratio):
    with pytest.warns(UserWarning, match="horizon"):
        found = js.footprint(box(-180, -90, 180, 90), satellite)
    assert found.area == pytest.approx(np.pi * ratio**2, rel=5e-3)


def test_the_aim_point_is_at_the_origin():
    found = js.footprint(box(9.9, 49.9, 10.1, 50.1), 0, aim=(10, 50))
    assert np.hypot(*found.centroid.coords[0]) < 1e-5


@pytest.mark.skipif(not SHARED.exists(), reason="the real outlines are not beside the project")
@pytest.mark.filterwarnings("ignore:Part of the outline")
@pytest.mark.parametrize(
    ("name", "satellite", "holes"),
    [
        ("South Africa", 20, 1),
        ("Sudan", 30, 0),
        ("Fiji", 178, 0),
        ("Russia", 140, 0),
        ("Antarctica", 0, 0),
    ],
)
def test_real_outlines_become_valid_beams(name, satellite, holes):
    found = js.footprint(
        SHARED / "files/geo/ne_110m_admin_0_countries.geojson", satellite, feature=name
    )
    assert found.is_valid
    assert 0 < found.area < np.pi * RATIO**2 / 8
    assert shapely.get_num_interior_rings(shapely.get_parts(found)).sum() == holes
