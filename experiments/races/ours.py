"""Our entrants. A design's time includes reading its spec, its set-up and its verification."""

from collections.abc import Callable

import numpy as np

import jaxsynth as js

Work = Callable[[], np.ndarray]


def design(path: str) -> Work:
    return lambda: js.synthesize(js.load_spec(path)).weights


def pattern(positions: np.ndarray, weights: np.ndarray, directions: np.ndarray) -> Work:
    import jax

    jax.config.update("jax_enable_x64", True)
    array, placed = js.AntennaArray(positions), jax.device_put(directions)
    return lambda: np.asarray(js.pattern(array, weights, placed, tolerance=1e-6))


def projection(table: np.ndarray, upper: np.ndarray) -> Work:
    import jax

    from jaxsynth._fields.lattice import PrunedFft
    from jaxsynth._methods.projections.projectors import clip_to_mask

    @jax.jit
    def step(operator: PrunedFft, weights: jax.Array, upper: jax.Array) -> jax.Array:
        return operator.adjoint(clip_to_mask(operator.forward(weights), 5, upper)) / upper.size

    cells, gain = np.indices(table.shape).reshape(2, -1).T, np.ones(upper.size, table.dtype)
    operator = PrunedFft(cells, gain, table.shape, upper.shape)
    given = jax.device_put((operator, table.ravel(), upper.T.ravel()))
    return lambda: np.asarray(step(*given))


def orchard(count: int, beam: dict, displaced: int, wishes: np.ndarray) -> Work:
    import jax

    jax.config.update("jax_enable_x64", True)
    shaped = js.Beam(**beam)

    @jax.jit
    @jax.vmap
    def amplitudes(sidelobe_db: jax.Array, ripple_db: jax.Array) -> jax.Array:
        wanted = {"sidelobe_db": sidelobe_db, "ripple_db": ripple_db}
        return abs(js.linear.orchard(count, shaped, displaced=displaced, **wanted).weights())

    return lambda: np.asarray(amplitudes(*wishes))
