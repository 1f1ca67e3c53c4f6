"""What the verifier has to say of a design besides its margins, whatever made it."""

import numpy as np

from jaxsynth._analysis.findings import TOLERANCE_DB, Rule
from jaxsynth._analysis.verify import Verdict
from jaxsynth._elements.gain import why_no_gain
from jaxsynth._geometry.directions import angles
from jaxsynth._masks.cones import RingZone
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.domains import equivalent_diameter
from jaxsynth._masks.envelopes import PRESETS, rows_of

# A solver's own patterns miss the balance of power by about this much.
_NOTABLE_DB = 0.05


def remarks(verdict: Verdict) -> list[str]:
    rules = (
        _lobes_off_the_domain,
        _limits_under_a_scan,
        _about_gain,
        _shortened_cuts,
        _envelopes_in_part,
        _presets,
        _squint,
        _squinted_null,
        _about_match,
    )
    return [note for rule in rules for note in rule(verdict)]


def _about_gain(verdict: Verdict) -> list[str]:
    element = verdict.checks[0].view.array.element
    if reason := why_no_gain(element):
        return [f"Gain and EIRP are not reported, as {reason}"]
    if element.passive and not element.is_individual:
        return []
    over = max(check.far_field.surplus_db for check in verdict.co_polar)
    if not over > _NOTABLE_DB:
        return []
    if not element.passive:
        return [f"The gain is {over:.2f} dB above the directivity, as element.passive is false."]
    return [
        f"The embedded patterns radiate {over:.2f} dB more than they are given, so the gain is "
        "held to the directivity. Check the level of their files, and element.gain_dbi."
    ]


def _about_match(verdict: Verdict) -> list[str]:
    if verdict.match is None or not (count := np.isinf(verdict.match.vswr).any(axis=0).sum()):
        return []
    return [
        f"{count} of the ports take in more power than they give, so the active VSWR is infinite. "
        "A weakly driven port is swamped by its neighbours, which excitation.active_vswr prevents."
    ]


def _presets(verdict: Verdict) -> list[str]:
    notes = {}
    for view in (check.view for check in reversed(verdict.co_polar)):
        for number, region in enumerate(view.mask.sidelobes):
            if isinstance(region.envelope, str):
                rows = rows_of(region.envelope, region.start, equivalent_diameter(view.array))
                notes[view.state, number] = (
                    f"mask.sidelobes[{number}] is {PRESETS[region.envelope].source}, from "
                    f"{rows[0][0]:.2f}° off the beam. It is a design aid, and no certificate."
                )
    return [notes[key] for key in sorted(notes)]


def _shortened_cuts(verdict: Verdict) -> list[str]:
    domains = (check.view.domain for check in verdict.co_polar)
    spans = {
        (cut.over, *cut.bounds) for cut in domains if isinstance(cut, Cut) and cut.is_shortened
    }
    return [
        f"The mask was checked for {over} from {low:g}° to {high:g}° alone, where the element's "
        "table is known."
        for over, low, high in sorted(spans)
    ]


def _envelopes_in_part(verdict: Verdict) -> list[str]:
    view = verdict.checks[0].view
    if not any(isinstance(zone, RingZone) for zone in view.zones):
        return []
    if isinstance(view.domain, Cut):
        return ['The envelope was checked along the cut alone. over = "sphere" checks all planes.']
    if view.array.element.is_whole:
        return []
    return ["The envelope was checked in front of the array, where the element's table is known."]


def _squint(verdict: Verdict) -> list[str]:
    """A pencil beam that is held to its direction, where a band or a scan moves it."""
    beam, *others = verdict.checks[0].view.beams
    if others or not beam.is_pencil or beam.cone is not None or len(verdict.co_polar) == 1:
        return []
    if verdict.least_margin(Rule.PEAK) >= -TOLERANCE_DB or len(verdict.problem.masks) > 1:
        return []
    return ["A band or a scan moves the peak off `at`. mask.beam[0].pointing would allow for that."]


def _squinted_null(verdict: Verdict) -> list[str]:
    """Phase shifters put a steered null at another angle at each frequency."""
    problem = verdict.problem
    if problem.band is None or problem.excitation.time_delay:
        return []
    if all(f.margin.met for f in verdict.findings if f.zone.name.endswith(".null_db")):
        return []
    return [
        "Across a band, phase shifters move a steered difference beam's null off `at`. Set "
        "excitation.time_delay, or raise the beam's null_db."
    ]


def _lobes_off_the_domain(verdict: Verdict) -> list[str]:
    """For the first pattern of each mask, a lobe that is higher than all that the mask sees."""
    notes = []
    firsts = {check.view.state: check for check in reversed(verdict.co_polar)}
    for _, check in sorted(firsts.items()):
        vector, level_db = check.highest
        if level_db > check.surveys[-1].peak.values[0] + TOLERANCE_DB:
            theta, phi = angles(vector)
            notes.append(
                f"The highest lobe lies outside the mask's domain, at theta = {theta:.1f}°, phi = "
                f"{phi:.1f}°{f' ({check.view.label})' * bool(check.view.label)}, and is "
                f'{level_db - check.reference_db:.2f} dB above the beam. A mask over "sphere" '
                "would hold it down."
            )
    return notes


def _limits_under_a_scan(verdict: Verdict) -> list[str]:
    limits = verdict.problem.excitation
    if all(view.steering is None for view in verdict.problem.views):
        return []
    notes = []
    if limits.is_classical_taper:
        notes.append(
            "excitation.real and symmetric hold for the taper. Each scan angle needs phase "
            "shifters behind it."
        )
    elif limits.real or limits.symmetric is True:
        notes.append(
            "Steering makes weights complex, and unlike their mirror images. For a taper with "
            'phase shifters behind it, set both real and symmetric, or symmetric = "conjugate".'
        )
    if "phase" in verdict.broken:
        notes.append("excitation.phase holds at every scan angle. Widen it, or scan less far.")
    return notes
