import numpy as np
from reference import (
    assert_close,
)

import jaxsynth as js


def test_bodies_hold_their_elements_with_outward_normals():
    sphere = js.sphere_array(5, radius=10, spacing=0.6)
    assert len(sphere) == 91
    assert_close(sphere.frames[..., 2], sphere.positions / 10, 1e-12)
    ellipse = js.elliptic_array((30, 2), semi_axes=(3, 2))
    assert_close(((ellipse.positions[:, :2] / [3, 2]) ** 2).sum(axis=1), np.ones(60), 1e-12)
    assert np.ptp(np.linalg.norm(np.diff(ellipse.positions[:30], axis=0), axis=1)) < 0.005
    assert abs(np.cross(ellipse.frames[..., 2], ellipse.positions / [9, 4, np.inf])).max() < 1e-12
    cone = js.cone_array(4, radius=2, half_angle=30)
    to_tip = [0, 0, 2 * np.sqrt(3)] - cone.positions
    assert_close(cone.frames[..., 0], to_tip / np.linalg.norm(to_tip, axis=1, keepdims=True), 1e-12)
