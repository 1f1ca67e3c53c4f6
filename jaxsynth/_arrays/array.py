"""An array: where its elements are, which way they face, and what each radiates."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxsynth._elements.element import Element, Polarized
from jaxsynth._elements.own import check_own, is_own
from jaxsynth._elements.scalar import Isotropic
from jaxsynth._geometry.directions import unit
from jaxsynth._geometry.lattice import MOST_STRAY, diameter, find_lattice, ports_at
from jaxsynth._geometry.polarization import NAMES
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import assign, namespace, pytree, static, updated

_TURNS = {"x": 0, "y": 90, "+45": 45, "-45": -45}


@pytree
class Transmitting:
    """Another array, whose pattern multiplies this one's."""

    array: "AntennaArray"
    weights: np.ndarray


@pytree
class AntennaArray:
    """Elements at any positions. A pytree, so positions and frames can be differentiated.

    Args:
        positions: Wavelengths, shape (n, 3), or (n, 2) in the xy-plane.
        element: The element pattern. Isotropic by default.
        normal: Where the elements face, one vector or one each. +z by default.
        tangent: The x axis of each element's own frame, one vector or one each. By default it
            is +z if every normal is horizontal, and otherwise +x tilted along with the normal.
    """

    positions: Float[np.ndarray, "n 3"]
    frames: Float[np.ndarray, "n 3 3"]
    """Shape (n, 3, 3), or (1, 3, 3) when shared. The columns are an element's own axes."""
    element: Element
    transmit: Transmitting | None = None
    """Only the views of a two-way mask have one."""
    turns: Float[np.ndarray, " n"] | None = None
    """Degrees by which each port is turned about its normal. A scalar turns only its field."""
    rotations: Float[np.ndarray, " n"] | None = None
    """The part of those that a feed's phases undo."""
    named: str | None = static(default=None)
    """The co-polar component, where the element does not name one."""

    def __init__(
        self,
        positions: ArrayLike,
        *,
        element: Element | None = None,
        normal: ArrayLike = (0, 0, 1),
        tangent: ArrayLike | None = None,
    ) -> None:
        positions = checks.finite("positions", positions)
        if positions.ndim != 2 or positions.shape[1] not in (2, 3):
            raise InputError(f"positions has shape {positions.shape}. Give (n, 3) or (n, 2).")
        count = checks.whole("positions, counted,", len(positions))
        positions = namespace(positions).pad(positions, ((0, 0), (0, 3 - positions.shape[1])))
        element = Isotropic() if element is None else element
        if not isinstance(element, Element):
            raise InputError(f"element is {element!r}. Give a pattern, such as jaxsynth.Cosine().")
        if is_own(type(element)) or type(element) in (Element, Polarized):
            check_own(element, isinstance(element, Polarized))
        if element.is_individual and (patterns := len(element._numbers)) != count:  # type: ignore[attr-defined]
            raise InputError(
                f"positions has {count} elements for {patterns} patterns. Give one pattern for "
                "each."
            )
        assign(self, positions=positions, frames=_frames(normal, tangent, count), element=element)

    def __len__(self) -> int:
        return self.positions.shape[-2]

    def __repr__(self) -> str:
        things = "ports" if self.turns is not None and len(self.turns) > 1 else "elements"
        return f"AntennaArray({len(self)} {type(self.element).__name__} {things})"

    @property
    def places(self) -> Float[np.ndarray, "elements 3"]:
        """`positions` has a row for each port, and this one for each element."""
        return self.positions[:: ports_at(self.positions)]

    @property
    def is_polarized(self) -> bool:
        return isinstance(self.element, Polarized) or self.turns is not None

    @property
    def polarization(self) -> str | None:
        return getattr(self.element, "polarization", None) or self.named

    @property
    def port_frames(self) -> Float[np.ndarray, "n 3 3"]:
        """Those in which the element's pattern is read."""
        if self.element.is_individual:
            return np.eye(3)[None]
        if self.turns is None or not isinstance(self.element, Polarized):
            return self.frames[:1] if self.is_uniform else self.frames
        return self.turned_frames

    @property
    def turned_frames(self) -> Float[np.ndarray, "n 3 3"]:
        """Each port's, with its turn about the normal."""
        if self.turns is None:
            return self.frames
        xp, (x, y, z) = namespace(self.frames, self.turns), (self.frames[..., k] for k in range(3))
        c, s = (of(xp.radians(self.turns))[:, None] for of in (xp.cos, xp.sin))
        return xp.stack([c * x + s * y, c * y - s * x, z + 0 * c], axis=-1)

    @property
    def factor(self) -> "AntennaArray":
        """Isotropic elements in its places."""
        return updated(self.one_way, element=Isotropic(), turns=None, named=None)

    @property
    def is_isotropic(self) -> bool:
        return type(self.element) is Isotropic and self.transmit is None and self.turns is None

    @property
    def one_way(self) -> "AntennaArray":
        return self if self.transmit is None else updated(self, transmit=None)

    @property
    def detail(self) -> float:
        """Wavelengths of aperture that all but the array factor adds."""
        other = self.transmit and self.transmit.array
        return self.element.size + (diameter(other.sources) + other.detail if other else 0)

    @property
    def is_uniform(self) -> bool:
        """Whether every element has the same pattern in the global frame."""
        is_alike = len(self.frames) == 1 or self.one_way.is_isotropic
        is_alike &= self.turns is None or len(self.turns) == 1
        return is_alike and not self.element.is_individual

    @property
    def sources(self) -> Float[np.ndarray, "k 3"]:
        """Points that bound all that radiates: the elements, and the far side of their body."""
        return np.r_[self.positions, self.positions - 2 * self.element.depth * self.frames[..., 2]]

    def kept(self, ports: np.ndarray) -> "AntennaArray":
        """These of its ports, in this order."""
        own = {name: getattr(self, name) for name in ("frames", "turns", "rotations")}
        own = {
            name: rows[ports] for name, rows in own.items() if rows is not None and len(rows) > 1
        }
        return updated(
            self, positions=self.positions[ports], element=self.element.kept(ports), **own
        )

    def without(self, elements: ArrayLike) -> "AntennaArray":
        """A new array, less the elements with these numbers, counted from 0, with their ports."""
        ports = 1 if self.turns is None else ports_at(self.positions)
        gone = checks.indices("remove", elements, len(self) // ports)
        if not len(keep := np.flatnonzero(~np.isin(np.arange(len(self)) // ports, gone))):
            raise InputError("remove names every element. Leave at least one.")
        return self.kept(keep)

    def with_ports(
        self, ports: Sequence[str | float], polarization: str | None = None
    ) -> "AntennaArray":
        """A new array with one or two ports on each element, which then lie together in its rows.

        Args:
            ports: Each is "x", "y", "+45", "-45" or degrees: the element, turned that far about
                its normal from its x towards its y. A scalar element's pattern is so polarised.
            polarization: The co-polar component, or "total" for the power of both.
        """
        if self.turns is not None or self.element.is_individual:
            raise InputError("ports come first. Give them before rotations and embedded patterns.")
        turns = [
            _TURNS[checks.one_of("ports", own, _TURNS)] if isinstance(own, str) else own
            for own in ([ports] if isinstance(ports, str) else ports)
        ]
        angles = checks.finite("ports", turns)
        if angles.shape not in ((1,), (2,)) or (len(angles) == 2 and np.ptp(angles) % 180 == 0):
            raise InputError(
                'ports needs one turn, or two that are not parallel, such as ["x", "y"].'
            )
        array = self.kept(np.repeat(np.arange(len(self)), len(angles)))
        array = updated(array, turns=angles if len(angles) == 1 else np.tile(angles, len(self)))
        return array if polarization is None else array.polarized(polarization)

    def polarized(self, polarization: str) -> "AntennaArray":
        """A new array with this co-polar component."""
        checks.one_of("polarization", polarization, NAMES)
        if isinstance(self.element, Polarized):
            return updated(self, element=updated(self.element, polarization=polarization))
        if self.turns is None:
            raise InputError('polarization needs a polarised element, or ports such as ["x"].')
        return updated(self, named=polarization)

    def sequentially_rotated(self) -> "AntennaArray":
        """A new array whose elements turn by quarters round each block of four, or along a line.

        A solve feeds each with the phase that undoes its turn, for the hand that is co-polar.
        """
        lattice = find_lattice(self.places) or find_lattice(self.places, MOST_STRAY)
        if lattice is None or self.element.is_individual or not self.is_polarized:
            raise InputError(
                "sequential_rotation needs a lattice of polarised elements that share one pattern."
            )
        i, j = lattice.cells.T
        quarters = i % 4 if lattice.is_line else np.array([[0, 3], [1, 2]])[i % 2, j % 2]
        own = np.repeat(90.0 * quarters, len(self) // len(quarters))
        return updated(self, turns=own + (0 if self.turns is None else self.turns), rotations=own)

    def moved(self, positions: ArrayLike) -> "AntennaArray":
        """A new array of the same elements, facing the same way, at `positions` in wavelengths."""
        positions = AntennaArray(positions).positions
        if len(positions) != len(self):
            raise InputError(f"positions has {len(positions)} rows for {len(self)} elements.")
        return updated(self, positions=positions)

    def tilted(self, downtilt: float) -> "AntennaArray":
        """A new array, turned about the y axis so that +x points `downtilt` degrees below level."""
        if self.element.is_individual:
            raise InputError("downtilt cannot turn patterns that are in the array's own frame.")
        turn = checks.number("downtilt", downtilt, least=-180, most=180) * np.pi / 180
        xp = namespace(turn)
        c, s = xp.cos(turn), xp.sin(turn)
        rotation = xp.array([[c, 0, s], [0, 1, 0], [-s, 0, c]])
        return updated(self, positions=self.positions @ rotation.T, frames=rotation @ self.frames)


def _vectors(name: str, value: ArrayLike, count: int) -> Float[np.ndarray, "k 3"]:
    vectors = checks.finite(name, value)
    if vectors.shape not in ((3,), (1, 3), (count, 3)):
        raise InputError(f"{name} has shape {vectors.shape}. Give (3,) or ({count}, 3).")
    if not checks.traced(vectors) and not np.any(vectors, axis=-1).all():
        raise InputError(f"{name} holds a zero vector. Give a direction.")
    return unit(vectors.reshape(-1, 3))


def _frames(normal: ArrayLike, tangent: ArrayLike | None, count: int) -> Float[np.ndarray, "n 3 3"]:
    xp = namespace(normal, tangent)
    z = _vectors("normal", normal, count)
    if tangent is None:
        tilt = z[:, :1] / xp.maximum(1 + z[:, 2:], 1e-9)
        tilted = xp.asarray([1.0, 0, 0]) - tilt * (z + xp.asarray([0, 0, 1.0]))
        x = xp.where(xp.all(abs(z[:, 2]) < 1e-9), xp.asarray([0, 0, 1.0]), tilted)
    else:
        x = _vectors("tangent", tangent, count)
    y = xp.cross(z, x)
    if not checks.traced(y) and np.linalg.norm(y, axis=-1).min() < 1e-9:
        raise InputError("tangent holds a vector along its normal. Give one across it.")
    y, z = xp.broadcast_arrays(unit(y), z)
    frames = xp.stack([xp.cross(y, z), y, z], axis=-1)
    # Normals that were worked out one by one differ in their last bits.
    is_shared = not checks.traced(frames) and abs(frames - frames[:1]).max() < 1e-12
    return frames[:1] if is_shared else frames


def upright_axes(positions: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """Ahead, left and up, as rows. An array that faces +z is stood up, with its +y to the sky."""
    extents = np.ptp(positions, axis=0)
    faces_up = frames[:, 2, 2].mean() > 0.5 and extents[2] <= extents[:2].max()
    return np.eye(3)[[2, 0, 1] if faces_up else [0, 1, 2]]
