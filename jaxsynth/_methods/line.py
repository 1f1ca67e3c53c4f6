"""A problem seen as an equispaced line: its mask as a function of the phase step psi."""

import numpy as np

from jaxsynth._fields.dense import shared_field
from jaxsynth._masks.zones import Zone
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.complexes import decibels
from jaxsynth._runtime.errors import InputError


class Line:
    def __init__(self, problem: Problem, method: str) -> None:
        view = problem.only_view(method)
        lattice = view.lattice
        if (
            lattice is None
            or not lattice.is_line
            or lattice.shape[0] != len(view.array)
            or len(view.array) < 3
        ):
            raise InputError(
                f"solve.method {method!r} needs three or more like elements, equispaced on a "
                "line. Use 'auto', or give rounded positions in full."
            )
        if view.domain.dimensions != 1:
            raise InputError(f"solve.method {method!r} needs a mask over a cut. Use 'auto'.")
        if any(zone.side for zone in view.beams):
            raise InputError(
                f"solve.method {method!r} makes no difference beam. Use 'zolotarev', 'bayliss' "
                "or 'auto'."
            )
        self.problem, self.view, self.count = problem, view, len(view.array)
        self._step, self._order = lattice.basis[0], lattice.cells[:, 0]
        self.spacing = float(np.linalg.norm(self._step))

    def psi(self, points: np.ndarray) -> np.ndarray:
        return 2 * np.pi * self.view.domain.directions(points) @ self._step

    def sampled(self, zone: Zone, per_lobe: int = 32) -> tuple[np.ndarray, np.ndarray]:
        """Psi along a zone, and the level in dB that the zone asks of the array factor there."""
        points = np.concatenate(zone.traced(self.view.domain.lobe / per_lobe))
        element = shared_field(self.view.array, self.view.domain.directions(points))
        return self.psi(points), zone.level(points) - decibels(element)

    def in_array_order(self, weights: np.ndarray) -> np.ndarray:
        return weights[self._order]


def factor_db(weights: np.ndarray, psi: np.ndarray) -> np.ndarray:
    return decibels(np.polyval(weights[::-1], np.exp(1j * psi)))
