"""Subarrays of given shapes, or so many clusters, chosen with their weights.

Several tilings walk at once. A move covers a few tiles in another way, and the gradient of the
cost, at the listed patterns and round a cone's rim, ranks the moves. The best tilings, and then
their neighbours, get weights of their own. `auto` finishes the winner over the whole range, unless
there are over 550 subarrays and the search's own weights meet the mask.
"""

from dataclasses import replace
from random import Random
from typing import Annotated

import numpy as np
from pydantic import Field

from jaxsynth._analysis.verify import limited
from jaxsynth._geometry.lattice import neighbours
from jaxsynth._methods.auto.refine import NEVER_NEWTON
from jaxsynth._methods.auto.strategy import AutoOptions, auto
from jaxsynth._methods.method import Method, Outcome, Settings
from jaxsynth._methods.starts.beam_sums import scaled_with_starts
from jaxsynth._methods.tiling.clusters import Clusters
from jaxsynth._methods.tiling.cost import Cost, aim_of, sampled_alike, untiled
from jaxsynth._methods.tiling.layout import Layout, Tiler, tile_means
from jaxsynth._methods.tiling.search import Scored, Search
from jaxsynth._methods.tiling.shapes import NAMES, Shapes
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime import checks
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.errors import located
from jaxsynth._runtime.stops import Stage, Stop
from jaxsynth._runtime.tables import Count, key

Cell = list[Annotated[int, Field(ge=-64, le=64, strict=True)]]
_MOST_ELEMENTS = 10_000
# Random moves for each element, which make the first tilings unlike each other.
_SHUFFLES = 8
# Of a limited time, the shares that are left for what follows the walks, and for the last solves.
_AFTER_WALKS, _FOR_WEIGHTS = 0.6, 0.7
# So many tilings of a small array are solved in full, if their scores are within this of the best.
_FINALISTS, _SMALL, _CLOSE_DB = 4, 64, 0.3
# Scores that are this near belong to mirror images.
_SAME_DB = 0.004


class TilingOptions(AutoOptions):
    tiles: str | list[str | list[Cell]] | None = key(
        None,
        f"One of {', '.join(f'{name!r}' for name in NAMES)}, or a list of those and of shapes, "
        "each a list of [x, y] cells.".replace("'", '"'),
    )
    turn: bool = key(True, "Whether a tile may be rotated and reflected.")
    clusters: Count | None = key(
        None, "In place of tiles, so many subarrays of any connected shape."
    )


def _check(problem: Problem, options: TilingOptions) -> None:
    limits = problem.excitation
    faults = {
        "needs solve.tiling.tiles or solve.tiling.clusters, and not both": (
            (not options.tiles) == (not options.clusters)
        ),
        f"takes one mask, on 2 to {_MOST_ELEMENTS} elements": (
            len(problem.masks) > 1 or not 2 <= len(problem.array) <= _MOST_ELEMENTS
        ),
        "chooses the subarrays and their delays. Leave out the excitation's own, or use 'auto'": (
            limits.has_subarrays or limits.delay_subarrays is not None or limits.delay_subarray_size
        ),
        "takes elements with one port, and limits on one field at a time": (
            len(problem.array.places) < len(problem.array) or problem.joins_fields
        ),
        "cannot keep excitation.symmetric or a matrix. Leave it out": (
            limits.symmetric or limits.matrix is not None
        ),
    }
    with located("solve.method 'tiling' "):
        checks.refuse(faults)


def _tiler(positions: np.ndarray, options: TilingOptions) -> Tiler:
    beside: list[list[int]] = [[] for _ in positions]
    for first, second in neighbours(positions).tolist():
        beside[first].append(second)
        beside[second].append(first)
    if options.clusters:
        return Tiler(Clusters(positions, beside, options.clusters), positions, beside)
    tiles = [options.tiles] if isinstance(options.tiles, str) else options.tiles or []
    return Tiler(Shapes(positions, tiles, options.turn), positions, beside)


def tiling(problem: Problem, settings: Settings) -> Outcome:
    _check(problem, settings.options)
    positions, rng, clock = problem.array.positions, Random(settings.seed), settings.clock
    settings.progress("Finding a first tiling", 0.02)
    with located("solve.tiling."):
        tiles = (tiler := _tiler(positions, settings.options)).kind.first(rng)
    sampled = sampled_alike(free := untiled(problem))
    search = Search(Cost.of(problem, sampled), positions, settings)
    layouts = [Layout(tiler, tiles, rng) for _ in range(search.count)]
    for layout in clock.each(layouts):
        layout.shuffle(_SHUFFLES * min(len(positions), 4 * len(tiles)))
    if settings.starts:
        taper = settings.starts[0] * problem.paths / free.paths
    elif any(beam.is_shaped for beam in free.views[0].beams):
        with clock.leaving(0.8):
            taper = auto(replace(free, scan=None, band=None), settings.unlogged()).verdict.weights
    else:
        taper = scaled_with_starts(sampled, settings, 1)[1][0]
    with clock.leaving(_AFTER_WALKS):
        found = search.walked(layouts, taper)
    with clock.leaving(_FOR_WEIGHTS):
        found = search.with_neighbours(found)
    settings.stages.append(Stage("choosing the tiling", Stop.CONVERGED))
    best = None
    for own in clock.each(_finalists(found)):
        solved = _solved(problem, free, own, settings)
        best = solved if best is None or solved.verdict.beats(best.verdict) else best
    assert best is not None
    count = int(best.verdict.problem.feeds.subarrays.max()) + 1
    note = f"{count} subarrays feed {len(positions)} elements."
    return Outcome(best.verdict, [note], {"subarrays": count}, best.stop, best.limiting)


def _finalists(found: list[Scored]) -> list[Scored]:
    scores = np.array([own.score for own in found]) * NEPER_DB
    is_new = np.r_[True, (np.diff(scores) > _SAME_DB) & (scores[1:] < scores[0] + _CLOSE_DB)]
    most = _FINALISTS if len(found[0].weights) <= _SMALL else 1
    return [found[k] for k in np.flatnonzero(is_new)[:most]]


def _solved(problem: Problem, free: Problem, found: Scored, settings: Settings) -> Outcome:
    """Over the whole band and scan. A large array keeps the search's weights if they will do."""
    leaders, positions = found.layout.leaders, problem.array.positions
    labels = np.unique(leaders, return_inverse=True)[1]
    tiled = replace(problem, excitation=replace(problem.excitation, subarrays=labels))
    turns = (positions - tile_means(positions, leaders)) @ aim_of(problem, problem.masks[0], 1)
    start = tiled.settings_of(found.weights * free.paths * np.exp(2j * np.pi * turns))
    if 2 * labels.max() > NEVER_NEWTON:
        settings.progress("Verifying the tiling", 0.75)
        if (verdict := limited(tiled, start)).met:
            return Outcome(verdict, stop=Stop.OUT_OF_STEPS)
    return auto(tiled, replace(settings, starts=(start,)))


METHOD = Method(
    tiling,
    TilingOptions,
    meets_mask_first=lambda problem: True,
    sees_front_end=True,
    knows_feeds=True,
    chooses_subarrays=True,
    absolute=True,
)
