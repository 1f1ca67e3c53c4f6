"""The minimisers by themselves, on problems that have nothing of antennas, against SciPy."""

from itertools import islice

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize, rosen

from jaxsynth._optimize.dual_bound import Forms, bounds
from jaxsynth._optimize.implicit import as_quadratic, change_of_optimum
from jaxsynth._optimize.interior_point import central_path, interior_point
from jaxsynth._optimize.lbfgs import lbfgs
from jaxsynth._optimize.multipliers import Penalty
from jaxsynth._runtime.pytree import pytree
from jaxsynth._runtime.stops import Stop

pytestmark = pytest.mark.usefixtures("double")
START = np.array([-0.5, 0.3, 0.2, 0.1])


@pytree
class Valley:
    """Rosenbrock's, within a ball and to one side of a plane."""

    radius: float

    def evaluate(self, x):
        value = (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()
        return value, {"ball": (x @ x - self.radius**2)[None], "plane": (x[1] - x[0] - 1)[None]}

    def solution(self, x):
        return x


def hessian(x, problem, multipliers, stiffness):
    def lagrangian(x):
        value, residuals = problem.evaluate(x)
        return value + as_quadratic(residuals, multipliers, stiffness)

    return jax.hessian(lagrangian)(x)


def by_scipy(radius):
    limits = {"type": "ineq", "fun": lambda x: [radius**2 - x @ x, 1 + x[0] - x[1]]}
    return minimize(rosen, np.full(4, 0.3), constraints=limits, tol=1e-14, options={"maxiter": 999})


@pytest.mark.parametrize("radius", [0.7, 1.2, 3.0])
def test_the_interior_point_finds_scipy_s_optimum_and_its_price(radius):
    found, wanted = (
        interior_point(START, Valley(radius), 1.0, 1e-8, 200, hessian=hessian),
        by_scipy(radius),
    )
    price = (by_scipy(radius - 1e-3).fun - by_scipy(radius + 1e-3).fun) / (4e-3 * radius)
    assert found.stop is Stop.CONVERGED
    np.testing.assert_allclose(found.x, wanted.x, atol=1e-4)
    assert float(found.multipliers["ball"][0]) == pytest.approx(price, abs=1e-3)


def test_the_interior_point_says_that_its_steps_ran_out():
    assert (
        interior_point(START, Valley(1.2), 1.0, 1e-8, 2, hessian=hessian).stop is Stop.OUT_OF_STEPS
    )


def test_an_optimum_moves_as_scipy_s_does():
    @jax.jit
    def change(radius):
        end = central_path(jnp.asarray(START), Valley(radius), 1.0, 1e-8, 200, hessian)
        optimum, no_symmetry = (end.x, end.multipliers, end.stiffness), np.zeros((0, len(START)))
        return change_of_optimum(Valley, radius, 1.0, optimum, hessian, lambda _: no_symmetry)[0]

    wanted = (by_scipy(1.21).x - by_scipy(1.19).x) / 0.02
    np.testing.assert_allclose(change(1.2), wanted, atol=1e-3)


@pytest.mark.parametrize("radius", [1.2, 3.0])
def test_lbfgs_with_multipliers_finds_scipy_s_optimum_from_each_start(rng, radius):
    x, held = rng.uniform(0, 0.6, (3, 4)), dict.fromkeys(("ball", "plane"), np.zeros((3, 1)))
    for _ in range(8):
        found = lbfgs(x, Valley(radius), Penalty(held, np.full(3, 10.0)), 400, np.float64(1e-12))
        x, held = found.x, found.multipliers
    np.testing.assert_allclose(x, np.tile(by_scipy(radius).x, (3, 1)), atol=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_every_dual_bound_is_under_scipy_s_optimum_and_the_best_reaches_it(seed):
    rng = np.random.default_rng(seed)
    rows, target, is_scaled = rng.normal(size=(30, 6)), rng.normal(size=(1, 6)), np.arange(30) > 3
    limits = [
        {"type": "eq", "fun": lambda z: target @ z[1:] - 1},
        {"type": "ineq", "fun": lambda z: np.where(is_scaled, z[0], 1) - (rows @ z[1:]) ** 2},
    ]
    least = minimize(lambda z: z[0], np.ones(7), constraints=limits, tol=1e-12).fun
    forms = Forms(rows[None], np.zeros((0, 6, 6)), is_scaled, target, 1e3)
    found = [level for level, _ in islice(bounds(forms, rng.uniform(size=30)), 300)]
    assert 0.99 * least < max(found) <= least
