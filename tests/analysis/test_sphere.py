import numpy as np
import pytest
from reference import (
    db,
    field,
    random_weights,
    unit,
)

import jaxsynth as js


@pytest.mark.parametrize("seed", range(3))
def test_margins_over_the_sphere_match_a_brute_force_scan(seed):
    rng = np.random.default_rng(seed)
    array, weights = js.AntennaArray(rng.uniform(-1, 1, (12, 3))), random_weights(rng, 12)
    at = (rng.uniform(100, 175), rng.uniform(0, 360))
    design = js.verify(
        array, weights, js.Mask(js.Beam(at=at), js.Sidelobes(guard=60, level_db=-10), over="sphere")
    )
    vectors = unit(np.linspace(0, 180, 600)[:, None], np.linspace(0, 360, 1200))
    levels = db(field(array.positions, weights, vectors)) - db(
        field(array.positions, weights, unit(*at))
    )
    far = vectors @ unit(*at) <= 0.5
    assert (
        levels[far].max() - 2e-3 <= design.report.figures["sidelobe_db"] <= levels[far].max() + 0.05
    )
    assert design.report.margins[-1].value_db == pytest.approx(levels.max(), abs=3e-3)
    area = np.hypot(vectors[..., 0], vectors[..., 1]) * far
    rms = 10 * np.log10((10 ** (levels / 10) * area).sum() / area.sum())
    assert design.report.figures["rms_sidelobe_db"] == pytest.approx(rms, abs=0.1)
