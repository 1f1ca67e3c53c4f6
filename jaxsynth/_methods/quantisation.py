"""Weights on the steps of attenuators and phase shifters, found by a search over those steps."""

from functools import reduce

import numpy as np
from jaxtyping import Complex

from jaxsynth._analysis.findings import Rule
from jaxsynth._analysis.verify import Verdict
from jaxsynth._methods.annealing import Seeking, Steps, walks
from jaxsynth._methods.method import Outcome, Settings
from jaxsynth._problem.feasible import Feasible
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.pytree import on_device, updated
from jaxsynth._runtime.stops import Stage, Stop
from jaxsynth._sampling.sampling import Sampling

# Multiplications for one pattern of every chain, so that only small problems run several.
_CHAIN_BUDGET, _MOST_CHAINS = 4e5, 6
# The same for a whole walk, whose moves are kept within a range.
_WALK_BUDGET, _FEWEST_MOVES, _MOST_MOVES = 4e8, 200, 1500
# Fast operators keep the cost of a sample from growing past about this many elements.
_MOST_TERMS = 64
# Extrema this near the worst are sampled. Rounding moves lobes most, so the first reach is wider.
_FIRST_REACH_DB, _LATER_REACH_DB = 6, 3
# A second walk sees the extrema that the first one raised between its samples.
_WALKS = 2


def _turned_starts(
    problem: Problem, weights: np.ndarray, step: float, chains: int
) -> Complex[np.ndarray, "chains n"]:
    """Where the phases are free to turn together, each turn rounds them differently."""
    limits = problem.excitation
    free = (
        limits.phase is None
        and not problem.feasible.is_real.any()
        and limits.symmetric != "conjugate"
    )
    turns = np.arange(chains) / chains * step * free
    return weights * np.exp(1j * turns[:, None])


def allowed_steps(problem: Problem, off: np.ndarray | None = None) -> Feasible:
    """A table of states ends at its last attenuation, whatever the limits say."""
    allowed = problem.feasible if off is None else problem.feasible_with(off)
    if problem.states is None or problem.states.has_free_gain:
        return allowed
    return updated(allowed, least=abs(problem.states.ideal[-1, 0]))


def verdict_on_steps(problem: Problem, delivered: np.ndarray) -> Verdict:
    states = problem.states
    return Verdict(problem, delivered if states is None else states.settings_for(delivered))


def _annealed(problem: Problem, weights: np.ndarray, settings: Settings) -> tuple[Verdict, Verdict]:
    """The weights merely rounded, and the best that the walks find."""
    # Which elements are on was decided with the continuous weights.
    off = None if problem.excitation.off_below is None else weights == 0
    allowed, steps, objective = allowed_steps(problem, off), Steps.of(problem), problem.pursued
    sampling = Sampling(problem, fine=True)
    sampling.resample(Verdict(problem.continuous(), weights), reach_db=_FIRST_REACH_DB)
    samples = on_device(settings.in_precision(sampling.samples()))
    effort = len(samples.ceiling) * min(len(weights), _MOST_TERMS)
    chains = int(np.clip(_CHAIN_BUDGET / effort, 1, _MOST_CHAINS))
    moves = int(np.clip(_WALK_BUDGET / chains / effort, _FEWEST_MOVES, _MOST_MOVES))
    starts = _turned_starts(problem, weights, steps.phase, chains)
    first = np.asarray(walks(settings.seed, starts, samples, allowed, steps, 0, Seeking()))[0]
    rounded = best = verdict_on_steps(problem, first)
    # A walk for margin gives up gain freely, so it is only the fallback.
    raises_beam = objective is not None and objective.raises_beam
    for seeking in (Seeking.of(objective), Seeking()) if raises_beam else (Seeking(),):
        rows = starts
        for attempt in range(_WALKS):
            if settings.clock.is_over():
                return rounded, best
            settings.progress("Choosing the codes", 0.9 + 0.04 * attempt)
            rows = np.asarray(walks(settings.seed, rows, samples, allowed, steps, moves, seeking))
            verdicts = [verdict_on_steps(problem, row) for row in rows]
            latest = reduce(lambda kept, new: new if new.beats(kept) else kept, verdicts)
            best = latest if latest.beats(best) else best
            if best.met and objective is not Objective.SIDELOBES:
                return rounded, best
            sampling.resample(latest, reach_db=_LATER_REACH_DB)
            samples = on_device(settings.in_precision(sampling.samples()))
            seeking = seeking._replace(room=np.float64(max(latest.excess_db, 0) / NEPER_DB))
    return rounded, best


def quantised(problem: Problem, outcome: Outcome, settings: Settings) -> Outcome:
    """A continuous design quantised, and verified again."""
    rounded, best = _annealed(problem, outcome.verdict.weights, settings)
    margins = {"continuous_margin_db": outcome.verdict, "rounded_margin_db": rounded}
    details = {
        name: float(
            np.nan_to_num(
                v.least_margin(*(rule for rule in Rule if rule is not Rule.PEAK)),
                posinf=0,
            )
        )
        for name, v in margins.items()
    }
    stop = Stop.MET if best.met else Stop.OUT_OF_STEPS
    settings.stages.append(Stage("annealing the quantised weights", stop, best.excess_db))
    if best.met == outcome.verdict.met:
        stop = outcome.stop
    return Outcome(best, list(outcome.notes), outcome.details | details, stop)
