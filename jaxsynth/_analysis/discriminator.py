"""The monopulse ratio Δ/Σ: its slope, and how far it tells one angle from another."""

from typing import NamedTuple

import numpy as np

from jaxsynth._analysis.far_field import FarField
from jaxsynth._analysis.monopulse import Twins
from jaxsynth._analysis.verify import Verdict
from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._runtime.pytree import updated

# The curve is followed this many lobes to each side, in so many steps.
_REACH, _STEPS = 4, 2000


class Curve(NamedTuple):
    """For two beams of one incident power, along the line of the difference beam's lobes."""

    mask: int
    degrees: np.ndarray
    """From the null."""
    ratio: np.ndarray
    """The part of Δ/Σ that is in phase with its slope at the null, which a receiver measures."""
    ends: tuple[int, int]
    """Between these it only rises."""

    @property
    def slope_per_degree(self) -> float:
        k = int(np.argmin(abs(self.degrees)))
        return float(np.gradient(self.ratio, self.degrees)[k])

    @property
    def range_deg(self) -> float:
        return float(abs(self.degrees[[*self.ends]]).min())


def _one_way(check: ViewCheck) -> FarField:
    """A transmit pattern is common to both beams."""
    return FarField(updated(check.view, array=check.view.array.one_way), check.far_field.weights)


def curves_of(verdict: Verdict) -> list[Curve]:
    """One for each later mask whose difference beam lies on the first mask's pencil beam."""
    firsts = {check.view.state: check for check in reversed(verdict.co_polar)}
    total, found = firsts.pop(0), []
    aims = [total.view.domain.directions(z.paths[0][0]) for z in total.view.beams if z.is_pencil]
    for state, check in sorted(firsts.items()):
        for twins in Twins.of(check.view)[:1]:
            domain, lobes = check.view.domain, np.linspace(-_REACH, _REACH, 2 * _STEPS + 1)
            null = domain.directions(twins.null)
            if not any(np.allclose(aim, null) for aim in aims):
                continue
            points = twins.null + lobes[:, None] * (twins.beside_null(1)[1] - twins.null)
            is_held = domain.holds(points) | (abs(lobes) <= 2 * _REACH / _STEPS)
            towards, lobes = domain.directions(points[is_held]), lobes[is_held]
            fields = map(_one_way, (check, total))
            delta, sigma = (own.field(towards) / np.linalg.norm(own.weights) for own in fields)
            ratio, k = delta / np.where(sigma == 0, 1e-300, sigma), int(np.argmin(abs(lobes)))
            ratio = (ratio * np.exp(-1j * np.angle(ratio[k + 1] - ratio[k - 1]))).real
            falls = np.r_[-1, np.flatnonzero(np.diff(ratio) <= 0), len(ratio) - 1]
            ends = int(falls[falls < k].max()) + 1, int(falls[falls >= k].min())
            chords = np.linalg.norm(towards - null, axis=1)
            degrees = np.sign(lobes) * np.degrees(2 * np.arcsin(chords / 2))
            found.append(Curve(state, degrees, ratio, ends))
    return found


def monopulse_figures(verdict: Verdict) -> dict[str, float]:
    """The least of each, over the difference beams."""
    if not (curves := curves_of(verdict)):
        return {}
    return {
        "monopulse_slope": min(curve.slope_per_degree for curve in curves),
        "monopulse_range_deg": min(curve.range_deg for curve in curves),
    }
