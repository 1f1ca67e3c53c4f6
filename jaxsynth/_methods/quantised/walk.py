"""A tabu search, which moves one setting at a time and updates the field by that one column.

The cost's slope, and a curvature that is learnt on the way, rank every move. The best few are
tried exactly, each by itself and several together, and the best trial is taken, uphill or not.
The price of breaking the mask rises while it is broken and falls while it holds, so a walk
runs along the mask's edge, where the best designs are.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsynth._fields.dense import Matrix
from jaxsynth._methods.quantised.merit import Measures, Merit
from jaxsynth._methods.quantised.steps import GAIN, PHASE, Places, Steps
from jaxsynth._optimize.problem import Scalar
from jaxsynth._runtime.compiler import Work, barrier
from jaxsynth._runtime.complexes import power
from jaxsynth._runtime.devices import sharded

# Moves that are tried by themselves: where that updates the field, and where it transforms anew.
_SINGLES, _DEAR_SINGLES = 12, 2
# Up to one in this many groups move together, and in a stored matrix no more than the second.
_GROUPS_FOR_A_MOVE, _MOST_TOGETHER = 16, 24
# A group that has moved rests for up to this many steps, or a third of the groups if fewer.
_LONGEST_REST = 12
# Each step changes a price by this factor, within this range.
_REPRICING, _LEAST_PRICE, _MOST_PRICE = 1.25, 0.01, 100
CHAINS_A_CORE = 4


class Chain(NamedTuple):
    places: Places
    prices: Float[Array, "2"]
    """Of a neper over the limits, and over the rules."""
    sharpness: Scalar
    """For each neper, of the soft maxima."""

    def cost(self, of: Measures) -> Scalar:
        over = jax.nn.softplus(self.sharpness * of.soft_excess) / self.sharpness
        return of.soft_objective + self.prices[0] * over + self.prices[1] * of.broken


class _State(NamedTuple):
    chain: Chain
    rests: tuple[Int[Array, " groups"], ...]
    curvatures: tuple[Scalar, ...]
    best: Places
    score: Scalar


def _with(parts: tuple, kind: int, value: Array) -> tuple:
    return (*parts[:kind], value, *parts[kind + 1 :])


def _step(
    state: _State, key: Array, kind: int, merit: Merit, steps: Steps, columns: Array | None
) -> _State:
    """A move among the gains, or among the phases."""
    chain, operator, members = state.chain, merit.samples.operator, steps.members[kind]
    here, weights, count = chain.places[kind], steps.delivered(chain.places), len(members)
    luck = jax.random.uniform(key, (count + 2,), here.dtype)

    def measured(weights: Array, field: Array) -> Measures:
        return merit.measures(merit.point(steps.allowed, weights, field), chain.sharpness)

    def cost(weights: Array) -> tuple[Scalar, Array]:
        return chain.cost(measured(weights, field := operator.forward(weights))), field

    def of_members(values: Array) -> Array:
        return jnp.take(values, members, axis=-1, mode="fill", fill_value=0)

    (now, field), slope = jax.value_and_grad(cost, has_aux=True)(weights)
    ladder = jnp.asarray(steps.ladders[kind])
    if steps.is_free[kind]:
        ladder = jnp.where(abs(ladder) < 3, ladder * (0.5 + luck[-1]), ladder)
    moved = here + ladder[:, None]
    changes = jax.vmap(lambda own: steps.delivered(_with(chain.places, kind, own)))(moved) - weights
    strength = 1 if columns is None else power(columns).mean(axis=1)
    linear, size = (
        of_members(x).sum(axis=-1) for x in ((slope * changes).real, power(changes) * strength)
    )
    forecast = linear + state.curvatures[kind] * size * (0.75 + luck[:-2] / 2)
    is_open = steps.allows_each(kind, moved) & (state.rests[kind] <= 0) & (size > 0)
    appeal = jnp.where(is_open, -forecast, -jnp.inf)

    singles = min(_DEAR_SINGLES if columns is None else _SINGLES, appeal.size)
    most = min(
        max(count // _GROUPS_FOR_A_MOVE, 3), count, count if columns is None else _MOST_TOGETHER
    )
    lengths = np.unique(np.geomspace(min(2, most), most, 6).round().astype(int))
    rung, group = jnp.divmod(jax.lax.top_k(appeal.ravel(), singles)[1], count)
    leaders = jax.lax.top_k(appeal.max(axis=0), most)[1]
    rung, group = jnp.r_[rung, appeal.argmax(axis=0)[leaders]], jnp.r_[group, leaders]
    # Each trial's moves, as a row of ones.
    made = np.zeros((singles + len(lengths), len(group)), here.dtype)
    made[:singles, :singles], made[singles:, singles:] = (
        np.eye(singles),
        np.arange(most) < lengths[:, None],
    )
    shifts = jnp.zeros((len(made), count), here.dtype).at[:, group].add(made * ladder[rung])
    on_rung = jnp.zeros(count, rung.dtype).at[leaders].set(rung[singles:], unique_indices=True)
    rungs = jnp.r_[jnp.tile(rung[:singles, None], count), jnp.tile(on_rung, (len(lengths), 1))]
    change = jnp.take_along_axis(changes, rungs[:, steps.groups(kind)], axis=0)
    trials = weights + jnp.where(shifts[:, steps.groups(kind)] != 0, change, 0)
    if columns is None:
        fields = jax.vmap(operator.forward)(trials)
    else:
        each = (
            of_members(changes)[rung, group, :, None]
            * columns[jnp.minimum(members[group], len(columns) - 1)]
        )
        each = each.sum(axis=1)
        together = jnp.stack(
            [
                each[singles + a : singles + b].sum(axis=0)
                for a, b in zip([0, *lengths], lengths, strict=False)
            ]
        )
        fields = field + jnp.r_[each[:singles], jnp.cumsum(together, axis=0)]
    found = jax.vmap(measured)(*barrier((trials, fields)))

    is_valid = (made * ~is_open[rung, group]).sum(axis=1) == 0
    if kind == GAIN:
        is_valid &= jax.vmap(steps.allows_together)(here + shifts)
    costs, scores = (
        jnp.where(is_valid & jnp.isfinite(x), x, jnp.inf) for x in (chain.cost(found), found.score)
    )
    taken, top = costs.argmin(), scores.argmin()
    goes = costs[taken] < (now if steps.is_free[kind] else jnp.inf)
    shift, is_record = goes * shifts[taken], scores[top] < state.score
    rest = (not steps.is_free[kind]) * (1 + luck[-2] * min(count / 3, _LONGEST_REST)).astype(int)
    counts, (a, g) = costs[:singles] < jnp.inf, (rung[:singles], group[:singles])
    bend = jnp.where(counts, costs[:singles] - now - linear[a, g], 0).sum() / (
        (counts * size[a, g]).sum() + 1e-30
    )
    is_over = jnp.stack([found.excess[taken], found.broken[taken]]) > 0
    prices = chain.prices * jnp.where(is_over, _REPRICING, 1 / _REPRICING)
    record = _with(chain.places, kind, here + shifts[top])
    return _State(
        chain._replace(
            places=_with(chain.places, kind, here + shift),
            prices=jnp.clip(prices, _LEAST_PRICE, _MOST_PRICE),
        ),
        _with(state.rests, kind, jnp.where(shift != 0, rest, state.rests[kind] - 1)),
        _with(state.curvatures, kind, (state.curvatures[kind] + jnp.maximum(bend, 0)) / 2),
        jax.tree.map(partial(jnp.where, is_record), record, state.best),
        jnp.minimum(scores[top], state.score),
    )


def walk(
    seed: Array, chain: Chain, merit: Merit, steps: Steps, count: Array
) -> tuple[Chain, Places]:
    """Where it ends after `count` steps, and the best places that it tried or started from."""
    operator, first = merit.samples.operator, steps.delivered(chain.places)
    columns = barrier(jnp.asarray(operator.matrix).T) if isinstance(operator, Matrix) else None
    kinds = [kind for kind in (PHASE, GAIN) if len(steps.ladders[kind])]

    def advance(number: Array, state: _State) -> _State:
        for kind in kinds:
            key = jax.random.fold_in(jax.random.key(seed, impl="rbg"), 2 * number + kind)
            state = _step(state, key, kind, merit, steps, columns)
        return state

    score = merit.measures(merit.point(steps.allowed, first, operator.forward(first)), 1.0).score
    rests = tuple(jnp.zeros(len(own), int) for own in chain.places)
    start = _State(chain, rests, (0 * chain.sharpness,) * 2, chain.places, score)
    end = jax.lax.fori_loop(0, count, advance, start)
    return end.chain, end.best


@partial(sharded, rows=(0, 1), rows_a_core=CHAINS_A_CORE, work=Work.SOLVER)
def walks(
    seeds: Array, chains: Chain, merit: Merit, steps: Steps, count: Array
) -> tuple[Chain, Places]:
    return jax.vmap(walk, (0, 0, None, None, None))(seeds, chains, merit, steps, count)
