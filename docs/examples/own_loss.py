"""A loss of your own: low sidelobes over a band, from phases alone, with a jammer nulled."""

import jax
import jax.numpy as jnp
import optax

import jaxsynth as js

array = js.linear_array(48)
tuned = [array.moved(array.positions * (1 + 0.01 * k)) for k in range(6)]
mask = js.Mask(js.Beam(at=90), js.Sidelobes(guard=3.5, level_db=-15), js.Nulls(60, -40))
grid = js.smooth.sample_mask(tuned[-1], mask)


def loss(phases):
    weights = jnp.exp(1j * phases)
    worst = jnp.stack([js.smooth.excess_db(each, weights, grid) for each in tuned]).max()
    return worst - 2 * js.smooth.directivity_dbi(array, weights, js.directions(90))


@jax.jit
def step(phases, state):
    updates, state = optimizer.update(jax.grad(loss)(phases), state)
    return optax.apply_updates(phases, updates), state


optimizer = optax.adam(optax.cosine_decay_schedule(0.03, 1500))
phases = 0.3 * jax.random.normal(jax.random.key(0), (48,))
state = optimizer.init(phases)
for _ in range(1500):
    phases, state = step(phases, state)

design = js.verify(array, jnp.exp(1j * phases), mask, band=[1, 1.05])
print(design)
