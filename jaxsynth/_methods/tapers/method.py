"""The classical distributions as methods that work from a spec."""

from collections.abc import Callable
from functools import partial
from math import prod

import numpy as np

from jaxsynth._analysis.verify import limited
from jaxsynth._methods.method import Method, Outcome, Reasons, Run, Settings, direct_outcome
from jaxsynth._methods.tapers import distributions as tapers
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.view import View
from jaxsynth._runtime.checks import LOWEST_LEVEL_DB
from jaxsynth._runtime.declined import note, quietly
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.tables import Count, Level, Real, Table, key

_DIFFERENCE = ("bayliss", "zolotarev")


class LevelOptions(Table):
    sidelobe_db: Level | None = key(None, "The design level. By default, from the mask.")


class TaylorOptions(LevelOptions):
    nbar: Count | None = key(None, "One more than the number of near-level sidelobes.")


class VilleneuveOptions(TaylorOptions):
    decay: Real = key(0, "How fast far sidelobes fall: -1 not at all, 0 as a uniform line's.")


def pencil_direction(view: View, method: str) -> np.ndarray:
    """The direction of the mask's one pencil beam."""
    beam, *others = view.mask.beams
    if others or beam.at is None:
        raise InputError(
            f"solve.method {method!r} makes one beam in one direction. Give at, or use 'auto'."
        )
    if bool(beam.difference) != (method in _DIFFERENCE):
        raise InputError(
            f"solve.method {method!r} {'makes no' if beam.difference else 'needs a'} difference "
            "beam. Use 'auto'."
        )
    return view.domain.directions(view.domain.point(beam.at))


def _over_aperture(
    view: View, method: str, taper: Callable[..., np.ndarray], level_db: float
) -> np.ndarray:
    """A line's taper, the product of two on a full grid, or Taylor's on any other flat aperture."""
    lattice, array, keywords = view.lattice, view.array, getattr(taper, "keywords", {})
    if lattice is not None and np.prod(lattice.shape) == len(array):
        tapered: list[Callable[..., np.ndarray]] = [taper, taper]
        pairs = [np.ones(2), np.ones(2)]
        if method in _DIFFERENCE:
            odd = (
                0
                if lattice.is_line
                else np.argmax(abs(lattice.basis[:, int(view.mask.beams[0].difference == "v")]))
            )
            across = tapers.taylor if method == "bayliss" else tapers.dolph_chebyshev
            tapered[1 - odd], pairs[odd] = partial(across, **keywords), np.array([-1.0, 1.0])
        first, second = (
            make(n, level_db) if n > 2 else pair[-n:]
            for make, pair, n in zip(tapered, pairs, lattice.shape, strict=True)
        )
        return first[lattice.cells[:, 0]] * second[lattice.cells[:, 1]]
    if method == "taylor" and np.ptp(array.positions[:, 2]) < 1e-9:
        return tapers.circular_taylor(array, level_db, **keywords)
    raise InputError(
        f"solve.method {method!r} needs a full line or grid of like elements. Use 'auto', or "
        "give rounded positions in full."
    )


# The level falls by each miss, but in short steps, as a miss may come from a widening beam.
_MOST_LOWERINGS, _MOST_LOWERED_DB = 6, 3
# A sampled taper falls by less than its level does, and would only creep up to the limit.
_PAST_DB = 0.02
# A mask may allow 0 dB, for which there is no taper.
_HIGHEST_LEVEL_DB = -1.0


def taper_method(method: str, problem: Problem, settings: Settings) -> Outcome:
    """A steered taper. Unless its level is given, it is lowered until the sampled one passes."""
    view, options = problem.only_view(method), settings.options.model_dump(exclude_none=True)
    steering = np.exp(-2j * np.pi * view.array.positions @ pencil_direction(view, method))
    given = options.pop("sidelobe_db", None)
    if given is None and not view.mask.sidelobes:
        raise InputError(
            f"solve.{method}.sidelobe_db is missing, and the mask has no sidelobes to take it from."
        )
    level = given or min(
        min(np.min(region.level_db) for region in view.mask.sidelobes), _HIGHEST_LEVEL_DB
    )
    taper, best = partial(getattr(tapers, method), **options), None
    deepest = tapers.DEEPEST_BAYLISS_DB if method == "bayliss" else LOWEST_LEVEL_DB
    for _ in range(1 if given else _MOST_LOWERINGS):
        with located(f"solve.{method}.") if given else located(""), quietly() as declined:
            verdict = limited(problem, steering * _over_aperture(view, method, taper, level))
        if not verdict.beats(best):
            break
        best, used, reasons = verdict, float(level), declined
        if verdict.met and verdict.is_inside:
            break
        level = max(level - min(verdict.excess_db + _PAST_DB, _MOST_LOWERED_DB), deepest)
    assert best is not None
    outcome = direct_outcome(best, method, sidelobe_db=used)
    outcome.notes += [note(f"solve.{method}.{name}", why) for name, why in reasons.items()]
    return outcome


def _unused(run: Run) -> Reasons:
    lattice = run.problem.views[0].lattice
    if lattice is not None and max(lattice.shape) < 3 and prod(lattice.shape) == len(lattice.cells):
        yield "sidelobe_db nbar decay", "two elements in a row take no taper, so add elements"
    if getattr(run.options, "nbar", None) == 1 and not run.problem.masks[0].beams[0].difference:
        yield "sidelobe_db", "nbar = 1 moves no zero, so raise nbar"


BAYLISS = Method(partial(taper_method, "bayliss"), TaylorOptions, _unused)
ZOLOTAREV = Method(partial(taper_method, "zolotarev"), LevelOptions, _unused)
DOLPH_CHEBYSHEV = Method(partial(taper_method, "dolph_chebyshev"), LevelOptions, _unused)
TAYLOR = Method(partial(taper_method, "taylor"), TaylorOptions, _unused)
VILLENEUVE = Method(partial(taper_method, "villeneuve"), VilleneuveOptions, _unused)
