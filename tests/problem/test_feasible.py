import jax
import numpy as np
import pytest
from reference import assert_close, random_weights

import jaxsynth as js
from jaxsynth._problem.feasible import feasible_set
from jaxsynth._problem.projection import project

pytestmark = pytest.mark.usefixtures("double")
LINE = js.linear_array(9).positions
exact = jax.jit(project)


def random_limits(rng):
    choices = {
        "dynamic_range": rng.uniform(1, 5),
        "smoothness": rng.uniform(1, 2),
        "amplitude": np.c_[
            rng.uniform(0, 0.3, 9), np.where(np.arange(9) == 4, 1, rng.uniform(0.7, 1, 9))
        ],
        "phase": (-rng.uniform(0, 200), rng.uniform(0, 100)),
        "real": True,
        "symmetric": [True, "amplitude", "conjugate"][rng.integers(3)],
        "phase_only": True,
    }
    return {name: value for name, value in choices.items() if rng.random() < 0.4}


@pytest.mark.slow
def test_all_limits_hold_together_and_projecting_twice_changes_nothing(rng):
    tried = 0
    for _ in range(150):
        limits = random_limits(rng)
        try:
            allowed = feasible_set(js.Excitation(**limits), LINE)
        except js.InputError:
            assert "amplitude" in limits
            continue
        w = np.asarray(exact(random_weights(rng, 9) * (rng.random(9) < 0.9), allowed))
        size, tried, slack = abs(w), tried + 1, 1 + 1e-12
        assert size.max() == pytest.approx(1, abs=1e-12)
        if "dynamic_range" in limits:
            assert size.min() * limits["dynamic_range"] * slack >= 1
        if "smoothness" in limits:
            assert np.exp(abs(np.diff(np.log(size))).max()) <= limits["smoothness"] * slack
        if "amplitude" in limits:
            assert (size * slack >= limits["amplitude"][:, 0]).all()
            assert (size <= limits["amplitude"][:, 1] * slack).all()
        if "phase" in limits:
            low, high = limits["phase"]
            assert (
                (np.degrees(np.angle(w[size > 0])) - low + 1e-9) % 360 <= high - low + 2e-9
            ).all()
        if "real" in limits:
            assert not w.imag.any()
        if "phase_only" in limits:
            assert_close(size, np.ones(9), 1e-12)
        if "symmetric" in limits:
            own, image = {True: (w, w), "amplitude": (size, size), "conjugate": (w, w.conj())}[
                limits["symmetric"]
            ]
            assert_close(own, image[::-1], 1e-12)
        assert_close(exact(w, allowed), w, 1e-12)
    assert tried > 100


def test_weak_elements_are_raised_or_switched_off_as_in_eq_5_77():
    allowed = feasible_set(js.Excitation(dynamic_range=4, off_below=0.1), LINE[:4])
    assert_close(exact(np.array([2, 1j, -0.3, 0.1]), allowed), [1, 0.5j, -0.25, 0], 1e-12)


def test_the_phase_projection_is_that_of_eq_5_47():
    allowed = feasible_set(js.Excitation(phase=(-30, 30)), LINE[:2])
    assert_close(
        exact(np.array([1, 0.8j]), allowed),
        [1, 0.8 * np.cos(np.pi / 3) * np.exp(1j * np.pi / 6)],
        1e-12,
    )


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"real": True, "phase": (20, 70)}, "phase contradicts real"),
        (
            {"phase_only": True, "amplitude": [[0, 1]] + [[0, 0.5]] * 8},
            "amplitude contradicts phase_only",
        ),
        (
            {"smoothness": 1.1, "amplitude": [[1, 1], [0, 0.5]] + [[0, 1]] * 7},
            "amplitude contradicts smoothness",
        ),
        ({"dynamic_range": 4, "off_below": 0.5}, "off_below"),
    ],
)
def test_contradictory_limits_are_named(limits, words):
    with pytest.raises(js.InputError, match=words):
        feasible_set(js.Excitation(**limits), LINE)
