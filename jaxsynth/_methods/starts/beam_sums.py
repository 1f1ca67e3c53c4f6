"""Starting weights: sums of steered beams whose phase varies smoothly over each mask beam."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from jaxsynth._fields.dense import rows_of, shared_field
from jaxsynth._geometry.lattice import principal_axes
from jaxsynth._methods.method import Settings
from jaxsynth._problem.feasible import Feasible
from jaxsynth._problem.view import View
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.compiler import Work
from jaxsynth._runtime.complexes import matmul
from jaxsynth._runtime.errors import InputError
from jaxsynth._sampling.padding import padded_samples
from jaxsynth._sampling.sampled_problem import SampledProblem
from jaxsynth._sampling.sampler import Sampler
from jaxsynth._sampling.samples import ANY_RIPPLE, Samples
from jaxsynth._sampling.sampling import Sampling

# The defocus of the first starts along a beam's two axes. At 1 the aperture's edge feeds the
# beam's edge, which is the stationary-phase design for equal amplitudes.
_DEFOCUS = np.array([[0.7, 0.7], [0, 0], [0.95, 0.95], [0.4, 0.4], [0.7, -0.7]])
# Noise, as a share of the mean amplitude, that takes a planned start off its symmetric saddle.
_NUDGE = 0.02
# The steepest difference pattern peaks this many lobes from its null.
_DIFFERENCE_PEAK = 0.66
# More starts than this seldom find another basin, even where they are cheap.
_MOST_STARTS = 128
# The starts are searched side by side, which takes up to 150 bytes for each sample of each.
_MOST_SAMPLES = 6e7


def scaled_with_starts(
    sampled: SampledProblem, settings: Settings, count: int | None, budget: float = 0
) -> tuple[SampledProblem, np.ndarray]:
    """The problem with its unit of power set, and its starts: the given ones, then beam sums.

    With no `count` and none given, there are as many as `budget` multiplications evaluate.
    """
    given = settings.starts
    most = max(int(_MOST_SAMPLES / len(sampled.samples.ceiling)), 1)
    if (asked := max(count or 0, len(given))) > most:
        raise InputError(
            f"{asked:,} starts are too many for a pattern this fine. Ask for {most:,}."
        )
    affordable = 2 ** int(np.log2(np.clip(budget / sampled.effort, 1, _MOST_STARTS)))
    count = count or len(given) or (1 if sampled.is_convex else affordable)
    own, unit = _drawn(sampled, max(count - len(given), 1), np.random.default_rng(settings.seed))
    starts = np.array([*given, *own])[: max(count, len(given))]
    return replace(sampled, unit=unit), _turned_to_symmetry(starts, sampled.allowed)


def _turned_to_symmetry(starts: np.ndarray, allowed: Feasible) -> np.ndarray:
    """With the common phase at which mirror images are most nearly conjugate."""
    sign, group = np.asarray(allowed.symmetry_sign), np.asarray(allowed.phase_of)
    if (sign > 0).all() or allowed.phase_bounded:
        return starts
    image = np.zeros(group.max() + 1, int)
    image[group[sign > 0]] = np.flatnonzero(sign > 0)
    products = starts[:, sign < 0] * starts[:, image[group[sign < 0]]]
    return starts * np.exp(-0.5j * np.angle(products.sum(axis=1, keepdims=True)))


def more_starts(sampled: SampledProblem, count: int, seed: list[int]) -> np.ndarray:
    """Random starts, without the planned ones."""
    return _drawn(sampled, count, np.random.default_rng(seed), skipped=len(_DEFOCUS))[0]


def _drawn(
    sampled: SampledProblem, count: int, rng: np.random.Generator, skipped: int = 0
) -> tuple[np.ndarray, float]:
    """Starts, and the norm of the first few, which have no super-gain."""
    targets = beam_targets(sampled.sampling, count + skipped, rng)[skipped:]
    size = len(sampled.allowed.symmetry_sign)
    samples = padded_samples(sampled.samples, size) or sampled.samples
    weights = np.array(beam_sums(targets, samples))[:, :size]
    noise = rng.normal(size=(*weights.shape, 2)) @ [1, 1j] * abs(weights).mean(axis=1)[:, None]
    is_planned = np.arange(count) + skipped < len(_DEFOCUS)
    strength = np.where(is_planned, _NUDGE, rng.uniform(0, 1, count) ** 2) * (not sampled.is_convex)
    unit = float(np.linalg.norm(weights[: len(_DEFOCUS)], axis=1).max())
    return weights + noise * strength[:, None], unit


def beam_targets(sampling: Sampling, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` wanted fields on the beam samples, in the first pattern of each row of weights."""
    states = [part.view.state for part in sampling.parts]
    return np.hstack(
        [
            _view_targets(part, count, rng)
            if number == states.index(part.view.state)
            else np.zeros((count, len(part.index)))
            for number, part in enumerate(sampling.parts)
        ]
        + [np.zeros((count, len(part.index))) for part in sampling.ranges]
    )


def _view_targets(sampler: Sampler, count: int, rng: np.random.Generator) -> np.ndarray:
    view, rows = sampler.view, sampler.rows[sampler.index]
    targets = np.zeros((count, len(rows)), complex)
    for number, beam in enumerate(view.beams):
        inside = np.flatnonzero(rows.zone == number)
        if beam.side:
            null = view.domain.point(beam.beam.at)  # type: ignore[union-attr, arg-type]
            lobes = np.linalg.norm(rows.points[inside] - null, axis=1) / view.domain.lobe
            inside = inside[[np.argmin(abs(lobes - _DIFFERENCE_PEAK))]]
        directions = view.domain.directions(rows.points[inside])
        seen = _element_powers(view, directions[:: len(inside) // 16 + 1])
        if not seen.sum(axis=1).min() > 1e-20 * len(view.array):
            raise InputError(
                f"mask.{beam.name} reaches where no element radiates. Move the beam, or turn "
                "the elements with array.normal."
            )
        phases = _phases(directions, view.array.positions, seen.sum(axis=0), count, rng) * (
            not beam.side
        )
        if beam.side:
            phases += (
                2 * np.pi * directions @ view.array.positions.mean(axis=0) + np.pi / 2 * beam.side
            )
        elif number:
            phases += rng.uniform(0, 2 * np.pi, (count, 1))
        level = 10 ** ((rows.level_db[inside] + beam.peak_db) / 20)
        level *= view.basis_signs(rows.points[inside])
        targets[:, inside] = (1 if beam.side else rows.share[inside]) * level * np.exp(1j * phases)
    return targets


def _element_powers(view: View, directions: np.ndarray) -> np.ndarray:
    """Shape (directions, elements)."""
    if (array := view.array).is_uniform:
        return np.outer(abs(shared_field(array, directions)) ** 2, np.ones(len(array)))
    return np.sum([abs(rows_of(own, directions)) ** 2 for own in view.parts], axis=0)


# An element with less of the strongest one's power towards a beam is no part of its aperture.
_LIT_SHARE = 0.05
# The most that higher orders add to a random phase's slope, so that defocus still leads.
_MOST_WOBBLE = 0.35


def _phases(
    directions: np.ndarray,
    positions: np.ndarray,
    seen: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Phases whose slope, which is where a ray leaves the aperture, stays on the aperture."""
    centre = seen @ positions / seen.sum()
    axes, extents = (part[:2] for part in principal_axes(directions))
    place = directions @ axes.T
    place = (2 * place - place.max(axis=0) - place.min(axis=0)) / np.maximum(extents, 1e-9)
    lit = positions[seen > _LIT_SHARE * seen.max()]
    turns = np.ptp(lit @ axes.T, axis=0) * extents / 4

    defocus = rng.uniform(-1, 1, (count, 2))
    offset = rng.uniform(-1, 1, (count, 2)) * (1 - abs(defocus))
    wobble = rng.normal(size=(count, 4, 2)) * rng.uniform(0, _MOST_WOBBLE, (count, 1, 1))
    planned = min(count, len(_DEFOCUS))
    defocus[:planned], offset[:planned], wobble[:planned] = _DEFOCUS[:planned], 0, 0
    order = np.arange(3, 7)[:, None, None]
    ripples = np.cos(order * np.arccos(np.clip(place, -1, 1))) / order
    shaped = (offset * turns) @ place.T + (defocus * turns) @ place.T**2 / 2
    shaped += np.einsum("cka,kma->cm", wobble * turns / 2, ripples)
    return 2 * np.pi * (directions @ centre + shaped)


@partial(compiled, work=Work.BRIEF)
def beam_sums(targets: Complex[Array, "s b"], samples: Samples) -> Complex[Array, "s n"]:
    """The weights of each target's sum of steered beams, scaled to fit the beam's level."""
    shaped = matmul(jnp.exp(samples.beams.level), samples.beams.member) * samples.beams.shape
    is_lobe = (samples.beams.is_shaped + samples.beams.is_pencil == 0) & (
        samples.beams.ripple < ANY_RIPPLE
    )
    in_lobe = matmul(is_lobe.astype(shaped.dtype), samples.beams.member) > 0

    count = len(samples.ceiling) * (1 + samples.has_second)

    def one(target: Array) -> Array:
        # A difference lobe has its level only at its peak.
        wanted = jnp.where(in_lobe & (target == 0), 0, shaped)
        field = jnp.zeros(count, target.dtype).at[samples.beams.index].add(target)
        weights = samples.operator.adjoint(field)
        found = samples.sizes(samples.operator.forward(weights))[samples.beams.index] * (wanted > 0)
        return weights * jnp.sqrt(matmul(wanted, wanted) / matmul(found, found))

    return jax.vmap(one)(targets)
