"""Which spans of a cut flank the beam and follow it. Every other region is a place, and stays.

At most one ceiling on each side follows: the nearest that fits. A span is near if it starts within
three lobes of the beam's edge, and wide if it covers half the way from there to the cut's end.

- Beside a guard or an envelope, it must be near, no further off than the guard, and mirrored at the
  same level on the other side.
- Otherwise it is near, and wide, mirrored or the first step down to a wide one. Or it is one of a
  wide pair, each at least as wide as its distance from the beam.

Its ends keep their distance from the beam in sines, or in degrees on a cut of over 180°, and its
far end never comes inward. A fill follows if it starts within 1.5 lobes. A beam that pushes a flank
off the cut is refused, unless the other flank is at least as low.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from jaxsynth._masks.cut import Cut
from jaxsynth._masks.limits import Placed, Sidelobes
from jaxsynth._masks.mask import Mask
from jaxsynth._problem.bands_and_scans import middle_of
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import updated

R = TypeVar("R", bound=Placed)

# The main lobe of a taper for -60 dB ends about this many lobe widths from its peak.
_NEAR_LOBES = 3
# Two gaps within this share of each other are mirror images.
_ALIKE = 0.25


class _Beside(NamedTuple):
    """A span as seen from the beam. Distances are in degrees, or on a half turn in sines."""

    number: int
    region: Placed
    side: int
    gap: float
    """From the beam's edge to its near end."""
    width: float
    room: float
    """From its near end to the end of the cut, or on a whole turn to the beam's back."""

    @property
    def is_wide(self) -> bool:
        return 2 * self.width >= self.room

    def is_no_lower_than(self, other: "_Beside") -> bool:
        own, theirs = self.region, other.region
        return own.unit is theirs.unit and np.max(own.level) >= np.max(theirs.level)


class Flanks:
    """Of a mask with one beam."""

    def __init__(self, mask: Mask, cut: Cut) -> None:
        self._mask, self._cut, self._home = mask, cut, middle_of(mask)[0]
        self._is_turn, self._in_sines = np.ptp(cut.bounds) == 360, np.ptp(cut.bounds) <= 180
        self._half = 0.0
        if (span := mask.beams[0].span) is not None:
            self._half = float(np.ptp(self._along(span))) / 2
        self._near = _NEAR_LOBES * (np.radians(cut.lobe) if self._in_sines else cut.lobe)
        spans = self._beside(mask.sidelobes)
        firsts = (
            next((own for own in spans if own.side == side and self._flanks(own, spans)), None)
            for side in (-1, 1)
        )
        self._ceilings = [own for own in firsts if own is not None]
        self._fills = [own for own in self._beside(mask.fills) if own.gap <= self._near / 2]

    def _along(self, degrees: Sequence[float] | float) -> np.ndarray:
        """Lobes keep their spacing in this."""
        if not self._in_sines:
            return np.array(degrees, float)
        return np.sin(np.radians(np.subtract(degrees, np.mean(self._cut.bounds))))

    def _beside(self, regions: Sequence[Placed]) -> list[_Beside]:
        """The nearest first."""
        found, home, ends = [], self._along(self._home), self._along(self._cut.bounds)
        for number, region in enumerate(regions):
            if region.span is None:
                continue
            start, stop = self._along(region.span) - home
            if self._is_turn and not start < 0 < stop:
                side = 1 if start % 360 <= -stop % 360 else -1
                gap, end = min(start % 360, -stop % 360), 180
            else:
                side = 1 if start + stop > 0 else -1
                gap, end = start if side > 0 else -stop, abs(ends[int(side > 0)] - home)
            found.append(_Beside(number, region, side, gap - self._half, stop - start, end - gap))
        return sorted(found, key=lambda own: (own.gap, -own.width))

    def _flanks(self, own: _Beside, spans: list[_Beside]) -> bool:
        """Whether it bounds the main lobe. A narrow span on one side only is a keep-out."""
        across = [other for other in spans if other.side != own.side]
        is_mirrored = any(
            abs(other.gap - own.gap) <= _ALIKE * own.gap
            and own.is_no_lower_than(other)
            and other.is_no_lower_than(own)
            for other in across
        )
        if bounds := [r for r in self._mask.sidelobes if r.guard or r.envelope is not None]:
            guard = min(region.guard or np.inf for region in bounds)
            guard = np.radians(guard) if self._in_sines else guard
            return is_mirrored and own.gap <= min(guard, self._near)
        is_first_step = any(
            other.side == own.side
            and own.gap < other.gap <= own.gap + own.width + 1e-9
            and other.is_wide
            and own.is_no_lower_than(other)
            for other in spans
        )
        if own.gap <= self._near:
            return own.is_wide or is_mirrored or is_first_step
        is_round = self._is_turn and own.width > 180
        pair = [
            other for other in (own, *across) if other.is_wide and other.gap <= other.width + 1e-9
        ]
        return is_round or (len(pair) > 1 and pair[0] is own)

    def following(self, moved: Mask, at: float) -> Mask:
        """The mask, whose beam is already at `at`, with these beside it."""
        sidelobes, fills = list(moved.sidelobes), list(moved.fills)
        spans = {own.number: self._span(own, at) for own in self._ceilings}
        for own in self._ceilings:
            # With no direction left on its side, it holds on the other, where that adds nothing.
            others = [
                spans[other.number] for other in self._ceilings if own.is_no_lower_than(other)
            ]
            span = spans[own.number] or next(filter(None, others), None)
            sidelobes[own.number] = _on(sidelobes[own.number], span, f"sidelobes[{own.number}]")
        for own in self._fills:
            fills[own.number] = _on(fills[own.number], self._span(own, at), f"fill[{own.number}]")
        return updated(moved, sidelobes=tuple(sidelobes), fills=tuple(fills))

    def _span(self, own: _Beside, at: float) -> tuple[float, float] | None:
        """A ceiling's far end never comes inward, since grating lobes enter from that side."""
        assert own.region.span is not None
        ends, far = (
            self._along(own.region.span) + self._along(at) - self._along(self._home),
            int(own.side > 0),
        )
        if self._in_sines:
            ends = np.mean(self._cut.bounds) + np.degrees(np.arcsin(np.clip(ends, -1, 1)))
        elif not self._is_turn:
            ends = np.clip(ends, *self._cut.bounds)
        before, now = (own.side * (end[far] - at) for end in (own.region.span, ends))
        if self._is_turn:
            before, now = before % 360 * (before % 360 <= 180), now % 360
        if isinstance(own.region, Sidelobes):
            ends[far] += own.side * max(before - now, 0)
        if self._is_turn:
            ends -= 360 * np.floor((ends[0] + 180) / 360)
        else:
            ends = np.clip(ends, *self._cut.bounds)
        return (float(ends[0]), float(ends[1])) if ends[0] < ends[1] else None


def _on(region: R, span: tuple[float, float] | None, key: str) -> R:
    if span is None:
        raise InputError(
            f"mask.{key} follows the beam, which pushes it off the cut. Leave this beam out, or "
            "bound the main lobe by a guard."
        )
    return updated(region, span=span)
