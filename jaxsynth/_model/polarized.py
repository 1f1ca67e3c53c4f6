"""Elements with a vector pattern, in closed form or from a table.

In an element's own frame z is its normal. `polarization` names the co-polar component in the
array's frame: "theta", "phi", Ludwig's "x" or "y", "rhcp" or "lhcp". Left as None, a solver takes
the one that is strongest in the beam.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxsynth._errors import InputError
from jaxsynth._model import checks
from jaxsynth._model.arrays import AntennaArray
from jaxsynth._model.complexes import cis
from jaxsynth._model.elements import Cosine, Element
from jaxsynth._model.geometries import pair
from jaxsynth._model.polarization import CROSS, analyser, spherical_basis
from jaxsynth._model.pytree import assign, pytree, static, updated
from jaxsynth._model.table import FieldTable

Local = Float[Array, "m n 3"]
Vector = Complex[Array, "m n 3"]
_FEEDS = {
    "x": (1, 0),
    "y": (0, 1),
    "rhcp": (0.5**0.5, -1j * 0.5**0.5),
    "lhcp": (0.5**0.5, 1j * 0.5**0.5),
}


@pytree
class Polarized(Element):
    polarization: str | None = static(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.polarization is not None:
            checks.one_of("polarization", self.polarization, CROSS)


@pytree
class _Fed(Polarized):
    """An element that can be fed along its own x or y axis, or along both in quadrature."""

    feed: str = static(default="x", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("feed", self.feed, _FEEDS)

    def along_x(self, local: Local) -> Vector:
        raise NotImplementedError

    def field(self, local: Local) -> Vector:
        along_x, along_y = _FEEDS[self.feed]
        total = along_x * self.along_x(local) if along_x else jnp.zeros_like(local)
        if along_y:
            turned = self.along_x(
                jnp.stack([local[..., 1], -local[..., 0], local[..., 2]], axis=-1)
            )
            total += along_y * jnp.stack([-turned[..., 1], turned[..., 0], turned[..., 2]], axis=-1)
        return total


def cosine_transform(turns: Any, xp: Any = jnp) -> Any:
    """The pattern of half a cosine across an aperture, at `turns` of phase from end to end."""
    return np.pi / 4 * (xp.sinc(turns + 0.5) + xp.sinc(turns - 0.5))


@pytree
class Dipole(_Fed):
    """A thin dipole with a sinusoidal current, `height` above a ground plane if that is given."""

    length: float = 0.5
    height: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        assign(
            self, length=checks.number("length", checks.positive("length", self.length), most=10)
        )
        if self.height is not None:
            assign(
                self,
                height=checks.number("height", checks.positive("height", self.height), most=10),
            )

    @property
    def size(self) -> float:
        return float(np.hypot(self.length, 2 * (self.height or 0)))

    @property
    def kink(self) -> float | None:
        return None if self.height is None else 0.0

    def along_x(self, local: Local) -> Vector:
        c = local[..., :1]
        factor = jnp.sinc(self.length * (1 + c) / 2) * jnp.sinc(self.length * (1 - c) / 2)
        field = (
            factor
            * (jnp.array([1, 0, 0], local.dtype) - c * local)
            / jnp.maximum(jnp.sinc(self.length / 2) ** 2, 0.1)
        )
        if self.height is None:
            return field
        return (
            field * (local[..., 2:] > 0) * (1 - cis(-4 * jnp.pi * self.height * local[..., 2:])) / 2
        )


@pytree
class Patch(_Fed):
    """A patch, as two radiating edges `length` apart and `width` long.

    Like one on a finite ground plane, it fades over 15 degrees each side of the horizon.
    """

    length: float = 0.33
    width: float = 0.4

    def __post_init__(self) -> None:
        super().__post_init__()
        assign(
            self,
            **{
                k: checks.number(k, checks.positive(k, getattr(self, k)), most=2)
                for k in ("length", "width")
            },
        )

    @property
    def size(self) -> float:
        return float(np.hypot(self.length, self.width))

    def along_x(self, local: Local) -> Vector:
        x, y, z = (local[..., k] for k in range(3))
        rise = jnp.clip(0.5 + 2 * z, 0, 1)
        factor = (
            rise**2 * (3 - 2 * rise) * jnp.cos(jnp.pi * self.length * x) * jnp.sinc(self.width * y)
        )
        return factor[..., None] * jnp.stack([z, 0 * z, -x], axis=-1)


@pytree
class CosQ(_Fed):
    """cos^q in the front half space, with one `exponent` or one each for the E and H planes."""

    exponent: Any = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        assign(self, exponent=tuple(Cosine(q).exponent for q in pair("exponent", self.exponent)))

    @property
    def size(self) -> float:
        return Cosine(max(self.exponent)).size

    @property
    def kink(self) -> float:
        return 0.0

    def along_x(self, local: Local) -> Vector:
        theta, phi, c, s = spherical_basis(local)
        e, h = (updated(Cosine(), exponent=q).field(local) for q in self.exponent)
        return (e * c)[..., None] * theta - (h * s)[..., None] * phi


@pytree
class Slot(Polarized):
    """A narrow slot in a conductor, lying `along` its own "x" or "y" axis.

    On an arc or a cylinder "x" is axial and "y" circumferential. There, and on a sphere or an
    elliptic cylinder, the pattern is that of the whole body. Elsewhere it is a ground plane's.
    """

    length: float = 0.48
    width: float = 0.01
    along: str = static(default="x", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("along", self.along, ("x", "y"))
        assign(self, length=checks.number("length", checks.positive("length", self.length), most=1))
        assign(self, width=checks.number("width", self.width, least=0, most=0.5))

    @property
    def size(self) -> float:
        return float(self.length)

    @property
    def kink(self) -> float:
        return 0.0

    def field(self, local: Local) -> Vector:
        axis = "xy".index(self.along)
        factor = cosine_transform(self.length * local[..., axis]) * jnp.sinc(
            self.width * local[..., 1 - axis]
        )
        return (factor * (local[..., 2] > -1e-9))[..., None] * jnp.cross(
            local, jnp.eye(3, dtype=local.dtype)[axis]
        )


@pytree
class Tabulated(Polarized):
    """A tabulated pattern that all elements share in their own frames, or one for each element.

    Patterns for each element are in the array's frame. All are phased to their own element.
    """

    table: FieldTable
    each: bool = static(default=False)
    about_x: bool = static(default=False)
    """Whether the table's pole is the element's x axis, with phi = 0 on its normal."""
    reach: float = static(default=1.0)
    radius: float = static(default=0.0)

    @property
    def size(self) -> float:
        return self.reach

    @property
    def depth(self) -> float:
        return self.radius

    @property
    def is_individual(self) -> bool:
        return self.each

    @property
    def is_whole(self) -> bool:
        return self.table.is_whole

    def at_frequency(self, ratio: float) -> "Tabulated":
        if ratio != 1:
            raise InputError(
                "a tabulated pattern is for one frequency. Give band as {ratio: array}."
            )
        return self

    def kept(self, elements: np.ndarray) -> "Tabulated":
        if not self.each:
            return self
        return updated(
            self, table=updated(self.table, coefficients=self.table.coefficients[elements])
        )

    def field(self, local: Local) -> Vector:
        if self.about_x:
            flip = jnp.array([1, -1, 1], local.dtype)
            return self.table(local[..., ::-1] * flip, 0)[..., ::-1] * flip
        return self.table(local, jnp.arange(len(self.table.coefficients)) if self.each else 0)

    def check_covers(self, local: np.ndarray) -> None:
        """Refuse directions, in the table's own frame, that the table does not reach."""
        table = self.table
        theta, phi = table.places(local, np)
        on_axis = np.hypot(local[..., 0], local[..., 1]) < 1e-9
        beyond = (theta < -1e-3) | (theta > table.theta[2] - 1 + 1e-3)
        if not table.is_periodic:
            beyond |= ~on_axis & ((phi < -1e-3) | (phi > table.phi[2] - 1 + 1e-3))
        if table.known is not None:
            angle = table.phi[0] + table.phi[1] * phi
            beyond |= ~on_axis & ~np.any(
                [(angle - a + 0.02) % 360 <= b - a + 0.04 for a, b in table.known], axis=0
            )
        if beyond.any():
            at = [
                axis[0] + axis[1] * place[beyond][0]
                for axis, place in ((table.theta, theta), (table.phi, phi))
            ]
            spans = [f"{a:g} to {a + step * (n - 1):g}" for a, step, n in (table.theta, table.phi)]
            spans[1] = (
                ", ".join(f"{a:g}" + f" to {b:g}" * (b > a) for a, b in table.known or ())
                or spans[1]
            )
            raise InputError(
                f"mask reaches theta = {at[0]:.1f}, phi = {at[1]:.1f} in the element pattern, "
                "which is "
                f"tabulated only for theta {spans[0]} and phi {spans[1]}. Extend the table, or "
                "change mask.over."
            )


def cross_polar(array: AntennaArray) -> AntennaArray:
    """The array with its two components exchanged."""
    assert isinstance(array.element, Polarized)
    return with_polarization(array, CROSS[str(array.element.polarization)])


def with_polarization(array: AntennaArray, polarization: str) -> AntennaArray:
    return updated(array, element=updated(array.element, polarization=polarization))


def settled(array: AntennaArray, towards: np.ndarray, over_cut: bool) -> AntennaArray:
    """The array with its co-polar component named: if need be, the strongest `towards` the beam."""
    element = array.element
    if not isinstance(element, Polarized) or element.polarization is not None:
        return array
    frames = np.eye(3)[None] if element.is_individual else array.frames
    field = np.einsum(
        "nij,mnj->mni",
        frames,
        np.asarray(_field(element, np.einsum("mi,nij->mnj", towards, frames))) + 0j,
    )
    power = {
        name: (abs(np.einsum("mni,mi->mn", field, analyser(towards, name))) ** 2).sum()
        for name in CROSS
    }
    # Where two are about as strong, a cut prefers theta and phi, and a map Ludwig's.
    favoured = ("theta", "phi") if over_cut else ("x", "y")
    return with_polarization(
        array, max(CROSS, key=lambda name: power[name] * (1.1 if name in favoured else 1))
    )


_field = jax.jit(lambda element, local: element.field(local))
