import numpy as np
import pytest

import jaxsynth as js


@pytest.mark.parametrize(
    ("array", "count"),
    [
        (js.hexagonal_array(6), 127),
        (js.rectangular_array(89, spacing=0.72, radius=32.2), 6293),
        (js.rectangular_array(21, spacing=0.662, radius=10.5 * 0.662), 349),
    ],
)
def test_apertures_have_bothas_element_counts(array, count):
    assert len(array) == count
    np.testing.assert_allclose(array.positions.mean(axis=0), 0, atol=1e-12)


def test_a_ring_faces_outward_at_equal_steps():
    ring = js.arc_array(4, radius=2)
    np.testing.assert_allclose(
        np.degrees(np.arctan2(*ring.positions.T[1::-1])), [-135, -45, 45, 135]
    )
    np.testing.assert_allclose(ring.frames[..., 2], ring.positions / 2, atol=1e-15)


def test_frames_are_rotations_for_any_normals(rng):
    normal = np.r_[rng.normal(size=(20, 3)), [[0, 0, -1], [0, 0, 1]]]
    frames = js.AntennaArray(normal, normal=normal).frames
    np.testing.assert_allclose(frames @ frames.transpose(0, 2, 1), [np.eye(3)] * 22, atol=1e-12)
    np.testing.assert_allclose(np.linalg.det(frames), 1)


def test_removing_elements_keeps_each_orientation():
    arc = js.arc_array(5, radius=1, step=20).without([0, 3])
    np.testing.assert_allclose(np.degrees(np.arcsin(arc.frames[:, 1, 2])), [-20, 0, 40])
