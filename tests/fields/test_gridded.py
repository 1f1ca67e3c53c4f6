import jax
import numpy as np
import pytest
from reference import field, random_directions, random_weights

import jaxsynth as js
from jaxsynth._fields.gridded import Gridded
from jaxsynth._fields.pattern import stored_operator
from jaxsynth._geometry.lattice import find_lattice
from jaxsynth._runtime.complexes import turn

pytestmark = pytest.mark.usefixtures("double")
PLACES = np.random.default_rng(3).uniform((-3, 2, 0.4), (9, 7, 0.4), (500, 3))
ARRAYS = {
    "oblong": js.rectangular_array((31, 18), spacing=(0.9, 0.45)),
    "hexagon": js.hexagonal_array(12),
    "line": js.linear_array(700),
    "scattered": js.AntennaArray(PLACES),
}


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize("name", ARRAYS)
def test_the_fast_sum_keeps_near_its_tolerance(name, tolerance, rng):
    array, towards = ARRAYS[name], random_directions(rng, 3000)
    weights = random_weights(rng, len(array))
    found = js.pattern(array, weights, towards, tolerance=tolerance)
    assert 1e-4 * tolerance < error(found, field(array.positions, weights, towards)) < 3 * tolerance


@pytest.mark.slow
@pytest.mark.parametrize("name", ["oblong", "scattered"])
def test_the_fast_sum_has_the_gradients_of_the_exact_one(name, rng):
    array, towards = ARRAYS[name], random_directions(rng, 3000)
    weights = random_weights(rng, len(array))
    fast, exact = (
        jax.grad(lambda w, d, t=t: (abs(js.pattern(array, w, d, tolerance=t)) ** 2).sum(), (0, 1))(
            weights, towards
        )
        for t in (1e-8, None)
    )
    assert max(map(error, fast, exact)) < 1e-6


@pytest.mark.slow
def test_the_stored_operator_of_a_large_lattice_is_its_matrix(rng):
    array, towards = js.rectangular_array((51, 40), spacing=0.7), random_directions(rng, 60)
    operator = stored_operator(array, find_lattice(array.positions), towards)
    matrix = np.exp(2j * np.pi * towards @ array.positions.T)
    weights, values = random_weights(rng, len(array)), random_weights(rng, 60)
    assert isinstance(operator, Gridded)
    assert error(operator.forward(weights), matrix @ weights) < 3e-6
    assert error(operator.adjoint(values), matrix.conj().T @ values) < 3e-6
    assert error(operator.grams(abs(values), values)[1], (matrix.T * values) @ matrix) < 1e-10


def test_the_series_for_a_turn_is_exact_to_rounding():
    turns = np.linspace(-1, 1, 4001)
    assert abs(turn(turns) - np.exp(2j * np.pi * turns)).max() < 3e-15


def test_long_vectors_stand_for_their_directions(rng):
    towards, weights = random_directions(rng, 3000), random_weights(rng, 500)
    found = js.pattern(ARRAYS["scattered"], weights, 1.7 * towards, tolerance=1e-6)
    assert error(found, field(PLACES, weights, towards)) < 3e-6


def test_single_precision_inputs_are_summed_in_double(rng):
    towards, weights = random_directions(rng, 3000), random_weights(rng, 500).astype("complex64")
    found = js.pattern(ARRAYS["scattered"], weights, towards, tolerance=1e-6)
    assert error(found, field(PLACES, weights, towards)) < 3e-6
