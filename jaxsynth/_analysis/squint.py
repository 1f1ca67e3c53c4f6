"""How far a pencil beam moves over a band."""

import numpy as np
import scipy

from jaxsynth._analysis.verify import Verdict
from jaxsynth._analysis.view_check import ViewCheck

# Lobes this near to the highest may be the beam itself, beside its copies.
_LEVEL_DB = 3
# A peak is found to this share of a lobe.
_PRECISION = 1e-4


def squint_deg(verdict: Verdict) -> float:
    """The most, at any scan angle, from the peak at the array's own frequency or else from `at`."""
    checks, worst = verdict.co_polar, 0.0
    is_pencil = all(len(c.view.beams) == 1 and c.view.beams[0].is_pencil for c in checks)
    if not is_pencil or all(check.view.scale == 1 for check in checks):
        return np.nan
    for place in {(check.view.state, check.view.mask.beams[0].at) for check in checks}:
        own = [c for c in checks if (c.view.state, c.view.mask.beams[0].at) == place]
        peaks, domain = {check.view.scale: _peak(check) for check in own}, own[0].view.domain
        centre = peaks.get(1.0, domain.directions(domain.point(place[1] or ())))
        worst = max(worst, np.linalg.norm(np.array([*peaks.values()]) - centre, axis=1).max())
    return 2 * float(np.degrees(np.arcsin(worst / 2)))


def _peak(check: ViewCheck) -> np.ndarray:
    """The top of the high lobe that is nearest to the beam's direction."""
    domain, highs = check.view.domain, check.surveys[-1].highs
    tops = highs.points[highs.values > highs.values.max() - _LEVEL_DB]
    aim = domain.directions(check.view.beams[0].paths[0][0])
    start = tops[np.argmax(domain.directions(tops) @ aim)]
    simplex = start + domain.lobe / 50 * np.eye(len(start) + 1, len(start), -1)
    found = scipy.optimize.minimize(
        lambda point: (
            -check.far_field.db(point[None])[0] if domain.holds(point[None])[0] else np.inf
        ),
        start,
        method="Nelder-Mead",
        options={"initial_simplex": simplex, "xatol": _PRECISION * domain.lobe, "fatol": np.inf},
    )
    return domain.directions(found.x)
