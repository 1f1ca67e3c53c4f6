"""Monte Carlo trials: all on the solvers' fine samples, and the close ones by the verifier."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxsynth._analysis.findings import OFF_PEAK_DB, TOLERANCE_DB, Rule
from jaxsynth._analysis.ranges.checks import checks_of
from jaxsynth._analysis.verify import Verdict
from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._arrays.array import AntennaArray
from jaxsynth._fields.dense import Blocks
from jaxsynth._fields.operator import Routed, Stack
from jaxsynth._fields.pattern import stored_operator
from jaxsynth._masks.cut import Cut
from jaxsynth._problem.tolerances import Errors
from jaxsynth._runtime.complexes import NEPER_DB, power
from jaxsynth._runtime.devices import in_use, sharded
from jaxsynth._runtime.pytree import in_single, on_device, updated
from jaxsynth._runtime.stops import Progress
from jaxsynth._sampling.point import TIP, Point
from jaxsynth._sampling.samples import Samples
from jaxsynth._sampling.sampling import Sampling
from jaxsynth._sampling.term import NO_EXCESS
from jaxsynth._tolerance.draws import Build, draw, drawn, keys_of
from jaxsynth._tolerance.limits import excesses, limits_of

# The verifier always judges this many trials, which shows how far the samples can mislead.
FIRST_VERIFIED = 32
# A trial is in doubt if an error this many times the worst yet seen would change its verdict.
_CAUTION = 2.0
# The excess of a trial in which every element is dead.
SILENT_DB = 200.0
# A large miss further from the limit, as in a null in the beam, says nothing of one near it.
_NEAR_DB, _PEAK_SCALE = 3, 30
# Samples that have not yet been wrong are still not taken as exact.
_LEAST_DOUBT_DB = 1e-3
# The envelopes have enough points to draw each lobe, and few enough trials to bound the memory.
_POINTS_PER_LOBE, _FEWEST_POINTS, _MOST_POINTS, _MOST_ENVELOPED = 12, 721, 2001, 5000
# Errors can raise a lobe that was well under the worst, so peaks this far down are sampled.
_REACH_DB = 10
# A device's batch is bounded in samples, for memory, and in trials, so that progress shows.
_BATCH_SAMPLES, _MOST_IN_BATCH = 5e5, 256
# Moved elements need their radiation matrix afresh, so each sample counts as this many.
_MOVING_COST = 32
# Ceilings over this amplitude are sampled in single precision.
_DEEP = 1e-3


class _Movable(NamedTuple):
    """What it takes to work a pattern out afresh once the elements have moved."""

    array: AntennaArray
    scale: float
    feed: Complex[np.ndarray, "rows n"]
    directions: Float[np.ndarray, "m 3"]


class _Probes(NamedTuple):
    samples: Samples
    line: Routed | None
    """The field where the envelopes are, if they are wanted."""
    movable: list[_Movable] | None
    members: dict[str, dict[str, np.ndarray]]
    """For each part of each term's excess, a row for each of its limits: which entries it has."""
    coherent: np.ndarray | None = None
    """If given, the mean field, which is taken away to leave what the errors alone radiate."""


def _trial(key: Array, build: Build, probes: _Probes) -> tuple[Array, Array]:
    """In dB, the worst of each row of `members` and the sidelobes' peak. And the line's power."""
    (weights, moves), samples = draw(key, build), probes.samples
    weights = weights.astype(jnp.result_type(samples.ceiling, jnp.complex64))
    moves = moves.astype(samples.ceiling.dtype)
    if probes.movable is None:
        field = samples.operator.forward(weights)
        along = probes.line.forward(weights) if probes.line else field[:0]
    else:
        fields = [
            Blocks(updated(array, positions=array.positions + scale * moves), directions).forward(
                (feed * weights.reshape(feed.shape)).sum(axis=0)
            )
            for array, scale, feed, directions in probes.movable
        ]
        count = len(samples.ceiling) * (1 + samples.has_second)
        field, along = jnp.split(jnp.concatenate(fields), [count])
    at, norm = Point.fitted(samples, weights, field, cap=0), power(weights).sum()
    if probes.coherent is not None:
        at = replace(at, field=(field - probes.coherent) * jnp.sqrt(power(at.weights).sum() / norm))
    beams, parts = samples.beams, {name: samples.terms[name].excess(at) for name in probes.members}
    if "ceiling" in parts:
        # As `ViewCheck.over_peak_db`.
        aimed = beams.owns * beams.is_pencil * (beams.member * at.in_beam).max(axis=1)
        spare = jnp.log(aimed.max(axis=1) + TIP) + OFF_PEAK_DB / NEPER_DB
        parts["ceiling"]["rules"] -= beams.on_samples(jnp.maximum(spare, 0))
    worst = [
        jnp.where(rows, parts[term][part].ravel(), NO_EXCESS).max(axis=1)
        for term, own in sorted(probes.members.items())
        for part, rows in sorted(own.items())
    ]
    lobes = jnp.where(samples.terms["ceiling"].is_sidelobe, at.powers, 0).max()
    found = NEPER_DB * jnp.concatenate([*worst, jnp.log(lobes)[None] / 2])
    return jnp.where(norm > 0, found, SILENT_DB), power(along)


def _trials(keys: Array, build: Build, probes: _Probes) -> tuple[Array, Array]:
    return jax.vmap(_trial, (0, None, None))(keys, build, probes)


trials_of = sharded(_trials, rows=(0,))


class Batch(NamedTuple):
    """What some trials showed."""

    keys: np.ndarray
    excess_db: Float[np.ndarray, "trials limits"]
    sidelobe_db: Float[np.ndarray, " trials"]
    powers: np.ndarray
    """At `Trials.points`, for the first of them."""


class Trials:
    """Those of one design."""

    def __init__(self, verdict: Verdict, errors: Errors, sampling: Sampling | None = None) -> None:
        """`sampling` is that of another design for the same problem."""
        self.verdict, self.errors, self.build = verdict, errors, Build.of(verdict, errors)
        self.limits = limits_of(verdict.problem, verdict.checks)
        self.counts = np.array([limit.is_stated for limit in self.limits])
        moves = bool(errors.position)
        self.plain = sampling or Sampling(verdict.problem, fine=True, between=not moves)
        self.sampling = self.plain.copy()
        self.sampling.resample(verdict, reach_db=_REACH_DB)
        self.samples, self.points = self.sampling.samples(), _envelope_points(verdict.checks[0])
        self.effort = len(self.samples.ceiling) * (_MOVING_COST if moves else 1)
        self._members, self._columns = self._by_limit()

    def _by_limit(self) -> tuple[dict[str, dict[str, np.ndarray]], np.ndarray]:
        """`_Probes.members`, and the limit of each row."""
        numbers = {limit.name: k for k, limit in enumerate(self.limits)}
        members: dict[str, dict[str, np.ndarray]] = {}
        columns = []
        for name, term in sorted(self.samples.terms.items()):
            for part, names in sorted(term.excess_names(self.sampling).items()):
                if (name, part) == ("ceiling", "rules"):
                    names = np.where(self._in_cones(), "", names)
                own = [each for each in np.unique(names).tolist() if each in numbers]
                if own:
                    members.setdefault(name, {})[part] = np.ravel(names) == np.array(own)[:, None]
                    columns += [numbers[each] for each in own]
        return members, np.array(columns)

    def _in_cones(self) -> np.ndarray:
        """The samples at which a pencil beam may peak."""
        found = np.zeros(len(self.samples.ceiling), bool)
        for part, start in zip(self.sampling.parts, self.sampling.starts, strict=False):
            towards = part.view.domain.directions
            for zone in (own for own in part.view.beams if own.cone and own.beam):
                cosines = towards(part.rows.points) @ towards(zone.paths[0])[0]
                widest = np.radians(zone.beam.pointing)  # type: ignore[union-attr]
                found[start : start + len(cosines)] |= cosines > np.cos(widest)
        return found

    def _probes(self, has_line: bool) -> _Probes:
        view, states = self.verdict.checks[0].view, len(self.build.weights)
        towards, line, movable = view.domain.directions(self.points), None, None
        if self.errors.position:
            places = [(part.view, part.rows.points, 0) for part in self.sampling.parts]
            places += [(own, at, 1) for own, at, _ in places if self.sampling.has_second]
            places += [(view, self.points, k) for k in range(len(view.parts) * has_line)]
            movable = [
                _Movable(
                    v.parts[-k],
                    v.scale,
                    v.feed(states) * (k < len(v.parts)),
                    v.domain.directions(at),
                )
                for v, at, k in places
            ]
        elif has_line:
            each = tuple(stored_operator(own, view.lattice, towards) for own in view.parts)
            line = Routed(Stack(each, (len(towards),) * len(each)), view.feed(states))
        return _Probes(self.samples, line, movable, self._members)

    def sampled(
        self,
        seed: int,
        count: int,
        progress: Progress,
        *,
        has_line: bool = False,
        share: float = 1.0,
        is_alone: bool = False,
    ) -> Batch:
        """On the samples, with that `share` of the errors. `is_alone` is `_Probes.coherent`."""
        build, probes = Build.of(self.verdict, self.errors.scaled(share)), self._probes(has_line)
        if is_alone:
            mean = np.prod([level.mean for level in build.levels])
            field = self.samples.operator.forward(mean * self.verdict.delivered)
            probes = probes._replace(coherent=np.asarray(field))
        probes = in_single(probes) if np.min(self.samples.ceiling) > _DEEP else probes
        size = int(np.clip(_BATCH_SAMPLES / self.effort, 1, _MOST_IN_BATCH)) * len(in_use())
        keys = np.asarray(keys_of(seed, np.arange(-(-count // size) * size)))
        given, rows, powers = on_device((build, probes)), [], []
        for first in range(0, count, size):
            progress("Running trials", first / count)
            found, along = jax.device_get(trials_of(keys[first : first + size], *given))
            rows.append(found)
            powers += [along] * (first < _MOST_ENVELOPED)
        found, excess = np.concatenate(rows)[:count], np.full((len(self.limits), count), -np.inf)
        np.maximum.at(excess, self._columns, found[:, :-1].T)
        along = np.concatenate(powers)[:count]
        along = along.reshape(len(along), -1, len(self.points)).sum(axis=1)
        return Batch(keys[:count], excess.T, found[:, -1], along)

    def built(self, key: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        weights, moves = jax.device_get(drawn(key, self.build))
        return weights, moves if self.errors.position else None

    def _verified(self, key: np.ndarray) -> np.ndarray:
        (weights, moves), verdict = self.built(key), self.verdict
        problem, here = verdict.problem, verdict.delivered

        def delivered(ratio: float) -> np.ndarray:
            there = problem.delivered(verdict.weights, ratio)
            return weights * np.divide(there, here, out=np.ones_like(here), where=here != 0)

        return excesses(problem, checks_of(problem, delivered, moves)[0], self.limits)

    def judged(self, batch: Batch, progress: Progress, most: float = np.inf) -> np.ndarray:
        """Its excesses, from the verifier for the trials whose samples leave the verdict in doubt.

        Samples miss the tops of lobes that errors have moved, so by themselves they flatter the
        yield. Past the `most` trials, each limit gains the upper quartile of what they missed.
        """
        sampled, counts = batch.excess_db, self.counts
        is_peak = np.array([limit.rule is Rule.PEAK for limit in self.limits])
        true, alive = np.full(sampled.shape, np.nan), sampled[:, 0] < SILENT_DB
        # Every trial is close to 0 dB, so a hair counts for more there.
        over = (sampled - TOLERANCE_DB) * np.where(is_peak, _PEAK_SCALE, 1)
        distance = abs(over[:, counts].max(axis=1, initial=-SILENT_DB))
        nearest, half = np.argsort(distance, kind="stable"), int(min(FIRST_VERIFIED, most)) // 2
        doubtful = np.union1d(nearest[alive[nearest]][:half], np.flatnonzero(alive)[:half])
        misses, done, is_short = np.zeros((1, len(counts))), np.zeros(len(true), bool), False
        while len(doubtful):
            for number, trial in enumerate(doubtful):
                progress("Verifying the close trials", number / len(doubtful))
                true[trial], done[trial] = self._verified(batch.keys[trial]), True
            # The verifier's excess over 0 dB stops at none, where the samples' goes on falling.
            true = np.where(is_peak & (true <= 0), np.minimum(sampled, 0), true)
            misses = np.nan_to_num((true - sampled)[done], neginf=0, posinf=0)
            # A miss counts if it is near the limit, or reaches across it.
            near = np.minimum(true, sampled)[done] < TOLERANCE_DB + _NEAR_DB
            near &= np.maximum(true, sampled)[done] > TOLERANCE_DB - _NEAR_DB
            least = _CAUTION * (misses * near).min(axis=0, initial=0) - _LEAST_DOUBT_DB
            greatest = _CAUTION * (misses * near).max(axis=0, initial=0) + _LEAST_DOUBT_DB
            may_pass = (sampled + least <= TOLERANCE_DB)[:, counts].all(axis=1)
            may_fail = (sampled + greatest > TOLERANCE_DB)[:, counts].any(axis=1)
            doubtful = nearest[(may_pass & may_fail & ~done)[nearest]]
            if is_short := len(doubtful) > most - done.sum():
                doubtful = doubtful[: max(int(most - done.sum()), 0)]
            misses = np.clip(misses, least, greatest)
        lift = np.percentile(misses, 75 if is_short else 50, axis=0)
        found = np.where(done[:, None], true, sampled + alive[:, None] * lift)
        return np.where(is_peak, np.maximum(found, 0), found)

    def passes(self, excess_db: np.ndarray) -> np.ndarray:
        is_silent = excess_db[:, 0] >= SILENT_DB
        return (excess_db[:, self.counts] <= TOLERANCE_DB).all(axis=1) & ~is_silent


def _envelope_points(check: ViewCheck) -> Float[np.ndarray, "m dimensions"]:
    """The mask's cut, or the line along u through the peak."""
    domain = check.view.domain
    ends = domain.bounds if isinstance(domain, Cut) else (-domain.radius, domain.radius)
    count = np.clip(_POINTS_PER_LOBE * np.ptp(ends) / domain.lobe, _FEWEST_POINTS, _MOST_POINTS)
    if isinstance(domain, Cut):
        return domain.line(np.linspace(*ends, int(count)))
    return domain.line_through(check.peak.points[0], 0, int(count))
