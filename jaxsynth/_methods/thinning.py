"""The fewest elements that meet a mask: reweighted l1 first, and then one element at a time."""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from jaxsynth._analysis.verify import Verdict
from jaxsynth._methods.auto.refine import Finished, holds_well
from jaxsynth._methods.auto.search import search
from jaxsynth._methods.auto.strategy import Solver, improve, optimise, refine
from jaxsynth._methods.method import Outcome, Settings
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.stops import Stage, Stop
from jaxsynth._sampling.formulation import Goal
from jaxsynth._sampling.sampled_problem import Workspace


def thinning(problem: Problem, settings: Settings) -> Outcome:
    """`problem` lets elements be switched off, as `Spec` arranges for this method."""
    none = np.zeros(len(problem.array), bool)
    plain = dataclasses.replace(problem, minimize=None, maximize=None)
    # Trials are many and most are meant to fail, so they keep a log of their own.
    space = Workspace(plain, dataclasses.replace(settings, stages=[]), plain.feasible_with(none))
    solver = Solver(search, refine)
    first = optimise(
        dataclasses.replace(
            plain, excitation=dataclasses.replace(plain.excitation, off_below=None)
        ),
        settings,
        solver,
    )
    if not (best := first.verdict).met:
        return Outcome(
            Verdict(problem, best.weights),
            ["The mask is not met with every element on, so none was removed."],
            stop=first.stop,
        )
    space.starts(1, 0)
    margin = space.goal(None, thrifty=False)

    def solved(
        weights: np.ndarray, off: np.ndarray, goal: Goal, prices: np.ndarray | None = None
    ) -> Verdict:
        trial = space.fork()
        trial.allowed, trial.prices = (
            space.problem.feasible_with(off),
            np.zeros(len(weights)) if prices is None else prices,
        )
        return refine(
            trial, trial.unknowns(weights[None] * ~np.resize(off, len(weights)), goal), goal
        ).verdict

    def sizes(verdict: Verdict) -> np.ndarray:
        return abs(verdict.weights[: len(none)])

    def one_by_one(best: Verdict) -> Verdict:
        while (on := np.flatnonzero(sizes(best))).size > 1:
            settings.progress(f"Trying fewer than {len(on)} elements", 0.8)
            weakest = on[np.argsort(sizes(best)[on])][: settings.options.tries]
            trials = (
                _without(
                    solved, best.weights, (sizes(best) == 0) | (np.arange(len(none)) == k), margin
                )
                for k in weakest
            )
            if (found := next(filter(None, trials), None)) is None:
                break
            best = found
        return best

    sparse, full, rivals = best, best, []
    for number, floor in enumerate((10, 0.3, 0.1, 0.05, 0.05, 0.02)):
        settings.progress("Starving the weak elements", 0.08 * number)
        prices = 1 / (abs(sparse.weights) + floor)
        sparse = solved(
            sparse.weights,
            none,
            space.goal("extra_loss", thrifty=False),
            prices / (prices @ abs(sparse.weights)),
        )
    order = np.argsort(sizes(sparse))
    # Switch off as many of the weakest as can go together.
    low, high, tried = 0, len(order) - 1, int((sizes(sparse) < 0.02).sum())
    while low < high:
        off = np.isin(np.arange(len(none)), order[: (count := tried or (low + high + 1) // 2)])
        if (found := _without(solved, sparse.weights, off, margin)) is not None:
            best, low, tried = found, count, count + 1 if tried and count < high else 0
        else:
            high, tried = count - 1, 0
    for off in _coarser(problem):
        if (~off).sum() >= 1.25 * np.count_nonzero(sizes(best)):
            continue
        if (found := _without(solved, full.weights, off, margin)) is not None:
            rivals.append(found)
    best = min(
        (one_by_one(found) for found in (best, *rivals[-2:])),
        key=lambda found: np.count_nonzero(sizes(found)),
    )
    settings.stages.append(Stage("removing elements", Stop.CONVERGED, best.excess_db))
    stop = Stop.CONVERGED
    if problem.pursued:
        allowed = problem.feasible_with(sizes(best) == 0)
        final = Workspace(problem, settings, allowed, problem.pursued)
        final.unit, met = space.unit, Finished(Verdict(problem, best.weights), stop)
        best, stop = improve(final, solver, met, best.weights[None])
    kept = int(np.count_nonzero(sizes(best)))
    return Outcome(
        Verdict(problem, best.weights),
        [f"{kept} of {len(none)} elements are on."],
        {"elements": kept},
        stop,
    )


def _coarser(problem: Problem) -> Iterator[np.ndarray]:
    """The elements to switch off for each coarser lattice, which l1 alone seldom finds."""
    if (lattice := problem.views[0].lattice) is None:
        return
    cells = lattice.cells - (np.array(lattice.shape) - 1) // 2
    if not lattice.is_line:
        yield cells.sum(axis=1) % 2 != 0
    for step in range(2, 6):
        yield (cells % step).any(axis=1)


def _without(
    solved: Callable[..., Verdict], weights: np.ndarray, off: np.ndarray, goal: Goal
) -> Verdict | None:
    try:
        verdict = solved(weights, off, goal)
    except InputError:
        # The limits leave nothing if these elements go.
        return None
    return verdict if holds_well(verdict) else None
