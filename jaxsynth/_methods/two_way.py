"""A transmit and a receive side designed together: each in turn, against the other's pattern."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxsynth._analysis.verify import Verdict, limited
from jaxsynth._geometry.lattice import centred
from jaxsynth._masks.mask import Mask
from jaxsynth._methods.auto.strategy import AutoOptions, auto
from jaxsynth._methods.method import Outcome, Settings
from jaxsynth._methods.quantised.search import quantised
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.transmit import Transmit
from jaxsynth._runtime.errors import located
from jaxsynth._runtime.pytree import updated
from jaxsynth._runtime.stops import Stop

Solve = Callable[[Problem, Settings], Outcome]
# The transmit side begins with each of these shares of the mask's depth in dB.
_FIRST_SHARES = 0.5, 0.0
# It is solved again up to this often, for as long as the pair gains this much.
_MOST_TURNS, _IDLE_DB = 4, 0.05
# The most elements on both sides whose nulls are dealt out.
_MOST_DEALT = 400


def with_its_transmit(problem: Problem, settings: Settings, solve: Solve) -> Outcome:
    assert (side := problem.transmit) is not None
    shared = problem.minimize, problem.maximize, problem.band, problem.scan
    with located("transmit: "):
        sending = Problem(side.array or problem.array, problem.mask, side.limits, *shared)
    own, pairs = replace(settings.unlogged(), starts=()), []

    def received(sent: Verdict) -> tuple[tuple[bool, float], Outcome]:
        fixed = replace(problem, transmit=replace(side, weights=sent.at_ports))
        found = solve(fixed, settings)
        cost = found.verdict.cost if found.verdict.met else found.verdict.excess_db
        if found.verdict.met and _is_each_side_s(problem.pursued):
            cost += Verdict(_against(sending, found.verdict), sent.weights).cost
        return (not found.verdict.met, cost), found

    for share in settings.clock.each(_FIRST_SHARES):
        alone = replace(sending.without_objective(), mask=_shallower(problem.masks[0], share))
        pairs.append(received(solve(alone, own).verdict))
    if not settings.clock.is_over() and (dealt := _interleaved(problem, sending, own)):
        is_stepped = side.limits.is_stepped
        pairs.append(
            received(quantised(sending, Outcome(dealt), own).verdict if is_stepped else dealt)
        )
    rank, best = min(pairs, key=lambda pair: pair[0])
    for _ in range(_MOST_TURNS):
        if settings.clock.is_over() or (best.verdict.met and not problem.pursued):
            break
        before = rank
        turned = received(solve(_against(sending, best.verdict), own).verdict)
        rank, best = min((rank, best), turned, key=lambda pair: pair[0])
        if rank[0] == before[0] and rank[1] > before[1] - _IDLE_DB:
            break
    # What was proved holds for one transmit pattern alone.
    is_proved = best.stop is Stop.IMPOSSIBLE
    stop = Stop.STALLED if is_proved else best.stop
    return Outcome(best.verdict, [] if is_proved else best.notes, stop=stop)


def _interleaved(problem: Problem, sending: Problem, settings: Settings) -> Verdict | None:
    """On like equispaced lines, the product is a longer line's. Each takes every other null."""
    lines = [own.views[0].lattice for own in (sending, problem)]
    counts = [len(own.array) for own in (sending, problem)]
    is_plain = all(
        own and own.is_line and own.shape[0] == n for own, n in zip(lines, counts, strict=True)
    )
    if not is_plain or sum(counts) > _MOST_DEALT or not np.allclose(lines[0].basis, lines[1].basis):  # type: ignore[union-attr]
        return None
    line, count = lines[0], sum(counts) - 1
    assert line is not None
    longer = problem.array.kept(np.zeros(count, int)).moved(np.outer(centred(count), line.basis[0]))
    element = Transmit([1], sending.array.kept(np.zeros(1, int)).moved(np.zeros((1, 3))))
    minimize = None if problem.objective and problem.objective.is_ratio else problem.minimize
    whole = Problem(
        longer,
        problem.mask,
        minimize=minimize,
        band=problem.band,
        scan=problem.scan,
        transmit=element,
    )
    roots = np.roots(auto(whole, replace(settings, options=AutoOptions())).verdict.weights[::-1])
    if len(roots) < count - 1:
        return None
    own = roots[np.argsort(np.angle(roots))][
        np.arange(counts[0] - 1) * (count - 1) // (counts[0] - 1)
    ]
    # A product of many factors is well conditioned on the unit circle, and not in its coefficients.
    circle = np.exp(2j * np.pi * np.arange(counts[0]) / counts[0])
    weights = np.fft.fft(np.prod(circle[:, None] - own, axis=1))[line.cells[:, 0]]
    return limited(sending.continuous(), sending.settings_of(weights))


def _is_each_side_s(objective: Objective | None) -> bool:
    """Whether each side has a figure of its own, and the pair has their sum in dB."""
    return objective is not None and (objective.raises_beam or objective.is_ratio)


def _against(sending: Problem, received: Verdict) -> Problem:
    receiving = received.problem
    limits = updated(receiving.excitation, time_delay=False, active_vswr=None)
    other = Transmit(received.at_ports, receiving.array, updated(limits, network=None, matrix=None))
    return replace(sending, transmit=other)


def _shallower(mask: Mask, share: float) -> Mask:
    """One side's part of it. A difference beam is lit by a pencil."""

    def scaled(regions: tuple) -> tuple:
        deep = (own for own in regions if share)
        return tuple(updated(own, level_db=share * np.asarray(own.level_db)) for own in deep)

    beams = tuple(
        updated(beam, difference=False, has_usual_balance=False, ripple_db=0.0)
        if beam.difference
        else beam
        for beam in mask.beams
    )
    sidelobes = tuple(updated(own, further={}) for own in scaled(mask.sidelobes))
    return updated(mask, beams=beams, sidelobes=sidelobes, nulls=scaled(mask.nulls), fills=())
