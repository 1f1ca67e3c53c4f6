"""Every beam of a codebook: in batches where it can be, and by itself where that fails."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from jaxsynth._analysis.aliases import worst_alias
from jaxsynth._analysis.gain_bound import unreachable_floor
from jaxsynth._analysis.verify import Verdict
from jaxsynth._methods.attempts import solved
from jaxsynth._methods.codebook.batches import Batches, Pending
from jaxsynth._methods.method import Outcome, Settings
from jaxsynth._problem.aims import aimed
from jaxsynth._problem.bands_and_scans import steering_to
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.clock import Clock
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import assign
from jaxsynth._sampling.sampler import TooManySamples

BATCHED = ("auto", "gradient")
# Beams that are sampled first, to size the batches.
_PROBES = 12
# A miss within this many dB is worth a solve of its own, until that has failed this much more
# often than it has helped. At the edge of the scan range, hundreds of beams may be impossible.
_WORTH_RETRYING_DB, _MOST_IN_VAIN = 2.0, 3

Found = tuple[int, Outcome | InputError]


def each_beam(
    home: Problem, aims: np.ndarray, wanted: list[int], method: str, settings: Settings
) -> Iterator[Found]:
    """For the `wanted` rows of `aims`, in any order: the design, or why there is none."""
    limits = home.excitation
    is_special = limits.off_below is not None or limits.is_superdirective
    is_special |= bool(home.region_words or home.feeds.network or home.joins_fields)
    if method not in BATCHED or is_special:
        yield from ((k, _alone(home, aims[k], method, settings)) for k in wanted)
        return
    probes = []
    for at in aims[np.unique(np.linspace(0, len(aims) - 1, _PROBES).astype(int))]:
        with suppress(InputError):
            probes.append(aimed(home, at.tolist()))
    batches, left_out = Batches(home, probes, settings), dict[int, InputError | None]()
    in_vain = 0
    for number, verdict in batches.solved(_pending(batches, aims, wanted, left_out)):
        outcome = Outcome(verdict)
        if not verdict.met:
            outcome.notes, is_impossible = _why_not(verdict)
            if (
                not is_impossible
                and verdict.excess_db < _WORTH_RETRYING_DB
                and in_vain < _MOST_IN_VAIN
            ):
                again = solved(verdict.problem, method, _for_one_beam(settings))
                in_vain += -1 if again.verdict.met else 1
                outcome = again if again.verdict.beats(verdict) else outcome
        yield number, outcome
    for number, error in left_out.items():
        yield number, error or _alone(home, aims[number], method, settings)


def _pending(
    batches: Batches, aims: np.ndarray, wanted: list[int], left_out: dict[int, InputError | None]
) -> Iterator[Pending]:
    """Made as the batches ask for them. One that cannot join is `left_out`, with any error."""
    home, view = batches.home, batches.home.views[0]
    # A curved array lights other elements for each beam, so no taper carries over.
    taper = (
        batches.taper()
        if home.array.is_uniform or np.ptp(home.array.frames, axis=0).max() < 1e-9
        else None
    )
    for number in wanted:
        try:
            problem, start = aimed(home, at := aims[number].tolist()), None
            # The states' search trees are costly, and the same for all.
            assign(problem, states=home.states)
            if taper is not None:
                steering = steering_to(home.array, view.mask, view.domain, at, home.feeds.steered)
                start = taper * steering * home.paths / problem.paths
            yield batches.pending(number, problem, start)
        except InputError as error:
            left_out[number] = error
        except TooManySamples:
            left_out[number] = None


def _alone(home: Problem, at: np.ndarray, method: str, settings: Settings) -> Outcome | InputError:
    try:
        return solved(aimed(home, at.tolist()), method, _for_one_beam(settings))
    except InputError as error:
        return error


def _for_one_beam(settings: Settings) -> Settings:
    return replace(settings.unlogged(), clock=Clock(settings.clock.seconds))


def _why_not(verdict: Verdict) -> tuple[list[str], bool]:
    """Notes on a miss, and whether they prove that no weights would do."""
    alias, floor = worst_alias(verdict), unreachable_floor(verdict)
    notes = filter(None, [alias.note if alias else None, floor])
    return list(notes), bool(floor or (alias and alias.is_proof))
