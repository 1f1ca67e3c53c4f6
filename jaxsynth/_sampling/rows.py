"""The samples of a listed pattern or of a range, with what the mask asks at each."""

from dataclasses import dataclass, fields

import numpy as np

# Outside every region, an extremum matters only once it is this far above the beam.
OVER_PEAK_DB = 1e-3


@dataclass
class Rows:
    """What the mask asks at each of some points."""

    points: np.ndarray
    zone: np.ndarray
    level_db: np.ndarray
    """The zone's limit, or its beam's shape."""
    share: np.ndarray
    """The part of a lobe that the point stands for."""
    in_cone: np.ndarray
    """Whether it is only a place where a pencil beam may peak."""

    def __len__(self) -> int:
        return len(self.zone)

    def __getitem__(self, index: np.ndarray | slice) -> "Rows":
        return Rows(*(getattr(self, f.name)[index] for f in fields(self)))

    def __setitem__(self, index: np.ndarray | slice, other: "Rows") -> None:
        for f in fields(self):
            getattr(self, f.name)[index] = getattr(other, f.name)

    @staticmethod
    def joined(parts: list["Rows"]) -> "Rows":
        return Rows(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Rows)))
