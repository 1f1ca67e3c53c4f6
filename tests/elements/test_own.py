"""Elements that a user defines, against integrals and sums written here."""

import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import unit

import jaxsynth as js
from jaxsynth._problem.problem import Problem

THETA = np.radians(np.linspace(0, 180, 72001))
PAIR, UP = np.array([[0, 0, 0], [0.5, 0, 0]]), js.Mask(js.Beam(at=0))


class Bell:
    def field(self, local):
        return jnp.exp((local[..., 2] - 1) / self.width**2)


class Annotated(Bell, js.Element):
    width: float = 0.3


@dataclasses.dataclass(frozen=True)
class Decorated(Bell, js.Isotropic):
    width: float = 0.3


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Registered(Bell, js.Cardioid):
    width: float = 0.3


class Plain(Bell, js.Cosine):
    def __init__(self, width):
        self.width, self.exponent, self.name, self.modes = width, 2.0, "horn", [1, 2]


@jax.tree_util.register_pytree_node_class
class ByHand(Bell, js.Element):
    def __init__(self, width):
        self.width = width

    def tree_flatten(self):
        return (self.width,), None

    @classmethod
    def tree_unflatten(cls, _, leaves):
        return cls(*leaves)


class Derived(Annotated):
    pass


KINDS = [Annotated, Decorated, Registered, Plain, ByHand, Derived]


def directivity_dbi(width):
    power = np.exp(2 * (np.cos(THETA) - 1) / width**2)
    return 10 * np.log10(2 / np.trapezoid(power * np.sin(THETA), THETA))


@pytest.mark.parametrize("kind", KINDS)
def test_an_own_field_gives_the_directivity_and_the_gain(kind):
    array = js.AntennaArray(PAIR, element=kind(width=0.6))
    figures = js.verify(array, [1, 0], UP, band=[0.9, 1.1]).report.figures
    assert figures["directivity_dbi"] == pytest.approx(directivity_dbi(0.6), abs=0.01)
    assert figures["gain_dbi"] == pytest.approx(directivity_dbi(0.6), abs=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_an_own_element_has_gradients_and_batches(kind):
    def level(element):
        return js.pattern(js.AntennaArray(PAIR, element=element), [1, 0], unit(60)).real

    slope = jax.jit(jax.grad(level))(pickle.loads(pickle.dumps(kind(width=0.6))))
    assert slope.width == pytest.approx(np.exp(-0.5 / 0.36) / 0.6**3, rel=1e-4)
    widths = np.array([0.5, 0.7])
    found = jax.vmap(lambda width: level(kind(width=width)))(widths)
    assert np.asarray(found) == pytest.approx(np.exp(-0.5 / widths**2), rel=1e-5)


@pytest.mark.slow
def test_a_traced_own_element_has_its_gain():
    array = js.AntennaArray(PAIR, element=Plain(0.6))
    gain = jax.jit(lambda own: js.smooth.gain_dbi(own, np.array([1.0, 0]), unit(0)))(array)
    assert float(gain) == pytest.approx(directivity_dbi(0.6), abs=0.01)


def test_the_lobes_of_a_large_element_are_found():
    class Strip(js.Element):
        def field(self, local):
            return jnp.sinc(20 * local[..., 0]) * (local[..., 2] > 0)

    mask = js.Mask(js.Beam(at=0), js.Sidelobes(guard=2.9, level_db=-10))
    design = js.verify(js.AntennaArray(PAIR, element=Strip()), [1, 0], mask)
    assert design.report.figures["sidelobe_db"] == pytest.approx(-13.26, abs=0.01)


def test_an_own_polarised_element_has_a_hertzian_dipoles_directivity():
    class Short(js.Polarized):
        gain_dbi = 1.0

        def field(self, local):
            return jnp.array([1.0, 0, 0]) - local[..., :1] * local

    figures = js.verify(js.AntennaArray(PAIR, element=Short()), [1, 0], UP).report.figures
    assert figures["directivity_dbi"] == pytest.approx(1.761, abs=0.01)
    assert figures["gain_dbi"] == pytest.approx(1, abs=0.01)


def test_a_slot_with_its_own_field_keeps_it_on_a_cylinder():
    class Flat(js.Slot):
        def field(self, local):
            return super().field(local)

    assert type(js.arc_array(3, radius=1, element=Flat()).element) is Flat


def test_only_at_frequency_changes_an_own_element_over_a_band():
    class Horn(Annotated):
        length: float = 2.0

    class Scaled(Horn):
        def at_frequency(self, ratio):
            return dataclasses.replace(self, width=self.width / ratio)

    def at_the_top(element):
        return Problem(js.AntennaArray(PAIR, element=element), UP, band=[1, 1.2]).array_at(1.2)

    assert at_the_top(Annotated()).element.width == pytest.approx(0.3)
    assert at_the_top(Scaled()).element.width == pytest.approx(0.25)
    with pytest.raises(js.InputError, match="Horn has a length.*at_frequency"):
        at_the_top(Horn())


@pytest.mark.parametrize(
    ("field", "cause"),
    [
        (js.Element.field, "has no field"),
        (lambda self, local: np.exp(local[..., 2]), "jax.numpy"),
        (lambda self, local: local, "Polarized"),
        (lambda self, local: jnp.sqrt(local[..., 2]), "not finite"),
        (lambda self, local: jnp.cos(400 * local[..., 0]), "detail as fine"),
    ],
)
def test_a_field_that_cannot_be_used_is_refused(field, cause):
    element = type("Odd", (js.Element,), {"field": field, "__module__": __name__})()
    with pytest.raises(js.InputError, match=cause):
        js.verify(js.AntennaArray(PAIR, element=element), [1, 0], UP)


@pytest.mark.slow
def test_an_own_element_is_solved_for_and_saved(tmp_path):
    array = js.linear_array(8, axis="x", element=Annotated(0.8))
    design = js.synthesize(array, js.Mask(js.Beam(at=0), js.Sidelobes(guard=24, level_db=-30)))
    assert design.met
    with pytest.warns(UserWarning, match="Annotated cannot be stored"):
        design.save(tmp_path)
    assert js.load_result(tmp_path).weights == pytest.approx(design.weights)


@pytest.mark.parametrize(
    "array",
    [
        js.linear_array(2, element=js.Sector(passive=False)),
        js.arc_array(2, radius=1, step=30, element=js.Slot(passive=False)),
    ],
    ids=["sector", "slot"],
)
def test_passive_is_saved(array, tmp_path):
    js.verify(array, [1, 1], js.Mask(js.Beam(at=90))).save(tmp_path)
    assert js.load_result(tmp_path).spec().array.element.passive is False


@pytest.mark.parametrize("wrap", [lambda function: function, jax.jit], ids=["plain", "traced"])
def test_a_vector_of_any_length_gives_its_direction(wrap):
    array, weights = js.linear_array(8, element=js.Cosine()), np.arange(8.0)
    vectors = np.array([[20.0, 0, 1], [0.1, 0.1, 0], [3, 0, 4]])
    towards = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    phases = np.exp(2j * np.pi * towards @ array.positions.T)
    rows = towards[:, :1] * phases
    for function, wanted in (
        (lambda at: js.pattern(array, weights, at), rows @ weights),
        (lambda at: js.pattern_adjoint(array, np.ones(3), at), rows.conj().sum(axis=0)),
        (lambda at: js.steering(array, at[2]), phases[2].conj()),
    ):
        assert np.asarray(wrap(function)(vectors)) == pytest.approx(wanted, abs=1e-4)
    with pytest.raises(js.InputError, match="zero vector"):
        js.pattern(array, weights, [0, 0, 0])
