"""A design's yield, and what sets it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsynth._analysis.far_field import far_field_of
from jaxsynth._analysis.findings import TOLERANCE_DB
from jaxsynth._analysis.summary import yield_lines
from jaxsynth._analysis.verify import Verdict
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.levels import Unit
from jaxsynth._runtime.compiled import host_numerics
from jaxsynth._runtime.stops import Progress
from jaxsynth._tolerance.trials import SILENT_DB, Trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PERCENTILES, _OF_FIGURES = (1, 10, 50, 90, 99), (5, 50, 95)
# The normal deviate of a 95 % interval.
CONFIDENCE = 1.96
# The figures that need the radiated power come from this many trials.
_MEASURED = 100

Percentiles = dict[int, float]


@dataclass(frozen=True, eq=False, repr=False)
class Tolerance:
    """What `Design.tolerance` found. Levels are against the nominal pattern's 0 dB."""

    excess_db: np.ndarray
    """Each trial's worst violation of a stated limit: the verifier's, wherever it is near."""
    points: np.ndarray
    """Where the envelopes are: the mask's cut, or along u or azimuth through the peak."""
    percentiles_db: dict[int, np.ndarray]
    mean_db: np.ndarray
    """The mean power."""
    limits: dict[str, dict[str, Any]]
    """For each: the share of trials that it `fails`, its `margin_db` by percentile, and whether
    it `counts`. A default that was never stated does not.
    """
    figures: dict[str, Percentiles]
    """By percentile: the peak sidelobe, and the first pattern's levels where it should peak."""
    _verdict: Verdict

    @property
    def yield_fraction(self) -> float:
        """The share of trials that meet the mask, from 0 to 1."""
        return float(np.mean(self.excess_db <= TOLERANCE_DB))

    @property
    def yield_interval(self) -> tuple[float, float]:
        """Wilson's 95 % interval for the yield, as (low, high) shares."""
        share, spread = self.yield_fraction, CONFIDENCE**2 / len(self.excess_db)
        middle, half = share + spread / 2, (spread * share * (1 - share) + spread**2 / 4) ** 0.5
        return (middle - half) / (1 + spread), (middle + half) / (1 + spread)

    def _plain(self) -> dict[str, Any]:
        return {
            "trials": len(self.excess_db),
            "yield_fraction": self.yield_fraction,
            "yield_interval": self.yield_interval,
            "limits": self.limits,
            "figures": self.figures,
        }

    def __repr__(self) -> str:
        return "\n".join(yield_lines(self._plain()))

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the percentile envelopes on the mask, and return the axes."""
        from jaxsynth._plots.envelope import draw_envelope

        title = repr(self).split("\n")[0][:-1]
        with host_numerics():
            return draw_envelope(
                ax, self._verdict.checks[0], self.points, self.percentiles_db, title
            )


def monte_carlo(
    trials: Trials, count: int, seed: int, progress: Progress, most_verified: float = np.inf
) -> Tolerance:
    batch, check = trials.sampled(seed, count, progress, has_line=True), trials.verdict.checks[0]
    excess = trials.judged(batch, progress, most_verified)
    worst = excess[:, trials.counts].max(axis=1, initial=-SILENT_DB)
    alive = excess[:, 0] < SILENT_DB
    limits = {
        limit.name: {
            "fails": float(np.mean(own > TOLERANCE_DB)),
            "margin_db": _percentiles(limit.margins(np.clip(own, -SILENT_DB, SILENT_DB))),
            "counts": limit.is_stated,
        }
        for limit, own in zip(trials.limits, excess.T, strict=True)
    }
    levels = _levels(trials, batch.keys[alive][:_MEASURED]) | {"sidelobe_db": batch.sidelobe_db}
    figures = {k: _percentiles(x) for k, x in levels.items() if len(x) and np.isfinite(x).all()}

    def relative(values: np.ndarray) -> np.ndarray:
        return 10 * np.log10(values + 1e-40) - check.reference_db

    envelopes = relative(np.percentile(batch.powers, PERCENTILES, axis=0))
    domain = check.view.domain
    return Tolerance(
        np.where(alive, worst, SILENT_DB),
        trials.points if isinstance(domain, Cut) else domain.drawn(trials.points),
        dict(zip(PERCENTILES, envelopes, strict=True)),
        relative(batch.powers.mean(axis=0)),
        limits,
        figures,
        trials.verdict,
    )


def _percentiles(values: np.ndarray) -> Percentiles:
    return dict(zip(_OF_FIGURES, np.percentile(values, _OF_FIGURES).tolist(), strict=True))


def _levels(trials: Trials, keys: np.ndarray) -> dict[str, np.ndarray]:
    check, rows = trials.verdict.checks[0], []
    for weights, moves in map(trials.built, keys):
        view = check.view if moves is None else check.view.displaced(moves)
        far_field = far_field_of(view, view.weights_from(weights))
        zeros = [far_field.zero_db(Unit.GAIN), far_field.zero_db(Unit.EIRP)]
        zeros += [10 * np.log10(far_field.radiated_power)]
        rows.append(far_field.db(check.peak.points[:1])[0] - np.array(zeros))
    names = "gain_dbi", "eirp_dbw", "directivity_dbi"
    return dict(zip(names, np.reshape(rows, (-1, 3)).T, strict=True))
