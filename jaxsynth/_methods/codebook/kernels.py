"""The compiled steps of a codebook. Each row is one beam, with samples and limits of its own."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from jaxsynth._fields.power import Power
from jaxsynth._methods.quantised.merit import Merit
from jaxsynth._methods.quantised.steps import Places, Steps
from jaxsynth._methods.quantised.walk import Chain, walk
from jaxsynth._optimize.lbfgs import each_start, from_one_start
from jaxsynth._optimize.multipliers import Penalty
from jaxsynth._optimize.problem import Constraints, Minimum
from jaxsynth._runtime.devices import sharded
from jaxsynth._sampling.formulation import Formulation

# Each call updates the multipliers this often, and stiffens the penalty by this much each time.
UPDATES, STIFFENING = 3, 1.5
# The relative gain at which one descent may stop, which single precision can still see.
_TOLERANCE = 1e-5


class Row(NamedTuple):
    formulation: Formulation
    """Without the radiated power, which all rows share."""
    weights: Complex[Array, " n"]
    multipliers: Constraints
    strength: Float[Array, ""]
    is_idle: Bool[Array, ""]
    """Whether it only fills the batch, and must not keep the others waiting."""


def _descended(row: Row, radiated: Power | None, budget: Array) -> Minimum:
    formulation = row.formulation.with_term("raised", radiated=radiated)
    x = formulation.unknowns(row.weights).astype(row.strength.dtype)

    def descend(
        last: tuple[Array, Constraints], number: Array
    ) -> tuple[tuple[Array, Constraints], Minimum]:
        penalty = Penalty(last[1], row.strength * STIFFENING**number)
        tolerance = jnp.asarray(_TOLERANCE, x.dtype)
        found = from_one_start(last[0], formulation, penalty, budget * ~row.is_idle, tolerance)
        return (found.x, found.multipliers), found

    rounds = jax.lax.scan(descend, (x, row.multipliers), jnp.arange(UPDATES, dtype=x.dtype))[1]
    return jax.tree.map(lambda each: each[-1], rounds)


@partial(sharded, rows=(0,))
def descend_each(rows: Row, radiated: Power | None, budget: Array) -> Minimum:
    """The method of multipliers, from each row's weights."""
    return each_start(_descended, (0, None, None))(rows, radiated, budget)


@partial(sharded, rows=(0, 1, 2))
def walk_each(
    seeds: Array, chains: Chain, merits: Merit, radiated: Power | None, steps: Steps, count: Array
) -> Places:
    """Each beam's best codes."""

    def one(seed: Array, chain: Chain, merit: Merit) -> Places:
        return walk(seed, chain, merit.with_radiated(radiated), steps, count)[1]

    return jax.vmap(one)(seeds, chains, merits)
