"""The true extrema of a pattern in each zone: scan densely, then close in on each one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from jaxsynth._analysis.probe import Probe
from jaxsynth._model.domains import Cut, Disc, aperture, true_aperture
from jaxsynth._model.zones import Zone

Measure = Callable[[np.ndarray], np.ndarray]

# Only extrema this close to a zone's worst can turn out to be the worst.
_CONTENDERS_DB = 3.0
_MOST_REFINED = 512
_STRIP_POINTS = 2**20
_STENCIL = np.stack(np.meshgrid([-1, 0, 1], [-1, 0, 1], indexing="ij"), axis=-1)


@dataclass(frozen=True)
class Extrema:
    """Points, and at each the pattern minus the zone's level in dB."""

    points: np.ndarray
    values: np.ndarray

    def __add__(self, other: "Extrema") -> "Extrema":
        return Extrema(np.r_[self.points, other.points], np.r_[self.values, other.values])


@dataclass(frozen=True)
class Survey:
    """What was found in one zone. Levels are not yet relative to the beam."""

    zone: Zone
    highs: Extrema
    lows: Extrema
    """Minima, for a beam."""
    peak: Extrema
    """The highest level itself, as one point."""
    floor_db: float
    """The lowest level itself, for a beam."""
    power: float
    extent: float
    """The integral of |F|² over the zone, and the zone's length or area."""


def survey(probe: Probe) -> list[Survey]:
    domain, zones = probe.view.domain, probe.view.zones
    area = None if isinstance(domain, Cut) else _Area(probe, domain)
    step = domain.lobe / (24 if area is None else 12) / _detail(probe)
    return [_survey_zone(probe, zone, step, area if zone.has_area else None) for zone in zones]


def _detail(probe: Probe) -> float:
    """How much finer than the domain's lobes the pattern's finest are."""
    return true_aperture(probe.view.array) / aperture(probe.view.array)


def _survey_zone(probe: Probe, zone: Zone, step: float, area: "_Area | None") -> Survey:
    paths = zone.traced(step)
    points = np.concatenate(paths)
    levels = probe.db(points)
    ends = np.cumsum([len(path) for path in paths])
    first, last = (np.repeat(k, np.diff(np.r_[0, ends])) for k in (np.r_[0, ends[:-1]], ends - 1))
    wanted = zone.level(points)

    def search(sign: int, relative: bool) -> Extrema:
        def measure(at: np.ndarray) -> np.ndarray:
            return sign * (probe.db(at) - relative * zone.level(at))

        found = _along_paths(measure, points, sign * (levels - relative * wanted), first, last)
        if area is not None:
            inner = area.extrema(zone, sign)
            found += Extrema(inner.points, sign * (inner.values - relative * wanted[0]))
        return Extrema(found.points, sign * found.values)

    highs = search(1, True)
    lows = search(-1, True) if zone.kind == "beam" else Extrema(points[:0], levels[:0])
    if np.ptp(wanted) > 0:
        tops, floor = search(1, False), search(-1, False).values.min() if zone.beam else -np.inf
    else:
        tops = Extrema(highs.points, highs.values + wanted[0])
        floor = lows.values.min() + wanted[0] if zone.beam else -np.inf
    best = [np.argmax(tops.values)]
    power, extent = area.integral(zone) if area else _path_integral(points, levels, last)
    return Survey(
        zone, highs, lows, Extrema(tops.points[best], tops.values[best]), floor, power, extent
    )


def _path_integral(points: np.ndarray, levels: np.ndarray, last: np.ndarray) -> tuple[float, float]:
    lengths = np.linalg.norm(np.diff(points, axis=0), axis=1) * (np.diff(last) == 0)
    power = 10 ** (levels / 10)
    return float(lengths @ (power[1:] + power[:-1]) / 2), float(lengths.sum())


def _along_paths(
    measure: Measure, points: np.ndarray, values: np.ndarray, first: np.ndarray, last: np.ndarray
) -> Extrema:
    """Local maxima along paths. Sample k lies on the path from first[k] to last[k]."""
    index = np.arange(len(points))
    before, after = values[np.maximum(index - 1, first)], values[np.minimum(index + 1, last)]
    tops = np.flatnonzero((values >= after) & ((values > before) | (index == first)))
    found, best = points[tops], values[tops]
    close = _contenders(best)
    close = close[first[tops[close]] < last[tops[close]]]
    if len(close):
        place, low, high = tops[close] * 1.0, first[tops[close], None], last[tops[close], None]
        for reach in (1, 1 / 4):
            trial = np.clip(place[:, None] + reach * np.linspace(-0.75, 0.75, 7), low, high)
            at = np.stack([np.interp(trial, index, column) for column in points.T], axis=-1)
            tried = measure(at.reshape(-1, points.shape[1])).reshape(trial.shape)
            winner = np.arange(len(close)), tried.argmax(axis=1)
            place, found[close], best[close] = trial[winner], at[winner], tried[winner]
    return Extrema(found, best)


def _contenders(values: np.ndarray) -> np.ndarray:
    order = np.argsort(-values)[:_MOST_REFINED]
    return order[values[order] >= values.max(initial=-np.inf) - _CONTENDERS_DB]


class _Area:
    """One scan of a two-dimensional domain, a strip at a time, shared by all its zones."""

    def __init__(self, probe: Probe, domain: Disc) -> None:
        self._probe, self._domain = probe, domain
        rough = np.prod([len(axis) for axis in domain.grid_axes(1)])
        # Low sidelobes are narrow ones.
        depth = max((-np.min(region.level_db) for region in probe.view.mask.sidelobes), default=0)
        least = float(np.clip(depth * 0.15, 6, 12))
        self._axes = domain.grid_axes(
            float(np.clip(np.sqrt(2e5 / rough) / _detail(probe), least, 16)) * _detail(probe)
        )
        self._step = np.array([axis[1] - axis[0] for axis in self._axes])
        strips = list(self._scan())
        self._found = {
            sign: tuple(
                np.concatenate(column) for column in zip(*(s[sign] for s in strips), strict=True)
            )
            for sign in (0, 1, -1)
        }

    def _scan(self) -> Iterator[dict[int, tuple[np.ndarray, np.ndarray]]]:
        """Each strip's grid points and powers: a thinned sample (0), maxima (1), minima (-1)."""
        first, second = self._axes
        rows = 3 * max(1, _STRIP_POINTS // (3 * len(second)))
        for start in range(0, len(first) - 2, rows):
            here = first[start : start + rows + 2]
            power = self._probe.grid_power(here, second)
            thinned = np.stack(np.meshgrid(here[1:-1:3], second[1:-1:3], indexing="ij"), axis=-1)
            found = {0: (thinned.reshape(-1, 2), power[1:-1:3, 1:-1:3].ravel())}
            for sign in (1, -1):
                i, j = _local_maxima(power if sign > 0 else -power)
                around = power[
                    i[:, None, None] + _STENCIL[..., 0], j[:, None, None] + _STENCIL[..., 1]
                ]
                shift, top = _summit(sign * np.sqrt(around))
                found[sign] = np.stack([here[i], second[j]], axis=1) + shift * self._step, top**2
            yield found

    def _inside(self, zone: Zone, grid_points: np.ndarray) -> np.ndarray:
        points = self._domain.from_grid(grid_points)
        return self._domain.holds(points) & zone.contains(points)

    def integral(self, zone: Zone) -> tuple[float, float]:
        points, power = self._found[0]
        areas = self._inside(zone, points) * self._domain.cell_areas(points) * 9 * self._step.prod()
        return float(power @ areas), float(areas.sum())

    def extrema(self, zone: Zone, sign: int) -> Extrema:
        """Interior extrema and the level at each. The lesser ones keep the grid's estimate."""
        points, power = self._found[sign]
        inside = self._inside(zone, points)
        points, levels = points[inside], 10 * np.log10(np.maximum(power[inside], 1e-40))
        close = _contenders(sign * levels)
        if len(close):
            centre = points[close]
            step = self._step / 3
            around = self._level(centre[:, None, None] + _STENCIL * step)
            moved = centre + _summit(sign * 10 ** (around / 20))[0] * step
            there, here = self._level(moved), around[:, 1, 1]
            better = (sign * there > sign * here) & self._inside(zone, moved)
            points[close], levels[close] = (
                np.where(better[:, None], moved, centre),
                np.where(better, there, here),
            )
        return Extrema(self._domain.from_grid(points), levels)

    def _level(self, grid_points: np.ndarray) -> np.ndarray:
        return self._probe.db(self._domain.from_grid(grid_points))


def _local_maxima(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centre = values[1:-1, 1:-1]
    i, j = np.nonzero(
        (centre > values[1:-1, :-2])
        & (centre >= values[1:-1, 2:])
        & (centre >= values[:-2, 1:-1])
        & (centre >= values[2:, 1:-1])
    )
    return i + 1, j + 1


def _summit(around: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The top of the quadratic through 3 x 3 values: its offset, within a step, and its height."""
    centre = around[:, 1, 1]
    slope = np.stack([around[:, 2, 1] - around[:, 0, 1], around[:, 1, 2] - around[:, 1, 0]]) / 2
    uu = 2 * centre - around[:, 2, 1] - around[:, 0, 1]
    vv = 2 * centre - around[:, 1, 2] - around[:, 1, 0]
    uv = (around[:, 2, 0] + around[:, 0, 2] - around[:, 2, 2] - around[:, 0, 0]) / 4
    # A ridge has no single top, so the weaker curvature is kept off zero.
    mean, spread = (uu + vv) / 2, np.hypot((uu - vv) / 2, uv)
    lift = np.maximum(1e-3 * (abs(mean) + spread) - (mean - spread), 0) + 1e-100
    a, b = uu + lift, vv + lift
    du, dv = np.stack([b * slope[0] - uv * slope[1], a * slope[1] - uv * slope[0]]) / (
        a * b - uv**2
    )
    shrink = 1 / np.maximum(np.maximum(abs(du), abs(dv)), 1)
    du, dv = du * shrink, dv * shrink
    rise = slope[0] * du + slope[1] * dv - (uu * du**2 + 2 * uv * du * dv + vv * dv**2) / 2
    return np.stack([du, dv], axis=1), centre + rise
