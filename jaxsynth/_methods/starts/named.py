"""The starting points of Botha (2000), 5.5."""

import dataclasses

import jax
import numpy as np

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
_MOST_BEAMS = 300


@compiled
def _back_project(fields: jax.Array, samples: Samples, like: jax.Array) -> jax.Array:
    back = back_projector(samples.operator, 1.0 * (samples.ceiling <= 1), like)
    return jax.lax.map(back, fields, batch_size=16)


def named_starts(name: str, problem: Problem, settings: Settings) -> list[np.ndarray]:
    """The start called `name`. A random one is drawn as often as the method's `starts` asks."""
    checks.one_of("solve.start", name, STARTS)
    if len(problem.masks) > 1:
        alone = [
            named_starts(name, dataclasses.replace(problem, mask=mask), settings)
            for mask in problem.masks
        ]
        return list(np.hstack(alone))
    if name == "uniform":
        return [np.ones(len(problem.array), complex)]
    if name in ("orchard", "transformation"):
        mask = updated(problem.masks[0], cross_polar_db=None)
        direct = METHODS[name]
        with located("solve.start: "):
            return [
                direct.solve(
                    Problem(problem.array, mask), Settings(direct.options())
                ).verdict.weights
            ]
    return _from_beams(name, SampledProblem.of(problem), settings)


def _from_beams(name: str, sampled: SampledProblem, settings: Settings) -> list[np.ndarray]:
    sampler, host = (
        sampled.sampling.parts[0],
        jax.device_get(updated(sampled.samples, operator=None)),
    )
    view, rng = sampler.view, np.random.default_rng(settings.seed)
    count = (settings.options.starts or 1) if name.endswith(("random", "genetic")) else 1
    inside = np.flatnonzero((sampler.rows.zone < len(view.beams)) & (sampler.rows.share > 0))
    if name.startswith(("beams", "genetic")):
        # About two component beams for each lobe.
        stride = max(
            round(0.5**view.domain.dimensions / sampler.rows.share[inside].max()),
            len(inside) // _MOST_BEAMS + 1,
        )
        inside = np.concatenate(
            [
                own[len(own) % stride // 2 :: stride]
                for own in np.split(inside, np.flatnonzero(np.diff(sampler.rows.zone[inside])) + 1)
            ]
        )
    rows, like = sampler.rows[inside], np.zeros(len(view.array), complex)
    centre = view.domain.directions(rows.points) @ view.array.positions.mean(axis=0)
    wanted = 10 ** ((rows.level_db + [view.zones[k].peak_db for k in rows.zone]) / 20) * np.exp(
        2j * np.pi * centre
    )
    wanted *= [view.zones[k].side or 1 for k in rows.zone]
    offsets = rows.points - (rows.points.max(axis=0) + rows.points.min(axis=0)) / 2
    extent = np.ptp(rows.points, axis=0).max()
    swing = np.pi * max(extent / view.domain.lobe, 1e-9)
    along = offsets[:, np.argmax(np.ptp(offsets, axis=0))] / (extent or 1) + 0.5
    if name == "genetic":
        if len(inside) * len(host.ceiling) > 2e8:
            raise InputError(
                "solve.start 'genetic' is too costly for a footprint this large. Use "
                "'transformation'."
            )
        fields = np.zeros((len(inside), len(host.ceiling)), complex)
        fields[np.arange(len(inside)), inside] = wanted
        beams, knots = _back_project(fields, sampled.samples, like), settings.options.knots
        places = _on_rings(offsets, knots) if view.beams[0].has_area else along
        ideal = np.zeros((1, len(host.ceiling)))
        ideal[0, host.index] = host.shape * (np.exp(host.level) @ host.member)
        bounds = Bounds(*(part[0] for part in bounds_for(host, ideal + 1e-9, {}, 0)))
        genes = places.shape[1] if places.ndim == 2 else 2 * knots - 1
        keys = (jax.random.key(seed) for seed in rng.integers(2**31, size=count))
        return [
            np.asarray(
                evolve(
                    key,
                    beams,
                    places,
                    swing / places.ndim**2,
                    sampled.samples,
                    bounds,
                    sampled.allowed,
                    genes=genes,
                )
            )
            for key in keys
        ]
    phases = (
        rng.uniform(-np.pi, np.pi, (count, len(inside)))
        if name.endswith("random")
        else np.zeros((1, len(inside)))
    )
    fields = np.zeros((len(phases), len(host.ceiling)), complex)
    fields[:, inside] = wanted * np.exp(
        1j * (phases + (name == "beams-linear") * swing * along / 2)
    )
    return list(np.asarray(_back_project(fields, sampled.samples, like)))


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
