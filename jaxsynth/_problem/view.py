"""One of the patterns that a problem asks for."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._geometry.lattice import Lattice, find_lattice
from jaxsynth._masks.domains import Cut, Domain, domain_of
from jaxsynth._masks.regions import Mask
from jaxsynth._masks.zones import Kind, Zone, cross_polar_zones, zones_of
from jaxsynth._runtime.pytree import updated


@dataclass(frozen=True, eq=False)
class View:
    """One pattern that the weights must produce: an array and the zones of its mask."""

    array: AntennaArray
    mask: Mask
    label: str = ""
    state: int = 0
    """Which row of the weights feeds this pattern."""
    is_cross: bool = False
    """Whether this is the cross-polar side of the view before it, whose peak is its 0 dB."""
    steering: np.ndarray | None = None
    """Phases that the weights take on for this pattern."""
    scale: float = 1.0
    """This pattern's frequency over the array's own."""

    def feed(self, states: int) -> np.ndarray:
        """Shape (states, n): what each weight is multiplied by on its way to this pattern."""
        phases = np.ones(len(self.array), complex) if self.steering is None else self.steering
        return np.outer(np.eye(states)[self.state], phases)

    def weights_from(self, weights: np.ndarray) -> np.ndarray:
        own = weights.reshape(-1, len(self.array))[self.state]
        return own if self.steering is None else own * self.steering

    def basis_signs(self, points: np.ndarray) -> np.ndarray:
        """±1 at each point, which makes the field continuous along a cut through a pole.

        The unit vectors of theta and phi reverse there, and those components with them.
        """
        reverses = getattr(self.array.element, "polarization", None) in ("theta", "phi")
        if not (reverses and self.domain.over == "theta"):
            return np.ones(len(points))
        return np.where(points[:, 0] % 360 > 180, -1.0, 1.0)

    def displaced(self, moves: np.ndarray) -> "View":
        """The same mask and domain, with each element a little out of place."""
        array = self.array.moved(self.array.positions + self.scale * moves)
        domain = self.domain if isinstance(self.domain, Cut) else replace(self.domain, flat=False)
        return updated(self, array=array, domain=domain, zones=self.zones, lattice=None)

    @cached_property
    def domain(self) -> Domain:
        return domain_of(self.mask, self.array)

    @cached_property
    def zones(self) -> list[Zone]:
        return (cross_polar_zones if self.is_cross else zones_of)(self.mask, self.domain)

    @cached_property
    def lattice(self) -> Lattice | None:
        """The lattice, if the pattern is one element pattern times a lattice's array factor."""
        return find_lattice(self.array.positions) if self.array.is_uniform else None

    @property
    def beams(self) -> list[Zone]:
        return [zone for zone in self.zones if zone.kind is Kind.BEAM]
