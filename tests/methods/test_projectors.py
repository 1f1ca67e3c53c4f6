import numpy as np
import pytest
from reference import assert_close, random_weights

from jaxsynth._fields.dense import Matrix
from jaxsynth._methods.projections.projectors import back_projector, clip_to_mask

pytestmark = pytest.mark.usefixtures("double")


def test_the_pattern_projection_gives_the_nearest_allowed_field(rng):
    f, lower = np.r_[0, random_weights(rng, 199)], rng.uniform(0, 1, 200)
    upper = lower + rng.uniform(0, 1, 200)
    clipped = np.asarray(clip_to_mask(f, lower, upper))
    assert ((abs(clipped) >= lower - 1e-12) & (abs(clipped) <= upper + 1e-12)).all()
    others = rng.uniform(lower, upper, (50, 200)) * np.exp(2j * np.pi * rng.random((50, 200)))
    assert (abs(clipped - f) <= abs(others - f) + 1e-12).all()


def test_the_back_projector_is_weighted_least_squares(rng):
    matrix, f = random_weights(rng, 300).reshape(50, 6), random_weights(rng, 50)
    weight = rng.uniform(0.1, 5, 50)
    expected = np.linalg.lstsq(matrix * weight[:, None] ** 0.5, f * weight**0.5)[0]
    assert_close(back_projector(Matrix(matrix), weight, expected)(f), expected, 1e-3)
