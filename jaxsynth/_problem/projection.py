"""The exact map from any weights onto the set that is allowed."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex

from jaxsynth._problem.feasible import Feasible, group_mean, signed
from jaxsynth._runtime.complexes import cis, phase


def project(weights: Complex[Array, " n"], allowed: Feasible) -> Complex[Array, " n"]:
    """Nearby weights that meet every limit exactly, with a largest amplitude of 1.

    Phase comes before amplitude (Botha 2000, eq. 5.49), and weak elements are raised rather
    than strong ones lowered (eq. 5.77).
    """
    if allowed.network is not None:
        weights = allowed.network.weights(allowed.network.channels(weights))
        return weights / abs(weights).max()
    mean = allowed.by_phase(weights)
    size, turn = _project_phase(mean, allowed)
    size = group_mean(size[allowed.phase_of], allowed.amplitude_of, len(allowed.low))
    size = _project_amplitude(size, allowed)
    return size[allowed.amplitude_of] * signed(turn[allowed.phase_of], allowed.symmetry_sign)


def _project_phase(z: Array, allowed: Feasible) -> tuple[Array, Array]:
    offset = phase(z * cis(-allowed.centre))
    moved = jnp.clip(offset, -allowed.reach, allowed.reach)
    size = abs(z) * jnp.maximum(jnp.cos(offset - moved), 0)
    may_add = jnp.cos(allowed.centre) >= jnp.cos(allowed.reach) - 1e-9
    may_negate = -jnp.cos(allowed.centre) >= jnp.cos(allowed.reach) - 1e-9
    sign = jnp.where(may_add & ((z.real >= 0) | ~may_negate), 1, -1).astype(size.dtype)
    return (
        jnp.where(allowed.is_real, jnp.maximum(sign * z.real, 0), size),
        jnp.where(allowed.is_real, sign, cis(allowed.centre + moved)),
    )


def _project_amplitude(size: Array, allowed: Feasible) -> Array:
    leader = jnp.argmax(jnp.where(allowed.high >= 1 - 1e-7, size, -1))
    size = (size / jnp.maximum(size[leader], jnp.finfo(size.dtype).tiny ** 0.5)).at[leader].set(1)
    on = jnp.asarray(allowed.high > 0) & ((size >= allowed.off_below) | (allowed.low > 0))
    size = on * jnp.clip(size, jnp.maximum(allowed.low, allowed.least), allowed.high)
    if allowed.pairs is None:
        return size
    near, far = allowed.pairs.ravel(), allowed.pairs[:, ::-1].ravel()

    def raise_weak(state: tuple[Array, Array]) -> tuple[Array, Array]:
        return state[1], on * state[1].at[near].max(state[1][far] / allowed.ratio)

    return jax.lax.while_loop(lambda s: (s[1] > s[0]).any(), raise_weak, (size - 1, size))[1]
