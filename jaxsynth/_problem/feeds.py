"""The layers of control between a problem's channels and its ports, and what its masks share."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from jaxsynth._masks.mask import Mask
from jaxsynth._problem.bands_and_scans import subarray_centres
from jaxsynth._problem.delays import delay_direction, delays_for
from jaxsynth._problem.feasible import subarray_leaders
from jaxsynth._problem.networks import AnyMatrix, Network, TwoLayers
from jaxsynth._problem.view import View
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.pytree import namespace

if TYPE_CHECKING:
    from jaxsynth._problem.problem import Problem

# A subarray whose centre is this near the hybrid's dividing line feeds the sum alone.
_ON_THE_LINE = 1e-6


class Feeds:
    def __init__(self, problem: "Problem") -> None:
        self._problem, self._limits, self._count = problem, problem.excitation, len(problem.array)
        first, *others = problem.masks
        if first.shares != "amplitudes":
            raise InputError("mask[0].shares is given, and all share with the first. Leave it out.")
        self.shares = ("nothing", *(mask.shares for mask in others))
        """What each mask shares with the first."""
        with located("excitation."):
            self.leaders = subarray_leaders(self._limits, problem.array.positions)
        """For each element, the first of the subarray that it is in."""

    @cached_property
    def subarrays(self) -> np.ndarray:
        """Each element's, numbered from 0."""
        return np.unique(self.leaders, return_inverse=True)[1]

    @property
    def steered(self) -> np.ndarray:
        """As `leaders`, for the elements that share a phase shifter."""
        return self.leaders if self._limits.steering == "subarray" else np.arange(self._count)

    @property
    def tied(self) -> np.ndarray:
        """As `leaders`, for the elements that share a setting."""
        return np.arange(self._count) if self.network else self.leaders

    @property
    def has_own_scale(self) -> np.ndarray:
        """Which masks after the first are scaled by themselves, to a largest amplitude of 1."""
        return np.r_[False, np.isin(self.shares[1:], ("nothing", "subarrays"))]

    @property
    def amplitudes_differ(self) -> bool:
        return bool(np.isin(self.shares[1:], ("nothing", "subarrays", "amplifiers")).any())

    @property
    def together(self) -> np.ndarray:
        """Which masks are on with the first, and it too."""
        return np.array([True, *(own == "amplifiers" for own in self.shares[1:])])

    def rivals(self, state: int) -> np.ndarray:
        """Which masks are on with one, on its channel."""
        channels = np.array([mask.channel for mask in self._problem.masks])
        is_other = np.arange(len(channels)) != state
        return self.together & self.together[state] & is_other & (channels == channels[state])

    @cached_property
    def amplifiers(self) -> np.ndarray | None:
        """The one that drives each of all the masks' ports. None if a setting says its load."""
        is_even = self.fixed is None and (self.turns is None or self.turns.all())
        if self._limits.amplifiers == "element" and self.together.sum() == 1 and is_even:
            return None
        own = self.subarrays if self._limits.amplifiers == "subarray" else np.arange(self._count)
        turns = (np.cumsum(~self.together) * ~self.together)[:, None]
        return (own + turns * (own.max() + 1)).ravel()

    def drives(self, ports: np.ndarray) -> np.ndarray:
        """For rows of ports' amplitudes, that of the hardest-driven amplifier on each scale."""
        if self.amplifiers is not None:
            loads = np.bincount(self.amplifiers, ports.ravel() ** 2)
            ports = np.sqrt(loads[self.amplifiers]).reshape(ports.shape)
        return self.scales(ports)

    def scales(self, sizes: Any) -> Any:
        """For each row, the largest among the rows that are on its scale."""
        tops, is_own = sizes.reshape(-1, self._count).max(axis=1), self.has_own_scale
        if len(tops) < len(self.shares):
            return tops[:, None]
        return namespace(sizes).where(is_own, tops, tops[~is_own].max())[:, None]

    def normalized(self, weights: np.ndarray) -> np.ndarray:
        """With a largest amplitude of 1 on each scale."""
        return (weights.reshape(-1, self._count) / self.scales(abs(weights))).ravel()

    @cached_property
    def _places(self) -> np.ndarray:
        """Each element's place in its subarray."""
        if np.ptp(sizes := np.bincount(self.subarrays)) or sizes[0] == 1:
            raise InputError("excitation.network needs subarrays of one size. Give subarray_size.")
        places = np.zeros(self._count, int)
        places[np.argsort(self.subarrays, kind="stable")] = np.arange(self._count) % sizes[0]
        return places

    @cached_property
    def fixed(self) -> np.ndarray | None:
        """What a network that is given multiplies each setting by."""
        if (given := self._limits.network) is None or isinstance(given, str):
            return None
        if len(given) != self._places.max() + 1:
            raise InputError(
                f"excitation.network has {len(given)} values, for subarrays of "
                f"{self._places.max() + 1}. Give one for each element of a subarray."
            )
        return given[self._places]

    @cached_property
    def steerings(self) -> np.ndarray:
        """Shape (masks, n): what the elements' own phase shifters add, to steer each mask."""
        return np.array([*map(self._steering, range(len(self.shares)))])

    def steered_for(self, state: int) -> Mask | None:
        """The mask whose beam those phase shifters steer to, if there are any."""
        mask = self._problem.masks[0 if self.shares[state] in ("weights", "subarrays") else state]
        is_steered = self._limits.steering == "element" and not self._limits.phase_count
        return mask if is_steered and len(mask.beams) == 1 else None

    @cached_property
    def turns(self) -> np.ndarray | None:
        """Those times the signs of any hybrid, or None if there is neither."""
        rows = self.steerings.copy()
        for row, mask, shares in zip(rows, self._problem.masks, self.shares, strict=True):
            if shares == "weights" and any(beam.difference for beam in mask.beams):
                row *= self._hybrid(mask)
        return None if self._limits.steering != "element" and (rows == 1).all() else rows

    def _steering(self, state: int) -> np.ndarray:
        array, limits = self._problem.array, self._limits
        if (mask := self.steered_for(state)) is None:
            return np.ones(self._count, complex)
        ahead = (array.positions - array.positions.mean(axis=0)) @ delay_direction(array, mask)
        delays = delays_for(array, mask, limits)
        return np.exp(-2j * np.pi * ahead) / (delays.phasors() if delays else 1)

    def _hybrid(self, mask: Mask) -> np.ndarray:
        array = self._problem.array
        if len(mask.beams) > 1:
            raise InputError('mask.shares is "weights", and a hybrid makes one beam. Keep one.')
        view = View(array, mask)
        lower, upper = (view.domain.directions(zone.paths[0][0]) for zone in view.beams)
        centres = subarray_centres(array.positions, self.leaders) - array.positions.mean(axis=0)
        side = centres @ (upper - lower) / np.linalg.norm(upper - lower)
        if not (side := np.sign(side) * (abs(side) > _ON_THE_LINE)).any():
            raise InputError("mask.beam.difference lies along no width that a hybrid could halve.")
        return side

    @cached_property
    def network(self) -> Network | None:
        limits, masks = self._limits, len(self.shares)
        is_on = ~np.isin(np.arange(self._count), limits.failed)
        if limits.matrix is not None:
            if len(limits.matrix) != self._count:
                raise InputError(
                    f"excitation.matrix has {len(limits.matrix)} rows for {self._count} elements. "
                    "Give one for each."
                )
            return AnyMatrix(scipy.linalg.orth(limits.matrix * is_on[:, None]) + 0j, masks)
        if "subarrays" in self.shares:
            owners = np.equal(self.shares, "subarrays")
            firsts = 1 + (np.cumsum(owners) - 1) * (self.subarrays.max() + 1)
            second_of = owners[:, None] * (firsts[:, None] + self.subarrays)
            return TwoLayers.of(
                np.tile(np.arange(self._count), masks), second_of.ravel(), np.tile(is_on, masks)
            )
        if isinstance(limits.network, str):
            owners = np.cumsum(np.not_equal(self.shares, "weights")) - 1
            first_of = self.subarrays + owners[:, None] * (self.subarrays.max() + 1)
            return TwoLayers.of(
                first_of.ravel(), np.tile(self._places, masks), np.tile(is_on, masks)
            )
        return None

    @property
    def network_key(self) -> str:
        if "subarrays" in self.shares:
            return 'mask.shares = "subarrays"'
        return "excitation.network" if self._limits.matrix is None else "excitation.matrix"

    @property
    def stated(self) -> str | None:
        """The key that makes it more than subarrays that share their weights, if any does."""
        limits = self._limits
        keys = {
            "mask.shares": set(self.shares[1:]) - {"amplitudes"},
            "excitation.matrix": limits.matrix is not None,
            "excitation.network": limits.network is not None,
            "excitation.steering": limits.steering != "subarray",
            "transmit": self._problem.transmit,
            "illumination": self._problem.illumination,
            "array.sequential_rotation": self._problem.array.rotations is not None,
        }
        return next((key for key, is_given in keys.items() if is_given), None)
