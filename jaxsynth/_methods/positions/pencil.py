"""Places for a pencil beam: many density tapers descend, and then the best are shaken."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from jaxsynth._analysis.verify import Verdict, limited
from jaxsynth._geometry.nearest import nearest_others
from jaxsynth._methods.auto.stages import Candidate, holds_well
from jaxsynth._methods.method import Settings
from jaxsynth._methods.pencil import Rounds, steered
from jaxsynth._methods.positions.density import drawn_taper, tapered
from jaxsynth._methods.positions.kernel import Layouts, Lobes, descended
from jaxsynth._methods.positions.room import Room
from jaxsynth._problem.feasible import Form
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.devices import in_use
from jaxsynth._runtime.stops import Stage, Stop
from jaxsynth._sampling.wavenumbers import ceilings_of

# The sharpness of the maximum at each stage, and the penalty on crowding for all the elements.
# A blunt maximum has few local optima, and a soft penalty lets elements pass one another.
_STAGES = ((2, 80), (4, 80), (8, 160), (16, 320), (32, 640), (64, 1300), (128, 2600), (256, 8e3))
_POLISH = ((256, 8e3), (512, 3e4), (1024, 2e5), (2048, 2e6))
# Grid points to a lobe, for the search and for the polish. A plane's cost is in their square.
_PER_LOBE = {1: (8, 16), 2: (5, 9)}
# Evaluations in a stage. Gaps are worse conditioned than places, and cheaper.
_STEPS = {1: 250, 2: 120}
# Grid points in all the evaluations of a search, which then takes a minute or two on a CPU.
_BUDGET = 1e9
# A batch on one device has at most this many layouts, and a search from and to so many rounds.
_MOST_IN_BATCH, _FEWEST_ROUNDS, _MOST_ROUNDS = 16, 4, 40
# Rounds with no gain that end a search.
_PATIENCE = 6
# Every third round begins from new tapers, and the others shake this many of the best layouts.
_FRESH_EVERY, _PARENTS = 3, 4
# A shaken layout descends again from one of these stages.
_SHAKEN_FROM = 1, 2, 3
# A shake moves up to this many elements far, and all by up to this share of the spacing.
_MOST_MOVED, _JITTER = 4, 0.2
# An element is held off this many of its nearest. No more than six can touch it.
_NEIGHBOURS = 8
# The share of a limited time that is kept for the polish.
_POLISH_SHARE = 0.15
# With no objective, a layout is verified once the search has it this far inside the mask.
_INSIDE_DB = 0.2


class _Kept(NamedTuple):
    excess_db: float
    places: np.ndarray
    amplitudes: np.ndarray
    taper: np.ndarray
    """The beta and the fill that it came from."""


def pencil_layout(problem: Problem, room: Room, settings: Settings) -> Candidate:
    search = _Search(problem, room, settings)
    with settings.clock.leaving(_POLISH_SHARE):
        best, stop = search.explored()
    if stop is not Stop.MET and search.kept and not settings.clock.is_over():
        best = search.polished(best)
    settings.stages.append(Stage("moving the elements, for a pencil beam", stop, best.excess_db))
    return Candidate(best, stop)


class _Search:
    def __init__(self, problem: Problem, room: Room, settings: Settings) -> None:
        self.problem, self.room, self.settings = problem, room, settings
        self.rng, self.kept = np.random.default_rng(settings.seed), list[_Kept]()
        self.widest, self.steps = room.widest(problem, self.rng), _STEPS[len(room.axes)]
        self.is_equal = problem.feasible.form is Form.PHASE
        self.lobes = self._lobes(_PER_LOBE[len(room.axes)][0])

    def _lobes(self, per_lobe: float) -> Lobes:
        room, allowed = self.room, self.problem.feasible
        high = allowed.high[allowed.amplitude_of]
        lobes = Lobes(
            ceilings_of(self.widest, room.axes, room.widths, per_lobe),
            room.outline,
            np.array(room.spacing),
            np.array(room.widths[0] - (len(room) - 1) * room.spacing),
            np.minimum(np.maximum(allowed.low[allowed.amplitude_of], allowed.least), high),
            high,
            room.is_line,
        )
        return self.settings.in_precision(lobes)

    def _effort(self) -> tuple[int, int]:
        """The layouts in a round, and the rounds. More devices take more layouts."""
        layouts = _BUDGET / (self.lobes.ceilings.effort(len(self.room)) * self.steps * len(_STAGES))
        batch = int(np.clip(layouts / _MOST_ROUNDS * 2, 1, _MOST_IN_BATCH))
        rounds = int(np.clip(layouts / batch, _FEWEST_ROUNDS, _MOST_ROUNDS))
        return self.settings.options.starts or batch * len(in_use()), rounds

    def explored(self) -> tuple[Verdict, Stop]:
        (count, most), best = self._effort(), self._verdict(self.room.fallback, self.lobes.high)
        rounds, only_meets = Rounds(self.settings, most, _PATIENCE), not self.problem.objective
        if only_meets and holds_well(best):
            return best, Stop.MET
        for number in rounds:
            self.settings.progress(f"Moving the elements: round {number + 1}", 0.85 * rounds.done)
            if number % _FRESH_EVERY == 0 or len(self.kept) < _PARENTS:
                found = self._descend(self._fresh(count), self.lobes, _STAGES)
            else:
                stages = _STAGES[self.rng.choice(_SHAKEN_FROM) :]
                found = self._descend(self._shaken(count), self.lobes, stages)
            has_new_leader = self._keep(found)
            rounds.reached(self.kept[0].excess_db if self.kept else np.inf)
            if only_meets and has_new_leader and self.kept[0].excess_db < -_INSIDE_DB:
                best = self._with_leader(best)
                if holds_well(best):
                    return best, Stop.MET
        return self._with_leader(best), rounds.stop

    def polished(self, best: Verdict) -> Verdict:
        self.settings.progress("Polishing the best layout", 0.9)
        fine = self._lobes(_PER_LOBE[len(self.room.axes)][1])
        leader, self.kept = self.kept[:1], []
        self._keep(self._descend(leader, fine, _POLISH))
        return self._with_leader(best)

    def _keep(self, found: list[_Kept]) -> bool:
        """The best few that can be made to keep the limits. Returns whether one of these leads."""
        before = self.kept[:1]
        for own in sorted(found, key=lambda own: own.excess_db)[:_PARENTS]:
            if (places := self.room.repaired(own.places)) is not None:
                self.kept.append(own._replace(places=places))
        self.kept = sorted(self.kept, key=lambda own: own.excess_db)[:_PARENTS]
        return bool(self.kept) and not (before and before[0] is self.kept[0])

    def _fresh(self, count: int) -> list[_Kept]:
        """Half of them near the tapers that did well."""
        starts = []
        for _ in range(count):
            is_near = self.kept and self.rng.random() < 0.5
            taper = drawn_taper(self.rng, self._parent().taper if is_near else None)
            places = tapered(self.room, taper[0], taper[1], self.rng)
            starts.append(_Kept(np.inf, places, self.lobes.high, taper))
        if not self.kept and count > 1:
            starts[-1] = starts[-1]._replace(places=self.room.fallback)
        return starts

    def _parent(self) -> _Kept:
        return self.kept[int(len(self.kept) * self.rng.random() ** 2)]

    def _shaken(self, count: int) -> list[_Kept]:
        """Each with a few elements taken out, and put into wide gaps."""
        starts = []
        for parent in (self._parent() for _ in range(count)):
            places = parent.places.copy()
            gaps, nearest = scipy.spatial.KDTree(places).query(
                places, k=min(3 * len(self.room.axes), len(places))
            )
            for k in self.rng.integers(len(places), size=self.rng.integers(_MOST_MOVED) + 1):
                beside = self.rng.choice(len(places), p=gaps[:, -1] / gaps[:, -1].sum())
                places[k] = (places[beside] + places[nearest[beside, -1]]) / 2
            places += (
                self.rng.normal(size=places.shape)
                * self.room.spacing
                * self.rng.uniform(0, _JITTER)
            )
            starts.append(
                parent._replace(places=np.sort(places, 0) if self.room.is_line else places)
            )
        return starts

    def _descend(
        self, starts: list[_Kept], lobes: Lobes, stages: Sequence[tuple[float, float]]
    ) -> list[_Kept]:
        real, count = lobes.spacing.dtype.type, len(self.room)
        x = [lobes.unknowns(s.places, None if self.is_equal else s.amplitudes) for s in starts]
        found = Layouts(np.array(x, real), np.array([s.places for s in starts]), *np.zeros((2, 0)))
        for (sharpness, strength), steps in self.settings.clock.paced(stages, self.steps):
            near = np.array([self._neighbours(places) for places in found.places], "int32")
            found = Layouts(
                *descended(found.x, near, lobes, real(sharpness), real(strength / count), steps)
            )
        rows = zip(
            np.nan_to_num(found.excess_db, nan=np.inf),
            found.places,
            found.amplitudes,
            starts,
            strict=True,
        )
        return [_Kept(float(db), at.astype(float), own, start.taper) for db, at, own, start in rows]

    def _neighbours(self, places: np.ndarray) -> np.ndarray:
        if self.room.is_line:
            return np.zeros((len(places), 0))
        return nearest_others(np.nan_to_num(places), _NEIGHBOURS)[1]

    def _with_leader(self, best: Verdict) -> Verdict:
        if not self.kept:
            return best
        verdict = self._verdict(self.kept[0].places, self.kept[0].amplitudes)
        return verdict if verdict.beats(best) else best

    def _verdict(self, places: np.ndarray, amplitudes: np.ndarray) -> Verdict:
        placed = self.room.problem_at(self.problem, places)
        return limited(placed, steered(placed, amplitudes))
