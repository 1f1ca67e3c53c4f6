"""The far field's probe, with the beams that set its 0 dB and the terms that limit it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsynth._fields.operator import Operator
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.complexes import NEPER_DB, magnitude, matmul, power
from jaxsynth._runtime.pytree import pytree, static
from jaxsynth._sampling.intake import Intake
from jaxsynth._sampling.scene import Scene
from jaxsynth._terms import kinds

# A beam with no ripple limit may lie this many nepers under the others, which is to say anywhere.
ANY_RIPPLE = 20.0


@pytree
class Beams:
    """Where they lie among the samples. A pattern here is a 0 dB, with any cross-polar side."""

    index: Int[np.ndarray, " b"]
    """The samples that lie in a beam or a fill, or may come to."""
    shape: Float[np.ndarray, " b"]
    member: Float[np.ndarray, "beams b"]
    """1 where that sample lies in that beam."""
    may_peak: Float[np.ndarray, "beams b"]
    """The same with the samples in each pencil beam's pointing cone."""
    ripple: Float[np.ndarray, " beams"]
    level: Float[np.ndarray, " beams"]
    """Each beam's ripple and peak level, in nepers."""
    is_shaped: Float[np.ndarray, " beams"]
    is_pencil: Float[np.ndarray, " beams"]
    """A beam that is neither has no band: a difference beam's lobe, or one with no ripple limit."""
    owns: Float[np.ndarray, "patterns beams"]
    group: Float[np.ndarray, "patterns-1 m"]
    """1 where a sample belongs to a pattern after the first."""
    is_all_indexed: bool = static()
    """Whether `index` is every sample in turn."""

    @staticmethod
    def of(scene: Scene, is_all_indexed: bool = False) -> "Beams":
        xp, columns, index = scene.xp, scene.columns, scene.index
        beams = [scene.zones[number] for number in scene.beams]
        inside = 1.0 * (columns.owner[index] == scene.beams[:, None])
        views = scene.problem.views
        numbers = np.cumsum([not view.is_side for view in views]) - 1
        pattern = np.repeat(numbers, [len(view.zones) for view in views])
        owns = 1.0 * (pattern == np.arange(numbers[-1] + 1)[:, None])
        # A lone pencil beam with a cone may have any level at `at`, so long as it peaks at 0 dB.
        ripples = [
            np.inf
            if beam.cone and len(view.beams) == 1 and view.squinted is not None
            else beam.ripple_db
            for view, beam in beams
        ]
        return Beams(
            index=index,
            shape=10 ** (inside.sum(axis=0) * columns.level_db[index] / 20),
            member=inside * columns.in_band[index],
            may_peak=inside * columns.is_listed[index],
            ripple=xp.minimum(xp.asarray(ripples) / NEPER_DB, ANY_RIPPLE),
            level=xp.asarray([beam.peak_db for _, beam in beams]) / NEPER_DB,
            is_shaped=np.array([beam.has_band for _, beam in beams], float),
            is_pencil=np.array([beam.is_pencil for _, beam in beams], float),
            owns=owns[:, scene.beams],
            group=xp.asarray(owns)[1:, columns.owner],
            is_all_indexed=is_all_indexed,
        )

    def in_coverage(self, values: Array) -> Array:
        """At each of `index`."""
        return values if self.is_all_indexed else values[self.index]

    def on_samples(self, values: Float[Array, " patterns"]) -> Float[Array, " m"]:
        """Its own pattern's value, for each sample."""
        return values[0] + matmul(values[1:] - values[0], self.group)


@pytree
class Amplifiers:
    """Where a setting's amplitude is not its amplifier's."""

    of_ports: Int[np.ndarray, " k"]
    full: np.floating
    """The largest amplitude of any, if every setting is 1."""
    count: int = static()

    @staticmethod
    def of(problem: Problem) -> "Amplifiers | None":
        if (numbers := problem.feeds.amplifiers) is None:
            return None
        loads = np.bincount(numbers, abs(problem.paths) ** 2)
        return Amplifiers(numbers, np.sqrt(loads.max()), len(loads))

    def powers(self, at_ports: Array) -> Float[Array, " amplifiers"]:
        return jax.ops.segment_sum(power(at_ports), self.of_ports, self.count)


@pytree
class Samples:
    """A mask on the samples of an operator. Levels are amplitudes, with the beam's peak at 1."""

    operator: Operator
    beams: Beams
    terms: dict[str, Any]
    intake: Intake | None
    port_gains: Float[np.ndarray, " k"] | None
    """From each setting's amplitude to that at its port, if they differ."""
    amplifiers: Amplifiers | None
    masks: int = static()
    """The weights are one row for each, end to end."""
    has_second: bool = static()
    """Whether the field has a second polarisation at every sample, after all of the first."""
    is_lit: bool = static()
    """As `View.is_lit`. No setting is then over 1, and the gain is for that scale."""

    @staticmethod
    def of(scene: Scene, operator: Operator, intake: Intake | None, beams: Beams) -> "Samples":
        problem, built = scene.problem, {name: kind.of(scene) for name, kind in kinds().items()}
        terms = {name: term for name, term in built.items() if term is not None}
        gains = abs(problem.paths) if problem.calibration or problem.feeds.stated else None
        has_second = any(view.second is not None for view in problem.views)
        is_lit = problem.illumination is not None
        return Samples(
            operator,
            beams,
            terms,
            intake,
            None if is_lit else gains,
            Amplifiers.of(problem),
            len(problem.masks),
            has_second,
            is_lit,
        )

    @property
    def ceiling(self) -> Float[np.ndarray, " m"]:
        return self.terms["ceiling"].level

    def powers(self, field: Array) -> Float[Array, " m"]:
        return power(field).reshape(2, -1).sum(axis=0) if self.has_second else power(field)

    def sizes(self, field: Array) -> Float[Array, " m"]:
        return jnp.sqrt(self.powers(field) + 1e-30) if self.has_second else magnitude(field)

    @property
    def full_drive(self) -> Any:
        return self.amplifiers.full if self.amplifiers else 1

    def drive(self, settings: Array) -> Array:
        """The amplitude of the hardest-driven amplifier."""
        if self.is_lit:
            return jnp.ones((), settings.real.dtype)
        if self.amplifiers is None:
            return magnitude(self.at_ports(settings)).max()
        return jnp.sqrt(self.amplifiers.powers(self.at_ports(settings)).max())

    def at_ports(self, settings: Array) -> Array:
        """With the amplitudes that the ports get."""
        return settings if self.port_gains is None else settings * self.port_gains
