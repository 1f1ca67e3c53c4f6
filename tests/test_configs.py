import pytest
from reference import CONFIGS

import jaxsynth as js


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.toml")), ids=lambda path: path.stem)
def test_every_bundled_spec_meets_its_mask(path):
    design = js.synthesize(js.load_spec(path))
    assert design.met, design.report.violations
