"""An array: where its elements are, which way they face, and what each radiates."""

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxsynth._elements.element import Element, Polarized
from jaxsynth._elements.own import check_own, is_own
from jaxsynth._elements.scalar import Isotropic
from jaxsynth._geometry.directions import unit
from jaxsynth._geometry.lattice import diameter
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import assign, namespace, pytree, updated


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
        if element.is_individual and (patterns := len(element.table.coefficients)) != count:  # type: ignore[attr-defined]
            raise InputError(
                f"positions has {count} elements for {patterns} patterns. Give one pattern for "
                "each."
            )
        assign(self, positions=positions, frames=_frames(normal, tangent, count), element=element)

    def __len__(self) -> int:
        return self.positions.shape[-2]

    def __repr__(self) -> str:
        return f"AntennaArray({len(self)} {type(self.element).__name__} elements)"

    @property
    def is_isotropic(self) -> bool:
        return type(self.element) is Isotropic and self.transmit is None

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
        is_alike = len(self.frames) == 1 or type(self.element) is Isotropic
        return is_alike and not self.element.is_individual

    @property
    def sources(self) -> Float[np.ndarray, "k 3"]:
        """Points that bound all that radiates: the elements, and the far side of their body."""
        return np.r_[self.positions, self.positions - 2 * self.element.depth * self.frames[..., 2]]

    def without(self, elements: ArrayLike) -> "AntennaArray":
        """A new array, less the elements with these numbers, counted from 0."""
        keep = np.setdiff1d(np.arange(len(self)), checks.indices("remove", elements, len(self)))
        if not len(keep):
            raise InputError("remove names every element. Leave at least one.")
        frames = self.frames if len(self.frames) == 1 else self.frames[keep]
        return updated(
            self, positions=self.positions[keep], frames=frames, element=self.element.kept(keep)
        )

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
