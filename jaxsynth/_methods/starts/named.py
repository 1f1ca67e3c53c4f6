"""The starting points of Botha (2000), 5.5."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from jaxsynth._masks.mask import CROSS_POLAR_KEYS
from jaxsynth._methods.method import Settings
from jaxsynth._methods.projections.projectors import Bounds, back_projector, bounds_for
from jaxsynth._methods.starts.genetic import evolve
from jaxsynth._methods.table import METHODS
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime import checks
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.pytree import updated
from jaxsynth._sampling.sampled_problem import SampledProblem
from jaxsynth._sampling.sampler import Sampler
from jaxsynth._sampling.samples import Samples

STARTS = (
    "uniform",
    "mask",
    "mask-random",
    "beams",
    "beams-linear",
    "beams-random",
    "genetic",
    "orchard",
    "transformation",
)
# Each component beam costs one back projection.
_MOST_BEAMS = 300
# The genetic start holds every component beam's field at once, which this bounds.
_MOST_GENETIC_TERMS = 2e8
# It projects each candidate so many times, or as often as this many multiplications allow.
_GENETIC_STEPS, _GENETIC_BUDGET = 12, 5e5


@compiled
def _back_project(fields: jax.Array, samples: Samples, like: jax.Array) -> jax.Array:
    back = back_projector(samples.operator, 1.0 * jnp.asarray(samples.ceiling <= 1), like)
    return jax.lax.map(back, fields, batch_size=16)


def named_starts(name: str, problem: Problem, settings: Settings) -> list[np.ndarray]:
    """The start called `name`. A random one is drawn as often as the method's `starts` asks."""
    checks.one_of("solve.start", name, STARTS)
    if len(problem.masks) > 1:
        masks = (updated(mask, shares="amplitudes") for mask in problem.masks)
        each = [dataclasses.replace(problem, mask=mask) for mask in masks]
        alone = [named_starts(name, own, settings) * own.paths for own in each]
        return [*map(problem.settings_of, np.hstack(alone))]
    if name == "uniform":
        return [np.ones(len(problem.array), complex)]
    if name in ("orchard", "transformation"):
        mask = updated(problem.masks[0], **dict.fromkeys(CROSS_POLAR_KEYS.values()))
        direct = METHODS[name]
        with located("solve.start: "):
            direct.check_mask(name, mask)
            return [
                direct.solve(
                    Problem(problem.array, mask), Settings(direct.options())
                ).verdict.weights
                / problem.paths
            ]
    return _from_beams(name, SampledProblem.of(problem), settings)


class _Beams(NamedTuple):
    """The samples in the mask's beams from which a start is built."""

    inside: Int[np.ndarray, " b"]
    wanted: Complex[np.ndarray, " b"]
    """The field at each, phased to the array's centre."""
    offsets: Float[np.ndarray, "b dimensions"]
    along: Float[np.ndarray, " b"]
    """Each one's place across the beams, from 0 to 1."""
    swing: float
    """The change of phase across the beams, in radians, of a ray from the aperture's edge."""


def _thinned(sampler: Sampler, inside: np.ndarray) -> np.ndarray:
    """About two component beams for each lobe."""
    stride = max(
        round(0.5**sampler.view.domain.dimensions / sampler.rows.share[inside].max()),
        len(inside) // _MOST_BEAMS + 1,
    )
    by_beam = np.split(inside, np.flatnonzero(np.diff(sampler.rows.zone[inside])) + 1)
    return np.concatenate([own[len(own) % stride // 2 :: stride] for own in by_beam])


def _beams_of(sampler: Sampler, *, thinned: bool) -> _Beams:
    view = sampler.view
    inside = np.flatnonzero((sampler.rows.zone < len(view.beams)) & (sampler.rows.share > 0))
    if thinned:
        inside = _thinned(sampler, inside)
    rows = sampler.rows[inside]
    centre = view.domain.directions(rows.points) @ view.array.positions.mean(axis=0)
    level_db = rows.level_db + [view.zones[k].peak_db for k in rows.zone]
    wanted = 10 ** (level_db / 20) * np.exp(2j * np.pi * centre)
    wanted *= [view.zones[k].side or 1 for k in rows.zone]
    offsets = rows.points - (rows.points.max(axis=0) + rows.points.min(axis=0)) / 2
    extent = np.ptp(rows.points, axis=0).max()
    along = offsets[:, np.argmax(np.ptp(offsets, axis=0))] / (extent or 1) + 0.5
    return _Beams(inside, wanted, offsets, along, np.pi * max(extent / view.domain.lobe, 1e-9))


def _weights_for(
    values: Complex[np.ndarray, "s b"], beams: _Beams, sampled: SampledProblem
) -> Complex[Array, "s n"]:
    """The back projection of each row of fields in the beams, with nothing elsewhere."""
    fields = np.zeros((len(values), len(sampled.samples.ceiling)), complex)
    fields[:, beams.inside] = values
    return _back_project(fields, sampled.samples, np.zeros(len(sampled.problem.array), complex))


def _from_beams(name: str, sampled: SampledProblem, settings: Settings) -> list[np.ndarray]:
    beams = _beams_of(sampled.sampling.parts[0], thinned=name.startswith(("beams", "genetic")))
    if name == "genetic":
        return _evolved(beams, sampled, settings)
    phases = np.zeros((1, len(beams.inside)))
    if name.endswith("random"):
        shape = settings.options.starts or 1, len(beams.inside)
        phases = np.random.default_rng(settings.seed).uniform(-np.pi, np.pi, shape)
    elif name == "beams-linear":
        phases += beams.swing * beams.along / 2
    return list(np.asarray(_weights_for(beams.wanted * np.exp(1j * phases), beams, sampled)))


def _evolved(beams: _Beams, sampled: SampledProblem, settings: Settings) -> list[np.ndarray]:
    host = jax.device_get(updated(sampled.samples, operator=None))
    if len(beams.inside) * len(host.ceiling) > _MOST_GENETIC_TERMS:
        raise InputError(
            "solve.start 'genetic' is too costly for a footprint this large. Use 'transformation'."
        )
    components, knots = _weights_for(np.diag(beams.wanted), beams, sampled), settings.options.knots
    has_area = sampled.problem.views[0].beams[0].has_area
    places = _on_rings(beams.offsets, knots) if has_area else beams.along
    ideal = np.zeros((1, len(host.ceiling)))
    ideal[0, host.beams.index] = host.beams.shape * (np.exp(host.beams.level) @ host.beams.member)
    bounds = Bounds(*(part[0] for part in bounds_for(host, ideal + 1e-9, {}, 0)))
    genes = places.shape[1] if has_area else 2 * knots - 1
    swing = beams.swing / places.ndim**2
    steps = int(min(_GENETIC_STEPS, _GENETIC_BUDGET / sampled.effort))
    given = components, places, swing, sampled.samples, bounds, sampled.allowed, steps
    seeds = np.random.default_rng(settings.seed).integers(2**31, size=settings.options.starts or 1)
    return [np.asarray(evolve(seed, *given, genes=genes)) for seed in settings.clock.each(seeds)]


def _on_rings(offsets: np.ndarray, rings: int) -> np.ndarray:
    """Linear interpolation between six points on each of some rings, with zero at the centre."""
    radius = np.hypot(*offsets.T)
    outward = np.maximum(
        1 - abs(radius[:, None] / radius.max() * rings - np.arange(1, rings + 1)), 0
    )
    spoke = np.arctan2(offsets[:, 1], offsets[:, 0])[:, None] * 3 / np.pi - np.arange(6)
    around = np.maximum(1 - abs((spoke + 3) % 6 - 3), 0)
    # Each gene is the step from the ring within, which keeps random phases smooth.
    steps = outward @ np.tril(np.ones((rings, rings))) / rings
    return (steps[:, :, None] * around[:, None]).reshape(len(offsets), -1)
