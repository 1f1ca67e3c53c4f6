"""The formulation's second derivatives, for the interior-point method."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsynth._fields.dense import Matrix as Stored
from jaxsynth._fields.operator import Grams
from jaxsynth._optimize.implicit import as_quadratic
from jaxsynth._optimize.interior_point import Matrix
from jaxsynth._optimize.problem import Constraints, Scalar, Vector
from jaxsynth._problem.feasible import Form
from jaxsynth._runtime.compiler import barrier, inlined
from jaxsynth._runtime.complexes import matmul
from jaxsynth._sampling.formulation import Field, Formulation
from jaxsynth._sampling.point import power_levels


def hessian(
    x: Vector, formulation: Formulation, multipliers: Constraints, stiffness: Constraints
) -> Matrix:
    """∇²f + Σ multiplier ∇²g + Σ stiffness ∇g ∇gᵀ.

    No residual in the far field joins two samples, so two tangents give each one's 2 x 2 block,
    and the operator sums the blocks far faster than differentiating through it column by column.
    A sample with two polarisations has a 4 x 4 block. A term that joins anything else has a probe
    of its own, and is differentiated through that.
    """
    samples, own = formulation.samples, formulation.level_count
    operator, count = samples.operator, own + 1 + (samples.intake.size if samples.intake else 0)

    @inlined
    def quadratic(constraints: Constraints) -> Scalar:
        return as_quadratic(constraints, multipliers, stiffness)

    def of_field(field: Field, levels: Vector) -> Scalar:
        return quadratic(formulation.in_field(field, levels[:own], levels[own:]))

    def weights_and_levels(x: Vector) -> Vector:
        """The weights' powers go last, as more levels."""
        weights = formulation.solution(x)
        return jnp.r_[weights.real, weights.imag, x[-own:], power_levels(weights, samples)]

    field = operator.forward(formulation.solution(x))
    levels = weights_and_levels(x)[-count:]
    (slope, level_slope), linear = jax.linearize(jax.grad(of_field, (0, 1)), field, levels)
    units = np.kron(np.eye(1 + samples.has_second), [[1], [1j]])
    ways = jnp.asarray(np.pad(units, ((0, count), (0, 0))), field.dtype)
    tangents = jnp.repeat(ways, len(samples.ceiling), axis=1)
    of_levels = jnp.eye(count + len(units), count, -len(units), dtype=x.dtype)
    by_field, by_level = barrier(jax.vmap(linear)(tangents, of_levels))
    (by_unit, by_field), by_level = jnp.split(by_field, [len(units)]), by_level[len(units) :]
    alpha, beta = (by_unit[::2] + 1j * by_unit[1::2]) / 2, (by_unit[::2] - 1j * by_unit[1::2]) / 2
    # Whitening would magnify what the quick sum rounds off.
    is_plain = formulation.feed.basis is None
    if samples.has_second:
        stored = Stored.of(operator, len(formulation.feed.allowed.symmetry_sign), field.dtype)
        hermitian, symmetric = _paired_grams(jnp.asarray(stored.matrix), alpha, beta)
    else:
        grams = operator.quick_grams if is_plain else operator.grams
        hermitian, symmetric = grams(alpha[0].real, beta[0])
    back = jax.vmap(operator.adjoint)(jnp.concatenate([slope[None], by_field]).conj())
    plus, minus, mixed = hermitian + symmetric, hermitian - symmetric, back[1:]
    blocks = jnp.block([
        [plus.real, -plus.imag, mixed.real.T],
        [minus.imag, minus.real, mixed.imag.T],
        [mixed.real, mixed.imag, by_level],
    ])  # fmt: skip

    def remainder(x: Vector) -> Scalar:
        """All that does not pass through the field, and the curvature of the weights in x."""
        value, constraints = formulation.in_weights(weights := formulation.solution(x), x)
        return (
            value
            + quadratic(constraints)
            + (level_slope[own:] * power_levels(weights, samples)).sum()
            + (back[0].conj() * weights).real.sum()
        )

    # Row by row: `jax.jacfwd` would fill it by columns, which is slow, and `jax.hessian` would
    # also batch the backward pass over its one output, which is more to trace.
    rest = jax.vmap(lambda way: jax.jvp(jax.grad(remainder), (x,), (way,))[1])
    allowed = formulation.feed.allowed
    is_one_to_one = allowed.form is Form.COMPLEX and len(allowed.low) == len(allowed.symmetry_sign)
    in_unknowns = _scaled if is_one_to_one and is_plain and not allowed.network else _chained
    return in_unknowns(blocks, weights_and_levels, x) + rest(jnp.eye(len(x), dtype=x.dtype))


def _paired_grams(rows: Array, alpha: Array, beta: Array) -> Grams:
    """As `Operator.grams`. The weights have a row for each polarisation that is moved."""
    moved = jnp.tile(rows.reshape(2, -1, rows.shape[1]), (1, 2, 1))
    first, second = ((own[..., None] * moved).sum(axis=0) for own in (alpha.conj(), beta))
    return matmul(rows.conj().T, first), matmul(rows.T, second)


def _chained(blocks: Matrix, outputs: Callable[[Vector], Vector], x: Vector) -> Matrix:
    """Jᵀ blocks J, where J is the Jacobian of the outputs."""
    chain = jax.vmap(lambda row: jax.vjp(outputs, x)[1](row)[0])
    return chain(barrier(chain(blocks).T))


def _scaled(blocks: Matrix, outputs: Callable[[Vector], Vector], x: Vector) -> Matrix:
    """The same in one pass, if J is a diagonal over a few last rows."""
    size = len(x)
    diagonal = jax.jvp(outputs, (x,), (jnp.ones_like(x),))[1][:size]
    last = jax.jacrev(lambda x: outputs(x)[size:])(x)
    mixed = blocks[size:, :size] * diagonal + matmul(blocks[size:, size:], last) / 2
    diagonal, last, mixed = barrier((diagonal, last, mixed))
    scaled = diagonal[:, None] * blocks[:size, :size] * diagonal
    if len(last) == 1:
        return scaled + last.T * mixed + mixed.T * last
    return scaled + matmul(jnp.r_[last, mixed].T, jnp.r_[mixed, last])
