"""Floors that no weights can reach, since every element in phase falls short of them."""

import numpy as np

from jaxsynth._analysis.findings import TOLERANCE_DB, Rule
from jaxsynth._analysis.verify import Verdict
from jaxsynth._fields.dense import rows_of
from jaxsynth._masks.levels import Unit
from jaxsynth._runtime.complexes import decibels


def unreachable_floor(verdict: Verdict) -> str | None:
    """A note, if one is: the gain is at most Σ|E|², and the EIRP at most P (Σ|E|)²."""
    for check in verdict.co_polar:
        view, missed = check.view, [f for f in check.findings if not f.margin.met]
        for rule, zone, margin in missed:
            if rule is not Rule.FLOOR or zone.side:
                continue
            dips = check.surveys[view.zones.index(zone)].dips
            point = dips.points[[np.argmin(dips.values)]]
            fields = abs(rows_of(view.array, view.domain.directions(point))[0])
            for unit, total in ((Unit.GAIN, np.linalg.norm(fields)), (Unit.EIRP, fields.sum())):
                most = decibels(np.asarray(total)) + view.unit_levels[unit]
                wanted = zone.floors.get(unit, -np.inf) + zone.rise(point)[0]
                if wanted > most + TOLERANCE_DB:
                    return (
                        f"No excitation can meet the mask: mask.{zone.key} needs {wanted:.2f} "
                        f"{unit.value} at {margin.where}, where all the elements together give "
                        f"{most:.2f} {unit.value} at most. Add elements, or lower the floor."
                    )
    return None
