import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import assert_close, central_difference, field, random_directions, random_weights

import jaxsynth as js
from jaxsynth._fields.dense import Blocks, Matrix, rows_of, shared_field
from jaxsynth._fields.lattice import bin_directions, pruned_fft, separable
from jaxsynth._geometry.lattice import find_lattice
from jaxsynth._runtime.complexes import magnitude

pytestmark = pytest.mark.usefixtures("double")

LATTICES = {
    "rectangle": js.rectangular_array((9, 6), spacing=(0.5, 0.7), element=js.Cosine()),
    "hexagon": js.hexagonal_array(4, element=js.Cosine()).without([0, 17]),
}


def operator_and_directions(kind, array):
    lattice, bins = find_lattice(array.positions), (30, 24)
    points, index = bin_directions(lattice, bins)
    vectors = np.tile([1.0, 0, 0], (30 * 24, 1))
    vectors[index] = js.uv_directions(*points.T)
    element = shared_field(array, vectors)
    build = {
        "matrix": lambda: Matrix(rows_of(array, vectors)),
        "blocks": lambda: Blocks(array, vectors),
        "separable": lambda: separable(lattice, vectors, element),
        "fft": lambda: pruned_fft(lattice, bins, vectors, element),
    }
    return jax.device_put(build[kind]()), vectors


@pytest.mark.parametrize("kind", ["matrix", "blocks", "separable", "fft"])
@pytest.mark.parametrize("name", LATTICES)
def test_every_operator_agrees_with_the_plain_sum(name, kind, rng):
    array = LATTICES[name]
    operator, vectors = operator_and_directions(kind, array)
    matrix = vectors[:, 2:] * np.exp(2j * np.pi * vectors @ array.positions.T)
    w, f, alpha = random_weights(rng, len(array)), random_weights(rng, 720), rng.normal(size=720)
    forward, back, grams = jax.jit(lambda a: (a.forward(w), a.adjoint(f), a.grams(alpha, f)))(
        operator
    )
    assert_close(forward, matrix @ w, 1e-12)
    assert np.vdot(f, forward) == pytest.approx(np.vdot(back, w), rel=1e-11)
    assert_close(grams[0], matrix.conj().T * alpha @ matrix, 1e-12)
    assert_close(grams[1], matrix.T * f @ matrix, 1e-12)

    steered = np.exp(-2j * np.pi * array.positions @ [0.3, 0.1, 0])
    peak = vectors[np.argmax(abs(jax.jit(lambda a: a.forward(steered))(operator)))]
    np.testing.assert_allclose(peak[:2], [0.3, 0.1], atol=0.05)


@pytest.mark.parametrize(
    "array",
    [js.linear_array(150), js.hexagonal_array(5), js.arc_array(700, radius=9), js.linear_array(3)],
    ids=repr,
)
def test_pattern_and_its_adjoint_on_any_geometry(array, rng):
    vectors, w, f = (
        random_directions(rng, 900),
        random_weights(rng, len(array)),
        random_weights(rng, 900),
    )
    found = js.pattern(array, w, vectors)
    assert_close(found, field(array.positions, w, vectors), 1e-11)
    assert np.vdot(f, found) == pytest.approx(
        np.vdot(js.pattern_adjoint(array, f, vectors), w), rel=1e-10
    )


def test_steering_to_positive_u_peaks_at_positive_u():
    u = np.linspace(-1, 1, 201)
    for array in (js.linear_array(8, axis="x"), js.rectangular_array(8)):
        weights = js.steering(array, js.uv_directions(0.4, 0))
        assert u[
            np.argmax(abs(js.pattern(array, weights, js.uv_directions(u, 0))))
        ] == pytest.approx(0.4)


def test_elements_follow_their_formulas():
    angles = np.array([0, 60, 100, 130])
    for element, expected in [
        (js.Cosine(), [1, 0.5, 0, 0]),
        (js.Cosine(2), [1, 0.25, 0, 0]),
        (js.Cardioid(), [1, 2 / 3, (1 + 2 * np.cos(np.radians(100))) / 3, 0]),
    ]:
        array = js.AntennaArray([[0, 0, 0]], normal=(0, 1, 0), element=element)
        np.testing.assert_allclose(
            js.pattern(array, [1], js.directions(90, 90 + angles)), expected, atol=1e-14
        )


def test_gradients_in_weights_and_positions_match_central_differences(rng):
    array, vectors = (
        js.arc_array(5, radius=1, step=25, element=js.Cardioid()),
        random_directions(rng, 9),
    )

    @jax.jit
    def loss(x):
        return magnitude(js.pattern(array.moved(x[:, :3]), x[:, 3] + 1j * x[:, 4], vectors)).sum()

    x = np.c_[array.positions, rng.normal(size=(5, 2))]
    assert_close(jax.grad(loss)(x), central_difference(loss, x), 1e-7)


def test_gradients_at_an_exact_null_match_central_differences():
    array = js.linear_array(2)

    @jax.jit
    def loss(x):
        return magnitude(js.pattern(array, x, jnp.array([[1.0, 0, 0], [0.6, 0, 0.8]]))).sum()

    x = np.array([1.0, -1.0])
    assert_close(jax.grad(loss)(x), central_difference(loss, x), 1e-7)


def test_vmap_over_weights_equals_a_loop(rng):
    array, vectors = js.rectangular_array(8), random_directions(rng, 20)
    rows = random_weights(rng, 3 * 64).reshape(3, 64)
    found = jax.jit(jax.vmap(lambda w: js.pattern(array, w, vectors)))(rows)
    assert_close(found, [field(array.positions, w, vectors) for w in rows], 1e-12)


def test_pattern_follows_the_callers_precision():
    with jax.enable_x64(False):
        assert (
            js.pattern(js.rectangular_array(8), np.ones(64), js.directions(10)).dtype
            == np.complex64
        )
