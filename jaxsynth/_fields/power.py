"""Radiated power, the denominator of directivity: the mean of |F|² over the sphere."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Complex, Float, Inexact, Int

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._arrays.polarization import cross_polar
from jaxsynth._elements.partial import zero_elsewhere
from jaxsynth._elements.scalar import Cosine
from jaxsynth._fields.columns import columns_of
from jaxsynth._fields.dense import Matrix, rows_of, shared_field
from jaxsynth._fields.lattice import to_table
from jaxsynth._fields.operator import Operator, Stack
from jaxsynth._fields.pattern import MANY_ELEMENTS, stored_operator
from jaxsynth._fields.remembered import for_each_array
from jaxsynth._geometry.directions import perpendiculars
from jaxsynth._geometry.lattice import Lattice, diameter, principal_axes
from jaxsynth._geometry.nearest import distances
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import matmul, power, sinc_of_root
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import pytree, updated

# P has an entry for each pair of elements, so memory bounds it. By quadrature, time does sooner.
_MOST_IN_MATRIX, _MOST_INTEGRATED = 3000, 1200
# The most mutual powers that are held for an array of columns.
_MOST_MUTUAL = 1e7
# NumPy does this many multiplications in about the time that compiling them would take.
_MOST_ON_HOST = 1e9
# On a lattice with more elements, an FFT takes the place of the product with P.
_FEW_ON_LATTICE = 400
# The closed form's Bessel function has the exponent as its order, and is used only at low ones.
_HIGHEST_EXPONENT = 20
# A lattice's mutual powers are integrated in blocks of directions, if that takes only seconds.
_BLOCK, _MOST_TABULATED = 2048, 2e10


@pytree
class PairPower:
    """wᴴ P w, with P the matrix of Botha (2000), eq. 2.22."""

    matrix: Inexact[np.ndarray, "n n"]

    def __call__(self, weights: Complex[Array, " n"]) -> Float[Array, ""]:
        return (weights.conj() * matmul(self.matrix, weights)).real.sum()

    def padded(self, count: int) -> "PairPower":
        """The same for `count` weights, the last of which are zero."""
        return PairPower(np.pad(self.matrix, (0, count - len(self.matrix))))


@pytree
class LatticePower:
    """The same on a lattice, where P is a convolution."""

    cells: Int[np.ndarray, "n 2"]
    spectrum: Float[np.ndarray, "x y"]

    def __call__(self, weights: Complex[Array, " n"]) -> Float[Array, ""]:
        table = to_table(weights, self.cells, self.spectrum.shape)
        return (self.spectrum * power(jnp.fft.fft2(table))).mean()


@pytree
class QuadraturePower:
    operator: Operator
    shares: Float[np.ndarray, " m"]

    def __call__(self, weights: Complex[Array, " n"]) -> Float[Array, ""]:
        return (self.shares * power(self.operator.forward(weights))).sum()


@pytree
class ColumnPower:
    """For straight columns, whose own sums are constant round each ring of directions."""

    cells: Int[np.ndarray, "n 2"]
    phases: Complex[np.ndarray, "rings heights"]
    mutual: Complex[np.ndarray, "rings columns columns"]

    def __call__(self, weights: Complex[Array, " n"]) -> Float[Array, ""]:
        shape = self.phases.shape[1], self.mutual.shape[1]
        sums = matmul(self.phases, to_table(weights, self.cells, shape))
        return (sums.conj() * (self.mutual * sums[:, None]).sum(axis=-1)).real.sum()


Power = PairPower | LatticePower | ColumnPower | QuadraturePower


def most_power(form: Power) -> float:
    """A cheap bound on the power of weights with a norm of 1."""
    if isinstance(form, PairPower):
        return float(abs(form.matrix).sum(axis=1).max())
    return float(form.spectrum.max()) if isinstance(form, LatticePower) else np.inf


def as_matrix(form: Power) -> np.ndarray | None:
    """P itself, unless only a quadrature holds it."""
    if isinstance(form, LatticePower):
        apart = form.cells[:, None] - form.cells
        return scipy.fft.ifft2(form.spectrum)[apart[..., 0], apart[..., 1]]
    if isinstance(form, ColumnPower):
        pairs, (height, column) = (
            form.phases.conj()[:, :, None] * form.phases[:, None],
            form.cells.T,
        )
        return np.tensordot(pairs, form.mutual, (0, 0))[
            height[:, None], height, column[:, None], column
        ]
    return form.matrix if isinstance(form, PairPower) else None


def over_whole_sphere(array: AntennaArray) -> AntennaArray:
    """The array by itself, with no field where its elements' tables have none."""
    array = array.one_way
    return (
        array if array.element.is_whole else updated(array, element=zero_elsewhere(array.element))
    )


def mutual_power(array: AntennaArray, distance: np.ndarray) -> np.ndarray:
    """An entry of P in closed form, for two elements `distance` apart."""
    if type(array.element) is not Cosine:
        return np.sinc(2 * distance)
    # Sonine's integral of cos^2q θ J0(x sin θ) over the front half space.
    order = array.element.exponent + 0.5
    return scipy.special.hyp0f1(order + 1, -((np.pi * distance) ** 2)) / (4 * order)


def isotropic_pairs(positions: Any) -> PairPower:
    """The closed form for isotropic elements whose positions may be traced."""
    squares = ((positions[:, None] - positions) ** 2).sum(axis=-1)
    return PairPower(sinc_of_root(4 * squares))  # type: ignore[arg-type]


def has_closed_form(array: AntennaArray) -> bool:
    if (
        type(array.element) is Cosine
        and array.is_uniform
        and array.element.exponent <= _HIGHEST_EXPONENT
    ):
        return bool(np.ptp(array.positions @ array.frames[0, :, 2]) < 1e-9)
    return array.is_isotropic


@for_each_array
def closed_form(array: AntennaArray, lattice: Lattice | None) -> PairPower | LatticePower | None:
    """A `LatticePower` is the ideal lattice's. The verifier allows for elements that are off it."""
    if not has_closed_form(array):
        return None
    if lattice is not None and len(array) > _FEW_ON_LATTICE:
        i, j = np.meshgrid(*_lags(lattice), indexing="ij")
        apart = np.linalg.norm(np.stack([i, j], axis=-1) @ lattice.basis, axis=-1)
        return LatticePower(lattice.cells, scipy.fft.fft2(mutual_power(array, apart)).real)
    if len(array) <= _MOST_IN_MATRIX:
        return PairPower(power_matrix(array))
    return None


def _lags(lattice: Lattice) -> list[np.ndarray]:
    """The steps between two cells along each axis, in the order of an FFT that holds them all."""
    sizes = (scipy.fft.next_fast_len(2 * n - 1) for n in lattice.shape)
    return [(np.arange(n) + n // 2) % n - n // 2 for n in sizes]


# Gauss's rule needs half a node for each radian of phase along the array. The rest is margin.
_HEIGHTS_PER_RADIAN, _SPARE_HEIGHTS = 0.55, 48
# A quadrant needs a quarter of a node for each radian across the array, and margin likewise.
_AZIMUTHS_PER_RADIAN, _SPARE_AZIMUTHS = 0.28, 24


def sphere_quadrature(array: AntennaArray) -> tuple[np.ndarray, np.ndarray]:
    """Directions, and shares that sum to 1, that integrate the array's power pattern.

    Gauss-Legendre about the array's long axis, so that a line needs few azimuths.
    """
    axis = principal_axes(array.positions)[0][0]
    if len(array) > MANY_ELEMENTS and not array.is_uniform and (columns := columns_of(array)):
        axis = columns.axis
    across = np.stack(perpendiculars(axis))
    # A ground plane's edge then falls between two azimuths, where it costs the rule little.
    normal = array.frames[0, :, 2]
    faces_one_way = array.is_uniform or (len(array.frames) == 1 and array.turns is not None)
    if faces_one_way and (len(array.places) == 1 or abs(axis @ normal) < 1e-6):
        axis = array.frames[0, :, 0] if len(array.places) == 1 else axis
        across = np.stack([normal, np.cross(axis, normal)])
    length, width = (
        2 * np.pi * (diameter(p) + array.element.size)
        for p in (array.sources, array.sources @ across.T)
    )
    heights, shares = scipy.special.roots_legendre(
        int(_HEIGHTS_PER_RADIAN * length) + _SPARE_HEIGHTS
    )
    azimuths = 4 * int(_AZIMUTHS_PER_RADIAN * width + _SPARE_AZIMUTHS)
    turn = 2 * np.pi * (np.arange(azimuths) + 0.5) / azimuths
    ring = np.stack([np.cos(turn), np.sin(turn)], axis=1) @ across
    vectors = np.sqrt(1 - heights**2)[:, None, None] * ring + heights[:, None, None] * axis
    return vectors.reshape(-1, 3), np.repeat(shares, azimuths) / (2 * azimuths)


def components(array: AntennaArray) -> list[AntennaArray]:
    """The array as seen in each polarisation that carries power."""
    if not array.element.is_whole:
        raise InputError("element.paths cover only part of the sphere, so directivity is unknown.")
    has_two = array.is_polarized and array.polarization != "total"
    return [array, cross_polar(array)] if has_two else [array]


@for_each_array
def element_quadrature(array: AntennaArray) -> tuple[np.ndarray, np.ndarray]:
    """The directions that like elements radiate in, with their power in the rule's shares."""
    vectors, shares = sphere_quadrature(array)
    shares = shares * sum(abs(shared_field(part, vectors)) ** 2 for part in components(array))
    return vectors[shares != 0], shares[shares != 0]


@for_each_array
def integrated_form(array: AntennaArray, lattice: Lattice) -> LatticePower | None:
    """For any like elements on a lattice, from the mutual power at each step between two cells."""
    (vectors, shares), lags = element_quadrature(array), _lags(lattice)
    if len(shares) * len(lags[0]) * len(lags[1]) > _MOST_TABULATED:
        return None

    def factors(block: slice) -> Iterator[np.ndarray]:
        for turns, own in zip(lattice.basis @ vectors[block].T, lags, strict=True):
            steps = np.tile(np.exp(-2j * np.pi * turns), (abs(own).max() + 1, 1))
            steps[0] = 1
            powers = np.cumprod(steps, axis=0)[np.abs(own)]
            yield np.conj(powers, out=powers, where=own[:, None] < 0)

    mutual = np.zeros([len(own) for own in lags], complex)
    for start in range(0, len(shares), _BLOCK):
        first, second = factors(block := np.s_[start : start + _BLOCK])
        mutual += (first * shares[block]) @ second.T
    return LatticePower(lattice.cells, scipy.fft.fft2(mutual).real)


@for_each_array
def power_form(array: AntennaArray, lattice: Lattice | None) -> Power:
    """Radiated power as a differentiable function of the weights."""
    array = array.one_way
    if (form := closed_form(array, lattice)) is not None:
        return form
    if lattice is not None and (form := integrated_form(array, lattice)) is not None:
        return form if len(array) > _FEW_ON_LATTICE else PairPower(as_matrix(form))  # type: ignore[arg-type]
    if len(array) > MANY_ELEMENTS and not array.is_uniform and (own := _column_form(array)):
        return own
    if len(array) <= _MOST_INTEGRATED:
        return PairPower(power_matrix(array, lattice))
    vectors, shares = sphere_quadrature(array)
    parts = tuple(stored_operator(part, lattice, vectors) for part in components(array))
    return QuadraturePower(Stack(parts, (len(shares),) * len(parts)), np.tile(shares, len(parts)))


def _column_form(array: AntennaArray) -> ColumnPower | None:
    if (columns := columns_of(array)) is None:
        return None
    vectors, shares = sphere_quadrature(array)
    rings = len(np.unique((vectors @ columns.axis).round(10)))
    if rings * len(columns.ring) ** 2 > _MOST_MUTUAL:
        return None
    each = (rows_of(part, vectors) * np.sqrt(shares)[:, None] for part in components(columns.ring))
    rows = np.concatenate([own.reshape(rings, -1, len(columns.ring)) for own in each], axis=1)
    phases = np.exp(2j * np.pi * vectors[:: len(vectors) // rings] @ columns.rises.T)
    return ColumnPower(columns.cells, phases, rows.conj().swapaxes(1, 2) @ rows)


def power_matrix(array: AntennaArray, lattice: Lattice | None = None) -> np.ndarray:
    if has_closed_form(array):
        return mutual_power(array, distances(array.positions, array.positions))
    vectors, shares = sphere_quadrature(array)
    operators = (stored_operator(part, lattice, vectors) for part in components(array))
    return np.sum([_weighted_gram(operator, shares) for operator in operators], axis=0)


def _weighted_gram(operator: Operator, shares: np.ndarray) -> np.ndarray:
    """Aᴴ diag(shares) A."""
    if isinstance(operator, Matrix):
        rows = np.asarray(operator.matrix)
        if rows.size * rows.shape[1] <= _MOST_ON_HOST:
            return rows.conj().T @ (shares[:, None] * rows)
    return np.asarray(_hermitian_gram(operator, shares))


@compiled
def _hermitian_gram(operator: Operator, shares: Float[Array, " m"]) -> Complex[Array, "n n"]:
    return operator.grams(shares, 0j * shares)[0]
