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


def test_a_triangular_lattice_has_six_neighbours_at_its_spacing():
    places = js.triangular_array((5, 4), spacing=0.6).positions
    assert np.sort(np.linalg.norm(places - places[7], axis=1))[1:8] == pytest.approx(
        [0.6] * 6 + [0.6 * 3**0.5]
    )
    assert places[[0, 1, 5], :2] == pytest.approx(
        0.6 * np.array([[-2.25, -1.5], [-1.25, -1.5], [-1.75, -0.5]]) * [1, 3**0.5 / 2]
    )


@pytest.mark.parametrize(("kind", "count"), [("triangular", 560), ("rectangular", 528)])
def test_an_outline_cuts_a_lattice_to_an_octagon(kind, count, tmp_path):
    (tmp_path / "a.toml").write_text(
        f'frequency = "299.792458 MHz"\nmask.beam = [{{at = [0, 0]}}]\n[array]\nkind = "{kind}"\n'
        "count = [24, 28]\nspacing = 0.56\n"
        'outline = [[9.6, 0], [0, "960 cm"], [-9.6, 0], [0, -9.6]]'
    )
    whole = getattr(js, f"{kind}_array")((24, 28), spacing=0.56).positions
    wanted = whole[abs(whole).sum(axis=1) <= 9.6]
    assert js.load_spec(tmp_path / "a.toml").array.positions == pytest.approx(wanted)
    assert len(wanted) == count


def test_an_outline_keeps_the_elements_on_its_edges_and_may_not_cross_itself():
    corners = np.array([[0.3, 0], [0, 0.3], [-0.3, 0], [0, -0.3]])
    assert len(js.rectangular_array(9, spacing=0.1, outline=corners)) == 25
    with pytest.raises(js.InputError, match="crosses itself"):
        js.rectangular_array(9, outline=corners[[0, 2, 1, 3]])
