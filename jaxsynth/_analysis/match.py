"""The match that each port sees while all are driven."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Complex, Float

from jaxsynth._analysis.findings import Finding, Margin, Rule
from jaxsynth._problem.coupling import vswr_of
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import decibels

# Weights that were rounded in a file may miss the limit by this share.
_SLACK = 1e-4
# A wave this weak against the strongest is a zero that was rounded.
_OFF = 1e-12
KEY = "excitation.active_vswr"


@dataclass(frozen=True, eq=False)
class ActiveMatch:
    """A row for each pattern, and a column for each port. A port that is off has NaN."""

    patterns: tuple[str, ...]
    """Each row's mask, frequency and scan angle."""
    reflection: Complex[np.ndarray, "patterns n"]
    """(S w)ₙ / wₙ."""
    total_reflection: Float[np.ndarray, " patterns"]
    """The total active reflection coefficient, ‖S w‖ / ‖w‖."""
    _reference: float

    @property
    def vswr(self) -> Float[np.ndarray, "patterns n"]:
        """Infinite for a port that takes in more than it gives."""
        return vswr_of(self.reflection)

    @property
    def impedance(self) -> Complex[np.ndarray, "patterns n"]:
        """In ohms."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._reference * (1 + self.reflection) / (1 - self.reflection)

    @property
    def mismatch_loss_db(self) -> Float[np.ndarray, " patterns"]:
        """The share of the incident power that comes back, as a loss."""
        return -decibels(np.sqrt(np.maximum(1 - self.total_reflection**2, 0)))


def _reflections(scattering: np.ndarray, waves: np.ndarray) -> np.ndarray:
    is_off = abs(waves) <= _OFF * abs(waves).max(axis=-1, keepdims=True)
    return np.where(is_off, np.nan, waves @ scattering.T / np.where(is_off, 1, waves))


def reflections(view: View, waves: np.ndarray) -> np.ndarray:
    assert view.scattering is not None
    return _reflections(view.scattering, waves)


def reflected_db(scattering: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """The worst port's active reflection, for each row of waves."""
    return decibels(np.nanmax(abs(_reflections(scattering, waves)), axis=-1))


def active_match(patterns: list[tuple[View, np.ndarray]], impedance: float) -> ActiveMatch:
    """From each view and the waves at its ports."""
    totals = [np.linalg.norm(view.scattering @ w) / np.linalg.norm(w) for view, w in patterns]
    rows = np.array([reflections(*pattern) for pattern in patterns])
    return ActiveMatch(tuple(view.label for view, _ in patterns), rows, np.array(totals), impedance)


def match_finding(view: View, waves: np.ndarray) -> Finding:
    """The margin is that of the worst port's active return loss."""
    sizes = abs(reflections(view, waves))
    port = int(np.nanargmax(sizes))
    level, limit = (float(decibels(np.asarray(x))) for x in (sizes[port], view.most_reflection))
    where = ", ".join(filter(None, [f"port {port}", view.label]))
    return Finding(Rule.MATCH, view.zones[-1], Margin(KEY, limit - level, level, (port,), where))


def broken_match(findings: list[Finding], limit: float | None) -> dict[str, str]:
    """Unlike a mask, the limit has no tolerance."""
    margins = [finding.margin for finding in findings if finding.rule is Rule.MATCH]
    worst = min(margins, key=lambda margin: margin.margin_db, default=None)
    if worst is None or limit is None or not worst.met:
        return {}
    vswr = float(vswr_of(np.asarray(10 ** (worst.value_db / 20))))
    if vswr <= limit * (1 + _SLACK):
        return {}
    return {"active_vswr": f"{KEY} is broken at {worst.where}: {vswr:.4f} against {limit:g}."}
