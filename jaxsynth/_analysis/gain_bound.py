"""Floors that no weights can reach, since the most that the array gives falls short of them."""

import numpy as np
import scipy

from jaxsynth._analysis import sums
from jaxsynth._analysis.findings import TOLERANCE_DB, Rule
from jaxsynth._analysis.verify import Verdict
from jaxsynth._fields.dense import rows_of
from jaxsynth._fields.power import (
    ColumnPower,
    PairPower,
    QuadraturePower,
    over_whole_sphere,
    power_form,
)
from jaxsynth._masks.levels import Unit
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import decibels

# The incident power's least share in a mix with the radiated. Less is ill conditioned.
_LEAST_SHARE = 1e-3
# Any share and any number of steps give a bound, so both are sought only roughly.
_SHARE_TOLERANCE, _STEPS = 0.01, 200


def unreachable_floor(verdict: Verdict) -> str | None:
    """A note, if one is."""
    for check in verdict.co_polar:
        view, missed = check.view, [f for f in check.findings if not f.margin.met]
        for rule, zone, margin in missed:
            if (
                rule is not Rule.FLOOR
                or zone.side
                or view.second
                or set(zone.floors) == {Unit.PEAK}
            ):
                continue
            dips = check.surveys[view.zones.index(zone)].dips
            point = dips.points[[np.argmin(dips.values)]]
            fields = rows_of(view.array, view.domain.directions(point))[0]
            gain = _most_field(view, fields)
            # The EIRP is at most P (Σ|E|)², and at most the gain times all the amplifiers' power.
            eirp = min(abs(fields).sum(), gain * np.sqrt(len(fields)))
            for unit, total in ((Unit.GAIN, gain), (Unit.EIRP, eirp)):
                most = decibels(np.asarray(total)) + view.unit_levels[unit]
                wanted = zone.floors.get(unit, -np.inf) + zone.rise(point)[0]
                if wanted > most + TOLERANCE_DB:
                    return (
                        f"No excitation can meet the mask: mask.{zone.key} needs {wanted:.2f} "
                        f"{unit.value} at {margin.where}, where all the elements together give "
                        f"{most:.2f} {unit.value} at most. Add elements, or lower the floor."
                    )
    return None


def _most_field(view: View, fields: np.ndarray) -> float:
    """A bound on |F| where the elements have these fields, with neither power over 1.

    No mix wᴴ A w of the incident and the radiated power is then over 1, so |F|² is at most
    eᵀ A⁻¹ e*. The least of those bounds is reached.
    """
    plain, lattice = float(np.linalg.norm(fields)), view.lattice
    if not view.array.element.passive or not plain:
        return plain
    form = power_form(over_whole_sphere(view.array), lattice)
    if isinstance(form, QuadraturePower | ColumnPower):
        return plain
    gain, wanted = 10 ** (view.unit_levels[Unit.GAIN] / 10), fields.conj()

    def radiated(weights: np.ndarray) -> np.ndarray:
        if isinstance(form, PairPower):
            return form.matrix @ weights
        assert lattice is not None
        spectrum = scipy.fft.fft2(sums.tables(lattice, weights), form.spectrum.shape)
        return scipy.fft.ifft2(form.spectrum * spectrum)[*lattice.cells.T]

    def bound(share: float) -> float:
        mix = scipy.sparse.linalg.LinearOperator(
            (len(fields),) * 2,
            lambda w: share * w + (1 - share) * gain * radiated(w),
            dtype=complex,
        )
        weights = scipy.sparse.linalg.cg(mix, wanted, maxiter=_STEPS)[0]
        # No eigenvalue of A is under the share, which bounds what the residual could add.
        residual = wanted - mix @ weights
        return (np.vdot(weights, wanted + residual) + np.vdot(residual, residual) / share).real

    least = scipy.optimize.minimize_scalar(
        bound, bounds=(_LEAST_SHARE, 1), options={"xatol": _SHARE_TOLERANCE}
    )
    return min(plain, float(np.sqrt(least.fun)))
