"""Monte Carlo analysis of random errors and failures."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsynth._analysis.findings import TOLERANCE_DB, Rule, least_margin_db
from jaxsynth._analysis.verify import Verdict, ViewCheck, checks_of
from jaxsynth._fields.dense import Blocks
from jaxsynth._fields.operator import Routed
from jaxsynth._fields.pattern import stored_operator
from jaxsynth._masks.domains import Cut
from jaxsynth._runtime import checks
from jaxsynth._runtime.compiled import compiled, host_numerics
from jaxsynth._runtime.complexes import NEPER_DB, cis, power
from jaxsynth._runtime.devices import in_use, sharded
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import updated
from jaxsynth._runtime.stops import Progress
from jaxsynth._sampling.excess import excess
from jaxsynth._sampling.samples import Sampling

PERCENTILES = (1, 10, 50, 90, 99)
# The verifier always judges this many trials, which shows how far the samples can mislead.
_FIRST_VERIFIED = 32
# A trial is in doubt if an error this many times the worst yet seen would change its verdict.
_CAUTION = 2.0
# The excess of a trial in which every element is dead.
_SILENT_DB = 200.0


class Errors(NamedTuple):
    """Standard deviations, independent between elements, and the chance that one is dead."""

    amplitude_db: Any
    phase_deg: Any
    position: Any
    failure_rate: Any


@dataclass(frozen=True, eq=False, repr=False)
class Tolerance:
    """What `Design.tolerance` found. Levels are against the nominal pattern's 0 dB."""

    excess_db: np.ndarray
    """Each trial's worst violation of the mask: the verifier's, wherever it is near the limit."""
    points: np.ndarray
    """Where the envelopes are: the mask's cut, or the line along u through the peak."""
    percentiles_db: dict[int, np.ndarray]
    mean_db: np.ndarray
    """The mean power."""
    _verdict: Verdict

    @property
    def yield_fraction(self) -> float:
        """The share of trials that meet the mask."""
        return float(np.mean(self.excess_db <= TOLERANCE_DB))

    @property
    def yield_interval(self) -> tuple[float, float]:
        """Wilson's 95 % interval for the yield."""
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

    def plot(self, *, ax: Any = None) -> Any:
        """The percentile envelopes on the mask."""
        from jaxsynth._plots.envelope import draw_envelope

        with host_numerics():
            return draw_envelope(
                ax,
                self._verdict.checks[0],
                self.points,
                self.percentiles_db,
                repr(self).split("\n")[0][:-1],
            )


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


def _trial(
    key: Array,
    weights: Array,
    errors: Errors,
    samples: Any,
    line: Any,
    movable: Any,
    shape: tuple[int, int],
) -> tuple[Array, Array]:
    """The worst of each part of an `Excess` on the samples, in dB, and the power along `line`."""
    weights, moves = _draw(key, weights, errors, shape)
    if movable is None:
        field, along = samples.operator.forward(weights), line.forward(weights)
    else:
        *parts, along = (
            Blocks(updated(array, positions=array.positions + scale * moves), directions).forward(
                (feed * weights.reshape(shape)).sum(axis=0)
            )
            for array, scale, feed, directions in movable
        )
        field = jnp.concatenate(parts)
    alive = power(weights).sum() > 0
    worst = NEPER_DB * jnp.stack([part.max() for part in excess(field, samples)])
    return jnp.where(alive, worst, _SILENT_DB), power(along)


def _trials(keys: Array, *problem: Any, shape: tuple[int, int]) -> tuple[Array, Array]:
    return jax.vmap(lambda key: _trial(key, *problem, shape))(keys)  # type: ignore[call-arg]


trials_of = sharded(_trials, rows=(0,), static=("shape",))


def _verified_excess(checks: list[ViewCheck]) -> np.ndarray:
    """The verifier's value for each part of an `Excess`, in dB."""
    findings = [finding for check in checks for finding in check.findings]
    rules = [Rule.LIMIT], [Rule.RIPPLE], [Rule.LEVEL, Rule.PEAK]
    parts = -np.array([least_margin_db(findings, *part) for part in rules])
    if any(check.unopposed_lobes() for check in checks):
        parts[2] = max(parts[2], 2 * TOLERANCE_DB)
    return parts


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
        # A large miss far from the limit, as in a null in the beam, says nothing of one near it.
        near = np.minimum(true, sampled)[done] < TOLERANCE_DB + 3
        least = _CAUTION * (misses * near).min(axis=0, initial=0) - 1e-3
        most = _CAUTION * (misses * near).max(axis=0, initial=0) + 1e-3
        may_pass = (sampled + least <= TOLERANCE_DB).all(axis=1)
        may_fail = (sampled + most > TOLERANCE_DB).any(axis=1)
        doubtful = np.flatnonzero(may_pass & may_fail & ~done)
        misses = np.clip(misses, least, most)
    estimate = sampled + alive[:, None] * np.median(misses, axis=0)
    return np.where(np.isnan(true), estimate, true).max(axis=1)


def monte_carlo(
    verdict: Verdict, errors: Errors, trials: int, seed: int, progress: Progress
) -> Tolerance:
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
    problem, check = verdict.problem, verdict.checks[0]
    checks.whole("trials", trials, most=100_000)
    sampling = Sampling(problem, fine=True)
    sampling.resample(verdict, reach_db=10)
    view, domain = check.view, check.view.domain
    ends = domain.bounds if isinstance(domain, Cut) else (-domain.radius, domain.radius)
    points = np.tile(
        check.peak.points, (int(np.clip(12 * np.ptp(ends) / domain.lobe, 721, 2001)), 1)
    )
    points[:, 0] = np.linspace(*ends, len(points))
    points = points[domain.holds(points)]
    shape = len(problem.masks), len(problem.array)
    line = Routed(
        stored_operator(view.array, view.lattice, domain.directions(points)), view.feed(shape[0])
    )
    movable = None
    if errors.position:
        places = [(part.view, part.rows.points) for part in sampling.parts] + [(view, points)]
        movable = [
            (v.array, v.scale, v.feed(shape[0]), v.domain.directions(at)) for v, at in places
        ]
    samples, line, movable = jax.device_put((sampling.samples(), line, movable))
    batch = int(np.clip(2e6 / (len(samples.ceiling) * (32 if errors.position else 1)), 1, 128))
    batch *= len(in_use())
    keys = jax.vmap(jax.random.fold_in, (None, 0))(
        jax.random.PRNGKey(checks.whole("seed", seed, least=0, most=2**63 - 1)),
        np.arange(-(-trials // batch) * batch),
    )
    parts = []
    for first in range(0, trials, batch):
        progress("Running trials", first / trials)
        parts.append(
            jax.device_get(
                trials_of(
                    keys[first : first + batch],
                    verdict.weights,
                    errors,
                    samples,
                    line,
                    movable,
                    shape=shape,
                )
            )
        )
    sampled, powers = (np.concatenate(column)[:trials] for column in zip(*parts, strict=True))

    def verified(trial: int) -> np.ndarray:
        weights, moves = jax.device_get(_drawn(keys[trial], verdict.weights, errors, shape=shape))
        views = [v.displaced(moves) if errors.position else v for v in problem.views]
        return _verified_excess(checks_of(views, weights))

    worst = _judged(sampled, verified, progress)

    def relative(values: np.ndarray) -> np.ndarray:
        return 10 * np.log10(values + 1e-40) - check.reference_db

    envelopes = dict(
        zip(PERCENTILES, relative(np.percentile(powers, PERCENTILES, axis=0)), strict=True)
    )
    return Tolerance(worst, points, envelopes, relative(powers.mean(axis=0)), verdict)
