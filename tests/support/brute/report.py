"""The levels and figures that the verifier should report for a case."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import find_peaks

from brute import masks
from brute.elements import analyser, components
from brute.pattern import Pattern
from brute.search import Search
from brute.shapes import SPHERE, Curve, Shape, cut

HALF_POWER_DB = 10 * np.log10(2)


@dataclass(frozen=True)
class Truth:
    levels: dict
    """Under each margin's name, what its limit is held against in each pattern."""
    figures: dict
    beamwidths: tuple | None
    """On a cut, the widths at just above and just below half power. NaN if there is none."""
    broken: bool
    """Whether anything fails that has no margin."""
    inside: dict
    """As `levels`, at frequencies and directions drawn from inside the band and the scan."""


def _unshaped(shape):
    return replace(shape, curves=[replace(c, shape_db=np.zeros_like) for c in shape.curves])


class _View:
    """One pattern against its mask. `levels` are relative to `top`, the beam's highest level."""

    def __init__(self, case):
        self.case, self.pattern = case, Pattern(case)
        self.search, self.levels, self.opposed = Search(self.pattern), {}, True
        if case.beam.difference:
            self._difference_beam()
        elif case.beam.at:
            self.peak = masks.towards(case, case.beam.at)
            self.top = self.floor = float(self.search.db(self.peak))
        else:
            self._shaped_beam()
        self.sidelobes = [masks.shape_of(case, region) for region in case.sidelobes]
        self.sidelobe_db = -np.inf
        for k, (region, shape) in enumerate(zip(case.sidelobes, self.sidelobes, strict=True)):
            level = self.levels[f"sidelobes[{k}]"] = self._highest(shape)
            plain = self._highest(_unshaped(shape)) if region.slope_db else level
            self.sidelobe_db = max(self.sidelobe_db, plain)
        for k, null in enumerate(case.nulls):
            self.levels[f"nulls[{k}]"] = self._level_at(null.at)
        # A pencil beam's direction may lie 0.05 dB under its peak.
        allowed = 0.05 * (case.beam.at is not None and not case.beam.difference)
        self.levels["peak"] = max(self._highest(masks.domain(case)) - allowed, 0)
        if case.has_cross_limit:
            cross = Search(self.pattern, part=1).extreme(masks.domain(case))[0]
            self.levels["cross_polar_db"] = cross - self.top

    def _highest(self, shape):
        return self.search.extreme(shape)[0] - self.top

    def _level_at(self, at):
        return float(self.search.db(masks.towards(self.case, at))) - self.top

    def _shaped_beam(self):
        shape, extreme = masks.shape_of(self.case, self.case.beam), self.search.extreme
        self.top, self.peak = extreme(_unshaped(shape))
        self.floor = extreme(_unshaped(shape), -1)[0]
        self.levels["beam[0]"] = (
            self.top - self.floor if shape.contains else extreme(shape)[0] - extreme(shape, -1)[0]
        )

    def _difference_beam(self):
        axis = masks.difference_axis(self.case)
        lower, upper = (
            self.search.extreme(Shape([Curve(axis, *ends)]))
            for ends in ((-0.95, -0.05), (0.05, 0.95))
        )
        self.floor, self.top = sorted([lower[0], upper[0]])
        # Of two level lobes, the report describes the first.
        self.peak = (lower if lower[0] > self.top - 0.005 else upper)[1]
        self.levels["beam[0].lower"] = self.top - lower[0]
        self.levels["beam[0].upper"] = self.top - upper[0]
        self.levels["beam[0].null_db"] = self._level_at(self.case.beam.at)
        self.opposed = self._tracks(axis, lower[1], upper[1])

    def _tracks(self, axis, *peaks):
        """Lobes within 20° of opposite about the sum beam's centre, and one dip of 3 dB between."""
        steps = np.linspace(-1, 1, 4001)
        first, last = (np.argmax(axis(steps) @ np.ravel(peak)) for peak in peaks)
        vectors, name = axis(steps[first : last + 1]), self.pattern.names[0]
        field = self.pattern.fields(vectors, [name])[0]
        if name:
            # Theta-hat and phi-hat turn over at a pole.
            bases = analyser(vectors, name)
            field[-1] *= np.sign(np.vdot(bases[0], bases[len(bases) // 2 - 7]).real)
            field[-1] *= np.sign(np.vdot(bases[len(bases) // 2 - 7], bases[-1]).real)
        case = self.case
        frames = case.frames if case.element.frames is None else case.element.frames
        shares = abs(components(case.element, axis(np.zeros(1)), frames, [name])[0]).ravel()
        shares = (case.weights != 0) * (shares if np.ptp(shares) else 1)
        centre = np.average(self.pattern.positions, axis=0, weights=shares)
        turn = field[-1] / field[0] * np.exp(-2j * np.pi * (vectors[-1] - vectors[0]) @ centre)
        levels = 20 * np.log10(abs(field) / abs(field).max() + 1e-5)
        return (
            abs(np.angle(turn, deg=True)) >= 160 and len(find_peaks(-levels, prominence=3)[0]) < 2
        )

    def rms_sidelobe_db(self):
        def density(angle):
            return np.cos(np.radians(angle)) if self.case.over == "uv" else 1

        parts = []
        for shape in self.sidelobes:
            if shape.contains:
                parts.append(self.search.area_integral(shape))
            else:
                parts += [self.search.along_integral(curve, density) for curve in shape.curves]
        power, extent = np.sum(parts, axis=0)
        return 10 * np.log10(power / extent + 1e-60) - self.top

    def beamwidths(self):
        along = cut(self.case.over, self.case.fixed)
        (centre,), widths = masks.coordinates(self.case, self.peak), np.zeros(2)
        for sign in (-1, 1):
            for reach in np.minimum(np.array([200, 2000, np.inf]) / self.pattern.size, 180):
                curve = Curve(lambda t, sign=sign: along(centre + sign * t), 0, reach)
                t = self.search.stations(curve, 300)
                drop = self.top - self.search.db(curve.towards(t))
                if drop.max() > HALF_POWER_DB + 0.01:
                    break
            for k, level in enumerate(HALF_POWER_DB + np.array([-0.01, 0.01])):
                past = np.argmax(drop > level)
                pair = slice(past - 1, past + 1)
                widths[k] += np.interp(level, drop[pair], t[pair]) if past else np.nan
        return tuple(widths)


def _breaks_excitation(case):
    weights, limits = case.weights / abs(case.weights).max(), case.excitation
    gaps = [0]
    if limits.get("real"):
        gaps.append(abs(weights.imag).max())
    if "phase" in limits:
        phases, (low, high) = np.angle(weights[weights != 0]), np.radians(limits["phase"])
        gaps += [low - phases.min(), phases.max() - high]
    if "symmetric" in limits:
        centred = case.positions - case.positions.mean(axis=0)
        image = weights[[np.argmin(abs(centred + place).sum(axis=1)) for place in centred]]
        gaps.append(abs(weights - (image if limits["symmetric"] is True else image.conj())).max())
    return max(gaps) > 1e-4


def levels_at(case, at, ratio):
    return _View(masks.operating(case, at, ratio)).levels


def truth_of(case, rng):
    scans = masks.scans(case)
    views = [_View(tuned) for scanned in scans for tuned in masks.frequencies(scanned)]
    first, levels = views[0], defaultdict(list)
    for view in views:
        for name, level in view.levels.items():
            levels[name].append(level)
    inside = defaultdict(list)
    for at, ratio in masks.drawn_inside(case, rng, 24 if case.is_cut else 5):
        for name, level in levels_at(case, at, ratio).items():
            inside[name].append(level)
    radiated = first.pattern.radiated_db
    figures = {
        "directivity_dbi": first.top - radiated,
        "least_directivity_dbi": first.floor - radiated,
        "peak_directivity_dbi": first.search.extreme(SPHERE)[0] - radiated,
    }
    for figure, name in (("ripple_db", "beam[0]"), ("cross_polar_db", "cross_polar_db")):
        figures[figure] = max(levels[name]) if name in levels else None
    figures["sidelobe_db"] = max(view.sidelobe_db for view in views)
    # A mean over regions that overlap, or over a line and an area, has no one meaning.
    if len(case.sidelobes) == 1 or not any(region.guard for region in case.sidelobes):
        figures["rms_sidelobe_db"] = first.rms_sidelobe_db()
    return Truth(
        dict(levels),
        figures,
        first.beamwidths() if case.is_cut else None,
        any(map(_breaks_excitation, scans)) or not all(view.opposed for view in views),
        dict(inside),
    )
