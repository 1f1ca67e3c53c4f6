import numpy as np
import pytest
from reference import assert_close, random_directions, unit
from scipy import special

import jaxsynth as js
from jaxsynth._elements.slots_on_bodies import (
    cylinder_field,
    mode_count,
    sphere_field,
    sphere_series,
)

pytestmark = pytest.mark.usefixtures("double")


def components(make, vectors):
    return np.stack([js.pattern(make(p), [1], vectors) for p in ("theta", "phi")], axis=-1)


def on_ground_plane(current, theta, phi, length=0.48):
    """d x m with a cosine distribution, as E-theta and E-phi."""
    d = unit(theta, phi)
    q = length * d @ current
    field = np.cross(d, current) * (np.cos(np.pi * q) / (1 - 4 * q**2))[:, None]
    return np.stack(
        [(field * unit(theta + 90, phi)).sum(1), (field * unit(90, phi + 90)).sum(1)], axis=-1
    )


@pytest.mark.parametrize(("along", "current"), [("x", [0, 0, 1]), ("y", [0, -1, 0])])
def test_a_large_cylinder_is_a_ground_plane(along, current):
    theta, phi = np.array([90, 60, 120, 70.0]), np.array([0, 25, -40, 50.0])
    found = np.array(
        [
            cylinder_field(js.Slot(width=0, along=along), 150, t[None], p[None])[0, 0]
            for t, p in zip(theta, phi, strict=True)
        ]
    )
    assert_close(found, on_ground_plane(current, theta, phi), 5e-3)


@pytest.mark.parametrize(("along", "current"), [("x", [1, 0, 0]), ("y", [0, 1, 0])])
def test_a_large_sphere_is_a_ground_plane(along, current):
    theta, phi = np.array([0, 30, 50.0]), np.array([0, 35, 200.0])
    found = sphere_field(js.Slot(width=0, along=along), 60, theta, phi)[range(3), range(3)]
    assert_close(found, on_ground_plane(current, theta, phi), 1e-2)


def test_the_series_have_converged():
    angles, more = np.linspace(0, 180, 19), mode_count(2 * np.pi * 6) + 25
    for slot in (js.Slot(), js.Slot(along="y")):
        assert_close(
            cylinder_field(slot, 6, angles, angles),
            cylinder_field(slot, 6, angles, angles, more),
            1e-9,
        )
    assert_close(
        sphere_series(6, np.radians(angles)), sphere_series(6, np.radians(angles), more), 1e-9
    )


def test_a_cylinders_pattern_carries_the_power_through_its_aperture():
    ka, n = 2 * np.pi * 2, np.arange(-40, 41)
    admittance = 1j * special.hankel2(n, ka) / special.h2vp(n, ka)
    pattern = cylinder_field(js.Slot(width=0), 2, np.array([90.0]), np.arange(360.0))
    assert np.mean(abs(pattern[..., 1]) ** 2) == pytest.approx(
        abs(admittance.real.sum()) / (2 * np.pi * ka), rel=1e-9
    )


def test_a_spheres_pattern_carries_the_power_through_its_aperture():
    ka, n = 2 * np.pi * 1.5, np.arange(1, 35)
    h = [
        special.spherical_jn(n, ka, d) - 1j * special.spherical_yn(n, ka, d) for d in (False, True)
    ]
    ratio = (h[0] + ka * h[1]) / (ka * h[0])
    through = ((2 * n + 1) * (abs(ratio.imag) + abs((1 / ratio).imag))).sum() / (8 * ka**2)
    nodes, shares = np.polynomial.legendre.leggauss(80)
    assert shares @ (abs(sphere_series(1.5, np.arccos(nodes))) ** 2).sum(
        axis=1
    ) / 4 == pytest.approx(through, rel=1e-9)


@pytest.mark.parametrize("along", ["x", "y"])
def test_a_round_ellipse_is_the_circle(along, rng):
    weights, vectors = rng.normal(size=5), unit(90, rng.uniform(0, 360, 60))
    slot = js.Slot(along=along, polarization="phi" if along == "x" else "theta")
    circle = js.pattern(js.arc_array(5, radius=2, element=slot), weights, vectors)
    assert_close(
        js.pattern(js.elliptic_array(5, semi_axes=(2, 2), element=slot), weights, vectors),
        circle,
        1e-3,
    )


def test_the_flat_side_of_an_ellipse_acts_as_its_circle_of_curvature():
    slot, vectors = js.Slot(polarization="phi"), unit(90, np.linspace(-50, 50, 11))
    found = js.pattern(js.elliptic_array(1, semi_axes=(2, 4), element=slot), [1], vectors) * np.exp(
        -4j * np.pi * vectors[:, 0]
    )
    assert_close(
        found, cylinder_field(slot, 8, np.array([90.0]), np.linspace(-50, 50, 11))[0, :, 1], 0.02
    )


def test_the_interpolated_table_is_the_series_in_the_global_frame(rng):
    theta, phi = rng.uniform(20, 160, 30), rng.uniform(-180, 180, 30)
    vectors, slot = unit(theta, phi + 20), js.Slot(along="y")

    def second_of_two(polarization):
        return js.arc_array(
            2, radius=2, step=40, element=js.Slot(along="y", polarization=polarization)
        ).without([0])

    found = (
        components(second_of_two, vectors) * np.exp(-4j * np.pi * vectors @ unit(90, 20))[:, None]
    )
    assert_close(found, cylinder_field(slot, 2, theta, phi)[range(30), range(30)], 2e-4)


@pytest.mark.parametrize("radius", [0.3, 2])
def test_an_axial_slots_field_is_the_series_right_up_to_the_axis(radius):
    array = js.arc_array(1, radius=radius, element=js.Slot(length=1e-3, width=0, polarization="y"))
    ka, theta = 2 * np.pi * radius, np.array([0.2, 1, 2, 4])
    sine = np.sin(np.radians(theta))
    n = np.arange(-12, 13)[:, None]
    series = (1j**n / special.h2vp(n, ka * sine)).sum(axis=0) / (np.pi * ka)
    assert abs(js.pattern(array, [1], unit(theta))) == pytest.approx(abs(series), abs=3e-4)


@pytest.mark.parametrize(
    ("radius", "regions", "cause"),
    [
        (2, [js.Beam(at=90), js.Sidelobes(guard=30, level_db=-3)], "sidelobes.0. comes within 5.3"),
        (0.5, [js.Beam(at=7)], "beam.0. comes within 8.7"),
        (0.5, [js.Beam(at=90, min_gain_dbi=0)], "depends on the cylinder's length"),
        (2, [js.Beam(at=(0.9, 0)), js.Sidelobes(guard=0.3, level_db=-3)], "cylinder's axis"),
    ],
)
def test_what_depends_on_the_cylinders_length_is_refused(radius, regions, cause):
    array = js.cylinder_array((1, 4), radius=radius, element=js.Slot(along="y"))
    with pytest.raises(js.InputError, match=cause):
        js.verify(array, np.ones(4), js.Mask(*regions))
    js.verify(array, np.ones(4), js.Mask(js.Beam(at=90), js.Sidelobes((10, 55), -3)))


def test_rotating_an_element_rotates_its_field(rng):
    turn, vectors = np.linalg.qr(rng.normal(size=(3, 3)))[0], random_directions(rng, 40)
    turn *= np.linalg.det(turn)
    theta, phi = (
        np.degrees(np.arccos(vectors[:, 2])),
        np.degrees(np.arctan2(vectors[:, 1], vectors[:, 0])),
    )
    c = vectors @ turn[:, 0]
    field = (turn[:, 0] - c[:, None] * vectors) * (np.cos(np.pi * c / 2) / (1 - c**2))[:, None]
    found = components(
        lambda p: js.AntennaArray(
            [[0, 0, 0]], normal=turn[:, 2], tangent=turn[:, 0], element=js.Dipole(polarization=p)
        ),
        vectors,
    )
    assert_close(
        found,
        np.stack([(field * unit(theta + 90, phi)).sum(1), (field * unit(90, phi + 90)).sum(1)], -1),
        1e-12,
    )
