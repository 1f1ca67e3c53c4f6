"""The figures in absolute units: realised gain, EIRP, and what the taper and the scan cost."""

from collections import defaultdict

import numpy as np

from jaxsynth._analysis.verify import Verdict
from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._fields.dense import rows_of
from jaxsynth._geometry.directions import unit
from jaxsynth._geometry.lattice import principal_axes
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.ratios import AXIAL, CIRCULAR, INTERFERENCE, figure_db, stated_ratios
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
    } | _space_figures(verdict)


def _space_figures(verdict: Verdict) -> dict[str, float]:
    if (lit := verdict.problem.illumination) is None:
        return {}
    waves = lit.waves(verdict.problem.array_at(1), 1), verdict.checks[0].far_field.weights
    caught, given = decibels(np.linalg.norm(waves, axis=1)).tolist()
    return {"spillover_db": -caught - lit.loss_db, "cell_loss_db": caught + lit.loss_db - given}


def ratio_figures(checks: list[ViewCheck]) -> dict[str, float]:
    """The worst in any beam: of a circular polarisation, of beams that interfere, or as asked."""
    found = defaultdict[str, list[float]](list)
    for check in checks:
        keys = {AXIAL} if check.view.array.polarization in CIRCULAR else set()
        keys |= {INTERFERENCE} if check.rivals else set()
        for number, zone in enumerate(check.view.beams):
            for key in sorted(keys | {*stated_ratios(zone.beam)}):  # type: ignore[arg-type]
                found[key].append(check.ratios(number, key).values[0])
    return {key: float(figure_db(key, np.max(levels))) for key, levels in found.items()}


def simultaneous_figures(verdict: Verdict) -> list[dict[str, float]]:
    together, found = np.flatnonzero(verdict.problem.feeds.together), []
    for state in together if len(together) > 1 else ():
        own = [check for check in verdict.co_polar if check.view.state == state]
        least = min(check.least_in(Unit.EIRP) for check in own)
        ratio = ratio_figures(own).get(INTERFERENCE, np.nan)
        found.append({"mask": int(state), "least_eirp_dbw": least, INTERFERENCE: ratio})
    return found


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
    if check.view.second or not array.element.is_whole:
        return np.nan
    axes = principal_axes(array.positions)[0] if array.element.is_individual else np.zeros((0, 3))
    # A hair towards the beam, since theta and phi have no unit vectors at a pole.
    ways = unit(np.r_[array.frames[:, :, 2].mean(axis=0)[None], axes, -axes] + 1e-6 * peak)
    terms = rows_of(array, np.r_[peak, ways]) * abs(check.far_field.weights)
    # Towards the beam, only whole subarrays can be brought into phase.
    np.add.at(subarrays := np.zeros(len(array), complex), leaders, terms[0])
    reaching = abs(subarrays).sum()
    return float(decibels(abs(terms).sum(axis=1).max() / reaching)) if reaching else np.nan
