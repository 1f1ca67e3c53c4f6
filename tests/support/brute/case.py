"""A problem and its weights as plain data, in the units of the public API."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Element:
    kind: str
    """A public class, or "CylinderSlot", "Table" (one for all) or "Tables" (one each)."""
    options: dict = field(default_factory=dict)
    polarization: str | None = None
    frames: np.ndarray | None = field(default=None, repr=False)
    """How each of several tables is turned. The array's own frames play no part in those."""


@dataclass(frozen=True)
class Region:
    """A beam, sidelobes or a null. `polygon` is convex and runs anticlockwise."""

    at: tuple | None = None
    span: tuple | None = None
    polygon: np.ndarray | None = None
    guard: float | None = None
    slope_db: float = 0.0
    """How far the limit, or a beam's shape, rises along the span."""
    horizon: float | None = None
    """Makes a beam's shape the squared cosecant of the angle from here."""
    difference: bool | str = False


@dataclass(frozen=True)
class Case:
    kind: str
    positions: np.ndarray = field(repr=False)
    frames: np.ndarray = field(repr=False)
    """Shape (n, 3, 3) or (1, 3, 3). The columns are the tangent, a third axis and the normal."""
    axes: np.ndarray = field(repr=False)
    """The columns are the axes that the array was built on, which only make the sum quicker."""
    element: Element
    weights: np.ndarray = field(default=None, repr=False)
    over: str = "theta"
    fixed: float = 0.0
    """The phi of a theta cut, or the theta of a phi cut."""
    beam: Region | None = None
    sidelobes: tuple = ()
    nulls: tuple = ()
    has_cross_limit: bool = False
    limits: dict = field(default_factory=dict)
    """Each limit in dB, under the name of its margin."""
    band: tuple | None = None
    scan: tuple | None = None
    subarrays: np.ndarray | None = field(default=None, repr=False)
    excitation: dict = field(default_factory=dict)

    @property
    def is_cut(self):
        return self.over in ("theta", "phi")
