"""The figures in absolute units: realised gain, EIRP, and what the taper and the scan cost."""

import numpy as np

from jaxsynth._analysis.verify import Verdict
from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._fields.dense import rows_of
from jaxsynth._geometry.directions import unit
from jaxsynth._geometry.lattice import principal_axes
from jaxsynth._masks.levels import Unit
from jaxsynth._runtime.complexes import decibels


def gain_figures(verdict: Verdict) -> dict[str, float]:
    """Peaks are the first pattern's, and the least are over all patterns."""
    first = verdict.checks[0]
    return {
        "gain_dbi": first.peak_in(Unit.GAIN),
        "least_gain_dbi": min(check.least_in(Unit.GAIN) for check in verdict.co_polar),
        "eirp_dbw": first.peak_in(Unit.EIRP),
        "least_eirp_dbw": min(check.least_in(Unit.EIRP) for check in verdict.co_polar),
        "power_use": float(np.mean(verdict.loads)),
        "white_noise_gain_db": min(check.white_noise_gain_db for check in verdict.co_polar),
        "scan_loss_db": _scan_loss_db(verdict),
    }


def _scan_loss_db(verdict: Verdict) -> float:
    """From the same amplitudes phased to broadside, to the peak at the worst scan angle."""
    first = verdict.checks[0]
    view = first.view
    scans = [c for c in verdict.co_polar if (c.view.state, c.view.scale) == (0, view.scale)]
    if len(scans) == 1 and not (len(view.beams) == 1 and view.beams[0].is_pencil):
        return np.nan
    return (
        _off_broadside_db(first, verdict.problem.feeds.steered)
        + first.reference_db
        - min(c.reference_db for c in scans)
    )


def _off_broadside_db(check: ViewCheck, leaders: np.ndarray) -> float:
    """Broadside is the best of the array's normal and axes, since a file may not say its normal."""
    array, peak = check.view.array, check.view.domain.directions(check.peak.points)
    if not array.element.is_whole:
        return np.nan
    axes = principal_axes(array.positions)[0] if array.element.is_individual else np.zeros((0, 3))
    # A hair towards the beam, since theta and phi have no unit vectors at a pole.
    ways = unit(np.r_[array.frames[:, :, 2].mean(axis=0)[None], axes, -axes] + 1e-6 * peak)
    terms = rows_of(array, np.r_[peak, ways]) * abs(check.far_field.weights)
    # Towards the beam, only whole subarrays can be brought into phase.
    np.add.at(subarrays := np.zeros(len(array), complex), leaders, terms[0])
    reaching = abs(subarrays).sum()
    return float(decibels(abs(terms).sum(axis=1).max() / reaching)) if reaching else np.nan
