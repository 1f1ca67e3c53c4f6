"""What an engineer reads about a design: the verdict, the margins and the figures of merit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxsynth._analysis.beamwidths import beamwidths
from jaxsynth._analysis.discriminator import monopulse_figures
from jaxsynth._analysis.excitation_limits import dynamic_range, smoothness
from jaxsynth._analysis.far_field import FarField
from jaxsynth._analysis.findings import Margin
from jaxsynth._analysis.gains import gain_figures, ratio_figures, simultaneous_figures
from jaxsynth._analysis.mean_power import sidelobe_power
from jaxsynth._analysis.monopulse import Twins
from jaxsynth._analysis.squint import squint_deg
from jaxsynth._analysis.verify import Verdict
from jaxsynth._analysis.view_check import ViewCheck, least_directivity_dbi, least_slope, ripple_of
from jaxsynth._fields.dense import rows_of
from jaxsynth._geometry.directions import angles
from jaxsynth._masks.mask import LOOK_ANGLES
from jaxsynth._masks.zones import Kind
from jaxsynth._problem.view import View
from jaxsynth._runtime.background import in_background
from jaxsynth._runtime.complexes import decibels
from jaxsynth._runtime.stops import Stop

Figures = dict[str, float | None]


@dataclass(frozen=True)
class Report:
    """The verifier's findings. A figure that does not apply, or is infinite, is None."""

    met: bool
    figures: Figures
    margins: tuple[Margin, ...]
    violations: tuple[str, ...]
    """One sentence for each broken region or limit, the worst first."""
    limiting: dict[str, float]
    """The limits that hold the objective back, each with the dB that a dB of relief would buy."""
    stop: str | None = None
    """Why the solver stopped: "met", "converged", "stalled", "out_of_steps", "not_finite",
    "out_of_time", "interrupted", "impossible" or "direct". None for weights that were only
    verified.
    """
    readings: tuple[str, ...] = ()
    """A line for each file that was read: its columns, units and all that was assumed."""
    listed_only: tuple[str, ...] = ()
    """Those of "band" and "scan" that were checked at their listed points, and not between."""
    simultaneous: tuple[Figures, ...] = ()
    """For each mask that is on with others: its number, least EIRP and least ratio to them."""
    errors: dict[str, Any] | None = None
    """Under `Errors`: the verdict's trials, as `Tolerance` has them, or `worst_margins_db`."""


def report_of(
    verdict: Verdict, stop: Stop | None, limiting: Mapping[str, float], least_cost: float | None
) -> Report:
    problem, weights = verdict.problem, verdict.weights
    size = abs(verdict.at_ports[: len(problem.array)])
    # On a large array, finding the neighbours takes as long as all of the pattern's figures.
    smooth = in_background(lambda: smoothness(problem, weights))
    figures = (
        gain_figures(verdict)
        | _pattern_figures(verdict.checks[0])
        | _difference_figures(verdict)
        | monopulse_figures(verdict)
        | _transmit_figures(verdict)
        | worst_levels(verdict)
        | ratio_figures(verdict.co_polar)
        | hardware_figures(verdict)
        | {
            "dynamic_range": dynamic_range(problem, weights),
            "smoothness": smooth.result(),
            "taper_efficiency": size.mean() ** 2 / (size**2).mean(),
            "gap_db": np.nan
            if least_cost is None or not verdict.met
            else verdict.cost - least_cost,
        }
    )
    return Report(
        met=verdict.met,
        figures=_plain(figures),
        margins=tuple(verdict.margins),
        violations=verdict.violations,
        limiting=dict(limiting),
        stop=None if stop is None else stop.word,
        listed_only=problem.listed_only,
        simultaneous=tuple(map(_plain, simultaneous_figures(verdict))),
    )


def _plain(figures: Mapping[str, float]) -> Figures:
    return {name: float(x) if np.isfinite(x) else None for name, x in figures.items()}


def hardware_figures(verdict: Verdict) -> dict[str, float]:
    """The worst over all patterns, where there is a band or a coupling."""
    figures = {} if verdict.problem.band is None else {"squint_deg": squint_deg(verdict)}
    if (match := verdict.match) is None:
        return figures
    return figures | {
        "active_vswr": np.nanmax(match.vswr),
        "total_active_reflection": match.total_reflection.max(),
        "mismatch_loss_db": match.mismatch_loss_db.max(),
    }


def worst_levels(verdict: Verdict) -> dict[str, float]:
    """The figures that are the worst over all patterns. The rest describe the first pattern."""
    found = [(check, survey) for check in verdict.checks for survey in check.surveys]
    levels = {
        "sidelobe_db": [
            s.peak.values[0] - c.reference_db for c, s in found if s.zone.kind is Kind.SIDELOBES
        ],
        "cross_polar_db": [
            s.peak.values[0] - c.reference_db for c, s in found if s.zone.kind is Kind.CROSS_POLAR
        ],
        "ripple_db": [ripple_of(s) for _, s in found if s.zone.is_shaped],
    }
    return {name: max(values) for name, values in levels.items() if values}


def _pattern_figures(check: ViewCheck) -> dict[str, float]:
    view, far_field, reference = check.view, check.far_field, check.reference_db
    # Its grid takes longer than the other figures together.
    mean_power = in_background(lambda: sidelobe_power(far_field, view.sidelobe_zones()))
    towards = view.domain.directions(check.peak.points)
    terms = rows_of(view.array, towards)[0]
    # An element that is shadowed from the peak takes the others' mean phase, and its own delay.
    delays = np.exp(2j * np.pi * view.array.positions @ towards[0])
    lit, own = abs(terms) > 1e-9 * abs(terms).max(), (terms / delays).sum()
    cophasal = FarField(view, np.exp(-1j * np.angle(np.where(lit, terms, delays * own))))
    directivity = reference - 10 * np.log10(far_field.radiated_power)
    uniform = decibels(abs(terms).sum()) - 10 * np.log10(cophasal.radiated_power)
    powers = sum(abs(rows_of(own, towards)[0] * far_field.weights) ** 2 for own in view.parts)
    return {
        "directivity_dbi": directivity,
        "least_directivity_dbi": least_directivity_dbi(check),
        "peak_directivity_dbi": directivity + check.highest[1] - reference,
        **_look_angles(check),
        **beamwidths(check),
        "sidelobe_db": np.nan,
        "rms_sidelobe_db": float(decibels(np.sqrt(mean_power.result()))) - reference,
        "ripple_db": np.nan,
        # Botha (2000), eqs. 2.23 and 2.28.
        "excitation_efficiency": np.nan if view.second else 10 ** ((directivity - uniform) / 10),
        "sensitivity": np.sum(powers) / 10 ** (reference / 10),
    }


def _transmit_figures(verdict: Verdict) -> dict[str, float]:
    if (side := (view := verdict.checks[0].view).array.transmit) is None:
        return {}
    # Its field is 1 in the beam.
    radiated = FarField(View(side.array, view.mask), side.weights).radiated_power
    return {"transmit_directivity_dbi": -10 * np.log10(radiated)}


def _look_angles(check: ViewCheck) -> dict[str, float]:
    """Where the beam peaks, for a mask in azimuth and elevation."""
    if check.view.mask.over not in LOOK_ANGLES:
        return {}
    theta, phi = angles(check.view.domain.directions(check.peak.points[0]))
    return {"azimuth_deg": phi, "elevation_deg": 90 - theta, "downtilt_deg": theta - 90}


def _difference_figures(verdict: Verdict) -> dict[str, float]:
    """The first difference beam's null and slope, in whichever mask, and the least slope."""
    beams = [(check, twins) for check in verdict.co_polar for twins in Twins.of(check.view)]
    if not beams:
        return {}
    (check, twins), is_known = beams[0], verdict.problem.array.element.is_whole
    slope = twins.slope(check.far_field)
    return {
        "null_db": float(check.far_field.db(twins.null[None])[0]) - check.reference_db,
        "slope_per_degree": np.radians(slope) / 10 ** (check.reference_db / 20),
        "normalized_slope": slope / np.sqrt(check.far_field.radiated_power),
        "least_normalized_slope": least_slope(verdict.co_polar) if is_known else np.nan,
    }
