"""The operators of large arrays off a lattice, against the plain sum."""

import numpy as np
import pytest
from reference import assert_close, unit

import jaxsynth as js
from jaxsynth._fields.columns import ByColumns
from jaxsynth._fields.gridded import Spread
from jaxsynth._fields.pattern import stored_operator
from jaxsynth._fields.power import ColumnPower, as_matrix, power_form

pytestmark = pytest.mark.usefixtures("double")
RNG = np.random.default_rng(0)
WEIGHTS = RNG.normal(size=(640, 2)) @ [1, 1j]
CYLINDER = js.cylinder_array((40, 16), radius=3.2, element=js.Cosine())
TILT = np.array([[0.6, 0, 0.8], [0, 1, 0]])
PLANE = js.AntennaArray(RNG.uniform(-6, 6, (640, 2)) @ TILT + [1, 2, 3])


def plain_rows(array, towards):
    lit = 1 if array is PLANE else np.maximum(towards @ array.frames[:, :, 2].T, 0)
    return lit * np.exp(2j * np.pi * towards @ array.positions.T)


@pytest.mark.parametrize(("array", "kind"), [(CYLINDER, ByColumns), (PLANE, Spread)])
def test_the_field_its_adjoint_and_its_grams_are_the_plain_ones(array, kind):
    towards, field = unit(RNG.uniform(0, 180, 90), RNG.uniform(0, 360, 90)), WEIGHTS[:90]
    operator, rows = stored_operator(array, None, towards), plain_rows(array, towards)
    assert type(operator) is kind
    assert_close(operator.forward(WEIGHTS), rows @ WEIGHTS, 2e-4)
    assert_close(operator.adjoint(field), rows.conj().T @ field, 2e-4)
    assert_close(operator.grams(field.real, field)[1], rows.T @ (field[:, None] * rows), 1e-8)


def test_the_power_of_columns_is_the_mean_over_the_sphere():
    heights, shares = np.polynomial.legendre.leggauss(80)
    towards = unit(np.degrees(np.arccos(heights))[:, None], np.arange(0, 360, 1.5))
    power = (abs(plain_rows(CYLINDER, towards) @ WEIGHTS) ** 2).mean(axis=1) @ shares / 2
    form = power_form(CYLINDER, None)
    assert type(form) is ColumnPower
    assert form(WEIGHTS) == pytest.approx(power, rel=1e-4)
    assert WEIGHTS.conj() @ as_matrix(form) @ WEIGHTS == pytest.approx(power, rel=1e-4)
