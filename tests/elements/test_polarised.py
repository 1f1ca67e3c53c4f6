import numpy as np
import pytest
from reference import (
    assert_close,
    random_directions,
    unit,
)

import jaxsynth as js


def single(element):
    return js.AntennaArray([[0, 0, 0]], element=element)


@pytest.mark.usefixtures("double")
@pytest.mark.slow
def test_a_balanced_cos_q_element_has_no_cross_polar_field(rng):
    vectors = abs(random_directions(rng, 30)) * [1, -1, 1]
    for feed, other in (("x", "y"), ("y", "x"), ("rhcp", "lhcp"), ("lhcp", "rhcp")):
        co, cross = (
            js.pattern(single(js.CosQ(1.5, feed=feed, polarization=p)), [1], vectors)
            for p in (feed, other)
        )
        assert_close(co, vectors[:, 2] ** 1.5, 1e-12)
        assert abs(cross).max() < 1e-12


@pytest.mark.usefixtures("double")
def test_right_hand_means_that_y_lags_x():
    crossed = js.AntennaArray(
        np.zeros((2, 3)), tangent=np.eye(3)[:2], element=js.Dipole(polarization="rhcp")
    )
    assert abs(js.pattern(crossed, [1, -1j], [0, 0, 1])) == pytest.approx(np.sqrt(2))


@pytest.mark.parametrize(
    ("element", "dbi"),
    [
        (js.Dipole(), 2.151),
        (js.Dipole(1e-3), 1.761),
        (js.Dipole(height=0.25), 7.49),
        (js.Slot(0.5, 0), 5.161),
        (js.CosQ(1), 7.782),
    ],
)
def test_polarised_elements_have_their_textbook_directivity(element, dbi):
    found = js.verify(single(element), [1], js.Mask(js.Beam(at=(0, 0)))).report.figures[
        "directivity_dbi"
    ]
    assert found == pytest.approx(dbi, abs=0.02)


@pytest.mark.usefixtures("double")
def test_a_patch_has_the_two_slot_e_plane():
    theta = np.array([0, 40, 70])
    found = js.pattern(single(js.Patch(0.3, polarization="theta")), [1], unit(theta))
    assert_close(found, np.cos(0.3 * np.pi * np.sin(np.radians(theta))), 1e-12)
