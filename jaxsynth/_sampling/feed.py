"""The feed: from the unknowns to the settings that the hardware can take, and back."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from jaxsynth._optimize.problem import Scalar, Vector
from jaxsynth._problem.feasible import Feasible, Form, signed
from jaxsynth._runtime.complexes import cis, magnitude, matmul, phase
from jaxsynth._runtime.pytree import NumpyOrJax, pytree

Weights = Complex[Array, " n"]


@pytree
class Feed:
    """Subarrays, networks, symmetry and fixed amplitudes. A `View.path` follows it."""

    allowed: Feasible
    unit: np.floating
    """The norm that weights with no super-gain would have."""
    ports: np.floating | None = None
    """How many of the weights are the problem's own, if the rest are padding."""
    basis: np.ndarray | None = None
    """From `whitening`."""

    @property
    def size(self) -> int:
        return sum(self.allowed.free_parts)

    @property
    def root(self) -> NumpyOrJax | float:
        """Of the number of weights."""
        return (len(self.allowed.symmetry_sign) if self.ports is None else self.ports) ** 0.5

    def weights(self, z: Vector, largest: Scalar) -> Weights:
        """`largest` is that of `Levels`, which sets amplitudes that are fixed."""
        allowed, z = self.allowed, z if self.basis is None else matmul(self.basis[0], z)
        count, root, on = len(allowed.low), self.root, allowed.high > 0

        def spread(values: NumpyOrJax, group: NumpyOrJax) -> NumpyOrJax:
            return values if len(values) == len(group) else values[group]

        weights: Any
        if allowed.network is not None:
            weights = allowed.network.weights(jax.lax.complex(*z.reshape(2, -1)))
        elif allowed.form.is_linear:
            imaginary = z[count:] * ~allowed.is_real if allowed.form is Form.COMPLEX else 0 * z
            weights = spread(on * jax.lax.complex(z[:count], imaginary), allowed.amplitude_of)
        else:
            is_held = allowed.form is Form.AMPLITUDE
            turns = allowed.centre if is_held else z[-len(allowed.centre) :] * root
            fixed = jnp.round(jax.lax.stop_gradient(turns) / jnp.pi) * jnp.pi
            turned = spread(cis(jnp.where(allowed.is_real, fixed, turns)), allowed.phase_of)
            is_fixed = allowed.form is Form.PHASE
            size = allowed.high * jnp.exp(largest) / root if is_fixed else on * z[:count]
            weights = spread(size, allowed.amplitude_of) * turned
        return self.unit * signed(weights, allowed.symmetry_sign)

    def unknowns(self, weights: Weights) -> Vector:
        z = self._parts(weights)
        return z if self.basis is None else matmul(self.basis[1], z)

    def _parts(self, weights: Weights) -> Vector:
        allowed, weights = self.allowed, weights / self.unit
        shared = allowed.network.channels(weights) if allowed.network else allowed.by_phase(weights)
        turns = phase(shared) / self.root
        match allowed.form:
            case Form.COMPLEX:
                return jnp.r_[shared.real, shared.imag]
            case Form.REAL:
                return shared.real
            case Form.PHASE:
                return turns
        sizes = allowed.by_amplitude(magnitude(weights))
        return sizes if allowed.form is Form.AMPLITUDE else jnp.r_[sizes, turns]
