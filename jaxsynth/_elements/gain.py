"""An element's absolute level. Its `field` has a scale of its own, and this gives that in dBi."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float

from jaxsynth._elements.element import Element
from jaxsynth._elements.partial import covers_front
from jaxsynth._elements.scalar import Cosine, Isotropic
from jaxsynth._elements.tabulated import TablePattern
from jaxsynth._runtime import checks
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import power
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import Scalar

# Nodes on each side of the horizon and round it, which resolve the largest element allowed.
_HEIGHTS, _AZIMUTHS = 96, 256
# Each pass looks four times more closely, so these leave a peak under 1e-4 dB short.
_ZOOMS = 4


def is_stated(element: Element) -> bool:
    """Whether the user or a file gave its absolute level."""
    in_file = isinstance(element, TablePattern) and element.unit_gain_db is not None
    return in_file or element.gain_dbi is not None


def why_no_gain(element: Element) -> str | None:
    """The reason that an array of it has no known gain, with the remedy, if there is one."""
    if not isinstance(element, TablePattern):
        return None
    if not (is_stated(element) or element.is_ideal):
        return (
            "the element's patterns have no absolute level. Give element.gain_dbi, the realised "
            "gain at their peak."
        )
    # Embedded patterns hold the coupling, so their sum is the gain wherever they are known.
    if element.passive and not element.is_individual and not covers_front(element):
        return (
            "the element's one pattern covers too little of the sphere to hold the gain to the "
            "directivity. Give the half space that it faces, or embedded patterns, or set "
            "element.passive = false for the plain sum."
        )
    return None


def has_gain(element: Element) -> bool:
    return why_no_gain(element) is None


def require_gain(element: Element, needed_by: str) -> None:
    if reason := why_no_gain(element):
        raise InputError(f"{needed_by} needs absolute gain, and {reason}")


def unit_gain_db(element: Element) -> Scalar:
    """The realised gain in dBi where the field's magnitude is 1. NaN if that is not known."""
    if not has_gain(element):
        return np.nan
    if element.gain_dbi is not None:
        return element.gain_dbi - _decibels(_peak_power(element))
    if isinstance(element, TablePattern) and element.unit_gain_db is not None:
        return element.unit_gain_db
    if type(element) is Isotropic:
        return 0.0
    if type(element) is Cosine:
        return _decibels(2 * (2 * element.exponent + 1))
    return -_decibels(_mean_and_peak(element)[0])


def _decibels(ratio: Scalar) -> Scalar:
    """In NumPy unless it is traced, since JAX would compile each operation."""
    return 10 * (jnp.log10(ratio) if checks.traced(ratio) else np.log10(np.asarray(ratio)))


def _peak_power(element: Element) -> Scalar:
    if type(element) in (Isotropic, Cosine):
        return 1.0
    if not isinstance(element, TablePattern):
        return _mean_and_peak(element)[1]
    if checks.traced(element):
        raise InputError(
            "element is a traced table with gain_dbi, whose peak cannot be found. Keep the array "
            "out of the function's arguments."
        )
    return element.peak_field**2


@compiled
def _mean_and_peak(element: Element) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """Of one pattern's power over the sphere, in both polarisations."""

    def total(theta: Array, phi: Array) -> Array:
        parts = jnp.sin(theta) * jnp.cos(phi), jnp.sin(theta) * jnp.sin(phi), jnp.cos(theta)
        field = element.field(jnp.stack(parts, axis=-1)[:, None])
        return power(field + 0j).reshape(len(theta), -1).sum(axis=1)

    nodes, shares = scipy.special.roots_legendre(_HEIGHTS)
    turn = 2 * np.pi * (np.arange(_AZIMUTHS) + 0.5) / _AZIMUTHS
    down = np.arccos(np.r_[nodes + 1, nodes - 1] / 2)
    theta, phi = (jnp.ravel(part) for part in jnp.meshgrid(down, turn, indexing="ij"))
    levels = total(theta, phi)
    mean = (levels * np.repeat(np.tile(shares, 2), _AZIMUTHS)).sum() / (4 * _AZIMUTHS)
    across, round_ = (part.ravel() for part in np.meshgrid(*[np.linspace(-1, 1, 9)] * 2))

    def closer(zoom: Array, last: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        step = (turn[1] - turn[0]) / 4.0**zoom
        theta, phi = last[0] + step * across, last[1] + step * round_
        levels = total(theta, phi)
        return theta[levels.argmax()], phi[levels.argmax()], levels.max()

    first = theta[levels.argmax()], phi[levels.argmax()], levels.max()
    return mean, jax.lax.fori_loop(0, _ZOOMS, closer, first)[2]
