"""The chance that errors lift a lobe over its ceiling, as a loss for the solvers.

At each sample the errors add a circular Gaussian field of power σ², which passes the limit with a
chance of about exp(-(limit - |F|)² / σ²). A bound on the sum lets a lobe stay high where lowering
it is dear. Trials set that bound.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxsynth._analysis.findings import Rule
from jaxsynth._optimize.problem import Scalar
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import einsum, magnitude, matmul, power
from jaxsynth._runtime.pytree import on_device, pytree
from jaxsynth._sampling.goals import Coefficients
from jaxsynth._sampling.point import Point
from jaxsynth._sampling.samples import Samples
from jaxsynth._sampling.term import Term
from jaxsynth._tolerance.draws import Level
from jaxsynth._tolerance.trials import Trials

# The loss is this times the square of the logarithm's excess, whose corner is rounded over the
# second.
_STIFFNESS, _CORNER = 0.03, 0.25
# σ² is exact with up to this many channels. Of more, several share a probe, with random phases.
_PROBES, _AT_ONCE = 512, 16
# |F| is rounded over this share of σ, as it has no slope at a null.
_ROUNDING = 0.2
# The room, in σ, where there is no limit.
_FAR = 100


@pytree
class Risk(Term):
    samples: Samples
    noise: Float[np.ndarray, "masks m"]
    """σ², for each mask's weights at a norm of 1."""
    counts: Bool[np.ndarray, " m"]
    variance: np.floating
    """Of each port's own factor."""
    bound: np.floating

    @staticmethod
    def in_trials(trials: Trials) -> "Risk":
        sampling, (weights, levels, _) = trials.sampling, trials.build
        views = [part.view for part in sampling.parts for _ in part.view.zones]
        states, ratios = np.array([(view.state, view.scale) for view in views])[sampling.owner].T
        noise, rng = np.zeros(len(states)), np.random.default_rng(0)
        for level in levels:
            count = level.count(weights.shape[1])
            used = min(-(-count // _AT_ONCE) * _AT_ONCE, _PROBES)
            groups = rng.permutation(count) % used == np.arange(used)[:, None]
            for probes in (groups * np.exp(2j * np.pi * rng.random(count))).reshape(
                -1, _AT_ONCE, count
            ):
                powers = np.asarray(_summed_powers(trials.samples, level, weights, probes))
                noise += level.variance(ratios.max()) * powers
        owns = states == np.arange(len(weights))[:, None]
        stated = [own.name for own in trials.limits if own.is_stated and own.rule is Rule.LIMIT]
        counts = np.isin(sampling.zone_names, stated)[sampling.owner]
        norms = (abs(weights) ** 2).sum(axis=1, keepdims=True)
        return on_device(
            Risk(
                trials.samples, owns * noise / norms, counts, *np.array([levels[-1].variance(), 0])
            )
        )

    def level(self, weights: Array) -> Scalar:
        """The logarithm of the summed chance."""
        at = Point.fitted(self.samples, weights, self.samples.operator.forward(weights))
        norms = power(at.weights).reshape(len(self.noise), -1).sum(axis=1)
        limit = self.samples.terms["ceiling"].against_peak(at)
        noise = matmul(norms, self.noise) * self.samples.beams.on_samples(jnp.exp(-2 * at.zeros))
        noise += (1e-3 * limit) ** 2
        room = (limit - jnp.sqrt(at.powers + _ROUNDING**2 * noise)) / jnp.sqrt(noise)
        rooms = jnp.r_[jnp.where(self.counts, room, _FAR), self._at_ports(at)]
        # Past the limit it goes on in a straight line, which leads back from any start.
        return jax.nn.logsumexp(jnp.where(rooms > 0, -(rooms**2), -rooms) - 0.5 * rooms)

    def _at_ports(self, at: Point) -> Array:
        """The same room under a limit on the match, where the neighbours' errors count."""
        if (match := self.samples.terms.get("match")) is None:
            return jnp.zeros(0, at.powers.dtype)
        incident, reflected = match.waves(at.weights)
        own = jnp.diagonal(match.scattering, axis1=1, axis2=2) * incident
        others = einsum("vmn,vn->vm", power(match.scattering), power(incident)) - power(own)
        noise = self.variance * (others + power(reflected - own)) + 1e-6 * power(incident).mean()
        room = (magnitude(incident) - magnitude(reflected)) / jnp.sqrt(noise)
        return jnp.where(incident != 0, room, _FAR).ravel()

    def value(self, weights: Array) -> Scalar:
        over = _CORNER * jax.nn.softplus((self.level(weights) - self.bound) / _CORNER)
        return _STIFFNESS * over**2 / jnp.sqrt(1 + (over / 4) ** 2)

    def loss(self, at: Point, goal: Coefficients) -> Scalar:
        return self.value(at.weights)

    def measured(self, weights: np.ndarray) -> tuple[float, float]:
        """Its level and its loss, on the host."""
        return tuple(np.asarray(_measured(self, weights)).tolist())

    def padded(self, count: int) -> None:
        return None


@compiled
def _measured(risk: Risk, weights: Array) -> Array:
    return jnp.stack([risk.level(weights), risk.value(weights)])


@compiled
def _summed_powers(samples: Samples, level: Level, weights: Array, probes: Array) -> Array:
    def powers(probe: Array) -> Array:
        return samples.powers(samples.operator.forward(level.applied(weights, probe).ravel()))

    return jax.vmap(powers)(probes).sum(axis=0)
