"""A method run to the end: with its fallbacks, the reason for a miss, and quantisation."""

import dataclasses

from jaxsynth._analysis.aliases import worst_alias
from jaxsynth._analysis.findings import Rule
from jaxsynth._analysis.gain_bound import unreachable_floor
from jaxsynth._analysis.line_bound import least_sidelobes
from jaxsynth._analysis.verify import Verdict, limited
from jaxsynth._methods.auto.infeasibility import certified_on_line
from jaxsynth._methods.auto.proofs import Bound, least_cost, least_relief
from jaxsynth._methods.auto.stages import IDLE_DB
from jaxsynth._methods.auto.strategy import auto, roughly, suits_a_rough_start
from jaxsynth._methods.method import Outcome, Settings
from jaxsynth._methods.quantised.search import quantised
from jaxsynth._methods.table import METHODS
from jaxsynth._methods.two_way import with_its_transmit
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.stops import Stage, Stop

# Of a limited time, this share is kept for quantising.
_SHARE_FOR_STEPS = 0.3
# Spare time goes to other seeds, until this many in a row have gained nothing.
_IDLE_SEEDS = 12
_NEAR_THE_BOUND_DB = 0.05


def solved_in_time(problem: Problem, method: str, settings: Settings, reseeds: bool) -> Outcome:
    """The best from one seed after another, if a time is given and the seed matters."""
    best, idle, seed = solved(problem, method, settings), 0, settings.seed
    clock = settings.clock
    while reseeds and clock.seconds and idle < _IDLE_SEEDS:
        is_all_asked = best.stop is Stop.MET or (best.verdict.met and not problem.pursued)
        if best.least_cost is not None and best.verdict.met:
            is_all_asked |= best.verdict.cost - best.least_cost < _NEAR_THE_BOUND_DB
        if is_all_asked or best.stop is Stop.IMPOSSIBLE or clock.stop or clock.is_over():
            break
        own = dataclasses.replace(settings.unlogged(), seed=(seed := (seed + 1) % 2**63))
        again, before = solved(problem, method, own), best.verdict
        best = again if again.verdict.beats(before) else best
        gain = (
            before.cost - best.verdict.cost
            if before.met
            else before.excess_db - best.verdict.excess_db
        )
        idle = 0 if gain > IDLE_DB else idle + 1
        settings.stages.append(
            Stage(f"again, from seed {seed}", again.stop, again.verdict.excess_db)
        )
    return best


def solved(problem: Problem, method: str, settings: Settings) -> Outcome:
    """The method's design. If the objective cost it the mask, the design without the objective."""
    METHODS[method].check(method, problem)
    if problem.transmit and problem.transmit.weights is None:
        return with_its_transmit(problem, settings, lambda own, how: solved(own, method, how))
    outcome = _attempt(problem, method, settings)
    if outcome.verdict.met or outcome.stop is Stop.IMPOSSIBLE or settings.clock.is_over():
        return outcome
    mask_first = METHODS[method].meets_mask_first(problem)
    if not problem.objective or (mask_first and not problem.excitation.is_stepped):
        return outcome
    plain = _attempt(problem.without_objective(), method, settings)
    if not plain.verdict.met:
        return outcome
    plain.notes.append(
        f"Pursuing {problem.objective.value!r} broke the mask, so this design only meets the mask."
    )
    verdict = Verdict(_as_built(problem, plain), plain.verdict.weights)
    return dataclasses.replace(plain, verdict=verdict, stop=Stop.STALLED, least_cost=None)


def _as_built(problem: Problem, outcome: Outcome) -> Problem:
    """With the positions and the subarrays of a design."""
    built = outcome.verdict.problem
    limits = dataclasses.replace(problem.excitation.as_stated, subarrays=built.excitation.subarrays)
    return dataclasses.replace(problem, array=built.array, excitation=limits)


def _attempt(problem: Problem, method: str, settings: Settings) -> Outcome:
    """The method on continuous weights, the reason for any miss, and then quantisation."""
    if not problem.excitation.is_stepped:
        return _with_proofs(problem, method, settings)
    hasty = None
    if method == "auto" and suits_a_rough_start(problem):
        with settings.clock.leaving(_SHARE_FOR_STEPS):
            rough = roughly(problem.continuous(), settings)
        hasty = quantised(problem, Outcome(rough), settings)
        if hasty.verdict.met or settings.clock.is_over():
            return hasty
    with settings.clock.leaving(_SHARE_FOR_STEPS):
        outcome = _with_proofs(problem, method, settings)
    if METHODS[method].changes_hardware:
        problem = _as_built(problem, outcome)
    found = quantised(problem, outcome, settings)
    if outcome.verdict.met and method == "auto":
        found = _with_margin(problem, found, settings)
    if hasty and hasty.verdict.beats(found.verdict):
        found.verdict = hasty.verdict
    if outcome.verdict.met and not found.verdict.met:
        found.notes.append(
            "Continuous weights meet the mask, and no codes were found that do. Some may exist: "
            "solve.seconds searches for longer."
        )
    return found


def _with_proofs(problem: Problem, method: str, settings: Settings) -> Outcome:
    """On continuous weights."""
    outcome = _continuous(problem.continuous(), method, settings)
    if not outcome.verdict.met and not METHODS[method].changes_hardware:
        outcome = _explained(outcome, method, settings)
    # Measured states need not keep the ties between weights that a proof counts on.
    if not (problem.states or METHODS[method].changes_hardware or settings.clock.is_over()):
        outcome.least_cost = _least_cost(outcome)
    return outcome


def _least_cost(outcome: Outcome) -> float | None:
    problem = outcome.verdict.problem
    if (least := least_cost(outcome.verdict, outcome.optimum)) is not None:
        return least
    is_wanted = problem.pursued is Objective.SIDELOBES and not (
        problem.extra_loss or problem.transmit
    )
    return least_sidelobes(problem.views[0]) if is_wanted and outcome.verdict.met else None


def _continuous(problem: Problem, method: str, settings: Settings) -> Outcome:
    own = METHODS[method]
    if problem.is_ideal or own.sees_front_end or own.moves_elements:
        return own.solve(problem, settings)
    starts = tuple(start * problem.paths for start in settings.starts)
    outcome = own.solve(problem.ideal(), dataclasses.replace(settings, starts=starts))
    verdict = limited(problem, outcome.verdict.weights / problem.paths)
    return dataclasses.replace(outcome, verdict=verdict)


def _explained(outcome: Outcome, method: str, settings: Settings) -> Outcome:
    alias = worst_alias(outcome.verdict)
    proof = alias.note if alias and alias.is_proof else unreachable_floor(outcome.verdict)
    if proof is None and (relief := least_relief(outcome.verdict, outcome.optimum)):
        outcome.details["least_excess_db"], proof = relief.level_db, _in_words(relief)
        outcome.notes += [alias.note] if alias else []
    if proof is not None:
        details = outcome.details | {"possible": False}
        return Outcome(outcome.verdict, [*outcome.notes, proof], details, Stop.IMPOSSIBLE)
    if not (settings.clock.is_over() or outcome.verdict.problem.transmit):
        outcome = certified_on_line(outcome, method, settings, explained=alias is not None)
    if alias is not None and not outcome.verdict.met:
        outcome.notes.append(alias.note)
    return outcome


def _in_words(relief: Bound) -> str:
    parts = [f"{name} ({share:.0%})" for name, share in relief.shares.items() if share > 0.01]
    return (
        f"No excitation of this array can meet the mask: its limits need {relief.level_db:.2f} dB "
        f"of relief or more. The proof rests on {', '.join(parts)}. Relax those, widen the "
        "transitions or add elements."
    )


# Each design leaves this many times the last miss as room, since a miss varies with the rounding.
_MOST_REDESIGNS, _ROOM_FOR_A_MISS = 2, 2.0
_KINDS = {
    "ceiling": [Rule.LIMIT, Rule.REGION, Rule.RATIO],
    "ripple": [Rule.RIPPLE],
    "floor": [Rule.FLOOR],
    "match": [Rule.MATCH],
}


def _with_margin(problem: Problem, found: Outcome, settings: Settings) -> Outcome:
    """Give up a little of the objective, for room on each limit that the steps broke."""
    tight, latest = problem.continuous(), found
    for _ in range(_MOST_REDESIGNS):
        if found.verdict.met or settings.clock.is_over():
            break
        rooms = {
            kind: _ROOM_FOR_A_MISS * max(-latest.verdict.least_margin(*rules), 0)
            for kind, rules in _KINDS.items()
        }
        tight = tight.tightened(lambda _, kind, rooms=rooms: rooms.get(kind, 0))  # type: ignore[misc]
        roomy = dataclasses.replace(auto(tight, settings), least_cost=found.least_cost)
        if not roomy.verdict.met:
            break
        latest = quantised(problem, roomy, settings)
        found = latest if latest.verdict.beats(found.verdict) else found
    return found
