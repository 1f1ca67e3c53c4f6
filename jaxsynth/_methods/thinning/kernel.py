"""Equal weights that are on or off: a relaxed descent, and a tabu search over flips."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Int

from jaxsynth._optimize.lbfgs import each_start, from_one_start
from jaxsynth._optimize.multipliers import Penalty
from jaxsynth._optimize.problem import Constraints, Scalar, Vector
from jaxsynth._runtime.devices import sharded
from jaxsynth._runtime.pytree import NumpyOrJax, pytree, updated
from jaxsynth._sampling.wavenumbers import Ceilings

# The sharpness of the maximum. Flips see further under a blunt one than under the true peak.
RELAXED_SHARPNESS, _FLIP_SHARPNESS = 4, 8
# The penalty on the count's relative error, which then stays within a few in a thousand.
_COUNT_STRENGTH = 400
# A stage starts this far from 0 and 1, where a share would have no slope to leave by.
_UNSTUCK = 3e-3
# The gradient picks this many flips, which are then scored exactly.
_SHORTLIST = 12
# A flip is not undone for a number of moves drawn from this range.
_TENURE = 2, 20


@pytree
class Switches:
    """A switch turns one group of elements on, and its share is how far on it is, from 0 to 1."""

    ceilings: Ceilings
    places: Float[NumpyOrJax, "switches members k"]
    amplitudes: Float[NumpyOrJax, "switches members"]
    """Zero pads a group that has fewer members."""
    count: Scalar | None = None
    """How many elements are to be on, or 0 for any number."""
    indecision: Scalar | None = None
    """The price on shares between 0 and 1."""

    @property
    def sizes(self) -> Int[NumpyOrJax, " switches"]:
        return (self.amplitudes > 0).sum(axis=1)

    def field(self, shares: Float[Array, " switches"]) -> Complex[Array, "*shape"]:
        places = jnp.reshape(self.places, (self.amplitudes.size, -1))
        return self.ceilings.grid.array_factor(places, (shares[:, None] * self.amplitudes).ravel())

    def peak(self, shares: Float[Array, " switches"]) -> Scalar:
        return (shares[:, None] * self.amplitudes).sum()

    def solution(self, x: Vector) -> Float[Array, " switches"]:
        return jnp.sin(x) ** 2

    def evaluate(self, x: Vector) -> tuple[Scalar, Constraints]:
        """The lobes, and the floor that rounding each share at random would add under them."""
        assert self.count is not None and self.indecision is not None
        shares = self.solution(x)
        lobes = self.ceilings.soft_worst(self.field(shares), RELAXED_SHARPNESS)
        variance = (shares * (1 - shares) * (self.amplitudes**2).sum(axis=1)).sum()
        value = jnp.log((lobes + self.indecision * variance) / self.peak(shares) ** 2)
        error = (self.count > 0) * ((shares * self.sizes).sum() / jnp.maximum(self.count, 1) - 1)
        return value, {"count": jnp.stack([error, -error])}


@partial(sharded, rows=(0, 1))
def relaxed(
    shares: Float[Array, "starts switches"],
    indecision: Float[Array, " starts"],
    switches: Switches,
    steps: Int[Array, ""],
) -> Float[Array, "starts switches"]:
    def one(shares: Array, indecision: Scalar) -> Array:
        x = jnp.arcsin(jnp.sqrt(jnp.clip(shares, _UNSTUCK, 1 - _UNSTUCK)))
        own, penalty = updated(switches, indecision=indecision), Penalty(None, _COUNT_STRENGTH)
        return from_one_start(x, own, penalty, steps, jnp.zeros((), x.dtype)).solution

    return each_start(one)(shares, indecision)


class _Walk(NamedTuple):
    on: Float[Array, " switches"]
    field: Complex[Array, "*shape"]
    barred_until: Int[Array, " switches"]
    best: Float[Array, " switches"]
    least: Scalar


@partial(sharded, rows=(0, 1))
def flipped(
    on: Float[Array, "starts switches"],
    seeds: Int[Array, " starts"],
    switches: Switches,
    moves: Int[Array, ""],
) -> tuple[Float[Array, "starts switches"], Float[Array, " starts"]]:
    """The best choice on each walk, and its highest lobe's power over the ceiling.

    With a count, a flip that leaves it is followed by one that restores it.
    """
    ceilings, sizes, count = switches.ceilings, switches.sizes, switches.count
    assert count is not None

    def score(field: Array, peak: Scalar) -> Scalar:
        return ceilings.norm(field / peak, _FLIP_SHARPNESS)

    def one(on: Array, seed: Array) -> tuple[Array, Scalar]:
        def move(number: Array, walk: _Walk) -> _Walk:
            signs, peak, total = 1 - 2 * walk.on, switches.peak(walk.on), (walk.on * sizes).sum()
            by_field, by_peak = jax.grad(score, (0, 1))(walk.field, peak)
            slopes = jax.vjp(lambda s: (switches.field(s), switches.peak(s)), walk.on)[1]
            after = total + signs * sizes
            may = (after > 0) & ((count == 0) | (total == count) | (after == count))
            rank = signs * slopes((by_field, by_peak))[0]
            rank += (walk.barred_until > number) * 2 * abs(rank).max()
            tried = jax.lax.top_k(jnp.where(may, -rank, -jnp.inf), min(_SHORTLIST, len(on)))[1]
            changes = signs[tried, None] * switches.amplitudes[tried]
            fields = walk.field + jax.vmap(ceilings.grid.of_a_few)(switches.places[tried], changes)
            peaks = peak + changes.sum(axis=1)
            scores = jax.vmap(score)(fields, peaks)
            scores += (walk.barred_until[tried] > number) * jnp.where(may[tried], scores, 0).max()
            pick = jnp.argmin(jnp.where(may[tried], scores, jnp.inf))
            k, field = tried[pick], fields[pick]
            now, worst = walk.on.at[k].add(signs[k]), ceilings.worst(field / peaks[pick])
            is_best = (worst < walk.least) & ((count == 0) | (after[k] == count))
            key = jax.random.fold_in(jax.random.key(seed), number)
            until = number + jax.random.randint(key, (), *_TENURE, "int32")
            return _Walk(
                now,
                field,
                walk.barred_until.at[k].set(until.astype("int32")),
                jnp.where(is_best, now, walk.best),
                jnp.where(is_best, worst, walk.least),
            )

        field = switches.field(on)
        least = ceilings.worst(field / switches.peak(on))
        end = jax.lax.fori_loop(
            0, moves, move, _Walk(on, field, jnp.zeros(len(on), "int32"), on, least)
        )
        return end.best, end.least

    return jax.vmap(one)(on, seeds)
