"""What the verifier has to say of a design besides its margins, whatever made it."""

from jaxsynth._analysis.findings import TOLERANCE_DB
from jaxsynth._analysis.verify import Verdict
from jaxsynth._geometry.directions import angles


def remarks(verdict: Verdict) -> list[str]:
    return [*_lobes_off_the_domain(verdict), *_limits_under_a_scan(verdict)]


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
