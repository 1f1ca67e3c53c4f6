import pytest
from reference import CONFIGS

import jaxsynth as js

# Each takes from half a minute to four.
LONG = (
    "two-beams-196 radar-face dominoes-144 terminal-scan multibeam-100 thinned-disc-790 "
    "thinned-200 "
    "sparse-78 sparse-1000 sparse-disc-100"
)


def marked(path):
    marks = [pytest.mark.slow] + [pytest.mark.long] * (path.stem in LONG.split())
    return pytest.param(path, marks=marks, id=path.stem)


@pytest.mark.parametrize("path", [*map(marked, sorted(CONFIGS.glob("*.toml")))])
def test_every_bundled_spec_meets_its_mask(path):
    design = js.synthesize(js.load_spec(path))
    assert design.met, design.report.violations
