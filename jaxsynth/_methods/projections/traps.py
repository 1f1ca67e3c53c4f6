"""Ways out of a trap on a cut.

A shaped beam's phase carries over from step to step (Botha 2000, 5.6.3), as it can only gain or
lose a whole turn by taking a null through the beam. The all-pass factor of his 5.3.3, which
mirrors a complex zero, makes that turn and leaves the magnitudes alone.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from jaxsynth._methods.projections.projectors import back_projector
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.compiled import compiled
from jaxsynth._sampling.sampled_problem import SampledProblem
from jaxsynth._sampling.sampler import Sampler
from jaxsynth._sampling.samples import Samples

# Places across the beams at which a turn is tried. Each costs two short runs.
_PLACES = 12
# A zero that leaves a ripple of about 1 dB lies this many lobes off the real axis.
_DEPTH = 0.5


def has_turns(problem: Problem) -> bool:
    """Whether there is a shaped beam on a cut."""
    view = problem.views[0]
    return view.domain.dimensions == 1 and any(beam.is_shaped for beam in view.beams)


def turned(sampled: SampledProblem, weights: np.ndarray) -> Complex[np.ndarray, "s n"]:
    """Weights for nearly the same pattern, each with one turn of phase more or less in a beam."""
    between = [np.ones((_PLACES, len(part.rows))) for part in sampled.sampling.ranges]
    factors = np.hstack([*map(_all_pass, sampled.sampling.parts), *between])
    return np.asarray(_refit(weights, np.vstack([factors, factors.conj()]), sampled.samples))


def _all_pass(sampler: Sampler) -> Complex[np.ndarray, "places m"]:
    rows, view = sampler.rows, sampler.view
    shaped = [number for number, beam in enumerate(view.beams) if beam.is_shaped]
    angles = rows.points[:, 0]
    inside = angles[np.isin(rows.zone, shaped)]
    if not len(inside):
        return np.ones((_PLACES, len(rows)), complex)
    places = np.quantile(inside, (np.arange(_PLACES) + 0.5) / _PLACES, method="nearest")
    from_zero = angles - places[:, None] - 1j * _DEPTH * view.domain.lobe
    return from_zero.conj() / from_zero


@compiled
def _refit(weights: Array, factors: Complex[Array, "s m"], samples: Samples) -> Array:
    back = back_projector(samples.operator, 1.0 * jnp.asarray(samples.ceiling <= 1), weights)
    return jax.vmap(back)(factors * samples.operator.forward(weights))
