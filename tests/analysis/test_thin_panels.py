"""A long, thin panel's lobes, and the steps of its grid, are far longer one way than the other."""

import numpy as np
import pytest

import jaxsynth as js


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("axes", [[0, 1, 2], [1, 0, 2]])
@pytest.mark.parametrize("count, depth, gap", [((480, 4), 0.5, 0.065), ((256, 3), 0.85, 0.02)])
def test_a_dip_just_inside_a_beam_s_edge_is_found(count, depth, gap, axes, side):
    """One element less a steered beam: the field is 1 - depth where that beam points."""
    positions = js.rectangular_array(count).positions
    lone = len(positions) // 2 + count[0] // 2
    offsets = positions - positions[lone]
    weights = -depth * np.exp(-2j * np.pi * offsets[:, 1] * 0.12) / len(positions)
    weights[lone] += 1
    near, far = 0.12 + side * gap, 0.12 - side * 0.3
    u, v = np.linspace(-0.03, 0.03, 1201), np.linspace(near, far, 300)
    first, second = (
        np.exp(2j * np.pi * np.outer(c, x)) for c, x in zip((u, v), offsets.T[:2], strict=True)
    )
    expected = 20 * np.log10(abs((first * weights) @ second.T).max() / (1 - depth))

    polygon = np.array([(-0.03, far), (0.03, far), (0.03, near), (-0.03, near)])[:, axes[:2]]
    mask = js.Mask(js.Beam(polygon=polygon, ripple_db=expected - 0.1))
    design = js.verify(js.AntennaArray(positions[:, axes]), weights, mask)
    assert design.report.figures["ripple_db"] == pytest.approx(expected, abs=0.005)
    assert not design.met
