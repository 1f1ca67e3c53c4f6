"""Gradients at broadside, where theta and phi are singular and the field is not."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsynth as js
from jaxsynth._elements.splines import tabulate
from jaxsynth._elements.tabulated import ScalarTable, Tabulated

THETA, PHI = np.radians(np.meshgrid(np.arange(0, 181, 5), np.arange(0, 360, 5), indexing="ij"))
# The polar cap, its edge and beyond it, as (u, v).
PLACES = np.array([[0, 0], [1e-9, 0], [1e-7, -2e-7], [6e-4, 5e-4], [-0.02, 0.01]])


def gain(u, v):
    return 2 + u - 0.5j * v + 0.8 * u * v + 0.3 * u**2


def table(*parts):
    level = gain(np.sin(THETA) * np.cos(PHI), np.sin(THETA) * np.sin(PHI))
    fields = np.stack([level * part for part in parts], axis=-1)[None]
    return tabulate(fields, (0, 5, 37), (0, 5, 72))


def field(element, uv, up=1):
    towards = jnp.append(uv, up * jnp.sqrt(1 - uv @ uv))
    return js.pattern(js.AntennaArray([[0, 0, 0]], element=element), [1], towards)


def slopes(element, up=1):
    def parts(uv):
        value = field(element, uv, up)
        return jnp.stack([value.real, value.imag])

    found = np.asarray(jax.jit(jax.vmap(jax.jacrev(parts)))(PLACES))
    return found[:, 0] + 1j * found[:, 1]


@pytest.mark.parametrize(
    ("element", "up", "is_double"),
    [
        (ScalarTable(table(1)), 1, True),
        (ScalarTable(table(1)), -1, False),
        (Tabulated(table(np.cos(PHI), -np.sin(PHI)), polarization="x"), 1, False),
    ],
)
def test_a_table_has_the_slopes_of_its_formula(element, up, is_double):
    u, v = PLACES.T
    with jax.enable_x64(is_double):
        found = slopes(element, up)
    assert found == pytest.approx(np.c_[1 + 0.8 * v + 0.6 * u, -0.5j + 0.8 * u], abs=4e-4)


@pytest.mark.slow
def test_a_table_has_the_curvature_of_its_formula(double):
    element = ScalarTable(table(1))
    curvature = jax.jit(jax.hessian(lambda uv: field(element, uv).real))(np.zeros(2))
    assert np.asarray(curvature) == pytest.approx(np.array([[0.6, 0.8], [0.8, 0]]), abs=0.01)


@pytest.mark.parametrize(
    "element",
    [js.CosQ((1, 3), polarization="y", feed="rhcp"), js.Patch(polarization="rhcp"), js.Sector()],
)
def test_closed_forms_match_central_differences(element, double):
    at = jax.jit(jax.vmap(lambda uv: field(element, uv)))
    expected = np.array([(at(PLACES + h) - at(PLACES - h)) / 2e-5 for h in 1e-5 * np.eye(2)]).T
    assert slopes(element) == pytest.approx(expected, abs=1e-5)


def test_an_array_that_the_user_has_jitted_still_works_in_the_other_precision():
    array = js.rectangular_array((4, 4), element=ScalarTable(table(1)))
    weights, mask = np.ones(16), js.Mask(js.Beam(at=0), js.Sidelobes(guard=40, level_db=-5))
    before = js.verify(array, weights, mask).report.figures
    loss = jax.jit(
        lambda theta: (
            js.pattern(array, weights, js.directions(theta)),
            jax.jit(lambda tree: tree)(array),
        )
    )
    assert abs(loss(0.0)[0]) == pytest.approx(32)
    assert js.verify(array, weights, mask).report.figures == before
    with jax.enable_x64(True):
        assert complex(js.pattern(array, weights, js.directions(0))) == pytest.approx(32, abs=1e-5)
