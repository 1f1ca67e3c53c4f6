import jax
import numpy as np
import pytest
from reference import assert_close, central_difference

import jaxsynth as js
from jaxsynth._fields.dense import rows_of
from jaxsynth._fields.power import components
from jaxsynth._methods.method import Settings
from jaxsynth._methods.starts.beam_sums import scaled_with_starts
from jaxsynth._optimize.multipliers import Penalty, augmented_lagrangian
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.pytree import pytree, updated
from jaxsynth._sampling.goals import Aim
from jaxsynth._sampling.hessian import hessian
from jaxsynth._sampling.sampled_problem import SampledProblem
from jaxsynth._sampling.term import Term

FLAT = js.Mask(js.Beam((72, 108), ripple_db=1), js.Sidelobes(guard=12, level_db=-22))
SPLIT = js.Mask(js.Beam(at=85, difference=True), js.Sidelobes(guard=40, level_db=-15))
ROUND = js.Mask(js.Beam(at=0), js.Sidelobes(guard=40, level_db=-12, rms_db=-25), over="phi")
ABSOLUTE = js.Mask(
    js.Beam((72, 108), min_gain_dbi=6, min_eirp_dbw=14),
    js.Sidelobes((0, 60), level_dbi=-25),
    js.Sidelobes((120, 180), eirp_dbw=-20),
)


@pytest.mark.usefixtures("double")
@pytest.mark.parametrize(
    ("mask", "limits", "keywords"),
    [
        (FLAT, {"dynamic_range": 2, "smoothness": 1.3, "phase": (-50, 90)}, {}),
        (FLAT, {"phase_only": True}, {}),
        (FLAT, {"symmetric": "conjugate"}, {}),
        (ABSOLUTE, {}, {"maximize": "gain"}),
        (ABSOLUTE, {"failed": [2]}, {"maximize": "eirp"}),
        (ABSOLUTE, {}, {"maximize": "gain", "band": [0.7, 0.8]}),
        (SPLIT, {}, {"maximize": "slope"}),
    ],
)
@pytest.mark.slow
def test_gradient_and_hessian_of_the_lagrangian_match_central_differences(
    mask, limits, keywords, rng
):
    problem = Problem(js.linear_array(6), mask, js.Excitation(**limits), **keywords)
    sampled = SampledProblem.of(problem, objective=problem.objective)
    sampled, starts = scaled_with_starts(sampled, Settings(None), 1)
    goal = sampled.goal(problem.objective or Aim.ANY_DESIGN)
    check_derivatives(sampled.unknowns(starts, goal)[0], sampled.formulation(goal), rng)


CIRCULAR = js.Mask(js.Beam(at=60, axial_ratio_db=1), js.Sidelobes(guard=40, level_dbi=-12))
TOGETHER = [
    js.Mask(js.Beam((60, 70), carrier_to_interference_db=15)),
    js.Mask(js.Beam((100, 110), carrier_to_interference_db=15), shares="amplifiers"),
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mask", "named"), [(FLAT, "total"), (CIRCULAR, "rhcp"), (TOGETHER, "theta")]
)
def test_so_do_those_of_two_ports_and_of_beams_together(mask, named, double, rng):
    problem = Problem(js.linear_array(4).with_ports(["x", "y"], named), mask)
    sampled, starts = scaled_with_starts(SampledProblem.of(problem), Settings(None), 1)
    goal = sampled.goal(Aim.ANY_DESIGN)
    check_derivatives(sampled.unknowns(starts, goal)[0], sampled.formulation(goal), rng)


@pytree
class Ellipticity(Term):
    """Joins both polarisations at each of its points: a limit on the cosine of their phase."""

    rows: np.ndarray

    def residuals(self, at, goal):
        first, second = self.rows @ at.scaled
        return {"joined": (first * second.conj()).real / abs(first * second) + 0.5}


@pytest.mark.slow
def test_a_term_may_join_both_polarisations_at_a_point(double, rng):
    problem = Problem(js.arc_array(5, radius=1, step=25, element=js.Patch()), ROUND)
    sampled, starts = scaled_with_starts(SampledProblem.of(problem), Settings(None), 1)
    goal, towards = sampled.goal(Aim.ANY_DESIGN), js.directions(60, np.linspace(-20, 20, 7))
    rows = np.stack([rows_of(part, towards) for part in components(problem.array)])
    model = updated(sampled.formulation(goal), own={"joined": Ellipticity(rows)})
    check_derivatives(sampled.unknowns(starts, goal)[0], model, rng)


def check_derivatives(x, model, rng):
    x = x + 0.05 * rng.normal(size=len(x))
    value = jax.jit(lambda x: augmented_lagrangian(x, model, Penalty(None, 2.0)))
    gradient = jax.jit(jax.grad(value))
    assert_close(gradient(x), central_difference(value, x), 1e-7)
    g = jax.jit(model.evaluate)(x)[1]
    found = jax.jit(hessian)(
        x,
        model,
        {k: 2 * np.maximum(v, 0) for k, v in g.items()},
        {k: 2.0 * (v > 0) for k, v in g.items()},
    )
    assert_close(
        found, [(gradient(x + m) - gradient(x - m)) / 2e-6 for m in 1e-6 * np.eye(len(x))], 1e-6
    )
