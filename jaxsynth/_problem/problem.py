"""A whole synthesis problem, checked for consistency."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import takewhile
from typing import Any

import numpy as np
from jaxtyping import Array, Complex, Float

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._arrays.polarization import settled, strongest
from jaxsynth._elements.tabulated import TablePattern
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.mask import Mask
from jaxsynth._masks.ratios import stated_ratios
from jaxsynth._problem import consistency
from jaxsynth._problem.band_arrays import BandArrays
from jaxsynth._problem.bands_and_scans import (
    listed_ratios,
)
from jaxsynth._problem.calibration import Calibration
from jaxsynth._problem.coupling import Coupling, reflection_of, vswr_of
from jaxsynth._problem.delays import delays_for
from jaxsynth._problem.excitation import Excitation
from jaxsynth._problem.feasible import Feasible, feasible_set
from jaxsynth._problem.feed_faults import check_feeds
from jaxsynth._problem.feeds import Feeds
from jaxsynth._problem.front_end import States, fitted
from jaxsynth._problem.horizons import check_horizons
from jaxsynth._problem.illumination import Illumination
from jaxsynth._problem.layout import LayoutLimits
from jaxsynth._problem.objectives import MINIMIZE, Objective, pursued_in
from jaxsynth._problem.operating_range import OperatingRange
from jaxsynth._problem.patterns import Patterns
from jaxsynth._problem.polarization_faults import check_places, check_polarization
from jaxsynth._problem.ranges import Band
from jaxsynth._problem.slot_limits import check_slots
from jaxsynth._problem.tolerances import Errors
from jaxsynth._problem.transmit import Transmit, check_transmit
from jaxsynth._problem.view import View
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.pytree import assign, on_host, updated
from jaxsynth._terms import region_limits

_OPTIONAL: dict[str, type] = {
    "coupling": Coupling,
    "calibration": Calibration,
    "transmit": Transmit,
    "illumination": Illumination,
    "errors": Errors,
}


def _about_beam(view: View) -> tuple[np.ndarray, bool]:
    """A few directions in its first beam, and whether they lie on a cut."""
    towards = view.domain.directions(view.beams[0].paths[0])
    return np.resize(towards[:: len(towards) // 8 + 1], (8, 3)), view.domain.dimensions == 1


@dataclass(frozen=True, eq=False)
class Problem:
    """With several masks, the weights are one row for each, end to end."""

    array: AntennaArray
    mask: Any
    excitation: Excitation = field(default_factory=Excitation)
    minimize: str | None = None
    maximize: str | None = None
    band: Any = None
    """A `Band`, or its `ratios`."""
    scan: Any = None
    """A `Scan`, or its `at`."""
    extra_loss: Callable[[Complex[Array, "..."]], Float[Array, ""]] | None = None
    layout: LayoutLimits | None = None
    coupling: Coupling | None = None
    calibration: Calibration | None = None
    count_on: int | None = None
    """How many of the elements must be on."""
    transmit: Transmit | None = None
    illumination: Illumination | None = None
    errors: Errors | None = None
    risk: Any = None
    """A term that prices those errors, and adds to the objective."""

    def __post_init__(self) -> None:
        if isinstance(self.mask, list | tuple) and self.mask:
            assign(self, mask=tuple(self.mask))
        parts = [("array", self.array, AntennaArray), ("excitation", self.excitation, Excitation)]
        parts += [
            (name, own, kind)
            for name, kind in _OPTIONAL.items()
            if (own := getattr(self, name)) is not None
        ]
        for name, value, kind in (*parts, *(("mask", mask, Mask) for mask in self.masks)):
            if not isinstance(value, kind):
                raise InputError(
                    f"{name} is a {type(value).__name__}. Give a jaxsynth.{kind.__name__}."
                )
        checks.plain("array, mask or excitation", self.array, self.mask, vars(self.excitation))
        assign(self, array=on_host(self.array), mask=on_host(self.mask))
        assign(self, excitation=fitted(self.excitation, self.calibration))
        checks.finite("array.positions", self.array.positions)
        consistency.check_size(first := View(self.array, self.masks[0]))
        assign(self, array=settled(self.array, *_about_beam(first)))
        check_polarization(self)
        check_feeds(self)
        check_transmit(self)
        for view in self.views:
            with located(f"{view.label}: " * bool(view.label)):
                consistency.check_size(view)
                consistency.check_tabulated(view)
                _ = view.zones
        check_places(self)
        consistency.check_band(self)
        consistency.check_scan(self)
        check_horizons(self)
        consistency.check_objective(self)
        consistency.check_absolute(self)
        consistency.check_hardware(self)
        check_slots(self.views, needs_gain=bool(self.absolute_units))
        _ = self.feasible

    @property
    def masks(self) -> tuple[Mask, ...]:
        return self.mask if isinstance(self.mask, tuple) else (self.mask,)

    @property
    def weight_shape(self) -> tuple[int, ...]:
        return (
            (len(self.mask), len(self.array))
            if isinstance(self.mask, tuple)
            else (len(self.array),)
        )

    @property
    def listed_band(self) -> Any:
        return self.band.ratios if isinstance(self.band, Band) else self.band

    @property
    def has_tabulated_band(self) -> bool:
        """Whether the elements at its other frequencies come from tables, or are stated."""
        is_table = self.band is not None and isinstance(self.array.element, TablePattern)
        return is_table or isinstance(self.listed_band, dict)

    @property
    def listed_only(self) -> tuple[str, ...]:
        """Those of "band" and "scan" that hold at their listed points alone."""
        given = {"band": self.band, "scan": self.scan}
        return tuple(name for name, own in given.items() if not getattr(own, "between", True))

    @cached_property
    def patterns(self) -> Patterns:
        return Patterns(self)

    @property
    def views(self) -> list[View]:
        """The patterns at the listed frequencies and scan directions."""
        return self.patterns.listed

    @property
    def ranges(self) -> list[OperatingRange]:
        """All that lies between the patterns of `views`, and they too."""
        return self.patterns.ranges

    def with_its_sides(self, view: View) -> list[View]:
        """One of `views`, and those after it that are its cross-polar part or its total."""
        later = self.views[self.views.index(view) + 1 :]
        return [view, *takewhile(lambda own: own.is_side, later)]

    @cached_property
    def _band_arrays(self) -> BandArrays:
        stated = self.listed_band if isinstance(self.listed_band, dict) else {}
        stated = {ratio: array for ratio, array in stated.items() if array is not None}
        array = self.array
        if array.polarization == "total" and not array.is_uniform:
            array = array.polarized(strongest(array, *_about_beam(View(array, self.masks[0]))))
        return BandArrays(array, stated, max(listed_ratios(self.listed_band)))

    def array_at(self, ratio: float) -> AntennaArray:
        """The array at any frequency of the band, with lengths in that frequency's wavelengths."""
        return self._band_arrays.at(float(ratio))

    @cached_property
    def band_rows(self) -> np.ndarray:
        """The listed ratios and those of every table's rows between them, rising."""
        listed = np.sort(listed_ratios(self.listed_band))
        tables = [own.ratios for own in (self.coupling, self.calibration) if own is not None]
        rows = np.unique(np.concatenate([self._band_arrays.rows, *tables]).round(12))
        is_listed = np.isclose(rows[:, None], listed, rtol=1e-9, atol=0).any(axis=1)
        return np.sort(np.r_[listed, rows[(listed[0] < rows) & (rows < listed[-1]) & ~is_listed]])

    def offsets_at(self, ratio: float) -> np.ndarray:
        """Those of the calibration, of a network that is given, and of the way through space."""
        offsets, array = np.ones(len(self.array), complex), self.array
        if self.feeds.fixed is not None:
            offsets = offsets * self.feeds.fixed
        if array.rotations is not None:
            hand = 1 if array.polarization == "rhcp" else -1
            offsets = offsets * np.exp(-1j * hand * np.radians(array.rotations))
        if self.illumination is not None:
            offsets = offsets * self.illumination.waves(self.array_at(ratio), ratio)
        if self.calibration is not None:
            offsets = offsets * self.calibration.fixed_part(len(array), ratio)
            offsets *= min(self.calibration.strongest, 1) if self.illumination else 1
        return offsets

    def feed_at(self, state: int, ratio: float) -> np.ndarray:
        """All that lies between one mask's settings and the ports, but the scan and the delays."""
        turns = self.feeds.turns
        return self.offsets_at(ratio) * (1 if turns is None else turns[state])

    @cached_property
    def states(self) -> States | None:
        return States.of(self.calibration, self.excitation)

    @property
    def has_front_end(self) -> bool:
        return bool(self.calibration or self.excitation.time_delay or self.illumination)

    @cached_property
    def is_ideal(self) -> bool:
        """Whether the weights are the settings themselves."""
        return not self.has_front_end and bool((self.paths == 1).all())

    @cached_property
    def paths(self) -> np.ndarray:
        """From each mask's settings to its weights, unscanned and at the array's own frequency."""
        delays = enumerate(delays_for(self.array, mask, self.excitation) for mask in self.masks)
        rows = [self.feed_at(k, 1.0) * (own.phasors() if own else 1) for k, own in delays]
        return np.concatenate(rows)

    def settings_of(self, weights: np.ndarray) -> np.ndarray:
        """An element that a hybrid leaves out keeps the first mask's, unless it has a weight."""
        settings = weights / np.where(self.paths == 0, np.inf, self.paths)
        is_left_out = (self.paths == 0) & (abs(weights) < 1e-4 * abs(weights).max())
        return np.where(is_left_out, np.resize(settings[: len(self.array)], len(weights)), settings)

    def delivered(self, settings: np.ndarray, ratio: float = 1.0) -> np.ndarray:
        """What the states give at a frequency, with the hardest-driven amplifier at 1."""
        given = settings if self.states is None else self.states.delivered(settings, ratio)
        if self.illumination is not None:
            # A cell can give out no more than it catches, whatever state it is in.
            return given / (self.states.strongest if self.states else abs(given).max())
        rows = given.reshape(-1, len(self.array))
        turns = self.feeds.turns
        feeds = self.offsets_at(ratio) * (1 if turns is None else turns[: len(rows)])
        return (rows / self.feeds.drives(abs(rows * feeds))).ravel()

    def measured(self, settings: np.ndarray) -> np.ndarray:
        """The settings with the attenuation and phase that their states were measured to have."""
        return settings if self.states is None else self.states.measured(settings)

    def ideal(self) -> "Problem":
        """The problem for a method that works out the weights themselves."""
        if self.is_ideal:
            return self
        limits = self.excitation.as_stated
        if limits.time_delay:
            # The delays' phases are in the weights, and not in the settings that are limited.
            off: dict[str, Any] = dict.fromkeys(
                ("delay_subarrays", "delay_subarray_size", "delay_step", "phase")
            )
            limits = replace(limits, time_delay=False, real=False, symmetric=False, **off)
        return replace(self, calibration=None, excitation=limits)

    @cached_property
    def feeds(self) -> Feeds:
        return Feeds(self)

    @cached_property
    def feasible(self) -> Feasible:
        return self.feasible_with()

    def feasible_with(self, off: np.ndarray | None = None) -> Feasible:
        scans = [view.steering for view in self.patterns.steered if view.steering is not None]
        with located("excitation."):
            limits, network = self.excitation, self.feeds.network
            shares = ("nothing",) * len(self.masks) if network else self.feeds.shares
            if network:
                limits = updated(limits, subarrays=None, subarray_size=None)
            allowed = feasible_set(limits, self.array.positions, self.objective, off, shares, scans)
        return updated(allowed, network=network)

    def only_view(self, method: str) -> View:
        """The one pattern that a direct method can design."""
        if len(self.views) > 1:
            raise InputError(
                f"solve.method {method!r} designs one pattern, and this problem has several. Use "
                "'auto'."
            )
        return self.views[0]

    def continuous(self) -> "Problem":
        """The problem with the same limits and no steps."""
        limits = self.excitation
        if not limits.is_stepped:
            return self
        offsets = self.calibration and self.calibration.without_states()
        return replace(self, excitation=limits.continuous(), calibration=offsets)

    def limit_name(self, state: int, region: str) -> str:
        """A margin's region, under its whole key."""
        if region.startswith("excitation."):
            return region
        return f"mask[{state}].{region}" if len(self.masks) > 1 else f"mask.{region}"

    def tightened(self, room: Callable[[str, str], float]) -> "Problem":
        """As `Mask.tightened`, by whole keys, and with the kind "match" too."""
        masks = tuple(
            mask.tightened(lambda name, kind, k=k: room(self.limit_name(k, name), kind))  # type: ignore[misc]
            for k, mask in enumerate(self.masks)
        )
        limits = self.excitation.as_stated
        if vswr := limits.active_vswr:
            less = reflection_of(vswr) * 10 ** (-room("excitation.active_vswr", "match") / 20)
            limits = replace(limits, active_vswr=float(vswr_of(np.asarray(less))))
        if (least := limits.min_white_noise_gain_db) is not None:
            least += room("excitation.min_white_noise_gain_db", "floor")
            limits = replace(limits, min_white_noise_gain_db=least)
        mask = masks if isinstance(self.mask, tuple) else masks[0]
        return replace(self, mask=mask, excitation=limits)

    def without_floor(self) -> "Problem":
        """The problem with nothing to stop an element from fading away."""
        limits = replace(self.excitation, dynamic_range=None, off_below=None, phase_only=False)
        minimize = None if self.objective is Objective.DYNAMIC_RANGE else self.minimize
        return replace(self, excitation=limits, minimize=minimize)

    @property
    def objective(self) -> Objective | None:
        if word := self.minimize or self.maximize:
            return Objective.REGION if self.lowered else Objective(word)
        return Objective.EXTRA_LOSS if self.extra_loss else None

    @property
    def region_words(self) -> list[str]:
        """The keys of the region limits that its masks state, and then any such objective."""
        keys = [key for mask in self.masks for region in mask.sidelobes for key in region.further]
        return keys + ([self.lowered.objective] if self.lowered else [])

    @property
    def joins_fields(self) -> str | None:
        """What it asks that no one field's samples can hold, if anything."""
        keys = [key for mask in self.masks for beam in mask.beams for key in stated_ratios(beam)]
        has_two = any(view.second is not None for view in self.views)
        return next(iter(keys + ["the total power of unlike ports"] * has_two), None)

    @property
    def lowered(self) -> Any:
        """The kind of region limit that `minimize` names, if it names one."""
        if self.minimize is None or self.minimize in MINIMIZE:
            return None
        return next((k for k in region_limits().values() if k.objective == self.minimize), None)

    @property
    def is_one_pencil(self) -> bool:
        beams = [beam for view in self.views for beam in view.beams]
        return len(beams) == 1 and beams[0].is_pencil

    @property
    def pursued(self) -> Objective | None:
        return pursued_in(self)

    @property
    def ceiling_units(self) -> set[Unit]:
        return set().union(*(mask.ceiling_units for mask in self.masks))

    @property
    def floor_units(self) -> set[Unit]:
        return set().union(*(mask.floor_units for mask in self.masks))

    @property
    def absolute_units(self) -> set[Unit]:
        """Those of gain and EIRP that a limit or the objective is in."""
        used = {*self.ceiling_units, *self.floor_units, self.objective and self.objective.unit}
        has_default = self.feeds.together.sum() > 1 or self.illumination
        used |= {self.pursued.unit} if has_default and self.pursued else set()
        return {unit for unit in (Unit.GAIN, Unit.EIRP) if unit in used}

    def without_objective(self) -> "Problem":
        return replace(self, minimize=None, maximize=None, extra_loss=None)
