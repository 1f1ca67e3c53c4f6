import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from reference import unit

import jaxsynth as js

SCRIPT = """
import jax, jax.numpy as jnp, numpy as np, jaxsynth as js
before = dict(jax.config.values)
mask = js.Mask(js.Beam(at=90), js.Sidelobes(guard=15, level_db=-20))
array = js.linear_array(10, element=js.Dipole(polarization="theta"))
design, grid = js.synthesize(array, mask), js.smooth.sample_mask(array, mask)
beam, weights = js.Beam(span=(100, 140), ripple_db=1), jnp.asarray(design.weights)

def level(x):
    moved = js.linear_array(10, spacing=x, element=array.element)
    return js.smooth.sidelobe_db(moved, weights, grid)

def amplitude(x):
    return abs(js.linear.orchard(16, beam, displaced=4, sidelobe_db=x).weights())[3]

print(design.report.figures["gain_dbi"], jax.grad(level)(0.5), jax.grad(amplitude)(-25.0))
assert design.met and dict(jax.config.values) == before
"""
STRICT = {"JAX_NUMPY_RANK_PROMOTION": "raise", "JAX_NUMPY_DTYPE_PROMOTION": "strict"}


@pytest.mark.slow
@pytest.mark.long
def test_a_user_s_strict_promotion_changes_no_answer():
    def answers(settings):
        variables = os.environ | {"JAXSYNTH_CACHE": "off"} | settings
        printed = subprocess.check_output([sys.executable, "-c", SCRIPT], env=variables)
        return [float(word) for word in printed.split()]

    assert answers(STRICT) == pytest.approx(answers({}), rel=1e-5)


def test_traced_angles_broadcast_under_strict_promotion():
    theta, phi = np.array([[10.0], [50.0]]), np.array([0.0, 30, 200])
    expected = unit(*np.broadcast_arrays(theta, phi))
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        assert jax.jit(js.directions)(theta, phi) == pytest.approx(expected, abs=1e-6)
        across = jax.jit(js.uv_directions)(expected[:, :1, 0], np.zeros(3, int))
    assert across == pytest.approx(unit(theta + 0 * phi), abs=1e-6)


@pytest.mark.filterwarnings("error")
def test_a_plain_prototype_follows_single_precision_coefficients_without_a_warning():
    def centre(scale):
        h = js.planar.Transformation(scale * np.array([[-0.5, 0.5], [0.5, 0.5]], np.float32))
        return js.planar.transform([1, 2, 1], h)[1, 1].real

    # The pattern is 2 + 2 H, and the centre's weight is its mean.
    assert jax.grad(centre)(1.0) == pytest.approx(-1)
