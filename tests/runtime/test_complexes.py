import jax
import numpy as np
import pytest
from reference import assert_close

from jaxsynth._runtime.complexes import arctan2


def points(rng):
    """The axes and diagonals, where the series' branches meet, and then any."""
    turns = np.arange(-7, 9) * np.pi / 8
    round_ones = np.stack([np.sin(turns), np.cos(turns)]).round(15) + 0.0
    return np.c_[round_ones, rng.normal(size=(2, 2000)) * 10.0 ** rng.uniform(-9, 3, (2, 2000))]


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_arctangent_is_numpy_s_to_rounding(dtype, double, rng):
    y, x = points(rng).astype(dtype)
    found = jax.jit(arctan2)(y, x)
    assert found.dtype == dtype
    assert abs(found - np.arctan2(y, x)).max() < 4 * np.finfo(dtype).eps


def test_the_arctangent_s_gradient_is_the_closed_form(double, rng):
    y, x = points(rng)
    found = np.array(jax.jit(jax.vmap(jax.grad(arctan2, (0, 1))))(y, x))
    assert_close(found * np.hypot(x, y), np.stack([x, -y]) / np.hypot(x, y), 1e-13)
