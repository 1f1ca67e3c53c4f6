"""A problem's patterns: those that it lists, and any other in its band and its scan."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from jaxsynth._arrays.polarization import cross_polar
from jaxsynth._masks.beam import SCANNED_BALANCE_DB
from jaxsynth._masks.domains import Domain, aperture, domain_of
from jaxsynth._masks.levels import power_dbw
from jaxsynth._masks.mask import Mask
from jaxsynth._masks.resolve import beam_zone
from jaxsynth._problem.bands_and_scans import (
    MOST_PATTERNS,
    listed_aims,
    listed_ratios,
    middle_of,
    moved_mask,
    squinted,
    steering_to,
    subarray_centres,
)
from jaxsynth._problem.coupling import reflection_of
from jaxsynth._problem.delays import MOST_JUMPS, delay_centres, delays_for, jumps_along
from jaxsynth._problem.operating_range import OperatingRange
from jaxsynth._problem.ranges import Scan
from jaxsynth._problem.scan_range import ScanRange, listed_on, scan_range, spread_over
from jaxsynth._problem.transmit import two_way
from jaxsynth._problem.view import View
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.pytree import updated

if TYPE_CHECKING:
    from jaxsynth._problem.problem import Problem

# Patterns that stand for a whole range: for each that differs by a lobe, and at most.
_VIEWS_A_LOBE, _MOST_VIEWS = 8, 192
# Between so many points of a scan, a delay is straight to a ten-millionth of a period a wavelength.
_JUMP_SAMPLES = 4096


class Patterns:
    def __init__(self, problem: "Problem") -> None:
        self._problem, self._array, self._masks = problem, problem.array, problem.masks
        self._excitation, scan = problem.excitation, problem.scan
        self._scan = scan if isinstance(scan, Scan | None) else Scan(scan)

    @cached_property
    def _scans(self) -> list[tuple[Domain, list[list[float]], ScanRange | None]]:
        """For each mask, the directions that get patterns of their own, and all that it spans."""
        found = []
        scan = self._scan
        for mask in self._masks:
            domain, span = domain_of(mask, self._array), None
            aims = listed_aims(mask, domain, scan.at) if scan else []
            if scan and scan.between:
                with located("scan."):
                    points = np.array([domain.point(at) for at in (middle_of(mask), *aims)])
                    span = scan_range(self._array, domain, points, scan.cone)
            if scan and scan.cone and span:
                rim = [domain.coordinates(point) for point in listed_on(span)]
                aims += [at for at in listed_aims(mask, domain, rim) if at not in aims]
            found.append((domain, aims, span))
        return found

    @cached_property
    def ranges(self) -> list[OperatingRange]:
        rows, found = [self._problem.band_rows], []
        if "band" in self._problem.listed_only:
            rows = [np.array([ratio]) for ratio in listed_ratios(self._problem.listed_band)]
        for state, (domain, aims, span) in enumerate(self._scans):
            if span is None and len(rows[0]) == 1:
                continue
            if self._scan is None:
                points = [beam_zone("", self._masks[state].beams[0], domain).paths[0].mean(axis=0)]
            else:
                listed = middle_of(self._masks[state]), *(() if span else aims)
                points = [domain.point(at) for at in listed]
            size, jumps = aperture(self._array), self._jumps(state)
            found += [
                OperatingRange(state, at, span, own, size, jumps)
                for at, own in product(points, rows)
            ]
        return found

    def _jumps(self, state: int) -> np.ndarray:
        """Phase shifters make up for a delay's steps at the array's own frequency, and no other."""
        (domain, _, span), step = self._scans[state], self._excitation.delay_step
        if span is None or not step or listed_ratios(self._problem.listed_band) == [1]:
            return np.zeros(0)
        jumps = None
        if len(span.sizes) == 1 and self._masks[state].beams[0].polygon is None:
            along = np.linspace(0, span.sizes[0], _JUMP_SAMPLES)
            centres = delay_centres(self._array, self._excitation)
            jumps = jumps_along(along, domain.directions(span.aims(along[:, None])), centres, step)
        if jumps is None:
            raise InputError(
                "excitation.delay_step makes the pattern jump in too many places in this scan to "
                f"check them all over a band. The limit is {MOST_JUMPS}, along a cut or a line. "
                "Set scan.between = false, solve a codebook, or leave the step out."
            )
        return jumps

    @cached_property
    def listed(self) -> list[View]:
        listed = [
            (state, at, ratio)
            for state, (_, aims, _) in enumerate(self._scans)
            for at, ratio in product([None, *aims], listed_ratios(self._problem.listed_band))
        ]
        sides = [len(self.at(state, None, listed[0][2])) for state in range(len(self._masks))]
        count = sum(sides[state] for state, *_ in listed)
        if count > MOST_PATTERNS:
            raise InputError(
                f"mask, band and scan list {count} patterns. The limit is {MOST_PATTERNS}. A band "
                "needs only its ends, and a scan its corners."
            )
        return [view for own in listed for view in self.at(*own)]

    def at(
        self, state: int, at: Sequence[float] | None, ratio: float, is_listed: bool = True
    ) -> list[View]:
        """One mask's pattern at an operating point, and then any sides of it."""
        mask = nominal = self._masks[state]
        names = [f"mask {state}"] * (len(self._masks) > 1)
        names += [f"frequency × {ratio:.4g}"] * (self._problem.band is not None)
        steering, domain = None, self._scans[state][0]
        if at is not None:
            with located("scan."):
                mask = moved_mask(self._array, nominal, domain, at)
            if mask.beams[0].has_usual_balance:
                mask = updated(mask, beams=(updated(mask.beams[0], ripple_db=SCANNED_BALANCE_DB),))
            steering = steering_to(self._array, nominal, domain, at, self._problem.feeds.steered)
            names.append(f"scanned to {', '.join(f'{round(x, 4) + 0:g}' for x in at)}")
        array, is_total = self._problem.array_at(ratio), self._array.polarization == "total"
        view = View(
            array,
            mask,
            ", ".join(names),
            state,
            steering=steering,
            scale=ratio,
            power_dbw=float(power_dbw(self._excitation.element_power)),
            is_listed=is_listed,
            second=cross_polar(array) if is_total and not array.is_uniform else None,
            is_total=is_total,
            is_lit=self._problem.illumination is not None,
        )
        view = two_way(self._problem, self._with_hardware(view, nominal), nominal)
        if at is not None and ratio != 1 and (pointing := self.squint_allowed(state)):
            home, aim = (domain.directions(domain.point(own)) for own in (middle_of(nominal), at))
            there = squinted(self._array, home, aim, np.array(ratio), pointing)
            view = replace(view, squinted=domain.chart(there))
        return view.with_sides()

    def squint_allowed(self, state: int) -> float:
        """The degrees by which a scan's phase shifters may squint a mask's beam."""
        beam = self._masks[state].beams[0]
        squints = (
            self._scan is not None
            and self._problem.band is not None
            and not self._excitation.time_delay
        )
        return beam.pointing if squints and beam.at is not None else 0.0

    def throughout(self) -> list[View]:
        """The listed ones, and others all over each range, for a search that never resamples."""
        views = list(self.listed)
        for span in self.ranges:
            domain, count = (
                self._scans[span.state][0],
                int(min(_VIEWS_A_LOBE * span.lobes, _MOST_VIEWS)),
            )
            aims, ratios = span.at(span.drawn(np.random.default_rng(0), count, 1)[:, 0])
            for aim, ratio in zip(aims, ratios.tolist(), strict=True):
                at = None if self._scan is None else domain.coordinates(aim)
                views += self.at(span.state, at, ratio, is_listed=False)
        return views

    def outermost(self, count: int) -> list[list[float]]:
        """The first mask's listed directions, or for a cone `count` round its rim."""
        domain, aims, span = self._scans[0]
        if span is None or len(span.sizes) == 1 or not (self._scan and self._scan.cone):
            return aims
        rim = np.c_[np.full(count, span.sizes[0]), np.arange(count) / count * span.sizes[1]]
        return [list(domain.coordinates(point)) for point in span.aims(rim)]

    def scanned(self) -> list[View]:
        """The listed ones, and others all over each scan, at the first frequency."""
        views = [view for view in self.listed if view.steering is not None]
        for state, (domain, _, span) in enumerate(self._scans):
            for point in () if span is None else spread_over(span):
                at = domain.coordinates(point)
                views += self.at(state, at, self.listed[0].scale, is_listed=False)[:1]
        return views

    @cached_property
    def steered(self) -> list[View]:
        """Those of `scanned` in which steering could break an excitation limit."""
        limits = self._excitation.once_steered()
        is_tied = limits.real or limits.symmetric in (True, "conjugate") or limits.phase is not None
        return self.scanned() if is_tied else []

    def _with_hardware(self, view: View, nominal: Mask) -> View:
        limits, steering, leaders = self._excitation, view.steering, self._problem.feeds.steered
        feed = self._problem.feed_at(view.state, view.scale)
        delays = delays_for(self._array, view.mask, limits)
        if steering is not None and delays and (home := delays_for(self._array, nominal, limits)):
            # A phase shifter makes up what the delays leave of the scan, at its elements' centre.
            gained = delays.periods - delays.centre - (home.periods - home.centre)
            steering = (
                steering * np.exp(2j * np.pi * subarray_centres(gained[:, None], leaders))[:, 0]
            )
        return replace(
            view,
            steering=steering,
            delays=delays,
            offsets=None if self._problem.calibration is None and (feed == 1).all() else feed,
            scattering=self._problem.coupling.at(view.scale, len(self._array))
            if self._problem.coupling
            else None,
            least_noise_gain_db=limits.min_white_noise_gain_db,
            most_reflection=limits.active_vswr and reflection_of(limits.active_vswr),
        )
