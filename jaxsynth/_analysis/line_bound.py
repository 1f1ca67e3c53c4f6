"""Whether any excitation of an equispaced line can meet a mask.

The power pattern is linear in the weights' autocorrelation, so a linear program decides. It is
solved on samples, which only drops constraints, so a miss is a proof.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from jaxsynth._analysis.findings import OFF_PEAK_DB, TOLERANCE_DB, drop_db
from jaxsynth._fields.dense import shared_field
from jaxsynth._geometry.lattice import SMALL_LATTICE
from jaxsynth._masks.zones import Kind
from jaxsynth._problem.view import View

# A proof needs the spacing to be exact, and a larger lattice may be a rounded one.
MOST_ELEMENTS = SMALL_LATTICE
# Under -50 dB, the linear program's own tolerance would show in a bound on the sidelobes.
_LEAST_POWER = 1e-5


@dataclass(frozen=True)
class Bound:
    excess_db: float
    """With the ripple held, the least excess of the sidelobes and nulls that was found."""
    impossible: bool
    weights: np.ndarray | None
    """Weights with the best power pattern found."""


def _suits(view: View) -> bool:
    """Whether the array is one line of like elements, small enough, under a plain mask."""
    lattice = view.lattice
    if lattice is None or not lattice.is_line or lattice.shape[0] > MOST_ELEMENTS:
        return False
    if view.domain.dimensions != 1 or any(zone.side for zone in view.beams):
        return False
    return view.mask.is_relative and not any(b.floors or b.pointing for b in view.mask.beams)


def least_sidelobes(view: View) -> float | None:
    """With the other limits held, the least dB by which the sidelobes can be over their own."""
    if not _suits(view):
        return None
    excess = _Program(view, sidelobes_alone=True).solve(None, TOLERANCE_DB)[0]
    return excess - TOLERANCE_DB if np.isfinite(excess) else None


def line_bound(view: View) -> Bound | None:
    if (lattice := view.lattice) is None or not _suits(view):
        return None
    program = _Program(view)
    places, complete = program.peak_places()
    pinned = [program.solve(place, 0) for place in places]
    excess, correlation = min(pinned, key=lambda found: np.nan_to_num(found[0], nan=np.inf))
    # The peak's place is unknown. Putting it at the band's top is the most lenient choice, and
    # trying every place is the tightest.
    impossible = program.solve(None, TOLERANCE_DB)[0] > TOLERANCE_DB
    if not impossible and complete and excess > TOLERANCE_DB:
        between = np.cos(np.pi / program.per_lobe) ** 2
        impossible = all(
            program.solve(place / between, TOLERANCE_DB)[0] > TOLERANCE_DB for place in places
        )
    weights = None if correlation is None else spectral_factor(correlation)[lattice.cells[:, 0]]
    return Bound(excess, impossible, weights)


class _Program:
    """Unknowns: the autocorrelation, the top of each beam's band, and the sidelobes' excess."""

    def __init__(self, view: View, sidelobes_alone: bool = False) -> None:
        self._sidelobes_alone = sidelobes_alone
        assert view.lattice is not None
        self.view, self.count, self.step = view, view.lattice.shape[0], view.lattice.basis[0]
        self.per_lobe = int(np.clip(1000 / self.count, 6, 32))
        self.points = [
            np.concatenate(z.traced(view.domain.lobe / self.per_lobe)) for z in view.zones
        ]
        self.rows = [self._power(points) for points in self.points]
        limits = [
            z.level(p).min()
            for z, p in zip(view.zones, self.points, strict=True)
            if z.kind is Kind.SIDELOBES
        ]
        self._deepest = 10 ** (min(limits) / 10) if sidelobes_alone else np.inf
        self.scale = np.median(self.rows[0][:, 0])

    def _cosines(self, psi: np.ndarray) -> np.ndarray:
        lags = np.outer(psi, np.arange(1, self.count))
        return np.c_[np.ones(len(psi)), 2 * np.cos(lags), -2 * np.sin(lags)]

    def _power(self, points: np.ndarray) -> np.ndarray:
        directions = self.view.domain.directions(points)
        gain = abs(shared_field(self.view.array, directions)) ** 2
        return gain[:, None] * self._cosines(2 * np.pi * directions @ self.step)

    def peak_places(self) -> tuple[list[np.ndarray], bool]:
        """Rows for points at which the highest beam could peak, and whether they are all."""
        number = int(np.argmax([beam.level_db for beam in self.view.mask.beams]))
        zone, beam = self.view.zones[number], self.view.mask.beams[number]
        near = np.flatnonzero(zone.level(self.points[number]) >= -beam.ripple_db - TOLERANCE_DB)
        most = int(np.clip(400 / self.count, 3, 16))
        chosen = np.linspace(0, len(near) - 1, most).round()
        return list(self.rows[number][near[np.unique(chosen).astype(int)]] / self.scale), len(
            near
        ) <= most

    def solve(
        self, peak: np.ndarray | None, tolerance_db: float
    ) -> tuple[float, np.ndarray | None]:
        """The least excess and its autocorrelation. Infinite if none exists, NaN if unknown."""
        beams, lags = len(self.view.beams), 2 * self.count - 1
        blocks, limits = [], []
        over_db = OFF_PEAK_DB * any(beam.is_pencil for beam in self.view.beams) * bool(tolerance_db)
        bounds: list[tuple[float | None, None]] = [(None, None)] * lags

        def require(power: np.ndarray, column: int, factor: float, limit: float) -> None:
            extra = np.zeros((len(power), beams + 1))
            extra[:, column] = factor
            blocks.append(np.c_[power, extra])
            limits.append(np.full(len(power), limit))

        for number, (zone, points, rows) in enumerate(
            zip(self.view.zones, self.points, self.rows, strict=True)
        ):
            power = rows / self.scale / 10 ** (zone.level(points)[:, None] / 10)
            if zone.beam is not None:
                ripple = 10 ** (
                    ((drop_db(zone) if beams > 1 else zone.ripple_db) + tolerance_db) / 10
                )
                require(power, number, -1, 0)
                require(-power, number, 1 / ripple, 0)
                bounds.append(
                    (10 ** (zone.beam.level_db / 10) / (ripple if beams > 1 else 1), None)
                )
            elif zone.kind is Kind.WHOLE:
                require(power, -1, 0, 10 ** ((over_db + tolerance_db + 0.01) / 10))
            elif self._sidelobes_alone and zone.kind is not Kind.SIDELOBES:
                require(power, -1, 0, 10 ** (tolerance_db / 10))
            else:
                require(power, -1, -1, 0)
        require(-self._cosines(np.linspace(0, 2 * np.pi, self.count * self.per_lobe)), -1, 0, 0)
        if peak is not None:
            require(-peak[None], -1, 0, -1)
        result = scipy.optimize.linprog(
            np.eye(lags + beams + 1)[-1], np.concatenate(blocks), np.concatenate(limits),
            bounds=[*bounds, (0 if self._sidelobes_alone else 0.5, None)],
            options={"time_limit": 10},
        )  # fmt: skip
        if result.status == 2:
            return np.inf, None
        if result.status != 0 or result.fun * self._deepest < _LEAST_POWER:
            return np.nan, None
        real, imaginary = result.x[: self.count], np.r_[0, result.x[self.count : lags]]
        return float(10 * np.log10(result.fun)), real + 1j * imaginary


def spectral_factor(correlation: np.ndarray) -> np.ndarray:
    """The minimum-phase weights with this autocorrelation, by Kolmogorov's cepstral method."""
    size = 256 * len(correlation)
    power = 2 * size * np.fft.ifft(correlation, size).real - correlation[0].real
    power -= min(power.min(), 0) - 1e-9 * power.max()
    cepstrum = np.fft.fft(np.log(power)) / size
    cepstrum[0], cepstrum[size // 2 :] = cepstrum[0] / 2, 0
    return np.fft.fft(np.exp(size * np.fft.ifft(cepstrum)))[: len(correlation)] / size
