import numpy as np
import pytest
from reference import CONFIGS

import jaxsynth as js

# CI has time for a few of each kind.
IN_CI = (
    "cosecant-16 arc-25-nulls hexagon-127-fan africa-6293 square-1024-phase-only quantised-64 "
    "notch-560 scan-24 monopulse-40 broad-beam-7 axial-ratio-64 yield-48"
)


def marked(path):
    marks = [pytest.mark.slow] + [pytest.mark.long] * (path.stem not in IN_CI.split())
    return pytest.param(path, marks=marks, id=path.stem)


@pytest.mark.parametrize("path", [*map(marked, sorted(CONFIGS.glob("*.toml")))])
def test_every_bundled_spec_meets_its_mask(path):
    design = js.synthesize(js.load_spec(path))
    assert design.met, design.report.violations


@pytest.mark.slow
@pytest.mark.long
def test_a_low_dynamic_range_on_many_elements_needs_no_lucky_seed():
    """Botha's is 9.0, and the best that was known on this mask 6.87."""
    spec = js.load_spec(CONFIGS / "arc-45-slots.toml")
    sizes = abs(np.array([js.synthesize(spec, seed=seed).weights for seed in range(5)]))
    assert np.median(sizes.max(axis=1) / sizes.min(axis=1)) < 6.87
