"""Monte Carlo analysis of random errors and failures."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxsynth._analysis.findings import TOLERANCE_DB, Rule, least_margin_db
from jaxsynth._analysis.ranges.checks import checks_of
from jaxsynth._analysis.verify import Verdict
from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._arrays.array import AntennaArray
from jaxsynth._fields.dense import Blocks
from jaxsynth._fields.operator import Routed, Stack
from jaxsynth._fields.pattern import stored_operator
from jaxsynth._masks.cut import Cut
from jaxsynth._runtime import checks
from jaxsynth._runtime.compiled import compiled, host_numerics
from jaxsynth._runtime.complexes import NEPER_DB, cis, power
from jaxsynth._runtime.devices import in_use, sharded
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import on_device, updated
from jaxsynth._runtime.stops import Progress
from jaxsynth._sampling.point import Excess, Point
from jaxsynth._sampling.samples import Samples
from jaxsynth._sampling.sampling import Sampling

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PERCENTILES = (1, 10, 50, 90, 99)
# The verifier always judges this many trials, which shows how far the samples can mislead.
_FIRST_VERIFIED = 32
# A trial is in doubt if an error this many times the worst yet seen would change its verdict.
_CAUTION = 2.0
# The excess of a trial in which every element is dead.
_SILENT_DB = 200.0


class Errors(NamedTuple):
    """Standard deviations, independent between elements, and the chance that one is dead."""

    amplitude_db: float
    phase_deg: float
    position: float
    failure_rate: float


@dataclass(frozen=True, eq=False, repr=False)
class Tolerance:
    """What `Design.tolerance` found. Levels are against the nominal pattern's 0 dB."""

    excess_db: np.ndarray
    """Each trial's worst violation of the mask: the verifier's, wherever it is near the limit."""
    points: np.ndarray
    """Where the envelopes are: the mask's cut, or along u or azimuth through the peak."""
    percentiles_db: dict[int, np.ndarray]
    mean_db: np.ndarray
    """The mean power."""
    _verdict: Verdict

    @property
    def yield_fraction(self) -> float:
        """The share of trials that meet the mask, from 0 to 1."""
        return float(np.mean(self.excess_db <= TOLERANCE_DB))

    @property
    def yield_interval(self) -> tuple[float, float]:
        """Wilson's 95 % interval for the yield, as (low, high) shares."""
        share, spread = self.yield_fraction, 1.96**2 / len(self.excess_db)
        middle, half = share + spread / 2, (spread * share * (1 - share) + spread**2 / 4) ** 0.5
        return (middle - half) / (1 + spread), (middle + half) / (1 + spread)

    def __repr__(self) -> str:
        (low, high), (median, most) = self.yield_interval, np.percentile(self.excess_db, [50, 90])
        return (
            f"Yield {self.yield_fraction:.1%} ({low:.1%} to {high:.1%}) in {len(self.excess_db)} "
            "trials.\n"
            f"The worst violation is {median:.2f} dB at the median and {most:.2f} dB at the 90th "
            "percentile."
        )

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the percentile envelopes on the mask, and return the axes."""
        from jaxsynth._plots.envelope import draw_envelope

        with host_numerics():
            return draw_envelope(
                ax,
                self._verdict.checks[0],
                self.points,
                self.percentiles_db,
                repr(self).split("\n")[0][:-1],
            )


@compiled
def _keys(seed: Array, trials: Array) -> Array:
    """A random key for each trial's number, so that no trial depends on the size of a batch."""
    return jax.vmap(jax.random.fold_in, (None, 0))(jax.random.PRNGKey(seed), trials)


def _draw(
    key: Array, weights: Array, errors: Errors, shape: tuple[int, int]
) -> tuple[Array, Array]:
    """One trial's weights, and its elements' moves."""
    gain, turn, death, shift = jax.random.split(key, 4)
    factors = jnp.exp(errors.amplitude_db / NEPER_DB * jax.random.normal(gain, shape[1:]))
    factors *= cis(jnp.radians(errors.phase_deg) * jax.random.normal(turn, shape[1:]))
    factors *= jax.random.uniform(death, shape[1:]) >= errors.failure_rate
    moves = errors.position * jax.random.normal(shift, (shape[1], 3))
    return (weights.reshape(shape) * factors).ravel(), moves


_drawn = compiled(_draw, static=("shape",))


class _Movable(NamedTuple):
    """What it takes to work a pattern out afresh once the elements have moved."""

    array: AntennaArray
    scale: float
    feed: Complex[np.ndarray, "rows n"]
    directions: Float[np.ndarray, "m 3"]


def _trial(
    key: Array,
    weights: Array,
    errors: Errors,
    samples: Samples,
    line: Routed,
    movable: list[_Movable] | None,
    shape: tuple[int, int],
) -> tuple[Array, Array]:
    """The worst of each part of an `Excess` on the samples, in dB, and the power along `line`."""
    weights, moves = _draw(key, weights, errors, shape)
    if movable is None:
        field, along = samples.operator.forward(weights), line.forward(weights)
    else:
        parts = [
            Blocks(updated(array, positions=array.positions + scale * moves), directions).forward(
                (feed * weights.reshape(shape)).sum(axis=0)
            )
            for array, scale, feed, directions in movable
        ]
        count = len(samples.ceiling) * (1 + samples.has_second)
        field, along = jnp.split(jnp.concatenate(parts), [count])
    alive = power(weights).sum() > 0
    over = Excess.of(Point.fitted(samples, weights, field, cap=0))
    worst = NEPER_DB * jnp.stack([part.max() for part in over])
    return jnp.where(alive, worst, _SILENT_DB), power(along)


def _trials(
    keys: Array,
    weights: Array,
    errors: Errors,
    samples: Samples,
    line: Routed,
    movable: list[_Movable] | None,
    *,
    shape: tuple[int, int],
) -> tuple[Array, Array]:
    return jax.vmap(lambda key: _trial(key, weights, errors, samples, line, movable, shape))(keys)


trials_of = sharded(_trials, rows=(0,), static=("shape",))


def _verified_excess(checks: list[ViewCheck]) -> np.ndarray:
    """The verifier's value for each part of an `Excess`, in dB."""
    findings = [finding for check in checks for finding in check.findings]
    rules = (
        [Rule.LIMIT, Rule.REGION, Rule.RATIO, Rule.FLOOR, Rule.MATCH],
        [Rule.RIPPLE],
        [Rule.LEVEL],
    )
    parts = -np.array([least_margin_db(findings, *part) for part in rules])
    for check in (check for check in checks if not check.view.is_side):
        # Unlike the margin, this goes on falling inside what a pencil beam is allowed.
        over_db = check.surveys[-1].peak.values[0] - check.reference_db - check.over_peak_db
        parts[2] = max(parts[2], over_db)
    if any(check.tracking_faults() for check in checks):
        parts[2] = max(parts[2], 2 * TOLERANCE_DB)
    return parts


# A large miss further from the limit, as in a null in the beam, says nothing of one near it.
_NEAR_DB = 3
# Samples that have not yet been wrong are still not taken as exact.
_LEAST_DOUBT_DB = 1e-3


def _judged(
    sampled: np.ndarray, verified: Callable[[int], np.ndarray], progress: Progress
) -> np.ndarray:
    """Each trial's excess, from the verifier for all whose samples leave the verdict in doubt.

    Samples miss the tops of lobes that errors have moved, so by themselves they flatter the yield.
    """
    true = np.full(sampled.shape, np.nan)
    alive = sampled[:, 0] < _SILENT_DB
    nearest = np.argsort(abs(sampled.max(axis=1) - TOLERANCE_DB), kind="stable")
    spread = np.flatnonzero(alive)[: _FIRST_VERIFIED // 2]
    doubtful = np.union1d(nearest[alive[nearest]][: _FIRST_VERIFIED // 2], spread)
    misses = np.zeros((1, 3))
    while len(doubtful):
        for number, trial in enumerate(doubtful):
            progress("Verifying the close trials", number / len(doubtful))
            true[trial] = verified(trial)
        done = ~np.isnan(true[:, 0])
        misses = np.nan_to_num((true - sampled)[done], neginf=0)
        near = np.minimum(true, sampled)[done] < TOLERANCE_DB + _NEAR_DB
        least = _CAUTION * (misses * near).min(axis=0, initial=0) - _LEAST_DOUBT_DB
        most = _CAUTION * (misses * near).max(axis=0, initial=0) + _LEAST_DOUBT_DB
        may_pass = (sampled + least <= TOLERANCE_DB).all(axis=1)
        may_fail = (sampled + most > TOLERANCE_DB).any(axis=1)
        doubtful = np.flatnonzero(may_pass & may_fail & ~done)
        misses = np.clip(misses, least, most)
    estimate = sampled + alive[:, None] * np.median(misses, axis=0)
    return np.where(np.isnan(true), estimate, true).max(axis=1)


def _checked(errors: Errors) -> Errors:
    bounds = {"amplitude_db": 20, "phase_deg": 180, "position": 10, "failure_rate": 1}
    errors = Errors(
        *(
            checks.number(name, value, least=0, most=bounds[name])
            for name, value in errors._asdict().items()
        )
    )
    if not any(errors):
        raise InputError(
            "Every error is zero. Give amplitude_db, phase_deg, position or failure_rate."
        )
    return errors


# The envelopes have enough points to draw each lobe, within a range that bounds the memory.
_POINTS_PER_LOBE, _FEWEST_POINTS, _MOST_POINTS = 12, 721, 2001


def _envelope_points(check: ViewCheck) -> Float[np.ndarray, "m dimensions"]:
    """The mask's cut, or the line along u through the peak."""
    domain = check.view.domain
    ends = domain.bounds if isinstance(domain, Cut) else (-domain.radius, domain.radius)
    count = np.clip(_POINTS_PER_LOBE * np.ptp(ends) / domain.lobe, _FEWEST_POINTS, _MOST_POINTS)
    if isinstance(domain, Cut):
        return domain.line(np.linspace(*ends, int(count)))
    return domain.line_through(check.peak.points[0], 0, int(count))


# Errors can raise a lobe that was well under the worst, so peaks this far down are sampled.
_REACH_DB = 10


def _sampled(
    verdict: Verdict, points: np.ndarray, moves: bool
) -> tuple[Samples, Routed, list[_Movable] | None]:
    """The mask's samples, the operator for `points`, and both again for elements that move."""
    view, states = verdict.checks[0].view, len(verdict.problem.masks)
    sampling = Sampling(verdict.problem, fine=True, between=not moves)
    sampling.resample(verdict, reach_db=_REACH_DB)
    each = [
        stored_operator(own, view.lattice, view.domain.directions(points)) for own in view.parts
    ]
    operator = Stack(tuple(each), (len(points),) * len(each))
    movable = None
    if moves:
        places = [(part.view, part.rows.points, 0) for part in sampling.parts]
        places += [(own, at, 1) for own, at, _ in places if sampling.has_second]
        places += [(view, points, k) for k in range(len(view.parts))]
        movable = [
            _Movable(
                v.parts[-k], v.scale, v.feed(states) * (k < len(v.parts)), v.domain.directions(at)
            )
            for v, at, k in places
        ]
    return on_device((sampling.samples(), Routed(operator, view.feed(states)), movable))


# A device's batch is bounded in samples, for memory, and in trials, so that progress shows.
_BATCH_SAMPLES, _MOST_IN_BATCH = 2e6, 128
# Moved elements need their radiation matrix afresh, so each sample counts as this many.
_MOVING_COST = 32


def _batch_size(samples: Samples, moves: bool) -> int:
    effort = len(samples.ceiling) * (_MOVING_COST if moves else 1)
    return int(np.clip(_BATCH_SAMPLES / effort, 1, _MOST_IN_BATCH)) * len(in_use())


def monte_carlo(
    verdict: Verdict, errors: Errors, trials: int, seed: int, progress: Progress
) -> Tolerance:
    """Run every trial on samples, and then verify those that are close to the limit."""
    errors = _checked(errors)
    checks.whole("trials", trials, most=100_000)
    problem, check = verdict.problem, verdict.checks[0]
    shape = len(problem.masks), len(problem.array)
    points = _envelope_points(check)
    samples, line, movable = _sampled(verdict, points, bool(errors.position))
    batch = _batch_size(samples, bool(errors.position))
    seed = checks.whole("seed", seed, least=0, most=2**63 - 1)
    keys = np.asarray(_keys(seed, np.arange(-(-trials // batch) * batch)))
    given = verdict.delivered, errors, samples, line, movable
    parts = []
    for first in range(0, trials, batch):
        progress("Running trials", first / trials)
        parts.append(jax.device_get(trials_of(keys[first : first + batch], *given, shape=shape)))
    sampled, powers = (np.concatenate(column)[:trials] for column in zip(*parts, strict=True))
    powers = powers.reshape(trials, -1, len(points)).sum(axis=1)

    def verified(trial: int) -> np.ndarray:
        weights, moves = jax.device_get(_drawn(keys[trial], verdict.delivered, errors, shape=shape))
        own = moves if errors.position else None
        return _verified_excess(checks_of(problem, lambda ratio: weights * drift(ratio), own)[0])

    def drift(ratio: float) -> np.ndarray:
        """Of the states, from the array's own frequency."""
        there, here = problem.delivered(verdict.weights, ratio), verdict.delivered
        return np.divide(there, here, out=np.ones_like(here), where=here != 0)

    sampled[:, 2] -= check.over_peak_db * (sampled[:, 0] < _SILENT_DB)
    worst = _judged(sampled, verified, progress)

    def relative(values: np.ndarray) -> np.ndarray:
        return 10 * np.log10(values + 1e-40) - check.reference_db

    envelopes = dict(
        zip(PERCENTILES, relative(np.percentile(powers, PERCENTILES, axis=0)), strict=True)
    )
    domain = check.view.domain
    points = points if isinstance(domain, Cut) else domain.drawn(points)
    return Tolerance(worst, points, envelopes, relative(powers.mean(axis=0)), verdict)
