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
