import jax
import numpy as np
import pytest
from reference import assert_close, random_weights

import jaxsynth as js
from jaxsynth._fields.dense import Matrix
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime import compiled
from jaxsynth._sampling.padding import Padded
from jaxsynth._sampling.sampled_problem import SampledProblem

LIMITS = [
    {},
    {"real": True, "symmetric": True},
    {"symmetric": "amplitude", "smoothness": 1.5},
    {"symmetric": "conjugate", "dynamic_range": 4},
    {"phase_only": True},
    {"subarray_size": 3, "phase": (-60, 60)},
    {"failed": [2], "amplitude": (0.1, 1)},
]


def cosecant(ripple_db=1):
    beam = js.Beam((100, 135), shape="csc2", horizon=90, ripple_db=ripple_db)
    return js.Mask(beam, js.Sidelobes(guard=10, level_db=-20))


@pytest.mark.parametrize(
    ("count", "limits"), [*((15, own) for own in LIMITS), (24, LIMITS[2]), (70, {})]
)
def test_padding_changes_no_value_and_adds_only_constraints_that_hold(rng, double, count, limits):
    array, excitation = js.linear_array(count), js.Excitation(**limits)
    problem = Problem(array, cosecant(), excitation, maximize="directivity")
    sampled = SampledProblem.of(problem, objective=problem.pursued)
    own = jax.device_put(sampled.formulation(sampled.goal(problem.pursued)))
    padded, x = Padded(own), rng.normal(size=own.size) / 4
    evaluate = jax.jit(type(own).evaluate)
    (value, wanted), (found, held) = (
        evaluate(own, x),
        evaluate(padded.formulation, padded.unknowns(x)),
    )
    assert padded.formulation is not own
    assert float(found) == pytest.approx(float(value), rel=1e-10)
    for name, g in wanted.items():
        rest, part = np.array(held[name]), tuple(map(slice, g.shape))
        assert_close(rest[part], g, 1e-10)
        rest[part] = -1
        assert (rest == -1).all()


def test_a_few_more_elements_and_another_ripple_need_no_new_executable():
    js.synthesize(js.linear_array(16), cosecant(), minimize="dynamic_range")
    before = set(compiled._loaded)
    design = js.synthesize(js.linear_array(18), cosecant(0.8), minimize="dynamic_range")
    assert design.met and set(compiled._loaded) == before


def test_a_large_hessian_keeps_its_soft_terms_beside_stiff_ones(rng, double):
    rows = random_weights(rng, 6000 * 64).reshape(6000, 64)
    alpha, beta = rng.uniform(size=6000), random_weights(rng, 6000)
    soft = rows.conj().T @ (alpha[:, None] * rows)
    alpha[::200] *= 1e8
    beta[::200] *= 1e8
    true = rows.conj().T @ (alpha[:, None] * rows), rows.T @ (beta[:, None] * rows)
    for found, wanted in zip(Matrix(rows).quick_grams(alpha, beta), true, strict=True):
        assert 1e-10 < abs(found - wanted).max() / abs(soft).max() < 1e-5
