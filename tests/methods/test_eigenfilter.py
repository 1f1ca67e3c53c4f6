import numpy as np
import pytest
from reference import assert_close

import jaxsynth as js
from jaxsynth.linear import Piece, beamwidth_target, eigenfilter, sector_target

NULLS = [(50, 55)]
TABLE_3 = [1, 0.812, 0.507, 0.196, -0.016, -0.087, -0.051, 0.012, 0.035, 0.012,
           -0.018, -0.020, 0.005, 0.020, 0.009, -0.012, -0.009, 0.005]  # fmt: skip


@pytest.mark.parametrize(
    ("target", "printed"),
    [
        (sector_target((45, 135)), [1, -0.065, -0.142, 0.157, -0.055, -0.052]),
        (sector_target((45, 135), sidelobe_weight=0.1), [1, -0.138, -0.085, 0.136, -0.110, 0.044]),
        (sector_target((45, 135), sidelobe_weight=0.01), [1, -0.195, -0.009, 0.072, -0.076, 0.042]),
        (beamwidth_target(20, 40), [1, 0.800, 0.484, 0.184, -0.017, -0.069]),
        (beamwidth_target(20, 40, sidelobe_weight=0.001), [1, 0.936, 0.667, 0.171, -0.150, -0.022]),
        (beamwidth_target(20, 40, sidelobe_weight=0.001), TABLE_3),
        (
            beamwidth_target(20, 40, nulls=NULLS, beam_weight=0.1),
            [1, 0.800, 0.489, 0.197, 0.009, -0.043],
        ),
        (
            beamwidth_target(20, 40, nulls=NULLS, sidelobe_weight=0.001),
            [1, 0.941, 0.539, 0.223, -0.086, -0.075],
        ),
    ],
)
def test_the_eigenfilter_reproduces_tables_1_to_4(target, printed):
    half = eigenfilter(2 * len(printed), target)[len(printed) :]
    np.testing.assert_allclose(half / half[0], printed, atol=1.5e-3 if printed is TABLE_3 else 1e-3)


@pytest.mark.parametrize("weights", [[1, 3, 4, 3, 1], [1, 2, 2, 1]])
def test_a_target_that_the_array_can_make_is_recovered_at_any_reference(weights):
    offsets = np.arange(len(weights)) - (len(weights) - 1) / 2

    def pattern(degrees):
        return np.cos(np.outer(0.8 * np.pi * np.cos(np.radians(degrees)), offsets)) @ weights

    found = eigenfilter(len(weights), [Piece((0, 180), pattern)], spacing=0.4, reference=75)
    assert_close(found, np.divide(weights, max(weights)), 1e-9)


def test_a_reference_outside_the_beam_is_refused():
    with pytest.raises(js.InputError, match="reference is 10"):
        eigenfilter(12, sector_target((45, 135)), reference=10)


@pytest.mark.parametrize(
    "beam",
    [
        js.Beam(at=70),
        js.Beam((70, 110), ripple_db=1),
        js.Beam((100, 130), shape="csc2", horizon=85, ripple_db=1.5),
    ],
)
def test_the_method_fits_a_mask(beam):
    mask = js.Mask(beam, js.Sidelobes(guard=10, level_db=-25))
    assert js.synthesize(js.linear_array(25), mask, method="eigenfilter").met
